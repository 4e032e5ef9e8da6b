"""Printing. Rich's markup is off throughout, so a name such as [red] stays text."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aht_gym.problem import Problem

FORMAT = 1
"""Of every JSON report."""


def printable(text: str) -> str:
    """With control characters escaped, so that a file cannot steer the terminal."""
    return "".join(
        c if c == "\n" or not (c < " " or "\x7f" <= c < "\xa0") else repr(c)[1:-1] for c in text
    )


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


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """On standard error, for the caller's stages and for any long work that goes on within them.

    Where that is no terminal, each stage gets a line instead, and another every ten seconds.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from aht_gym.engine.progress import listening

    console, stages, due, heading = Console(stderr=True), set(), 0.0, ""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    shown = console.is_terminal
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not shown,
    ) as bar:
        task = bar.add_task("preparing", total=1)

        def show(stage: str, share: float) -> None:
            nonlocal due
            bar.update(task, description=printable(stage), completed=min(share, 0.999))
            if not shown and (stage not in stages or time.monotonic() > due):
                note(f"{stage} ..." + f" {share:.0%}" * (stage in stages))
                stages.add(stage)
                due = time.monotonic() + 10

        def update(stage: str, share: float) -> None:
            nonlocal heading
            heading = f"{stage}: "
            show(stage, share)

        with listening(lambda stage, share: show(heading + stage, share)):
            yield update


def headline(problem: "Problem", name: str) -> str:
    from aht_gym.errors import unmistakable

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
