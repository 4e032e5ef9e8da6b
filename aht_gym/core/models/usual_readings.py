"""What each test's readings were like in the data, so that a slip can be noticed."""

from typing import TypedDict

import numpy as np

_FEW = 10  # distinct values: a column with no more holds codes, or a scale
_FAR = 0.2  # of a column's range


class UsualReadings(TypedDict, total=False):
    """A numeric test's few `values`, or else its `low` and `high`."""

    values: list[float]
    low: float
    high: float


def describe_readings(rising: np.ndarray) -> UsualReadings:
    """Of sorted readings."""
    finite = rising[rising.searchsorted(-np.inf, "right") : rising.searchsorted(np.inf)]
    if not len(finite):
        return {}
    if np.count_nonzero(finite[1:] > finite[:-1]) + 1 <= min(_FEW, len(finite) / 5):
        return {"values": np.unique(finite).tolist()}
    return {"low": float(finite[0]), "high": float(finite[-1])}


def in_words(usual: UsualReadings) -> str:
    if "values" in usual:
        return " / ".join(f"{x:.12g}" for x in usual["values"])
    return f"{usual['low']:.12g} to {usual['high']:.12g}"


def is_unlike(usual: UsualReadings, reading: float) -> bool:
    """In other units a reading may lie near a wide range, and yet be under half its least."""
    if "values" in usual:
        return reading not in usual["values"]
    if not usual:
        return False
    low = usual["low"]
    margin = _FAR * (usual["high"] - low)
    least = max(low - margin, low / 2) if low > 0 else low - margin
    return not least <= reading <= usual["high"] + margin
