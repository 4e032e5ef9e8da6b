"""Printing. Rich's markup is off throughout, so a name such as [red] stays text."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aht_gym._utils.formatting import Block
    from aht_gym.core.problems.base import BaseProblem

INDEPENDENCE = "Readings are assumed independent, given the truth: each must be a fresh one."
MODEL_ALONE = (
    "These figures come from the model alone, and can be several times too good. `fit` and "
    "--replay count errors on real subjects: give them the same problem."
)
FORMAT = 1
"""Of every JSON report."""


def printable(text: str) -> str:
    from aht_gym._utils import terminal

    return terminal.printable(text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Meanwhile whatever a user's policy prints goes to standard error, and not into a report."""
    from aht_gym._utils import terminal

    with terminal.progress_bar() as progress, redirect_stdout(sys.stderr):
        yield progress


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
    Console(width=100_000, height=1).print(table)  # a dumb terminal heeds only both together


def print_blocks(blocks: "Iterable[Block]") -> None:
    for block in blocks:
        if isinstance(block, str):
            say(block)
        else:
            print_table(*block)


def headline(problem: "BaseProblem", name: str) -> str:
    return f"{name}: {problem.summary()}"


def heading(problem: "BaseProblem", name: str) -> dict[str, Any]:
    """The entry that heads each JSON report."""
    return {"problem": {"name": name, **problem.to_dict()}}
