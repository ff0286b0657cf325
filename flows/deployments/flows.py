"""The served flows. Each runs in a process of its own, and reads the configuration afresh.

Prefect shows a flow's docstring as its description, and a parameter's as help in the form.
"""

import datetime as dt
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Literal

from prefect.runtime import flow_run
from prefect.states import Cancelled

from flows.deployments.bookings import served_flow
from flows.deployments.catch_up import hand_over_if_overtaken
from flows.deployments.long_lists import complete_policy
from flows.nightly.flow import run_job
from flows.service.job import book_policy, business_date_of, job_on_demand, nightly_job
from flows.settings import load_settings
from flows.text.front_ends import FORM
from graphops.errors import ClearingError
from graphops.policy import Constraints, Policy

_BOOKS_AT_ONCE_ON_A_CLUSTER = 8


@served_flow
def nightly(book: str) -> object:
    """Reconcile the book's inbox, load its files, and plan it under its configured policy."""
    now = dt.datetime.now(dt.UTC)
    if later := hand_over_if_overtaken(now):
        return Cancelled(name="Skipped", message=f"The run due at {later} takes its place.")
    settings = load_settings()
    return run_job(nightly_job(settings, book, flow_run.scheduled_start_time, now), settings, FORM)


@served_flow
def clearing(
    book: str, policy: Policy, lists_from_policy_file: Sequence[str] = (), your_name: str = ""
) -> object:
    """Plan the book as it is stored. The plan becomes its latest."""
    return _on_demand(book, complete_policy(book, policy, lists_from_policy_file), your_name)


@served_flow
def what_if(book: str, policy: Policy, lists_from_policy_file: Sequence[str] = ()) -> object:
    """Try a policy. The plan is stored for queries, but never becomes the book's latest."""
    return _on_demand(book, complete_policy(book, policy, lists_from_policy_file), what_if=True)


@served_flow
def compression_only(
    book: str, compression: Literal["optimal", "greedy"] = "optimal", your_name: str = ""
) -> object:
    """Set off the book's cycles, and schedule no payment. The plan becomes its latest."""
    configured = book_policy(load_settings().book(book))
    # The rules on payments are left out, since none is made. These also say what may be set off.
    timing = configured.constraints.model_dump(include={"due_by", "max_days_early"})
    policy = Policy(
        compression=compression,
        solver="none",
        periods=1,
        time_limit=configured.time_limit,
        start_date=configured.start_date,
        calendar=configured.calendar,
        set_off=configured.set_off,
        constraints=Constraints(**timing),
        settlement=configured.settlement,
    )
    return _on_demand(book, policy, your_name)


@served_flow
def fewest_non_cleared(
    book: str, policy: Policy, lists_from_policy_file: Sequence[str] = (), your_name: str = ""
) -> object:
    """Leave as few liabilities, or debtors, unpaid as cash allows. The plan becomes the latest."""
    return _on_demand(book, complete_policy(book, policy, lists_from_policy_file), your_name)


@served_flow
def many_books(books: list[str]) -> None:
    """Run the night of each book. One that fails does not stop the others."""
    books = list(dict.fromkeys(books))

    def succeeds(book: str) -> bool:
        return nightly(book, return_state=True).is_completed()

    if load_settings().dask_scheduler:
        with ThreadPoolExecutor(_BOOKS_AT_ONCE_ON_A_CLUSTER) as pool:
            runs = [pool.submit(copy_context().run, succeeds, book) for book in books]
        successes = [run.result() for run in runs]
    else:
        successes = [succeeds(book) for book in books]
    if failed := [book for book, success in zip(books, successes, strict=True) if not success]:
        raise ClearingError(f"{len(failed)} of {len(books)} books failed: {failed}")


def _on_demand(book: str, policy: Policy, by: str = "", *, what_if: bool = False) -> object:
    settings = load_settings()
    business_date = business_date_of(flow_run.scheduled_start_time, settings.book(book), policy)
    by = by.strip() or "Prefect"
    job = job_on_demand(settings, book, policy, business_date, by=by, what_if=what_if)
    return run_job(job, settings, FORM)
