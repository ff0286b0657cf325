"""Pulling: a book's open ledger as it stood at one moment, and what is left of its last plan."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import date_new_balances
from graphops.bookkeeping.drafts import release_due_drafts
from graphops.bookkeeping.planning import open_ledger, payable_invoices
from graphops.bookkeeping.records import ExceptionRecord, Instruction, PlannedPayment
from graphops.bookkeeping.round_records import Round
from graphops.calendar import Timetable, with_fixed_days
from graphops.cut_off import cut_off_day
from graphops.ledger import Ledger
from graphops.policy import Policy
from graphops.store.access import read_unchanged
from graphops.store.book import tables
from graphops.store.book.directory import require_book
from graphops.store.book.last_seen import take_invoices
from graphops.store.book.reading import read_book
from graphops.store.book.stored import in_halves
from graphops.store.columnar import DATE, FLAG, INTEGER, NUMBER, TEXT, read_frame
from graphops.store.connection import Store
from graphops.store.plans.expected_ledger import ExpectedLedger, expected_ledger
from graphops.store.runs import latest_run
from graphops.store.runs.archive import plan_reader

_DAY = dt.timedelta(days=1)
# `payable_invoices`, without making a record of each.
_IS_PAYABLE = " WHERE (x.open_minor <> coalesce(x.in_flight_minor, 0) OR x.amount_minor = 0)"
_PAYABLE = {
    "id": ("o.id", TEXT),
    "number": ("coalesce(o.creditor_number, o.number, o.id)", TEXT),
    "debtor_number": ("coalesce(o.debtor_number, '')", TEXT),
    "debtor": ("startNode(x).id", TEXT),
    "creditor": ("endNode(x).id", TEXT),
    "currency": ("o.currency", TEXT),
    "amount_minor": ("o.open_minor - coalesce(o.in_flight_minor, 0)", INTEGER),
    "due_date": ("toString(o.due_date)", DATE),
    "hold": ("coalesce(o.hold, false)", FLAG),
    "pay_first": ("coalesce(o.pay_first, false)", FLAG),
    "weight": ("coalesce(o.weight, 1.0)", NUMBER),
    "seniority": ("coalesce(o.seniority, 1)", INTEGER),
    "arrival_period": ("coalesce(o.arrival_period, 0)", INTEGER),
    "loaded_in_period": ("coalesce(o.loaded_in_period, 0)", INTEGER),
    "payment_reference": ("coalesce(o.payment_reference, '')", TEXT),
    "arrival_date": ("toString(o.arrival_date)", DATE),
}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A book at one version. `period` counts its periods that are confirmed or in flight.

    `unsent` has the transfers that each open round has yet to release.
    """

    book: str
    ledger: Ledger
    version: int
    period: int
    decimals: dict[str, int]
    in_flight: list[Instruction]
    exceptions: list[ExceptionRecord]
    rounds: list[Round]
    unsent: dict[tuple[str, int], list[PlannedPayment]]


def pull_ledger(
    store: Store, name: str, start: dt.date | None = None, today: dt.date | None = None
) -> Snapshot:
    """What is open and not in flight, for a plan that begins on `start` (tomorrow).

    The book is seen as the night of `today` (the day before) would see it, but is not changed.
    """
    start = start or dt.date.today() + _DAY
    read = partial(_read, store, name, start, today or start - _DAY)
    snapshot = read_unchanged(store, name, read)
    if not snapshot.version:
        require_book(store, name)
    ledger = snapshot.ledger
    expected = _expected(store, name, snapshot.period, ledger) if ledger.cash_assumed else None
    if expected and len(expected.payments):
        # Assuming cash afresh would take from each party the receipts that the plan has it spend.
        carried = replace(ledger, cash=expected.ledger.cash)
        if all(expected.matches(carried, currency) for currency in ledger.currencies):
            return replace(snapshot, ledger=carried)
    return snapshot


def _read(store: Store, name: str, start: dt.date, today: dt.date) -> Snapshot:
    book = read_book(store, name)
    invoices = _payable(store, book, today)
    date_new_balances(book, today)
    return Snapshot(
        name,
        open_ledger(book, invoices, start),
        book.version,
        book.period,
        book.decimals,
        book.in_flight(),
        book.open_exceptions(),
        book.live_rounds(),
        book.unsent_transfers(),
    )


def _payable(store: Store, book: Book, today: dt.date) -> pd.DataFrame:
    if any(draft.date <= today for draft in book.instructions.where("status", "draft")):
        book.invoices.read("is_open", [True])
        release_due_drafts(book, today, plan_reader(store))
        return payable_invoices(book.invoices.where("is_open", True))
    if (remembered := take_invoices(store, book)) is not None:
        return payable_invoices(remembered)

    def read(match: str, **half: object) -> pd.DataFrame:
        return read_frame(store, match, _PAYABLE, book=book.name, **half)

    return pd.concat(in_halves(tables.INVOICES.match + _IS_PAYABLE, read), ignore_index=True)


def kept_payments(store: Store, snapshot: Snapshot, policy: Policy) -> pd.DataFrame | None:
    """The rest of the latest plan, from period 1, in each currency where all went as planned."""
    expected = _expected(store, snapshot.book, snapshot.period, snapshot.ledger)
    policy = with_fixed_days(policy, snapshot.ledger.paid_currencies)
    if not expected or _rules(expected.policy, policy) != _rules(policy, policy):
        return None
    ledger = snapshot.ledger
    followed = [code for code in ledger.currencies if expected.matches(ledger, code)]
    kept = expected.payments[expected.payments["currency"].isin(followed)]
    return kept.reset_index(drop=True) if len(kept) else None


def _expected(store: Store, book: str, period: int, actual: Ledger) -> ExpectedLedger | None:
    run = latest_run(store, book)
    if not run or run.policy.settlement.is_net:
        return None
    if run.set_off_confirmed and 0 <= period - run.book_period <= len(run.dates):
        return expected_ledger(store, run, period - run.book_period, actual)
    return None


def _rules(policy: Policy, tonight: Policy) -> dict[str, object]:
    """The policy without the fields that change by themselves from night to night.

    The default holidays are among those, so a calendar counts by the times that it gives tonight.
    """
    moving = {"start_date", "periods"} if policy.objective == "fastest" else {"start_date"}
    timetable = Timetable(policy.calendar, Timetable.of(tonight).start_date)
    times = timetable.settlement_times(tonight.periods)
    fixed = policy.model_dump(exclude=moving | {"time_limit", "calendar"})
    return fixed | {"times": times, "cut_off": cut_off_day(policy)}
