"""An item bank: a row for each exam item, with its parameters in item response theory."""

import re
from collections.abc import Iterable

import numpy as np

from aht_gym._utils.errors import InputError, listing
from aht_gym.catalog.exams import item_bank
from aht_gym.core.models.model import Model
from aht_gym.files.numbers import parse_number
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.cost_tables import read_cost_cells
from aht_gym.tables.layouts.headings import names_tests, words
from aht_gym.tables.layouts.side_columns import (
    costs_among,
    flag,
    holds_figures,
    is_index,
    leave_out_texts,
)
from aht_gym.tables.reading.table import Table

_PARAMETERS = {
    "discrimination": "a|a1|alpha|discrimination|slope|par ?1|par a|a par(am(eter)?)?",
    "difficulty": "b|beta|difficulty|location|par ?2|par b|b par(am(eter)?)?",
    "guessing": "c|g|guess(ing)?|pseudo guessing|lower asymptote|par ?3|par c|c par(am(eter)?)?",
}
_CEILING = "d|u|par ?4|upper asymptote"


def read_item_bank(table: Table, options: TableOptions) -> tuple[Model, dict[str, object]] | None:
    """None if the table is not of this kind."""
    found = {
        key: k
        for k, x in enumerate(table.header)
        for key, names in _PARAMETERS.items()
        if re.fullmatch(names, words(x))
    }
    rest = [k for k in range(len(table.header)) if k not in found.values()]
    headings = [words(table.header[k]) for k in found.values()]
    if "difficulty" not in found or (len(found) < 2 and headings != ["difficulty"]):
        return None
    is_named_a_bank = options.pass_mark is not None
    is_named_a_bank |= any(re.fullmatch(r".{6,}|par ?\d", heading) for heading in headings)
    is_named_a_bank |= any(re.match("item|question", words(table.header[k])) for k in rest)
    if not is_named_a_bank and (options.percent or not _has_parameters(table, found.values())):
        return None  # hypotheses or tests may be called a, b and c
    values = {key: table.cells(k).numbers(mixed_percent=True) for key, k in found.items()}
    rest = _without_other_models(table, rest, values)
    if options.pass_mark is None:
        raise InputError(
            f"{table.place} is an item bank, with the parameters "
            f"{listing(table.header[k] for k in found.values())}. "
            "Give the ability that passes, such as --pass-mark 0. If those are hypotheses, pass "
            "--hypotheses-in columns."
        )
    for key, column in values.items():
        valid = (column >= 0) & (column < 1) if key == "guessing" else np.isfinite(column)
        table.cells(found[key]).require(valid, f"cannot be an item's {key}.")
    costs = costs_among({k: table.header[k] for k in rest}, options)
    at = _name_column(table, [k for k in rest if k != costs])
    unused = [k for k in rest if k not in (at, costs)]
    leave_out_texts(table, unused, "To use a column, head it 'a', 'b', 'c' or 'cost'.")
    names = None if at is None else [clean(text) for text in table.cells(at).texts]
    model = item_bank(
        values.get("discrimination", 1.0),
        values["difficulty"],
        values.get("guessing", 0.0),
        options.pass_mark,
        names,
    )
    return model, {} if costs is None else {"costs": read_cost_cells(table.cells(costs)).tolist()}


def _name_column(table: Table, rest: list[int]) -> int | None:
    """Of those with another value for each item: the one that says so, or text, or an index."""
    unique = [x for x in map(table.cells, rest) if len(x.distinct[0]) == len(table.lines)]
    said = [x for x in unique if names_tests(table.header[x.column])]
    texts = [x for x in unique if not holds_figures(x)]
    return next((x.column for x in [*said, *texts, *filter(is_index, unique)]), None)


def _has_parameters(table: Table, columns: Iterable[int]) -> bool:
    """All are numbers, and some can be neither a probability nor the name of an outcome."""
    texts = [clean(text) for k in columns for text in table.cells(k).distinct[0]]
    values = np.array([parse_number(text) for text in texts if text], float)
    if np.isnan(values).any() or not (values % 1).any():
        return False
    return bool(((values < 0) | (values > 1)).any())


def _without_other_models(
    table: Table, rest: list[int], values: dict[str, np.ndarray]
) -> list[int]:
    """The columns `rest`, without those that only confirm the model of three parameters."""
    others = []
    for k in rest:
        cells = table.cells(k)
        heading = words(table.header[k])
        if heading == "model":
            models = np.array([clean(text).upper() for text in cells.texts])
            fits = np.isin(models, ("2PL", "3PL"))
            if "guessing" in values:
                values["guessing"] = np.where(models == "2PL", 0.0, values["guessing"])
        elif re.fullmatch(_CEILING, heading):
            fits = np.nan_to_num(cells.numbers(), nan=1) == 1
        else:
            others.append(k)
            continue
        remedy = f"If the item is, pass {flag('ignore', table.header[k])}."
        cells.require(fits, f"is not of the logistic model with two or three parameters. {remedy}")
    return others
