"""`sweep`: from a specification to its tables and pictures."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

from aht_agents.studies.sweeps import report
from aht_agents.studies.sweeps.driver import Running, Sweep, run_sweep
from aht_agents.studies.sweeps.folder import claimed
from aht_agents.studies.sweeps.spec import read_spec
from aht_agents.studies.sweeps.summary import summarise
from aht_gym._utils.errors import one_of
from aht_gym._utils.formatting import Row


@dataclass
class SweepResult:
    """What `sweep` found.

    Attributes:
        cells, ran, reused: How many cells it has, were run now, and were already done.
        failures: Why each failed cell did, by its name.
        summary: The rows of `summary.csv`: one for each setting and agent, over the seeds.
        written: False if failed cells would have cost the folder's tables some rows, so that its
            earlier tables and plots were kept.
    """

    cells: int
    ran: int
    reused: int
    failures: dict[str, str]
    summary: list[Row]
    written: bool
    _sweep: Sweep = field(repr=False)

    def plots(self) -> list[Figure]:
        """Draw its pictures again: a figure for each file in `plots/`, in their order."""
        return [figure for _, figure in report.figures_of(self._sweep)]


def sweep(
    spec: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    plots: str = "png",
    true_model: Sequence[str] = (),
    workers: int | None = None,
    ray: str | None = None,
    force: bool = False,
    reuse: bool = False,
    progress: Callable[[float], None] | None = None,
) -> SweepResult:
    """Train and score a grid of problems and agents, as `aht-gym sweep` does.

    It starts processes, so a script calls it under `if __name__ == "__main__":`.

    Args:
        spec: The TOML file that lists them.
        out: The folder for results. A rerun does only what it lacks.
        plots: The format of its pictures: "png", "pdf" or "svg".
        true_model, workers, ray, force, reuse: As the command's flags.
        progress: Called with the share of the cells that are done.

    Returns:
        Its table over the seeds, and its pictures.
    """
    out = Path(out)
    plots = one_of("picture format", plots.lower(), ("png", "pdf", "svg"))
    cells = read_spec(Path(spec), true_model)
    running = Running(workers, ray, force, reuse)
    study = f"the sweep of {_seen_from(out, Path(spec)).as_posix()}"
    with claimed(out, study, cells, report.report_files(cells, plots), force) as folder:
        done = run_sweep(cells, folder, running, progress)
        ran = len(done.records) - done.reused
        report.refuse_impossible(done)
        written = not report.would_lose_results(done, out)
        if written:
            report.write_report(done, out, plots)
            folder.delete_stale()
    rows = report.tidy_rows(done)
    for warning in dict.fromkeys(f"{x['problem']}: {why}" for x in rows for why in x["impossible"]):
        warnings.warn(warning, stacklevel=2)
    return SweepResult(len(cells), ran, done.reused, done.failures, summarise(rows), written, done)


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file, folder))
    except ValueError:  # on Windows, no relative path leads to another drive
        return file.absolute()
