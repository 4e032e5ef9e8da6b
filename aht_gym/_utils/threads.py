"""Run compiled work on several cores.

A pool lives for one call, so a fork never inherits a busy one. OMP_NUM_THREADS caps its size;
a sweep's workers have that set, so that they do not oversubscribe the machine.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import TypeVar

Job = TypeVar("Job")
Answer = TypeVar("Answer")
_MOST = 8  # beyond this, threads queue for the interpreter between kernels


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def thread_count() -> int:
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(core_count(), int(cap) if cap.isdecimal() else _MOST))


def in_threads(
    work: Callable[[Job], Answer], jobs: Sequence[Job], blas: bool = True
) -> Iterator[Answer]:
    """`map`, in order, over this process's cores. `blas` says that the work may call BLAS."""
    threads = min(thread_count(), len(jobs))
    if threads <= 1:
        yield from map(work, jobs)
        return
    from threadpoolctl import threadpool_limits

    one_blas_thread = threadpool_limits(1, user_api="blas") if blas else nullcontext()
    with one_blas_thread, ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, jobs)
