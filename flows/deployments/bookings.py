"""The served flows that book what has happened. Each does what the command of its name does.

Prefect shows a flow's docstring as its description, and a parameter's as help in the form.
"""

import datetime as dt
from typing import Annotated

from prefect import flow
from prefect.states import Completed
from pydantic import Field

import graphops.store
from flows.nightly.alerts import overdue_payments
from flows.nightly.artifacts import show, show_outstanding
from flows.nightly.inbox import reconcile_inbox
from flows.nightly.job import book_policy, business_date_of
from flows.nightly.progress_bar import note
from flows.servers.neo4j import open_store
from flows.settings import BookSettings, load_settings
from flows.text.front_ends import FORM
from flows.text.markdown import code_block
from flows.text.outstanding import Outstanding
from flows.text.payments import cancellation_text, reversal_text
from graphops.errors import InputError
from graphops.store import Run, Store, get_run
from graphops.store.book.changing import remarks
from graphops.store.payments import corrections
from graphops.store.payments import release as releases
from graphops.store.payments.confirm import require_latest_is_meant
from graphops.store.runs import LATEST

# Text that may not be left blank.
Text = Annotated[str, Field(pattern=r"\S")]
Period = Annotated[int, Field(ge=1)]

_LONGEST_LOG = 20_000

served_flow = flow(persist_result=False, retries=0)


@served_flow
def reconcile(book: str, your_name: Text) -> object:
    """Book the bank reports in the book's inbox, each payment once."""
    settings = load_settings()
    section = settings.book(book)
    if not section.inbox:
        raise InputError(
            f"The book {book!r} has no inbox. Set `inbox` in its table of {settings.config_file}."
        )
    with open_store(settings) as store:
        lines = reconcile_inbox(store, book, section, by=your_name)
        return show_outcome(store, book, section, "reconcile", "\n".join(lines))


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
    settings = load_settings()
    with open_store(settings) as store:
        found = run_of_book(store, book, run)
        if run.strip() == LATEST:
            require_latest_is_meant(store, found, [period])
        confirmed = graphops.store.confirm(
            store,
            found,
            by=your_name,
            periods=[period],
            allow_superseded=allow_superseded,
            keep_cash=keep_cash,
            without_set_off=without_set_off,
        )
        return show_outcome(store, book, settings.book(book), "confirm", str(confirmed))


@served_flow
def cancel(book: str, your_name: Text, ids: Text) -> object:
    """End payments that never went out, so that their invoices are planned again.

    Args:
        ids: Releases such as E12, bank files' names or payments' ids, with commas between them.
    """
    settings, names = load_settings(), [name.strip() for name in ids.split(",") if name.strip()]
    with open_store(settings) as store:
        text = cancellation_text(*releases.cancel(store, book, names, by=your_name))
        return show_outcome(store, book, settings.book(book), "cancel", text)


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
    settings = load_settings()
    with open_store(settings) as store:
        done = corrections.reverse(store, book, id.strip(), by=your_name, reason=reason, day=date)
        return show_outcome(store, book, settings.book(book), "reverse", reversal_text(*done))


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
    settings = load_settings()
    with open_store(settings) as store:
        changed, outcome = corrections.resolve(
            store,
            book,
            id.strip(),
            by=your_name,
            decision=decision.strip(),
            amount=amount.strip() or None,
            reason=reason,
        )
        text = "\n".join([outcome, *FORM.notes(remarks(changed))])
        return show_outcome(store, book, settings.book(book), "resolve", text)


def run_of_book(store: Store, book: str, name: str) -> Run:
    """The run of that name. A book's form must not reach another book's runs."""
    run = get_run(store, name.strip(), book)
    if run.book != book:
        raise InputError(f"The run {run.id} is of the book {run.book!r}, not of {book!r}.")
    return run


def show_outcome(store: Store, book: str, section: BookSettings, action: str, text: str) -> object:
    """Show what was done and what is now outstanding. Returns the run's final state."""
    note(text[:_LONGEST_LOG])
    show(book, {action: ("Outcome", code_block(text))})
    state, policy = corrections.read_state(store, book), book_policy(section)
    outstanding = Outstanding(state.decimals, state.open_exceptions(), list(state.in_flight()))
    today = business_date_of(dt.datetime.now(dt.UTC), section, policy)
    overdue = overdue_payments(outstanding, policy, today, section.in_flight_days)
    show_outstanding(book, outstanding, overdue)
    return Completed(message=" ".join(text.splitlines()[:3]))
