"""Sharing one large solve between cores. Kernels release the GIL, so plain threads do."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

_LEAST_WORK = 4_000_000  # multiplications that make a hand-over to another thread worth its cost


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(work: int) -> int:
    """How many threads to give a step of this much work, within NUMBA_NUM_THREADS or OMP_NUM_THREADS."""
    if work < 2 * _LEAST_WORK:
        return 1
    limit = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    return max(1, min(work // _LEAST_WORK, int(limit) if limit.isdigit() else cores()))


def in_threads(task: Callable[[int], None], count: int) -> None:
    """Run task(0) to task(count - 1) side by side."""
    others = [_pool(os.getpid()).submit(task, share) for share in range(1, count)]
    task(0)
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix=f"d2dsim-{process}")
