"""Run the cells that a folder lacks, and save each as it finishes. Only the driver writes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aht_agents.stored import runs
from aht_agents.studies.sweeps.backends import on_ray, on_this_machine
from aht_agents.studies.sweeps.cells import FORMAT, Cell
from aht_gym.errors import InputError, warn_of_data, whole_number
from aht_gym.files.documents import check_format, read_document
from aht_gym.files.writing import check_writable, to_json, write_atomically

_MARK = "sweep.json"


@dataclass
class Sweep:
    """`records` and `failures` are by cell key; `reused` cells were found already done."""

    cells: list[Cell]
    records: dict[str, dict[str, Any]]
    failures: dict[str, str]
    reused: int


def run_sweep(
    cells: list[Cell],
    folder: Path,
    workers: int | None = None,
    ray: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    if workers is not None:
        whole_number("The number of workers", workers, 1, 1024)
    _claim(folder)
    records = {cell.key: record for cell in cells if (record := _saved(folder, cell))}
    sweep = Sweep(cells, records, {}, len(records))
    missing = [cell for cell in cells if cell.key not in records]
    missing.sort(key=lambda cell: cell.agent not in runs.ALGORITHMS)  # the longest go first
    if not missing:
        return sweep
    for outcome in on_ray(missing, ray) if ray else on_this_machine(missing, workers):
        if outcome.error is None:
            for name, content in outcome.files.items():
                write_atomically(folder / "runs" / outcome.key / name, content)
            write_atomically(folder / "cells" / f"{outcome.key}.json", to_json(outcome.record))
            records[outcome.key] = outcome.record
        else:
            sweep.failures[outcome.key] = outcome.error
        if progress:
            progress((len(records) + len(sweep.failures)) / len(cells))
    return sweep


def _claim(folder: Path) -> None:
    """A sweep rewrites its tables and plots, so it does that only in a folder of its own."""
    check_writable(folder / _MARK, overwrite=True)
    if (folder / _MARK).exists():
        check_format(f"The sweep in {folder}", read_document(folder / _MARK), FORMAT)
        return
    if taken := [
        x for x in ("results.csv", "timings.csv", "plots", "cells") if (folder / x).exists()
    ]:
        raise InputError(
            f"{folder / taken[0]} exists, and no sweep made it. Choose another folder."
        )
    write_atomically(folder / _MARK, to_json({"format": FORMAT}))


def _saved(folder: Path, cell: Cell) -> dict[str, Any] | None:
    path = folder / "cells" / f"{cell.key}.json"
    if not path.exists():
        return None
    try:
        record = read_document(path)
    except InputError as error:
        warn_of_data(f"{error} The cell is run again.")
        return None
    check_format(str(path), record, FORMAT)
    return record
