"""Safe text and a progress bar for a terminal."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from aht_gym._utils.progress import listening


def printable(text: str) -> str:
    """With control characters escaped, so that a file cannot steer the terminal or break an SVG."""
    return re.sub("[\0-\t\v-\x1f\x7f-\x9f\ufffe\uffff]", lambda x: repr(x[0])[1:-1], text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """On standard error, for the caller's stages and for any long work that goes on within them.

    Where that is no terminal, each stage gets a line instead, and another every ten seconds.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    stages = set()
    due = 0.0
    heading = ""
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
                line = f"{stage} ..." + (f" {share:.0%}" if stage in stages else "")
                print(printable(line), file=sys.stderr, flush=True)
                stages.add(stage)
                due = time.monotonic() + 10

        def update(stage: str, share: float) -> None:
            nonlocal heading
            heading = f"{stage}: "
            show(stage, share)

        with listening(lambda stage, share: show(heading + stage, share)):
            yield update
