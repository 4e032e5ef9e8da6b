"""The `aht-gym` command. Each command imports what it needs when it runs, so `--help` is quick."""

import errno
import sys
import warnings

import typer

from aht_agents.cli import (
    bench,
    compare,
    describe,
    fit,
    flowchart,
    live,
    pictures,
    plan,
    record,
    sweep,
    train,
)
from aht_agents.cli.output import note

app = typer.Typer(
    help="Active hypothesis testing: train policies, score them, and run them.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(describe.list_problems)
app.command()(describe.describe)
app.command()(compare.compare)
app.command()(pictures.explain)
app.command()(train.train)
app.command()(fit.fit)
app.command()(plan.plan)
app.command()(live.run)
app.command()(flowchart.flowchart)
app.command()(sweep.sweep)
app.command()(bench.bench)
app.command()(record.record)
app.command("map")(pictures.policy_map)
app.command()(pictures.curves)
app.command()(pictures.reproduce)


def main() -> None:
    """Bad input exits with 2 and a message, and no traceback."""
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    try:
        app(prog_name="aht-gym")
    except (ValueError, OSError) as error:
        from aht_gym._utils.errors import InputError

        if not isinstance(error, InputError | OSError):
            raise
        is_full = getattr(error, "errno", None) == errno.ENOSPC and "is full" not in str(error)
        note(f"Error: The disk is full: {error}" if is_full else f"Error: {error}")
        sys.exit(2)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    note(f"Warning: {message}")
