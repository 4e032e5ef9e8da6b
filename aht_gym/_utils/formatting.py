"""Figures as text, and the blocks that a printed report is made of."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Row = dict[str, Any]
"""A result, or a set of bounds, as it stands in JSON."""


class TextTable(NamedTuple):
    """The first `text_columns` are aligned left, and the rest right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


Block = str | TextTable


def decibels(value: float | None, sign: str = "") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{sign}.2f}"


def percent(share: float, decimals: int) -> str:
    """With more digits where these would show it as none or all, and it is not."""
    text = f"{share:.{decimals}%}"
    if share > 0 and float(text[:-1]) == 0:
        return f"{100 * share:.1g}%"
    if share < 1 - 1e-9 and float(text[:-1]) == 100:
        return percent(share, decimals + 1)
    return text


def interval(ends: Sequence[float], form: str = ".2f") -> str:
    if None in ends:  # as an end that is not finite comes back from JSON
        return "-"
    if ends[0] == ends[1]:
        return "exact"
    return "-" if math.isnan(ends[1] - ends[0]) else f"[{ends[0]:{form}}, {ends[1]:{form}}]"


def probability_from_db(value: float) -> str:
    """Even where the probability itself would underflow."""
    if not math.isfinite(value):
        return "0"
    mantissa, carry = f"{10 ** (value / 10 % 1):.2e}".split("e")
    return f"{mantissa}e{math.floor(value / 10) + int(carry):+03}"


def error_cells(row: Row) -> list[str]:
    """The error as a probability and in dB, and its interval. A mere upper bound says so."""
    mark = "" if row.get("resolved", True) else "≤ "
    figures = (probability_from_db(row["error_db"]), decibels(row["error_db"]))
    return [*(mark + figure for figure in figures), interval(row["error_db_interval"])]


def error_in_words(row: Row) -> str:
    """The error as a probability, with its interval in brackets."""
    error, _, ends = error_cells(row)
    return f"{error} (exact)" if ends == "exact" else f"{error} ({ends} dB)"


def label_of(row: Mapping[str, Any]) -> str:
    """The `agent` of a report's row, with whatever a reader must know about it."""
    details = row.get("details") or {}
    notes = [f"started from {details['warm_start']}"] if details.get("warm_start") else []
    notes += details.get("notes") or []
    if details.get("winner"):
        notes.append(f"won by {details['winner']}")
    if details.get("sampled"):
        notes.append("sampled")
    if details.get("finished") is False:
        notes.append("unfinished")
    if row.get("feasible") is False:
        notes.append("infeasible")
    if row.get("resolved") is False:
        notes.append("upper bound")
    return row["agent"] + (f" ({', '.join(notes)})" if notes else "")


def sample_note(rows: Sequence[Row], each: str) -> list[Block]:
    counts = sorted({row["episodes"] for row in rows if row["episodes"]})
    if not counts:
        return []
    many = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    seed = next(row["seed"] for row in rows if row["episodes"])
    return [f"Intervals are from {many} episodes{each}, seed {seed}."]


def grouped(rows: Iterable[Row], by: Callable[[Row], object]) -> dict[str, list[Row]]:
    """The groups, in the order in which they first appear."""
    groups = defaultdict(list)
    for row in rows:
        groups[str(by(row))].append(row)
    return groups
