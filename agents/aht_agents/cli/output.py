"""Printing. Rich's markup is off throughout, so a name such as [red] stays text."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

INDEPENDENCE = "Readings are assumed independent, given the truth: each must be a fresh one."
FORMAT = 1
"""Of every JSON report."""


def printable(text: str) -> str:
    from aht_gym.engine import terminal

    return terminal.printable(text)


def progress_bar() -> AbstractContextManager[Callable[[str, float], None]]:
    from aht_gym.engine import terminal

    return terminal.progress_bar()


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def print_json(report: dict[str, Any]) -> None:
    from aht_gym.files.writing import to_json

    print(to_json({"format": FORMAT, **report}), flush=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """At its natural width, so that no figure is ever cut to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, name in enumerate(header):
        table.add_column(Text(printable(name)), justify="left" if k < text_columns else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=100_000).print(table)


def headline(problem: Any, name: str) -> str:
    from aht_gym.errors import unmistakable

    if hasattr(problem, "costs"):
        aim = (
            f"penalty {problem.penalty:g}"
            if problem.penalty
            else f"error at most {problem.max_error:g}"
        )
        costs = f", costs {min(problem.costs):g} to {max(problem.costs):g}" * (
            set(problem.costs) != {1}
        )
        return f"{name}: sequential, {aim}{costs}, at most {problem.horizon:,} readings"
    names = problem.model.hypotheses
    aim = "symmetric" if problem.target is None else f"target {unmistakable(names[problem.target])}"
    return f"{name}: N = {problem.horizon}, ε = {problem.epsilon:.4g}, {aim}"


def decibels(value: float | None, sign: str = "") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{sign}.2f}"


def interval(ends: Sequence[float], form: str = ".2f") -> str:
    if None in ends:  # as an end that is not finite comes back from JSON
        return "-"
    if ends[0] == ends[1]:
        return "exact"
    return "-" if math.isnan(ends[1] - ends[0]) else f"[{ends[0]:{form}}, {ends[1]:{form}}]"


def chance_from_db(value: float) -> str:
    """Even where the chance itself would underflow."""
    if not math.isfinite(value):
        return "0"
    mantissa, carry = f"{10 ** (value / 10 % 1):.2e}".split("e")
    return f"{mantissa}e{math.floor(value / 10) + int(carry):+03}"


def error_cells(row: dict[str, Any]) -> list[str]:
    """The error as a chance and in dB, and its interval. A figure that is only a bound says so."""
    mark = "" if row.get("resolved", True) else "≤ "
    figures = (chance_from_db(row["error_db"]), decibels(row["error_db"]))
    return [*(mark + figure for figure in figures), interval(row["error_db_interval"])]


def say_headroom(floors: dict[str, Any]) -> None:
    if (headroom := floors["headroom_db"]) > 0.1:
        amount = f" by about {headroom:.1f} dB" if headroom < 50 else ""
        say(f"More --effort, such as 40, may raise the floor{amount}.")


def quantised_report(model: Any) -> dict[str, Any]:
    return {name: {"bins": len(x.readings), "kept": x.kept} for name, x in model.quantised.items()}


def say_quantised(model: Any) -> None:
    if report := quantised_report(model):
        name = min(report, key=lambda name: report[name]["kept"])
        say(
            f"Readings are cut into bins, which lose at most {1 - report[name]['kept']:.3%} of a "
            f"divergence ({name}, in {report[name]['bins']} bins). Scores and floors are those of "
            "the quantised problem."
        )
