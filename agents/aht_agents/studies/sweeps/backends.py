"""Where cells run. joblib and Ray do the scheduling; this only deals with workers that die."""

import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor

from joblib import Parallel, cpu_count, delayed, parallel_config

from aht_agents.studies.sweeps.cells import Cell, Outcome, run_cell
from aht_gym.errors import InputError

_RETRIES = 3


def on_this_machine(cells: Sequence[Cell], workers: int | None) -> Iterator[Outcome]:
    """A dead worker takes down the pool, so the cells that were in it are retried one by one."""
    workers = workers or cpu_count()
    waiting = {cell.key: cell for cell in cells}
    while waiting:
        try:
            for outcome in _in_pool(list(waiting.values()), workers):
                del waiting[outcome.key]
                yield outcome
        except BrokenExecutor:
            for key in list(waiting)[:workers]:
                try:
                    yield from _in_pool([waiting.pop(key)], workers)
                except BrokenExecutor:
                    yield Outcome(key, error="Its worker died twice. Is it out of memory?")


def _in_pool(cells: list[Cell], workers: int) -> Iterator[Outcome]:
    with parallel_config("loky", inner_max_num_threads=max(1, cpu_count() // workers)):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from pool(map(delayed(run_cell), cells))


def on_ray(cells: Sequence[Cell], address: str) -> Iterator[Outcome]:
    """Each cell takes one CPU. Ray retries a cell whose worker died."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
    except ImportError:
        raise InputError(
            '--ray needs the ray extra, aht-gym[ray]. In the checkout, run: pip install ".[ray]"'
        ) from None
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(f"Cannot reach a Ray cluster at {address!r}: {error}") from None
    try:
        task = ray.remote(num_cpus=1, max_retries=_RETRIES)(run_cell)
        waiting = {task.remote(cell): cell.key for cell in cells}
        while waiting:
            (ready,), _ = ray.wait(list(waiting))
            key = waiting.pop(ready)
            try:
                yield ray.get(ready)
            except ray.exceptions.RayError as error:
                yield Outcome(key, error=f"{type(error).__name__}: {error}")
    finally:
        ray.shutdown()
