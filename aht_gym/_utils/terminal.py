"""Safe text and a progress bar for a terminal."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from aht_gym._utils.progress import is_heard, listening

_PAUSE_SECONDS = 10


def printable(text: str) -> str:
    """With control characters escaped, so that a file cannot steer the terminal or break an SVG."""
    return re.sub("[\0-\t\v-\x1f\x7f-\x9f\ufffe\uffff]", lambda x: repr(x[0])[1:-1], text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """On standard error, for the caller's stages and for any long work that goes on within them.

    Where that is no terminal, each of the caller's stages gets a line, and there is another every
    ten seconds.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    # What a user's code prints under the bar passes through this console, and is to stay text.
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    stages = set()
    due = 0.0
    heading = ""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    shown = console.is_terminal and not console.is_dumb_terminal
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not shown,
    ) as bar:
        task = bar.add_task("preparing", total=1)

        def show(stage: str, share: float, is_new: bool) -> None:
            nonlocal due
            bar.update(task, description=printable(stage), completed=min(share, 0.999))
            if not shown and (is_new or time.monotonic() > due):
                line = f"{stage} ..." + ("" if is_new else f" {share:.0%}")
                print(printable(line), file=sys.stderr, flush=True)
                due = time.monotonic() + _PAUSE_SECONDS

        def update(stage: str, share: float) -> None:
            nonlocal heading
            heading = f"{stage}: "
            show(stage, share, is_new=stage not in stages)
            stages.add(stage)

        with listening(lambda stage, share: show(heading + stage, share, is_new=False)):
            yield update


@contextmanager
def shown_on_a_terminal(stage: str) -> Iterator[None]:
    """A bar for long work in someone's own program, unless a command is already showing one."""
    wanted = stage and not is_heard() and sys.stderr and sys.stderr.isatty()
    with progress_bar() if wanted else nullcontext() as progress:
        if progress:
            progress(stage, 0)
        yield
