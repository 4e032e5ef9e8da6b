"""Find the column that says whose row it is, whatever its heading.

If one subject's rows fall into several folds, a fit is tested on subjects that it knows. And an id
that is taken for a test seems to give the label away.
"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from aht_gym._utils.errors import InputError, warn_of_data
from aht_gym.tables.fitting.id_columns import names_a_subject
from aht_gym.tables.fitting.measurements import Measurements
from aht_gym.tables.fitting.missing_codes import without_missing
from aht_gym.tables.fitting.readings import Feature, read_names, read_numbers
from aht_gym.tables.layouts.side_columns import flag
from aht_gym.tables.reading.cells import Cells

_FEWEST_IDS = 4  # a column with fewer values is a category
_MANY_IDS = 10  # enough for folds, and for a measurement to vary smoothly
_FEWEST_ROWS = 20
_MOST_DISCORD = 0.75  # among rows that share an id, as a share of that among other rows
_STANDARD_ERRORS = 4.5
_ROWS_OF_LOTS = 20_000  # are enough to look at


def find_subjects(measurements: Measurements) -> None:
    """Group the rows by a column that is plainly of subjects, and refuse one that is in doubt."""
    if measurements.long_columns:
        return
    table = measurements.table
    free = measurements.undecided_columns(ignored_too=True)
    for k in free if measurements.groups is None else ():
        name = table.header[k]
        cells = measurements.cells(k)
        may_group = names_a_subject(name) or (
            measurements.ignores(k) and _goes_with_the_label(measurements, k, _rows(measurements))
        )
        if not may_group:
            continue
        ids, codes = cells.names()
        if len(ids) == np.count_nonzero(codes >= 0) or len(ids) < _FEWEST_IDS:
            continue
        if len(ids) < _MANY_IDS:
            if not measurements.ignores(k):
                raise _doubt(name, f"has only {len(ids)} values, and its heading names a subject")
        elif (codes < 0).any():
            raise InputError(
                f"Some rows share a value of {name!r}, and others have none. Fill those in, and "
                f"pass {flag('group', name)}, so that each subject's rows stay in one fold."
            )
        else:
            warn_of_data(
                f"Rows that share a value of {name!r} are kept in one fold, as by --group."
            )
            measurements.group_by(name)
            return


def refuse_hidden_ids(measurements: Measurements, tests: Collection[str], subjects: bool) -> None:
    """For lots, only names or whole numbers among the `tests` can do harm."""
    if measurements.long_columns:
        return
    rows = _rows(measurements)
    rows = rows if subjects else rows[:: 1 + len(rows) // _ROWS_OF_LOTS]
    for k in measurements.undecided_columns():
        name = measurements.table.header[k]
        if name and (subjects or name in tests):
            numbers = None if subjects else measurements.cells(k, rows).plain_numbers
            if numbers is not None and np.nansum(numbers % 1):
                continue
            reason = _goes_with_the_label(measurements, k, rows, is_test=name in tests)
            if reason:
                raise _doubt(name, reason)


def _doubt(name: str, reason: str) -> InputError:
    return InputError(
        f"Column {name!r} {reason}. If it says whose row it is, pass {flag('group', name)}. If it "
        f"is a measurement, pass {flag('keep', name)}; and if neither, {flag('ignore', name)}."
    )


def _rows(measurements: Measurements) -> np.ndarray:
    """Those that count; and of a group that is known, only one."""
    if measurements.groups is None:
        return np.flatnonzero(measurements.weights)
    return np.unique(measurements.groups, return_index=True)[1]


def _goes_with_the_label(
    measurements: Measurements, column: int, rows: np.ndarray, is_test: bool = False
) -> str | None:
    """How the column gives the label away as an id would, if it does."""
    name = measurements.table.header[column]
    cells = without_missing(measurements.cells(column, rows), name, measurements.layout.missing)
    feature = _numbers_or_names(cells)
    ordered = feature.names is None
    seen = np.isfinite(feature.values)
    distinct, codes = np.unique(feature.values[seen], return_inverse=True)
    labels = measurements.codes[rows][seen]
    count = len(np.unique(labels))
    if len(codes) < _FEWEST_ROWS or count < 2 or len(distinct) < max(_FEWEST_IDS, count + 1):
        return None
    table = np.zeros((len(distinct), len(measurements.labels)), np.float32)
    np.add.at(table, (codes, labels), 1)
    sizes = table.sum(axis=1)
    shares = table / sizes[:, None]
    pairs = sizes - 1
    # The probability that two rows differ in label: at one value, at the next, and at any.
    within = (1 - (shares**2).sum(axis=1)) @ sizes / max(pairs.sum(), 1)
    steps = 1 - (shares[1:] * shares[:-1]).sum(axis=1)
    neighbours = np.minimum(sizes[1:], sizes[:-1])
    turns = np.argsort(steps * neighbours)[-2 * count :]  # where a measurement's label turns
    neighbours[turns] = 0
    beside = steps @ neighbours / max(neighbours.sum(), 1)
    anywhere = 1 - ((table.sum(axis=0) / len(codes)) ** 2).sum()
    if within == 0 and not (distinct % 1).any():
        apart = np.count_nonzero(np.diff(shares.argmax(axis=1))) == count - 1
        repeats = 3 * pairs.sum() >= len(codes) and (1 - anywhere) ** pairs.sum() < 1e-3
        if repeats or (is_test and ordered and apart):
            return "gives the label away, as an id would: each of its values has only one"
    if len(distinct) < _MANY_IDS or not pairs.any():
        return None
    usual = beside if ordered else anywhere  # a measurement's neighbours have like labels too
    error = np.sqrt(usual * (1 - usual) * (1 / pairs.sum() + ordered / max(neighbours.sum(), 1)))
    if within < min(_MOST_DISCORD * usual, usual - _STANDARD_ERRORS * error):
        return "looks like an id: rows that share a value mostly share their label, too"
    return None


def _numbers_or_names(cells: Cells) -> Feature:
    if cells.share_of_numbers() >= 0.5:
        with suppress(InputError):
            return read_numbers(cells)
    return read_names(cells)
