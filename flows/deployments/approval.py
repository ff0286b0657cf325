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

from flows.deployments.bookings import Period, Text, form_caller, served_flow, show_outcome
from flows.deployments.notifications import VOID
from flows.nightly.artifacts import show
from flows.nightly.progress_bar import note
from flows.servers.web import web_url
from flows.service import release as releasing
from flows.service.names import named_run
from flows.service.release import ReleaseRequest
from flows.service.release_log import needs_approval
from flows.service.replanning import current_run
from flows.text.approval import ApprovalPages
from flows.text.front_ends import FORM
from flows.text.markdown import code_block
from flows.text.payments import release_text
from graphops.bookkeeping.controls.requests import ApprovalVoidError
from graphops.store.runs import LATEST

_APPROVAL = "approval"
_SHOWN = "shown"
_WHERE_TO_DECIDE = "**Give your decision and your name below the lists, and then choose Resume.**"


class Approval(RunInput):
    decision: Literal["approve", "decline"]
    your_name: Text = Field(title="Your name")


class _Shown(BaseModel):
    """What the approver saw. An earlier version may have stored no `fingerprint`."""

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
        period: Leave it empty for the first period that has something left to release.
        hours_to_wait: With no approval by then, nothing is sent.
    """
    with form_caller("") as caller:
        if needs_approval(caller, book):
            page = f"{web_url(caller.settings)}/release"
            return _unsent(
                book, "Referred", f"The book needs approvals. Ask for a release at {page}"
            )
    if not _is_resumed():
        return _ask(book, run, period, dt.timedelta(hours=hours_to_wait))
    answer = suspend_flow_run(Approval, key=_APPROVAL)
    approver, asker = answer.your_name.strip(), your_name.strip()
    if answer.decision != "approve":
        return _unsent(book, "Declined", f"Declined by {approver}.")
    shown = _Shown.model_validate(read_flow_run_input(_SHOWN))
    try:
        by = approver if asker in ("", approver) else f"{approver}, asked by {asker}"
        return _send(book, shown, by)
    except ApprovalVoidError as error:
        return _unsent(book, VOID, f"{error} Start a new release.")


def _is_resumed() -> bool:
    """Prefect forgets a run's pauses when it is retried, so a retry asks for a new approval."""
    context = FlowRunContext.get()
    pauses = context.flow_run.empirical_policy.pause_keys if context and context.flow_run else None
    return _APPROVAL in (pauses or ())


def _ask(book: str, name: str, period: int | None, wait: dt.timedelta) -> object:
    """Show a dry run and suspend the flow run. It returns only if there is nothing to approve."""
    now = dt.datetime.now(dt.UTC)
    if earlier := read_flow_run_input(_SHOWN):
        # A retry is for the same payments, which may be in flight with no files.
        shown = _Shown.model_validate(earlier)
        name, period = shown.run_id, shown.period
    with form_caller("") as caller:
        releasing.require_outbox(caller, book)
        run = named_run(caller, book, name.strip())
        period = period or releasing.period_to_release(caller, run)
        if not period:
            text = (
                f"The run {run.id} has no unreleased period. To send what was kept back, or to "
                "write a lost file again, name its period."
            )
            return show_outcome(caller, book, "release", text)
        run, period, notes = current_run(caller, run, period)
        for text in FORM.notes(notes):
            note(text)
        request = ReleaseRequest(book=book, run=run.id, period=period, dry_run=True)
        dry_run = releasing.release(caller, request)
    pages, done = ApprovalPages(dry_run, dry_run.today), dry_run.release
    overview = pages.overview()
    for title, markdown in pages.long_lists().items():
        create_markdown_artifact(markdown, description=title)
    if not (done.sent or done.set_offs or done.netted or done.files):
        show(book, {"release": ("Outcome", overview)})
        return Completed(message=f"Nothing of period {period} can be sent. See the artifacts.")
    show(book, {"approval": ("To approve", overview)})
    shown = _Shown(run_id=run.id, period=period, fingerprint=done.fingerprint, expires=now + wait)
    if earlier:
        delete_flow_run_input(_SHOWN)
    create_flow_run_input(_SHOWN, shown.model_dump(mode="json"))
    note("To approve or decline the payments, choose Resume in this run's menu (top right).")
    form = Approval.with_initial_data(description=f"{_WHERE_TO_DECIDE}\n\n{overview}")
    return suspend_flow_run(form, timeout=max(1, round(wait.total_seconds())), key=_APPROVAL)


def _send(book: str, shown: _Shown, by: str) -> object:
    # An approval waits for `clearing serve`, which may have been down for days.
    if dt.datetime.now(dt.UTC) > shown.expires:
        raise ApprovalVoidError("The time to wait has run out, so the approval is void.")
    request = ReleaseRequest(
        book=book, run=shown.run_id, period=shown.period, approved=shown.fingerprint or ""
    )
    with form_caller(by) as caller:
        releasing.require_outbox(caller, book)
        text = f"{release_text(releasing.release(caller, request), FORM)}\nApproved by {by}."
        return show_outcome(caller, book, "release", text)


def _unsent(book: str, state: str, cause: str) -> object:
    # With nothing in flight, a retry starts from the form, as the plan may be another by then.
    if read_flow_run_input(_SHOWN):
        delete_flow_run_input(_SHOWN)
    text = f"Nothing was sent. {cause}"
    note(text)
    show(book, {"release": ("Outcome", code_block(text))})
    return Cancelled(name=state, message=text)
