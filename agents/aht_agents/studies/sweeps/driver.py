"""Run the cells that a folder lacks, and save each as it finishes. Only the driver writes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aht_agents import algorithms
from aht_agents.stored.runs import POLICY
from aht_agents.studies.sweeps.backends import on_ray, on_this_machine
from aht_agents.studies.sweeps.cells import FLOOR, FORMAT, Cell
from aht_agents.studies.sweeps.folder import StudyFolder
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError, warn_of_data, whole_number
from aht_gym.files.documents import check_format, read_document
from aht_gym.files.writing import to_json


@dataclass
class Sweep:
    """`records` and `failures` are by cell key; `reused` cells were found already done."""

    cells: list[Cell]
    records: dict[str, dict[str, Any]]
    failures: dict[str, str]
    reused: int


@dataclass(frozen=True)
class Running:
    """How to run the cells.

    Attributes:
        workers, ray: How many processes of this machine, or the address of a Ray cluster.
        force: Run every cell again, whatever the folder holds.
        reuse: Keep a factory's saved scores. Its weights may have changed unseen, so otherwise
            they serve only to finish the very run that made them.
    """

    workers: int | None = None
    ray: str | None = None
    force: bool = False
    reuse: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("The number of workers", self.workers, 1, 1024)
        if self.force and self.reuse:
            raise InputError("Give --force or --reuse, not both.")


def run_sweep(
    cells: list[Cell],
    folder: StudyFolder,
    running: Running,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    run = folder.run
    folder.mark(unfinished=run)
    records = {}
    for cell in () if running.force else cells:
        record = _saved(folder.path, cell)
        if record and (running.reuse or "factory" not in cell.settings or record.get("run") == run):
            records[cell.key] = record
    sweep = Sweep(cells, records, {}, len(records))
    lacking = [cell for cell in cells if cell.key not in records]
    ray = running.ray if lacking else None
    for outcome in on_ray(lacking, ray) if ray else on_this_machine(lacking, running.workers):
        if outcome.error is None:
            records[outcome.key] = outcome.record | {"run": run}
            for name, content in outcome.files.items():
                write_atomically(folder.path / "runs" / outcome.key / name, content)
            saved = folder.path / "cells" / f"{outcome.key}.json"
            write_atomically(saved, to_json(records[outcome.key]))
        else:
            sweep.failures[outcome.key] = outcome.error
        if progress:
            progress((len(records) + len(sweep.failures)) / len(cells))
    folder.mark()
    return sweep


def _saved(folder: Path, cell: Cell) -> dict[str, Any] | None:
    path = folder / "cells" / f"{cell.key}.json"
    if not path.exists():
        return None
    try:
        record = read_document(path)
    except InputError:
        record = {}
    if type(record.get("format")) is int and record["format"] > FORMAT:
        check_format(str(path), record, FORMAT)
    if not _is_whole(record, cell, folder):
        warn_of_data(f"{path} is damaged, or its run is gone. The cell is run again.")
        return None
    return record


def _is_whole(record: dict[str, Any], cell: Cell, folder: Path) -> bool:
    """Whether it has all that a report reads, and its trained policy is there."""
    try:
        figures = [record["seconds"], *(record.get("pairing") or ())]
        typed: list[tuple[object, Any]] = [(record["format"], int)]
        if cell.agent == FLOOR:
            figures.append(record["bounds"][cell.report.floor])
            typed.append((record["bounds"]["best"], str | None))
        else:
            result = record["result"]
            typed += [(result["agent"], str), (result["details"], dict)]
            keys = (*cell.report.stored, *cell.report.plotted, "feasible")
            ends = [result[key] for key in keys if key.endswith("_interval")]
            figures += [result[key] for key in keys if not key.endswith("_interval")]
            for name in cell.settings["against"]:
                difference = result[f"vs_{name.replace('-', '_')}"]
                figures.append(difference["db"])
                ends.append(difference["interval"])
            figures += [end for low, high in ends for end in (low, high)]
    except (LookupError, TypeError, ValueError):
        return False
    typed += [(figure, int | float | None) for figure in figures]  # JSON has null for ∞
    trained = cell.agent not in algorithms.NAMES or (folder / "runs" / cell.key / POLICY).exists()
    return trained and all(isinstance(value, kind) for value, kind in typed)
