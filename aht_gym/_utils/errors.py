"""The error for bad input, and the checks that many callers share."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np


class InputError(ValueError):
    """The caller's input is at fault. The message names the cause."""


class DataWarning(UserWarning):
    """Part of a file was left out or merged, or the data are too thin to trust."""


def warn_of_data(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, and cut a long list short."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def unmistakable(name: str) -> str:
    """A hypothesis's name in a sentence: quoted if it could pass for there being none."""
    absent = ("none", "null", "nothing", "nil", "no", "n/a", "-", "inconclusive", "symmetric")
    return repr(name) if name.casefold() in absent else name


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    known = list(known)
    hint = suggestion(given, known)
    return InputError(f"Unknown {what} {given!r}.{hint} Choose from {listing(known)}.")


def suggestion(given: object, known: Iterable[str], likeness: float = 0.5) -> str:
    """A sentence that offers the nearest name, if any is so much like it."""
    folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(str(given).casefold(), folded, n=1, cutoff=likeness)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def one_of(what: str, given: object, known: Iterable[str]) -> str:
    """Return `given` if it is among `known`."""
    known = list(known)
    if not isinstance(given, str) or given not in known:
        raise unknown(what, given, known)
    return given


def whole_number(what: str, given: Any, low: int, high: int) -> int:
    """Return `given` as an int from `low` to `high`. 100.0 passes; 2.5 and True do not."""
    whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    if isinstance(given, bool) or not whole:
        raise InputError(f"{what} must be a whole number, not {given!r}.")
    if given < low:
        raise InputError(f"{what} must be at least {low:,}, not {given}.")
    if given > high:
        raise InputError(f"{what} is {int(given):,}, past the limit of {high:,}.")
    return int(given)


def number_between(what: str, given: object, low: float, high: float = math.inf) -> float:
    """Return `given` as a float strictly between `low` and `high`."""
    if isinstance(given, bool) or not isinstance(given, Real) or not low < float(given) < high:
        span = f"above {low:g}" if high == math.inf else f"strictly between {low:g} and {high:g}"
        span = "that is finite" if (low, high) == (-math.inf, math.inf) else span
        raise InputError(f"{what} must be a number {span}, not {given!r}.")
    return float(given)


def find(what: str, given: object, names: Sequence[str]) -> int:
    """The index of a name or index. Text is tried as a name, in any case, before as an index."""
    if isinstance(given, str):
        if given in names:
            return names.index(given)
        text = given.strip().casefold()
        matches = [k for k, name in enumerate(names) if name.casefold() == text]
        if len(matches) == 1:
            return matches[0]
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise unknown(what, given, names)
        given = int(text)
    if isinstance(given, bool) or not isinstance(given, Integral):
        raise InputError(f"Give the {what} by name or index, not as {given!r}.")
    if not 0 <= int(given) < len(names):
        raise InputError(
            f"There is no {what} {given}: use 0 to {len(names) - 1}, or one of {listing(names)}."
        )
    return int(given)


def by_name(what: str, given: object, of: str, names: Sequence[str], default: object) -> list:
    """One value for each of `names`, from a list in their order or a mapping by name.

    A name that a mapping leaves out gets the `default`, or is an error if that is `...`.
    """
    if isinstance(given, Mapping):
        found = {find(f"{of} in {what}", key, names): given[key] for key in given}
        if len(found) < len(given):
            raise InputError(f"One {of} is named twice in {what}, among {listing(given)}.")
        if default is ... and (absent := [x for k, x in enumerate(names) if k not in found]):
            raise InputError(f"{what[0].upper()}{what[1:]} leaves out {listing(absent)}.")
        return [found.get(k, default) for k in range(len(names))]
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(names):
        raise InputError(
            f"{what[0].upper()}{what[1:]} must be {len(names)} numbers, one for each of "
            f"{listing(names)}, not {given!r}."
        )
    return list(given)
