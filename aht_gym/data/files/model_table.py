"""A model as a table: the paper's shape, or the long one."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model
from aht_gym.data.files.accuracies import is_rate, read_accuracies
from aht_gym.data.files.cost_tables import read_cost_cells
from aht_gym.data.files.counted_tables import from_counts
from aht_gym.data.files.headings import (
    COUNT,
    EXPERIMENT,
    NOTES,
    is_cost,
    is_prior,
    names_hypotheses,
    names_tests,
    words,
)
from aht_gym.data.files.item_banks import read_item_bank
from aht_gym.data.files.keys import find_key_header, is_key, read_key
from aht_gym.data.files.table_options import TableOptions
from aht_gym.data.tables.cells import Cells
from aht_gym.data.tables.numbers import is_number, parse_number
from aht_gym.data.tables.probabilities import PERCENT, read_counts, read_probabilities
from aht_gym.data.tables.table import Table, read_table
from aht_gym.data.tables.text import clean

_HYPOTHESIS = ("hypothesis", "hypotheses")
_OUTCOME = ("outcome", "outcomes")
_PROBABILITY = ("probability", "probabilities", "prob", "p", "likelihood", *PERCENT)
_SAMPLED_ROWS = 300
_NOT_HYPOTHESES = ("id", "#", "index", "total", "sum", "mean")


def read_model_table(path: Path, options: TableOptions) -> tuple[Model, dict[str, Any]]:
    """The model, and the costs of its experiments if the table has them."""
    table = read_table(
        path, _find_header, options.encoding, limits.MODEL_FILE_BYTES, limits.MODEL_CELLS
    )
    try:
        plain = options.pass_mark is not None or _is_long(table.header)
        if not plain and is_key(table.header, _rows(table)):
            return read_key(table, options)
        bank = None if options.hypotheses_in else read_item_bank(table, options)
        if bank is None and options.pass_mark is not None:
            raise InputError("A pass mark is for an item bank, with the columns a, b and c.")
        if bank is None and _is_long(table.header):
            return _long_shape(table, options), {}
        return bank or read_accuracies(table, options) or _paper_shape(table, options)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _rows(table: Table) -> list[tuple[str, ...]]:
    """The first ones, as clean texts."""
    first = np.arange(min(len(table.lines), _SAMPLED_ROWS))
    columns = (map(clean, table.cells(k, first).texts) for k in range(len(table.header)))
    return list(zip(*columns, strict=True))


def _is_long(header: list[str]) -> bool:
    names = {name.casefold() for name in header}
    roles = (_HYPOTHESIS, _OUTCOME, _PROBABILITY + COUNT)
    return sum(not names.isdisjoint(role) for role in roles) >= 2


def _find_header(rows: list[list[str]]) -> tuple[int, bool]:
    """The long shape's header by its names; the paper's as the first row that spans the numbers."""
    for k, row in enumerate(rows):
        if (
            _is_long(row)
            or sum(map(is_rate, row)) > 1
            or (sum(map(bool, row)) > 1 and "difficulty" in map(words, row))
        ):
            return k, True
    key_header = find_key_header(rows)
    if key_header is not None:
        return key_header, True
    numeric = [{k for k, cell in enumerate(row) if is_number(cell)} for row in rows]
    patterns = Counter(frozenset(columns) for columns in numeric if len(columns) >= 2)
    if not patterns:
        raise InputError(
            "No model is found. It needs a row for each experiment with P(Y = 1) under two or more "
            "hypotheses, or the columns experiment, hypothesis, outcome and probability; or, as in "
            "an identification key, a row of words for each hypothesis."
        )
    usual = patterns.most_common(1)[0][0]
    for k, row in enumerate(rows):
        filled = {k for k, cell in enumerate(row) if cell}
        if filled >= usual - {0} and len(filled) >= 2:
            return k, True
        if len(numeric[k] & usual) >= 2 or (row[0].casefold() in EXPERIMENT and filled & usual):
            raise InputError(
                f"The header {listing(row)} leaves a column of numbers without a name."
            )
    raise AssertionError("a row of numbers spans itself")


def _paper_shape(table: Table, options: TableOptions) -> tuple[Model, dict[str, Any]]:
    """P(Y = 1) in each cell. Costs and a prior may stand beside it, each along its own side."""
    if len(table.header) > limits.EXPERIMENTS + 9 or len(table.lines) > limits.EXPERIMENTS + 1:
        limits.check_model_size(len(table.header) - 1, len(table.lines), 2)
    columns = [table.cells(k) for k in range(len(table.header))]
    shares = [cells.share_of_numbers() for cells in columns]
    names_at = table.find(*EXPERIMENT, *_HYPOTHESIS)
    if names_at is None:
        names_at = _guess_name_column(table, columns, shares)
    columns[names_at].refuse_summary_row()
    row_names, codes = columns[names_at].required_names()
    _refuse_duplicates(table, codes, row_names.__getitem__)
    kept = [k for k in range(len(columns)) if k != names_at and _holds_figures(table, k, shares[k])]
    turned = _hypotheses_are_rows(table, names_at, row_names, options)
    sides = [dict(enumerate(row_names)), {k: table.header[k] for k in kept}]
    experiments, hypotheses = sides[::-1] if turned else sides

    def read(
        tests: Sequence[int], truths: Sequence[int], reader: Callable[[Cells], np.ndarray]
    ) -> np.ndarray:
        rows, across = (truths, tests) if turned else (tests, truths)
        block = np.array([reader(columns[k].only(np.array(rows, int))) for k in across]).reshape(
            len(across), len(rows)
        )
        return block if turned else block.T

    costs = _take(hypotheses, is_cost)
    priors = _take(experiments, is_prior)
    misplaced = [*filter(is_prior, hypotheses.values()), *filter(is_cost, experiments.values())]
    if misplaced:
        raise InputError(
            f"{table.place}: {misplaced[0]!r} does not look like a hypothesis or an experiment. A "
            "cost goes with each experiment, and a prior with each hypothesis. Is --hypotheses-in "
            "needed?"
        )
    model = Model(
        binary_likelihoods(read([*experiments], [*hypotheses], read_probabilities)),
        read(priors, [*hypotheses], read_probabilities)[0] if priors else None,
        hypotheses=list(hypotheses.values()),
        experiments=list(experiments.values()),
        smoothing=options.smoothing,
    )
    if not costs:
        return model, {}
    return model, {"costs": read([*experiments], costs, read_cost_cells)[:, 0].tolist()}


def _take(names: dict[int, str], wanted: Callable[[str], bool]) -> list[int]:
    """Remove the one place whose name is wanted, if there is any."""
    found = [k for k in names if wanted(names[k])]
    if len(found) > 1:
        raise InputError(
            f"Only one of {listing(names[k] for k in found)} can be used. Remove the rest."
        )
    for k in found:
        del names[k]
    return found


def _holds_figures(table: Table, column: int, share: float) -> bool:
    name = table.header[column]
    if (share == 0 and not is_cost(name)) or name.casefold() in NOTES:
        warn_of_data(f"{table.place}: column {name!r} holds no probabilities, and is left out.")
        return False
    if not name or name.casefold() in _NOT_HYPOTHESES:
        raise InputError(
            f"{table.place}: column {column + 1}, {name!r}, does not look like a hypothesis. "
            "Remove it, or give it a hypothesis's name."
        )
    table.refuse_duplicate(column)
    return True


def _hypotheses_are_rows(
    table: Table, names_at: int, rows: Sequence[str], options: TableOptions
) -> bool:
    if options.hypotheses_in:
        return options.hypotheses_in == "rows"
    corner = re.split(r"[\\/]", table.header[names_at])[0]  # as in "disease \\ symptom"
    if names_tests(corner) or names_hypotheses(corner):
        return names_hypotheses(corner)
    warn_of_data(
        f"{table.place} is read with an experiment in each row, such as {rows[0]!r}, and a "
        "hypothesis in each column. If it is the other way round, pass --hypotheses-in rows."
    )
    return False


def _guess_name_column(table: Table, columns: list[Cells], shares: list[float]) -> int:
    texts = [k for k, share in enumerate(shares) if share < 0.5]
    names_at = texts[0] if texts else 0
    if not texts and not (
        shares[0] == 1 and (columns[0].numbers(mixed_percent=True) % 1 == 0).all()
    ):
        raise InputError(f"{table.place} needs a column of names, headed 'experiment'.")
    values = [parse_number(name) for k, name in enumerate(table.header) if k != names_at]
    fractions = None not in values and any(0 < (value or 0) < 1 for value in values)
    if fractions and table.header[names_at]:
        raise InputError(
            f"{table.place} seems to have no header: its first row is {listing(table.header)}. "
            "Add one: 'experiment', then the name of each hypothesis."
        )
    return names_at


def _long_shape(table: Table, options: TableOptions) -> Model:
    found = []
    for role in (_HYPOTHESIS, EXPERIMENT, _OUTCOME, _PROBABILITY + COUNT):
        column = table.find(*role)
        if column is None:
            wanted = "'probability' or 'count'" if role[-1] in COUNT else repr(role[0])
            raise InputError(f"{table.place} has no column {wanted}, only {listing(table.header)}.")
        found.append(column)
    unused = [name for k, name in enumerate(table.header) if k not in found]
    if unused:
        warn_of_data(f"{table.place}: the columns {listing(unused)} are left out.")
    names, codes = zip(*(table.cells(k).required_names() for k in found[:3]), strict=True)
    shape = tuple(map(len, names))
    limits.check_model_size(*shape)
    cells = np.asarray(np.ravel_multi_index(codes, shape))
    _refuse_duplicates(
        table,
        cells,
        lambda c: [n[k] for n, k in zip(names, np.unravel_index(c, shape), strict=True)],
    )
    values = table.cells(found[3])
    counted = table.header[found[3]].casefold() in COUNT
    likelihoods = np.zeros(shape)
    likelihoods.flat[cells] = read_counts(values) if counted else read_probabilities(values)
    sums = likelihoods.sum(axis=2, keepdims=True)
    if (sums == 0).any():
        i, u, _ = np.argwhere(sums == 0)[0]
        raise InputError(
            f"{table.place} has nothing for experiment {names[1][u]!r} under hypothesis "
            f"{names[0][i]!r}."
        )
    named: dict[str, Any] = dict(zip(("hypotheses", "experiments", "outcomes"), names, strict=True))
    if counted:
        return from_counts(likelihoods, options, **named)
    return Model(likelihoods, **named, smoothing=options.smoothing)


def _refuse_duplicates(table: Table, codes: np.ndarray, describe: Callable[[int], object]) -> None:
    _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
    repeats = firsts[groups] != np.arange(len(codes))
    if repeats.any():
        row = int(repeats.argmax())
        raise InputError(
            f"{table.at(row)}: duplicate row for {describe(codes[row])!r}, which line "
            f"{table.lines[firsts[groups[row]]]} has already."
        )
