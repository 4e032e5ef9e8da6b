"""Names as text, whatever type they came as."""

import math
from collections.abc import Iterable

import numpy as np


def cell_text(value: object) -> str:
    """A value from a workbook or from Python, as a text file would hold it."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if value.is_integer() else repr(float(value))


def as_names(given: str | Iterable[object] | None) -> list[str]:
    """One name or several, as an option gives them."""
    several = () if given is None else [given] if np.isscalar(given) else given
    return [cell_text(x) for x in several]
