"""Codes that stand for no reading: those that the user names, and those that only look so."""

from collections.abc import Sequence

import numpy as np

from aht_gym.files.numbers import parse_number
from aht_gym.files.spellings import codes_for, key_of
from aht_gym.files.text import clean
from aht_gym.tables.reading.cells import Cells

_NINES = (99, 99.9, 999, 999.9, 9999, 99999, 999999)
GLARING = (*_NINES, *(-x for x in _NINES), -200)
"""Codes that are doubted even in a column of names, or of one or two values."""
_USUAL = (0, -1, -9, *GLARING)
_MANY_VALUES = 10  # a column with fewer is a scale or a count, in which 0 is no surprise
_MOST_CODES = 3  # at one end of a column, as 997, 998 and 999 are
_FEWEST_REPEATS = 3  # of a value that is no usual code


def without_missing(cells: Cells, column: str, missing: Sequence[str]) -> Cells:
    """With the cells that hold one of this column's codes emptied."""
    codes = list(map(clean, codes_for(column, missing)))
    if not codes:
        return cells
    if cells.plain_numbers is not None:  # spare the look at each of many texts
        wanted = [number for code in codes if (number := parse_number(code)) is not None]
        found = cells.only(np.flatnonzero(np.isin(cells.plain_numbers, wanted))).distinct[0]
    else:
        keys = set(map(key_of, codes))
        found = [text for text in cells.distinct[0] if key_of(clean(text)) in keys]
    return cells.replaced(dict.fromkeys(found, "")) if found else cells


def likely_code(rising: np.ndarray) -> float | None:
    """Among sorted readings, an extreme that stands far off, and is usual or repeated."""
    rising = rising[rising.searchsorted(-np.inf, "right") : rising.searchsorted(np.inf)]
    for at_top in (False, True):
        rest = rising
        suspects: list[float] = []
        while len(rest) and len(suspects) < _MOST_CODES:
            code = float(rest[-1 if at_top else 0])
            low, high = rest.searchsorted(code), rest.searchsorted(code, "right")
            rest = rest[:low] if at_top else rest[high:]
            if code not in _USUAL and (high - low < _FEWEST_REPEATS or code % 1):
                break
            suspects.append(code)
            if len(rest) and _stands_off(code, rest):
                return suspects[0]
    return None


def _stands_off(code: float, rest: np.ndarray) -> bool:
    width = rest[-1] - rest[0]
    gap = max(rest[0] - code, code - rest[-1])
    if code in GLARING:
        return bool(gap > width * (0.1 if code < 0 else 0.5) and gap > abs(code) / 20)
    varied = len(np.unique(rest[:: 1 + len(rest) // 1000])) >= _MANY_VALUES
    if code in _USUAL:
        return bool(gap > width / 2 and (varied or (code and width > 1)))
    return bool(gap > width and varied)
