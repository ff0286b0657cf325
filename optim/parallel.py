"""Where work runs: on threads, through a function like `map`, or on workers that keep state."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar, runtime_checkable

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_Result = TypeVar("_Result")


@runtime_checkable
class Workers(Protocol):
    """Processes that run pure functions. A result stays on its worker until it is gathered."""

    @property
    def worker_count(self) -> int: ...

    def submit(self, worker: int, function: Callable[..., Any], /, *arguments: Any) -> Any:
        """Return a handle on the result, which later calls may take as an argument."""

    def gather(self, handles: Sequence[Any]) -> list[Any]: ...


class InProcess:
    """This process as the only worker. A handle is the result itself."""

    worker_count = 1

    def submit(self, worker: int, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        return list(handles)


IN_PROCESS = InProcess()


def thread_count() -> int:
    """The cores this process may run on, or fewer when OMP_NUM_THREADS says so, as on Dask."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, int(limit)) if limit.isdigit() else cores or 1, 1)


def run_jobs(
    jobs: Sequence[Callable[[float], _Result]], sizes: list[int], seconds: float, mapper: Mapper
) -> list[tuple[_Result, float]]:
    """Call each job with its deadline, and return its result and the seconds that it took.

    A job gets a share, by size, of the time that the jobs before it have left.
    """
    shares = [(size + 1) / sum(n + 1 for n in sizes[at:]) for at, size in enumerate(sizes)]
    # Another process has another monotonic clock, so the end travels as the time of day.
    run_one = partial(_run_one, time.time() + seconds)
    return list(mapper(run_one, list(zip(jobs, shares, strict=True))))


def _run_one(end: float, job: tuple[Callable[[float], _Result], float]) -> tuple[_Result, float]:
    work, share = job
    started = time.monotonic()
    return work(started + share * (end - time.time())), time.monotonic() - started
