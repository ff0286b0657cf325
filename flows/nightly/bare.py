"""Keeping what a run holds from travelling to Dask workers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from prefect import Flow
from prefect.context import FlowRunContext, TaskRunContext


@contextmanager
def bare_context() -> Iterator[None]:
    """Hand out work with only the identity of the current run.

    Prefect would pickle the task's arguments and the flow's closure with every piece, and those
    hold the whole ledger, open connections and the database's password.
    """
    task_context, flow_context = TaskRunContext.get(), FlowRunContext.get()
    with ExitStack() as stack:
        if task_context:
            stack.enter_context(task_context.model_copy(update={"parameters": {}}))
        if flow_context and flow_context.flow:
            named = Flow(_runs_elsewhere, name=flow_context.flow.name)
            stack.enter_context(flow_context.model_copy(update={"flow": named}))
        yield


def _runs_elsewhere() -> None:
    """A worker needs the flow's name, and never calls it."""
