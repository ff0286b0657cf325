"""The decorators that make a function a Prefect task, with its place on the progress bar."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.utilities.annotations import quote

from flows.nightly.progress_bar import RunProgress
from flows.service.caller import Caller
from graphops.store.errors import BookBusyError, BookChangedError, TransientStoreError

# Five minutes in all: Neo4j replays its log before it listens again.
RETRY_DELAYS_SECONDS = [1.0, 5.0, 10.0, 15.0, *[30.0] * 9]

P = ParamSpec("P")
R = TypeVar("R")
Step = Callable[P, R]
DatabaseStep = Callable[Concatenate[Caller, P], R]


def _should_retry(task: "Task[..., Any]", run: TaskRun, state: "State[Any]") -> bool:
    error = state.data
    # A busy book has been waited for already, and a changed one needs a new plan.
    if isinstance(error, BookBusyError | BookChangedError):
        return False
    if isinstance(error, TransientStoreError):
        logging.getLogger(__name__).warning("%s Trying %s again.", error, task.name)
    return isinstance(error, TransientStoreError)


def step(percent: int | None = None, *, retry: bool = False) -> Callable[[Step[P, R]], Step[P, R]]:
    """Make a task that first moves the progress bar to `percent`, under its own name.

    With `retry`, it is run again after a transient fault of the database.
    """

    def decorate(function: Step[P, R]) -> Step[P, R]:
        @wraps(function)
        def announce_and_run(*args: P.args, **kwargs: P.kwargs) -> R:
            if percent is not None:
                RunProgress.current().start_stage(function.__name__, percent)
            return function(*args, **kwargs)

        as_task = task(
            # Ledgers are large, and belong in no cache of Prefect's.
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS_SECONDS) if retry else 0,
            retry_delay_seconds=RETRY_DELAYS_SECONDS,
            retry_condition_fn=_should_retry,
        )(announce_and_run)

        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            # Unquoted, a ledger's every party and payment is searched for futures, twice a task.
            quoted: Any = map(quote, args)
            return as_task(*quoted, **kwargs)

        return call

    return decorate


def database_step(percent: int | None = None) -> Callable[[DatabaseStep[P, R]], DatabaseStep[P, R]]:
    """Make a retried step of a function whose first argument is the caller.

    Each attempt reconnects first, which starts the product's own Neo4j again if it has died.
    """

    def decorate(function: DatabaseStep[P, R]) -> DatabaseStep[P, R]:
        @wraps(function)
        def reconnect_and_run(caller: Caller, /, *args: P.args, **kwargs: P.kwargs) -> R:
            caller.store.reconnect()
            return function(caller, *args, **kwargs)

        return step(percent, retry=True)(reconnect_and_run)

    return decorate
