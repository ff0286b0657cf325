"""The served flows that book what has happened. Each does what the command of its name does.

Prefect shows a flow's docstring as its description, and a parameter's as help in the form.
"""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from prefect import flow
from prefect.states import Completed
from pydantic import Field

from flows.nightly.artifacts import show, show_outstanding
from flows.nightly.progress_bar import note
from flows.service import cancel as cancelling
from flows.service import confirm as confirming
from flows.service import resolve as resolving
from flows.service import reverse as reversing
from flows.service.caller import Caller, connected
from flows.service.inbox import InboxRequest, reconcile_inbox
from flows.service.job import book_policy, business_date_of
from flows.service.outstanding import outstanding, overdue_payments
from flows.text.decisions import resolution_text
from flows.text.front_ends import FORM
from flows.text.markdown import code_block
from flows.text.payments import (
    cancellation_text,
    confirmation_text,
    inbox_text,
    reversal_text,
)
from graphops.store.runs import LATEST

# Text that may not be left blank.
Text = Annotated[str, Field(pattern=r"\S")]
Period = Annotated[int, Field(ge=1)]

_LONGEST_LOG = 20_000

served_flow = flow(persist_result=False, retries=0)


@served_flow
def reconcile(book: str, your_name: Text) -> object:
    """Book the bank reports in the book's inbox, each payment once."""
    with form_caller(your_name) as caller:
        read = reconcile_inbox(caller, InboxRequest(book=book))
        return show_outcome(caller, book, "reconcile", inbox_text(read, FORM))


@served_flow
def confirm(
    book: str,
    your_name: Text,
    period: Period,
    run: Text = LATEST,
    allow_superseded: bool = False,
    keep_cash: bool = False,
    without_set_off: bool = False,
) -> object:
    """Book a run's set-offs and a whole period's payments as made, where no statement says so.

    Args:
        period: The period whose payments were all made.
        run: The run's id, the start of it, or `latest`.
        allow_superseded: Confirm payments that were not released, although there is a later plan.
        keep_cash: Leave cash as it is, because the balances loaded since include these payments.
        without_set_off: Book the payments alone, as when a set-off's invoice is now on hold.
    """
    with form_caller(your_name) as caller:
        request = confirming.ConfirmRequest(
            book=book,
            run=run.strip(),
            periods=[period],
            allow_superseded=allow_superseded,
            keep_cash=keep_cash,
            without_set_off=without_set_off,
        )
        text = confirmation_text(confirming.confirm(caller, request), FORM)
        return show_outcome(caller, book, "confirm", text)


@served_flow
def cancel(book: str, your_name: Text, ids: Text) -> object:
    """End payments that never went out, so that their invoices are planned again.

    Args:
        ids: Releases such as E12, bank files' names or payments' ids, with commas between them.
    """
    names = [name.strip() for name in ids.split(",") if name.strip()]
    with form_caller(your_name) as caller:
        cancelled = cancelling.cancel(caller, cancelling.CancelRequest(book=book, ids=names))
        return show_outcome(caller, book, "cancel", cancellation_text(cancelled, FORM))


@served_flow
def reverse(
    book: str, your_name: Text, id: Text, reason: Text, date: dt.date | None = None
) -> object:
    """Undo a confirmation, or book that one payment came back. Nothing is erased.

    Args:
        id: A confirmation such as E12, or `last`; or one payment's id, end-to-end id or reference.
        reason: Why, for the book's record.
        date: The day on which the payment came back, if not its own.
    """
    with form_caller(your_name) as caller:
        request = reversing.ReverseRequest(book=book, id=id.strip(), reason=reason, day=date)
        text = reversal_text(reversing.reverse(caller, request), FORM)
        return show_outcome(caller, book, "reverse", text)


@served_flow
def resolve(
    book: str, your_name: Text, id: Text, decision: str = "", amount: str = "", reason: str = ""
) -> object:
    """End an exception with a decision, and lift its hold.

    Args:
        id: The exception's id, as the artifact Exceptions lists it.
        decision: One of the decisions listed there.
        amount: In place of a decision: how much is open on the invoice, with a decimal point.
        reason: Why, for the book's record.
    """
    with form_caller(your_name) as caller:
        request = resolving.ResolveRequest(
            book=book,
            id=id.strip(),
            decision=decision.strip(),
            amount=amount.strip() or None,
            reason=reason,
        )
        text = resolution_text(resolving.resolve(caller, request), FORM)
        return show_outcome(caller, book, "resolve", text)


@contextmanager
def form_caller(name: str) -> Iterator[Caller]:
    """Whoever filled in the form. An error that leaves the block gives its remedy for forms."""
    # A token in the worker's environment is not that person's.
    with FORM.wording_errors(), connected(name, token="") as caller:
        yield caller


def show_outcome(caller: Caller, book: str, action: str, text: str) -> object:
    """Show what was done and what is now outstanding. Returns the run's final state."""
    note(text[:_LONGEST_LOG])
    show(book, {action: ("Outcome", code_block(text))})
    section = caller.settings.book(book)
    waiting, policy = outstanding(caller, book), book_policy(section)
    today = business_date_of(dt.datetime.now(dt.UTC), section, policy)
    overdue = overdue_payments(waiting, policy, today, section.in_flight_days)
    show_outstanding(book, waiting, overdue)
    return Completed(message=" ".join(text.splitlines()[:3]))
