"""How many cores there are to use, and how many threads the user allows."""

import math
import os
from functools import cache

from d2dsim.machine import cgroups

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def cores() -> int:
    """The cores that this process may run on, within its CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _quota() or allowed)


@cache
def _quota() -> int:
    return math.ceil(min(cgroups.cpu_quotas(), default=0))


def thread_limit(variable: str) -> int | None:
    """The user's limit for one library: its own variable, or else OMP_NUM_THREADS."""
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in (variable, "OMP_NUM_THREADS"))
    return next((max(1, int(text)) for text in texts if text.isdecimal()), None)


def worker_environment(workers: int) -> dict[str, str]:
    """Each worker gets its share of the cores, and never more threads than the user allows."""
    share = max(1, cores() // workers)
    return {variable: str(min(share, thread_limit(variable) or share)) for variable in _THREAD_LIMITS}
