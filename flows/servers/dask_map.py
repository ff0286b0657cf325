"""A `map` that runs on Dask workers. It is a module apart because Dask is an optional extra."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any

import cloudpickle
import dask.config
from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError
from prefect import Flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import get_current_settings
from prefect_dask.task_runners import DaskTaskRunner

from flows.servers.proxy import bypass_proxy, is_loopback
from graphops.errors import ClearingError, InputError

# Long enough for a cluster that scales up from nothing.
SECONDS_WITHOUT_WORKERS = 300.0
_POLL_SECONDS = 1.0
_VERSION = version("liability-clearing")


@contextmanager
def connect(address: str) -> Iterator[Client]:
    with ExitStack() as stack:
        # Inputs travel in the task graph, where the scheduler keeps them for a second attempt.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        runner = stack.enter_context(DaskTaskRunner(address=address))
        try:
            client = runner.client
        except OSError:
            raise ClearingError(f"The Dask scheduler at {address} does not answer.") from None
        except (ValueError, TypeError):
            raise InputError(
                f"{address!r} is no usable Dask scheduler. Use an address like tcp://host:8786."
            ) from None
        yield client


@dataclass(frozen=True)
class DaskMap:
    """A `map` that runs every item at once, and the `optim.parallel.Workers` of ADMM's agents."""

    client: Client

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        # As bytes, inputs are opaque: neither Dask nor Prefect walks or hashes what is in them.
        shared = self.client.submit(bytes, cloudpickle.dumps(function), pure=False)
        run: Callable[..., Any] = _run
        if _workers_report_to_prefect(self.client):
            self.client.run(bypass_proxy, get_current_settings().api.url or "", on_error="ignore")
            run = _as_task(function)
        with _context_without_inputs():
            futures = [
                self.client.submit(run, shared, cloudpickle.dumps(item), _VERSION, pure=False)
                for item in items
            ]
        return map(self._result, futures)

    @property
    def worker_count(self) -> int:
        return max(len(self._workers), 1)

    def submit(self, host: int, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Run the function on that worker. If the worker dies, Dask replays its work on another."""
        workers = self._workers[host : host + 1] or None
        return self.client.submit(
            function, *arguments, pure=False, workers=workers, allow_other_workers=bool(workers)
        )

    def gather(self, handles: Sequence["Future[Any]"]) -> list[Any]:
        return [self._result(handle) for handle in handles]

    @cached_property
    def _workers(self) -> list[str]:
        return sorted(self.client.nthreads())

    def _result(self, future: "Future[Any]") -> Any:
        try:
            self._wait_for(future)
            result = future.result()
        except KilledWorker:
            raise ClearingError(
                "Dask workers kept dying on the same piece of work. They may lack memory."
            ) from None
        except FutureCancelledError:
            raise ClearingError("The Dask scheduler was lost, or cancelled the work.") from None
        return result.result() if isinstance(result, State) else result

    def _wait_for(self, future: "Future[Any]") -> None:
        last_worker_seen = time.monotonic()
        while not future.done():
            try:
                future.exception(timeout=_POLL_SECONDS)
            except TimeoutError:
                if self.client.nthreads():
                    last_worker_seen = time.monotonic()
                elif time.monotonic() - last_worker_seen > SECONDS_WITHOUT_WORKERS:
                    raise ClearingError("The Dask scheduler has no workers.") from None


def _run(function: bytes, item: bytes, client_version: str) -> Any:
    if client_version != _VERSION:
        raise ClearingError(
            f"A Dask worker has liability-clearing {_VERSION}, and needs {client_version}."
        )
    return pickle.loads(function)(pickle.loads(item))


def _as_task(function: object) -> Callable[..., Any]:
    """`_run` as a Prefect task that is named after `function`."""
    inner = function.func if isinstance(function, partial) else function
    name = getattr(inner, "__name__", "work").strip("_").replace("_", "-")
    return task(name=name, cache_policy=NO_CACHE, persist_result=False, retries=0)(_run)


@contextmanager
def _context_without_inputs() -> Iterator[None]:
    """Within the block, Prefect's context holds only the identity of the current run.

    Prefect would pickle the task's arguments and the flow's closure with every piece, and those
    hold the whole ledger, open connections and the database's password.
    """
    task_context, flow_context = TaskRunContext.get(), FlowRunContext.get()
    with ExitStack() as stack:
        if task_context:
            stack.enter_context(task_context.model_copy(update={"parameters": {}}))
        if flow_context and flow_context.flow:
            named = Flow(_placeholder_flow, name=flow_context.flow.name)
            stack.enter_context(flow_context.model_copy(update={"flow": named}))
        yield


def _placeholder_flow() -> None:
    """Stands in for the real flow on a worker, which needs its name but never calls it."""


def _workers_report_to_prefect(client: Client) -> bool:
    """Whether there is a flow run to report to, on a server that the workers can reach."""
    if FlowRunContext.get() is None:
        return False
    scheduler, api = str(getattr(client.scheduler, "address", "")), get_current_settings().api.url
    return is_loopback(scheduler) or not is_loopback(api or "http://localhost")
