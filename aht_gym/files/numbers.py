"""Numbers as people write them: percentages, decimal commas, thousands separators."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from aht_gym._utils.errors import InputError

FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
"""Translates the wide forms of East Asian keyboards to ASCII."""

_SIGNS = FULL_WIDTH | str.maketrans("−–’", "--'")
_LIMIT = re.compile(r"(<=|>=|[<>≤≥]) ?(.+)")
_UNSTATED = re.compile(r"(?i)[ul]?lo[dq]|m?dl|rl")
_UNDETECTED = re.compile(r"(?i)n\.?d\.?|b\.?d\.?l\.?|blq|bql|not detected|below detection( limit)?")
_FORMS = {
    mark: re.compile(
        r"(?P<sign>[+-]?)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<power>[eE][+-]?\d{{1,3}})? ?(?P<percent>%?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def read_as(text: str, mark: str) -> float | None:
    """The finite number that a clean cell holds if `mark` is the decimal mark, or None."""
    form = _FORMS[mark].fullmatch(text if text.isascii() else text.translate(_SIGNS))
    if form is None or not (form["whole"] or form["fraction"]):
        return None
    whole = form["whole"].replace(form["group"], "") if form["group"] else form["whole"]
    digits = f"{form['sign']}{whole}.{form['fraction'] or ''}{form['power'] or ''}"
    value = float(Decimal(digits).scaleb(-2)) if form["percent"] else float(digits)
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return read_as(text, ".") is not None or read_as(text, ",") is not None


def split_limit(text: str) -> tuple[str, str]:
    """The sign of a detection limit (<, ≤, > or ≥) and the number, which is empty if not stated.

    For any other text, the sign is empty.
    """
    if _UNDETECTED.fullmatch(text):
        return "<", ""
    found = _LIMIT.fullmatch(text.translate(FULL_WIDTH))
    if found is None or not (is_number(found[2]) or _UNSTATED.fullmatch(found[2])):
        return "", text
    return {"<=": "≤", ">=": "≥"}.get(found[1], found[1]), found[2] * is_number(found[2])


def is_reading(text: str) -> bool:
    return is_number(text) or bool(split_limit(text)[0])


def parse_number(text: str) -> float | None:
    """A number that stands alone. A point is a decimal point; 1,234 is ambiguous, so None."""
    point = read_as(text, ".")
    comma = read_as(text, ",")
    if point is None or comma is None:
        return comma if point is None else point
    return None if "," in text else point


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    readings = {(read_as(text, ".") is not None, read_as(text, ",") is not None) for text in texts}
    return {mark for mark, only in ((".", (True, False)), (",", (False, True))) if only in readings}


def parse_numbers(texts: list[str], place: str, hint: str | None) -> list[float]:
    """The numbers of one column, each of which `is_number`.

    Only cells like 1,234 and 1.234 can be read two ways. The column's other cells settle that, or
    failing them `hint`, the decimal mark that the rest of the file suggests.
    """
    marks = decimal_marks(texts) or hint or ".,"
    values = []
    for text in texts:
        value, *others = {x for mark in marks if (x := read_as(text, mark)) is not None}
        if others:
            raise InputError(
                f"{place}: {text!r} could be {read_as(text, '.'):g} or {read_as(text, ','):g}. "
                "Write the numbers with one decimal mark and no thousands separator."
            )
        values.append(value)
    return values
