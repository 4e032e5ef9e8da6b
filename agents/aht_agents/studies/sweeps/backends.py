"""Where cells run: in processes of this machine, or on Ray."""

import importlib
import logging
import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType

from threadpoolctl import threadpool_limits

from aht_agents.studies.sweeps.cells import Cell, Outcome, run_cell
from aht_gym import __version__
from aht_gym._utils.errors import InputError
from aht_gym._utils.extras import require
from aht_gym._utils.threads import core_count

_RETRIES = 3


def on_this_machine(cells: Sequence[Cell], workers: int | None) -> Iterator[Outcome]:
    """Each worker is a pool of its own, so one that dies costs only its cell, which is retried."""
    workers = workers or core_count()
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(cells))
    lifeline, held_end = context.Pipe(duplex=False)
    start = (lifeline, max(1, core_count() // workers))
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future, tuple[Cell, ProcessPoolExecutor]] = {}
    deaths: Counter[str] = Counter()
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _begin, start)
                try:
                    future = pool.submit(run_cell, waiting[-1])
                except BrokenExecutor:  # it died between two cells
                    continue
                busy[future] = waiting.pop(), pool
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                cell, pool = busy.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    idle.append(pool)
                    yield future.result()
                    continue
                deaths[cell.key] += 1
                if deaths[cell.key] < 2:
                    waiting.append(cell)
                else:
                    yield Outcome(cell.key, error="Its worker died twice. Is it out of memory?")
    finally:
        for pool in idle:
            pool.shutdown()
        held_end.close()


def _begin(lifeline: Connection, threads: int) -> None:
    """A worker ends when the driver lets go of the lifeline, as a killed one does."""

    def watch() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is the driver's, for its report
    os.environ["OMP_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)
    threading.Thread(target=watch, daemon=True).start()


def on_ray(cells: Sequence[Cell], address: str) -> Iterator[Outcome]:
    """Each cell takes one CPU. Ray retries a cell whose worker died."""
    # These are the only two ways in which `ray.init`, given an address, starts a cluster itself.
    if address == "local" or (address == "auto" and os.environ.get("RAY_ADDRESS") == "local"):
        raise InputError(
            "--ray joins a running cluster, and 'local' would start one that is open to the "
            "network. Leave --ray out to use this machine, or give a cluster's address."
        )
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    require("ray", "ray")
    import ray

    modules = _factory_modules(cells)
    try:
        ray.init(
            address=address,
            runtime_env={"py_modules": modules} if modules else None,
            log_to_driver=False,
            logging_level=logging.ERROR,
        )
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(f"Cannot join the Ray cluster at {address!r}: {error}") from None
    try:
        _check_release(ray, address)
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


def _factory_modules(cells: Sequence[Cell]) -> list[str]:
    """The factories' packages in the working folder, and the modules that lie beside them."""
    factories = {cell.agent for cell in cells if "factory" in cell.settings}
    tops = {Path(name.partition(":")[0].partition(".")[0]) for name in factories}
    packages = sorted(top for top in tops if top.is_dir())
    if not packages and not any(top.with_suffix(".py").is_file() for top in tops):
        return []
    return [str(path.resolve()) for path in (*packages, *sorted(Path().glob("*.py")))]


def _check_release(ray: ModuleType, address: str) -> None:
    def release() -> str | None:
        """A nested function travels whole, and so runs on a worker with any release, or none."""
        try:
            return importlib.import_module("aht_gym").__version__
        except ImportError:
            return None

    theirs = ray.get(ray.remote(num_cpus=0)(release).remote())
    if theirs != __version__:
        found = f"aht-gym {theirs}" if theirs else "no aht-gym"
        raise InputError(
            f"The Ray cluster at {address!r} has {found}, and this machine has {__version__}. "
            "Install the same release on both."
        )
