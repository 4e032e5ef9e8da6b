"""An identification key: a table whose cells say in words what each test shows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.core.models.model import Model
from aht_gym.data.files.cost_tables import read_cost_cells
from aht_gym.data.files.headings import NOTES, is_cost, is_prior, names_tests
from aht_gym.data.files.table_options import TableOptions
from aht_gym.data.tables.cells import NO_NAME, Cells, key_of
from aht_gym.data.tables.numbers import is_number
from aht_gym.data.tables.probabilities import read_probabilities
from aht_gym.data.tables.table import Table
from aht_gym.data.tables.text import clean

_ANY = NO_NAME | {"variable", "varies", "unknown", "either", "any", "n.d", "nd", "+/-", "-/+", "±"}
_ANY_AMONG_SIGNS = {"v", "d"}  # for "variable" and "differs", in a column of + and −
_MARKS = {"x", "✓", "✔", "*", "•", "+", "y", "yes", "1", "true"}
_DASHES = str.maketrans("−–—", "---")


def is_key(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """At least half of its columns are words, and it holds nothing like a probability."""
    body = [row for row in rows if row and not (is_prior(row[0]) or is_cost(row[0]))]
    columns = [
        [row[k] for row in body if k < len(row) and key_of(row[k]) not in NO_NAME]
        for k, name in enumerate(header)
        if k and not (is_prior(name) or is_cost(name) or name.casefold() in NOTES)
    ]
    numbers = [cell for column in columns for cell in column if is_number(cell)]
    if any(not re.fullmatch(r"\d+", cell) for cell in numbers):
        return False
    worded = [bool(column) and not all(map(is_number, column)) for column in columns]
    return bool(columns) and 2 * sum(worded) >= len(worded)


def find_key_header(rows: list[list[str]]) -> int | None:
    """The first row that names every column but perhaps the first, if a key stands under it."""
    width = max(k + 1 for row in rows for k, cell in enumerate(row) if cell)
    for k, row in enumerate(rows[:-1]):
        if width > 1 and len(row) >= width and all(row[1:width]):
            return k if is_key(row[:width], rows[k + 1 :]) else None
    return None


def read_key(table: Table, options: TableOptions) -> tuple[Model, dict[str, Any]]:
    """The hypotheses are its rows, unless its corner or the options say otherwise.

    A key is about one specimen, so each test can be done once.
    """
    columns = [k for k in range(1, len(table.header)) if table.header[k].casefold() not in NOTES]
    sizes = (len(table.lines), len(columns))
    limits.check_model_size(min(sizes), max(sizes), 2)
    for k in columns:
        table.refuse_duplicate(k)
    table.cells(0).refuse_summary_row()
    names, codes = table.cells(0).required_names()
    if len(names) < len(codes):
        row = next(k for k, code in enumerate(codes) if code != k)
        raise InputError(
            f"{table.at(row)}: duplicate row for {names[codes[row]]!r}. A key's first column must "
            f"name its rows. If {table.header[0]!r} does not, put that column first."
        )
    corner = re.split(r"[\\/]", table.header[0])[0]
    turned = options.hypotheses_in == "columns" if options.hypotheses_in else names_tests(corner)
    sides = [dict(enumerate(names)), {k: table.header[k] for k in columns}]
    hypotheses, tests = sides[::-1] if turned else sides

    def cells_at(hypothesis: int, test: int) -> Cells:
        row, column = (test, hypothesis) if turned else (hypothesis, test)
        return table.cells(column).only(np.array([row]))

    priors = [k for k, name in tests.items() if is_prior(name)]
    costs = [k for k, name in hypotheses.items() if is_cost(name)]
    hypotheses = {k: name for k, name in hypotheses.items() if k not in costs}
    tests = {k: name for k, name in tests.items() if k not in priors}
    texts = {k: list(map(clean, table.cells(k).texts)) for k in columns}
    allowed = [
        _allowed(name, [texts[i][u] if turned else texts[u][i] for i in hypotheses])
        for u, name in tests.items()
    ]
    likelihoods, outcomes = _table_of(allowed)
    model = Model(
        likelihoods,
        [read_probabilities(cells_at(i, priors[0]))[0] for i in hypotheses] if priors else None,
        hypotheses=list(hypotheses.values()),
        experiments=list(tests.values()),
        outcomes=outcomes,
        smoothing=options.smoothing,
        max_uses=1,
    )
    if not (options.hypotheses_in or turned):
        _check_orientation(table, allowed)
    prices = [float(read_cost_cells(cells_at(costs[0], u))[0]) for u in tests] if costs else []
    return model, {"costs": prices} if costs else {}


def _allowed(test: str, cells: list[str]) -> list[list[str]]:
    """For each hypothesis, the outcomes that its cell allows."""
    cells = [cell.translate(_DASHES) for cell in cells]
    has_signs = any(cell in "+-" for cell in cells if cell)
    vague = _ANY | _ANY_AMONG_SIGNS if has_signs else _ANY
    choices = [[] if key_of(cell) in vague else _alternatives(cell, cells) for cell in cells]
    words = list({key_of(word): word for own in choices for word in reversed(own)}.values())
    if not words:
        raise InputError(f"The test {test!r} has no outcome under any hypothesis. Remove it.")
    if len(words) == 1 and "" in cells and words[0].casefold() in _MARKS:
        raise InputError(
            f"The test {test!r} has only the mark {words[0]!r} and empty cells. An empty cell "
            "would mean that anything may happen. Write the other outcome in them, such as 'no'."
        )
    return [own or words for own in choices]


def _alternatives(cell: str, cells: list[str]) -> list[str]:
    """Both in "red or blue"; and in "red/blue", if one of them also stands alone in a cell."""
    parts = [part.strip() for part in cell.split("/")]
    if len(parts) > 1 and all(parts) and {key_of(x) for x in parts} & {key_of(x) for x in cells}:
        return parts
    return re.split(r"(?i)\s+or\s+", cell)


def _table_of(allowed: list[list[list[str]]]) -> tuple[np.ndarray, list[str]]:
    """The likelihoods [M, U, Y] and the outcomes' names, each spelled as it first appears."""
    spellings: dict[str, str] = {}
    for word in (word for test in allowed for own in test for word in own):
        spellings.setdefault(key_of(word), word)
    places = {key: y for y, key in enumerate(spellings)}
    limits.check_model_size(len(allowed[0]), len(allowed), len(places))
    table = np.zeros((len(allowed[0]), len(allowed), len(places)))
    for u, test in enumerate(allowed):
        for i, own in enumerate(test):
            table[i, u, [places[key_of(word)] for word in own]] = 1
    return table / table.sum(axis=2, keepdims=True), list(spellings.values())


def _check_orientation(table: Table, allowed: list[list[list[str]]]) -> None:
    """A test's outcomes share their words. If the rows do so more than the columns, doubt it."""
    words = np.array([[key_of(own[0]) for own in test] for test in allowed])
    in_columns = np.mean([len(set(x)) / len(x) for x in words])
    in_rows = np.mean([len(set(x)) / len(x) for x in words.T])
    if min(words.shape) > 2 and in_rows < 0.6 * in_columns:
        warn_of_data(
            f"{table.place} is read with a test in each column, such as "
            f"{listing(table.header[1:2])}. If it is the other way round, pass --hypotheses-in "
            "columns."
        )
