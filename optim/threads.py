"""How many threads the compiled kernels may use."""

import os


def thread_count() -> int:
    """The cores this process may run on, or fewer when OMP_NUM_THREADS says so, as on Dask."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, int(limit)) if limit.isdigit() else cores or 1, 1)
