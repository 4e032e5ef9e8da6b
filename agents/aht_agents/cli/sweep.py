"""`sweep`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import note, print_json, progress_bar, say


def sweep(
    spec: Annotated[
        Path, Argument(help="A TOML file that lists problems, horizons, agents and seeds.")
    ],
    out: Annotated[Path, Option(help="The folder for results. A rerun does only what it lacks.")],
    plots: arg.Plots = "png",
    true_model: arg.TrueModel = None,
    workers: arg.Workers = None,
    ray: arg.Ray = None,
    force: arg.Rerun = False,
    reuse: arg.Reuse = False,
    json: arg.Json = False,
) -> None:
    """Train and score a grid of problems and agents. Exits with 1 if any cell failed."""
    from aht_agents.studies.sweeps import whole

    with progress_bar() as progress:
        done = whole.sweep(
            spec,
            out,
            plots=plots,
            true_model=true_model or (),
            workers=workers,
            ray=ray,
            force=force,
            reuse=reuse,
            progress=partial(progress, "running the cells"),
        )
    for key, error in done.failures.items():
        note(f"Failed: {key}: {error}")
    counts = {"cells": done.cells, "ran": done.ran, "reused": done.reused}
    if json:
        print_json({"out": str(out), **counts, "failed": done.failures})
    else:
        say(
            "{cells} cells: {ran} run, {reused} already done, ".format(**counts)
            + f"{len(done.failures)} failed."
        )
    if not done.written:
        note(f"{out} keeps its earlier tables and plots, as new ones would lack the failed cells.")
    elif not json:
        say(f"{out} has results.csv and plots/; and summary and paper_table as .csv, .md and .tex.")
    if done.failures:
        raise Exit(1)
