"""The costs of experiments, in a file of their own."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.files.numbers import is_number
from aht_gym.files.spellings import key_of
from aht_gym.files.text import as_utf8, clean, read_bytes
from aht_gym.tables.layouts.headings import is_cost
from aht_gym.tables.layouts.side_columns import holds_figures, is_index, read_cost_cells
from aht_gym.tables.reading.cells import match
from aht_gym.tables.reading.table import read_table

_LONGEST_LIST = 1_000_000  # bytes


def read_costs(
    path: Path, experiments: Sequence[str], encoding: str | None = None
) -> dict[str, float]:
    """From a table with a column of names and one of costs. Every experiment needs a row."""
    source = _with_colons(path, encoding) or path
    table = read_table(source, _find_header, encoding, limits.MODEL_FILE_BYTES, limits.MODEL_CELLS)
    columns = range(len(table.header))
    table.kept += map(table.heading, columns)  # the model's own names settle their case
    at = next((k for k in columns if is_cost(table.header[k])), len(columns) - 1)
    keys = set(map(key_of, experiments))
    matches = [
        sum(key_of(clean(x)) in keys for x in table.cells(k).texts) * (k != at) for k in columns
    ]
    if len(columns) < 2 or not max(matches):
        raise InputError(
            f"{path} needs a column of experiments, such as {experiments[0]!r}, and one of costs."
        )
    named = int(np.argmax(matches))
    numeric = [x for x in map(table.cells, columns) if holds_figures(x) and not is_index(x)]
    if not is_cost(table.header[at]) and {x.column for x in numeric} - {at, named}:
        raise InputError(f"{path} has several columns of numbers. Head that of the costs 'cost'.")
    names = table.row_names(named)
    costs = read_cost_cells(table.cells(at)).tolist()
    rows = dict(zip(experiments, match(experiments, names), strict=True))
    absent = [name for name, row in rows.items() if row < 0]
    if absent:
        raise InputError(f"{path} has no cost for {listing(absent)}.")
    unused = [name for row, name in enumerate(names) if row not in rows.values()]
    if unused:
        warn_of_data(f"{path}: {listing(unused)} is no experiment of the model, and is left out.")
    return {name: costs[row] for name, row in rows.items()}


def _with_colons(path: Path, encoding: str | None) -> dict[str, list[str]] | None:
    """The columns of a text whose lines are "name: cost" or "name = cost", but for any title."""
    data = read_bytes(path, limits.MODEL_FILE_BYTES)
    if len(data) > _LONGEST_LIST or not re.search(rb"[:=]", data):
        return None
    try:
        text = as_utf8(data, path, encoding).decode()
    except InputError:  # it may be no text at all
        return None
    lines = filter(None, map(clean, text.split("\n")))
    pairs = [re.fullmatch(r"(.+?)\s*[:=]\s*([$€£¥]?\s?[\d.,]+\s?[$€£¥]?)", line) for line in lines]
    found = [pair for pair in pairs if pair]
    if not found or not all(pairs[pairs.index(found[0]) :]):
        return None
    return {"experiment": [x[1] for x in found], "cost": [x[2] for x in found]}


def _find_header(rows: list[list[str]]) -> tuple[int, bool]:
    """The first row that names a cost among other cells, or else the first that has a number."""
    wide = {k: row for k, row in enumerate(rows) if sum(map(bool, row)) > 1}
    for k, row in wide.items():
        if any(map(is_cost, row)):
            return k, True
    numeric = [k for k, row in wide.items() if is_number(row[-1].strip("$€£¥ "))]
    if not numeric:
        raise InputError("No costs are found. Each row needs an experiment's name, and its cost.")
    return numeric[0], False
