"""The served release: it shows what it would send, and sends only that, once it is approved.

A run that waits is suspended: it has no process, no heartbeat and no lock, and outlasts a restart.
Prefect then runs the flow again from its start, so what was shown is kept with the run.
"""

import datetime as dt
from typing import Annotated, Literal

from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.flow_runs import suspend_flow_run
from prefect.input import (
    RunInput,
    create_flow_run_input,
    delete_flow_run_input,
    read_flow_run_input,
)
from prefect.states import Cancelled, Completed
from pydantic import BaseModel, Field

from flows.deployments.bookings import Period, Text, run_of_book, served_flow, show_outcome
from flows.deployments.notifications import VOID
from flows.nightly.artifacts import show
from flows.nightly.progress_bar import note
from flows.servers.neo4j import open_store
from flows.settings import Settings, load_settings
from flows.text.approval import ApprovalPages
from flows.text.markdown import code_block
from flows.text.payments import release_text
from graphops.bank.accounts import read_accounts
from graphops.calendar import time_zone
from graphops.errors import InputError
from graphops.store import get_run
from graphops.store.payments import release as releases
from graphops.store.payments.release import ApprovalVoidError, FileOptions
from graphops.store.runs import LATEST, latest_plan_asks_for_more, next_unreleased_period

_APPROVAL = "approval"
_SHOWN = "shown"
_WHERE_TO_DECIDE = "**Give your decision and your name below the lists, and then choose Resume.**"


class Approval(RunInput):
    decision: Literal["approve", "decline"]
    your_name: Text = Field(title="Your name")


class _Shown(BaseModel):
    """What the approver saw. A superseded plan needs no `fingerprint`: it sends nothing new."""

    run_id: str
    period: int
    fingerprint: str | None
    expires: dt.datetime


@served_flow
def release(
    book: str,
    your_name: str = "",
    run: Text = LATEST,
    period: Period | None = None,
    hours_to_wait: Annotated[float, Field(gt=0, le=168)] = 8,
) -> object:
    """Show a period's payments, wait for approval under Resume, and write their bank files.

    Args:
        your_name: Who asks, if another person will approve.
        run: The run's id, the start of it, or `latest`.
        period: Leave it empty for the first period of which nothing has been released.
        hours_to_wait: With no approval by then, nothing is sent.
    """
    settings = load_settings()
    if not _is_resumed():
        return _ask(settings, book, run, period, dt.timedelta(hours=hours_to_wait))
    answer = suspend_flow_run(Approval, key=_APPROVAL)
    approver, asker = answer.your_name.strip(), your_name.strip()
    if answer.decision != "approve":
        return _unsent(book, "Declined", f"Declined by {approver}.")
    shown = _Shown.model_validate(read_flow_run_input(_SHOWN))
    try:
        by = approver if asker in ("", approver) else f"{approver}, asked by {asker}"
        return _send(settings, book, shown, by)
    except ApprovalVoidError as error:
        return _unsent(book, VOID, f"{error} Start a new release.")


def _is_resumed() -> bool:
    """Prefect forgets a run's pauses when it is retried, so a retry asks for a new approval."""
    context = FlowRunContext.get()
    pauses = context.flow_run.empirical_policy.pause_keys if context and context.flow_run else None
    return _APPROVAL in (pauses or ())


def _ask(
    settings: Settings, book: str, name: str, period: int | None, wait: dt.timedelta
) -> object:
    """Show a dry run and suspend the flow run. It returns only if there is nothing to approve."""
    files, now = _files(settings, book), dt.datetime.now(dt.UTC)
    with open_store(settings) as store:
        run = run_of_book(store, book, name)
        period = period or next_unreleased_period(store, run)
        if not period and run.latest and not run.set_off_confirmed:
            period = 1 if latest_plan_asks_for_more(store, book) else None
        if not period:
            text = (
                f"The run {run.id} has no unreleased period. To send what was kept back, or to "
                "write a lost file again, name its period."
            )
            return show_outcome(store, book, settings.book(book), "release", text)
        dry_run = releases.release(store, run, period, by="", files=files, dry_run=True)
    today = now.astimezone(time_zone(run.policy.calendar.time_zone)).date()
    pages, done = ApprovalPages(dry_run, today), dry_run.release
    overview = pages.overview()
    for title, markdown in pages.long_lists().items():
        create_markdown_artifact(markdown, description=title)
    if not (done.sent or done.set_offs or done.netted or done.files):
        show(book, {"release": ("Outcome", overview)})
        return Completed(message=f"Nothing of period {period} can be sent. See the artifacts.")
    show(book, {"approval": ("To approve", overview)})
    fingerprint = done.fingerprint if run.latest else None
    shown = _Shown(run_id=run.id, period=period, fingerprint=fingerprint, expires=now + wait)
    if read_flow_run_input(_SHOWN):
        delete_flow_run_input(_SHOWN)
    create_flow_run_input(_SHOWN, shown.model_dump(mode="json"))
    note("To approve or decline the payments, choose Resume in this run's menu (top right).")
    form = Approval.with_initial_data(description=f"{_WHERE_TO_DECIDE}\n\n{overview}")
    return suspend_flow_run(form, timeout=max(1, round(wait.total_seconds())), key=_APPROVAL)


def _send(settings: Settings, book: str, shown: _Shown, by: str) -> object:
    # An approval waits for `clearing serve`, which may have been down for days.
    if dt.datetime.now(dt.UTC) > shown.expires:
        raise ApprovalVoidError("The time to wait has run out, so the approval is void.")
    files = _files(settings, book)
    with open_store(settings) as store:
        run = get_run(store, shown.run_id, book)
        released = releases.release(
            store, run, shown.period, by=by, files=files, approved=shown.fingerprint
        )
        text = f"{release_text(released, dry_run=False)}\nApproved by {by}."
        return show_outcome(store, book, settings.book(book), "release", text)


def _unsent(book: str, state: str, cause: str) -> object:
    text = f"Nothing was sent. {cause}"
    note(text)
    show(book, {"release": ("Outcome", code_block(text))})
    return Cancelled(name=state, message=text)


def _files(settings: Settings, book: str) -> FileOptions:
    section = settings.book(book)
    if not (section.outbox and section.accounts):
        raise InputError(
            f"The book {book!r} has no outbox, so nothing was released. Set `outbox` and "
            f"`accounts` in its table of {settings.config_file}, and start the release again."
        )
    return FileOptions(read_accounts(section.accounts), section.outbox, section.pain_version)
