"""A model as a table: the paper's shape, or the long one."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.checks import limits
from aht_gym.checks.errors import InputError, listing, warn_of_data
from aht_gym.files.accuracies import accuracy_shape, is_rate
from aht_gym.models.model import Model
from aht_gym.tables.cells import Cells
from aht_gym.tables.numbers import is_number, parse_number
from aht_gym.tables.probabilities import PERCENT, read_counts, read_probabilities
from aht_gym.tables.table import Table, read_table

EXPERIMENT = ("experiment", "experiments", "sensor", "sensors")
COUNT = ("count", "counts")
_HYPOTHESIS = ("hypothesis", "hypotheses")
_OUTCOME = ("outcome", "outcomes")
_PROBABILITY = ("probability", "probabilities", "prob", "p", "likelihood", *PERCENT)
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_NOT_HYPOTHESES = ("id", "#", "index", "cost", "total", "sum", "mean", "prior")


def read_model_table(path: Path, smoothing: float, encoding: str | None) -> Model:
    table = read_table(path, _find_header, encoding, limits.MODEL_FILE_BYTES, limits.MODEL_CELLS)
    if _is_long(table.header):
        arguments = _long_shape(table)
    else:
        arguments = accuracy_shape(table) or _paper_shape(table)
    try:
        return Model(**arguments, smoothing=smoothing)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_long(header: list[str]) -> bool:
    names = {name.casefold() for name in header}
    roles = (_HYPOTHESIS, _OUTCOME, _PROBABILITY + COUNT)
    return sum(not names.isdisjoint(role) for role in roles) >= 2


def _find_header(rows: list[list[str]]) -> tuple[int, bool]:
    """The long shape's header by its names; the paper's as the first row that spans the numbers."""
    for k, row in enumerate(rows):
        if _is_long(row) or sum(map(is_rate, row)) > 1:
            return k, True
    numeric = [{k for k, cell in enumerate(row) if is_number(cell)} for row in rows]
    patterns = Counter(frozenset(columns) for columns in numeric if len(columns) >= 2)
    if not patterns:
        raise InputError(
            "No model is found. It needs a row for each experiment with P(Y = 1) under two or more "
            "hypotheses, or the columns experiment, hypothesis, outcome and probability."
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


def _paper_shape(table: Table) -> dict:
    if table.find(*_HYPOTHESIS) is not None:
        raise InputError(
            f"{table.place} has a column of hypotheses. It needs a row for each experiment and a "
            "column for each hypothesis: transpose it, or if it is so already, name the first "
            "column 'experiment'."
        )
    if len(table.header) > 2 * limits.HYPOTHESES or len(table.lines) > limits.EXPERIMENTS + 1:
        limits.check_model_size(len(table.header) - 1, len(table.lines), 2)
    columns = [table.cells(k) for k in range(len(table.header))]
    shares = [cells.share_of_numbers() for cells in columns]
    names_at = table.find(*EXPERIMENT)
    if names_at is None:
        names_at = _guess_name_column(table, columns, shares)
    columns[names_at].refuse_summary_row()
    experiments, codes = columns[names_at].required_names()
    _refuse_duplicates(table, codes, experiments.__getitem__)
    probabilities = {}
    for k, name in enumerate(table.header):
        if k == names_at:
            continue
        if shares[k] == 0 or name.casefold() in _NOTES:
            warn_of_data(f"{table.place}: column {name!r} holds no probabilities, and is left out.")
        elif not name or name.casefold() in _NOT_HYPOTHESES:
            raise InputError(
                f"{table.place}: column {k + 1}, {name!r}, does not look like a hypothesis. "
                "Remove it, or give it a hypothesis's name."
            )
        else:
            table.refuse_duplicate(k)
            probabilities[name] = read_probabilities(columns[k])
    rows, prior = np.array(list(probabilities.values())).reshape(len(probabilities), -1).T, None
    if "prior" in (folded := [name.casefold() for name in experiments]):
        at = folded.index("prior")
        rows, prior = np.delete(rows, at, axis=0), rows[at]
        del experiments[at]
    return {
        "likelihoods": binary_likelihoods(rows),
        "prior": prior,
        "hypotheses": list(probabilities),
        "experiments": experiments,
    }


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


def _long_shape(table: Table) -> dict:
    found = []
    for role in (_HYPOTHESIS, EXPERIMENT, _OUTCOME, _PROBABILITY + COUNT):
        if (column := table.find(*role)) is None:
            wanted = "'probability' or 'count'" if role[-1] in COUNT else repr(role[0])
            raise InputError(f"{table.place} has no column {wanted}, only {listing(table.header)}.")
        found.append(column)
    if unused := [name for k, name in enumerate(table.header) if k not in found]:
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
    return {
        "likelihoods": likelihoods / sums if counted else likelihoods,
        **dict(zip(("hypotheses", "experiments", "outcomes"), names, strict=True)),
    }


def _refuse_duplicates(table: Table, codes: np.ndarray, describe: Callable[[int], object]) -> None:
    _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
    if (repeats := firsts[groups] != np.arange(len(codes))).any():
        row = int(repeats.argmax())
        raise InputError(
            f"{table.at(row)}: duplicate row for {describe(codes[row])!r}, which line "
            f"{table.lines[firsts[groups[row]]]} has already."
        )
