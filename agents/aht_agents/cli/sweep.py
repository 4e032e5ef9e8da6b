"""`sweep`."""

import os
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
    true_model: arg.TrueModel = None,
    workers: arg.Workers = None,
    ray: arg.Ray = None,
    force: arg.Rerun = False,
    reuse: arg.Reuse = False,
    json: arg.Json = False,
) -> None:
    """Train and score a grid of problems and agents. Exits with 1 if any cell failed."""
    from aht_agents.studies.sweeps.driver import Running, run_sweep
    from aht_agents.studies.sweeps.folder import claimed
    from aht_agents.studies.sweeps.report import refuse_impossible, report_files, write_report
    from aht_agents.studies.sweeps.spec import read_spec

    cells = read_spec(spec, true_model or ())
    running = Running(workers, ray, force, reuse)
    study = f"the sweep of {Path(os.path.relpath(spec, out)).as_posix()}"
    files = report_files(cells)
    with claimed(out, study, cells, files, force) as folder:
        with progress_bar() as progress:
            done = run_sweep(cells, folder, running, partial(progress, f"{len(cells)} cells"))
        ran = len(done.records) - done.reused
        refuse_impossible(done)
        write_report(done, out)
        folder.keep_only(files)
    for key, error in done.failures.items():
        note(f"Failed: {key}: {error}")
    counts = {"cells": len(cells), "ran": ran, "reused": done.reused}
    if json:
        print_json({"out": str(out), **counts, "failed": done.failures})
    else:
        say(
            "{cells} cells: {ran} run, {reused} already done, ".format(**counts)
            + f"{len(done.failures)} failed."
        )
        say(f"Results are in {out / 'results.csv'}, and plots in {out / 'plots'}.")
    if done.failures:
        raise Exit(1)
