"""What a book's day holds: for the treasury all of it, and for a party its own money."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from flows.report.net_workings import Working
from flows.report.party_entries import PlanTerms
from flows.service.access import Right
from flows.service.caller import Caller
from flows.service.job import book_policy, business_date_of
from flows.service.listing import PAYMENTS
from flows.service.outstanding import overdue_payments, read_outstanding
from flows.service.plan_views import statement_in
from flows.service.release import period_to_release
from flows.service.sources import configured_liabilities
from flows.service.views import View, view_of
from flows.text.outstanding import Outstanding
from graphops.errors import InputError, NotFoundError
from graphops.files.read import ExportSource
from graphops.files.read.sources import find_inputs
from graphops.store import Run, find_run, latest_run
from graphops.store.book.changes import LATEST
from graphops.store.book.overview import failed_payments, last_statements
from graphops.store.runs import read_planned_payments, read_transfers

# Of a weekday's statement, nothing is known before the next weekday.
_DAYS_SINCE_LAST_WEEKDAY = (3, 1, 1, 1, 1, 1, 2)
_NEWS_FOR_A_PLAN = ("load", "resolve", "write-off", "unhold", "upload", "accept")
_MONEY = (*PAYMENTS, "NettingRound", "Run", LATEST)


class Move(NamedTuple):
    """Money that is planned or in flight."""

    date: dt.date
    payer: str
    payee: str
    currency: str
    amount_minor: int
    run_id: str
    period: int
    is_released: bool = False


class Sum(NamedTuple):
    payments: int
    amounts: Mapping[str, int]


@dataclass(frozen=True)
class Today:
    """`going_out` is the latest plan's next `period`, with what earlier rounds wait for.

    `missing_statements` has a party, a currency and the day of its last statement, if it had one.
    `failed` has a period of the plan, and how many of its payments could be sent again.
    """

    date: dt.date
    run: Run | None
    period: int | None
    going_out: Sum
    in_flight: Sum
    counts_on_money_in_flight: bool
    failed: Sequence[tuple[int, int]]
    overdue: int
    missing_statements: Sequence[tuple[str, str, dt.date | None]]
    missing_exports: Sequence[str] = ()
    last_load: str = ""
    is_plan_behind: bool = False
    has_later_holds: bool = False
    decimals: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class PartyDay:
    """What a party pays and receives on one day in one currency."""

    date: dt.date
    currency: str
    is_released: bool
    paid_minor: int
    received_minor: int
    moves: Sequence[Move]


@dataclass(frozen=True)
class Position:
    """A party's coming days. Under net settlement, `working` leads to the first one's amount."""

    party: str
    days: Sequence[PartyDay]
    decimals: Mapping[str, int]
    terms: PlanTerms | None = None
    working: Working | None = None


def today(caller: Caller, book: str) -> Today:
    view, section = view_of(caller, book, Right.READ), caller.settings.book(book)
    run, period = next_release(caller, view)
    policy = run.policy if run else book_policy(section)
    date = business_date_of(dt.datetime.now(dt.UTC), section, policy)

    def read() -> Today:
        moves = _moves(caller, view)
        waiting, sent = _waiting(view), [move for move in moves if move.is_released]
        of_period = (x for x in moves if not run or x.run_id != run.id or x.period == period)
        going_out = [move for move in of_period if not move.is_released]
        return Today(
            date,
            run,
            period,
            _sum(going_out),
            _sum(sent),
            not {move.payer for move in going_out}.isdisjoint(move.payee for move in sent),
            failed_payments(view.store, run.id) if run else (),
            len(overdue_payments(waiting, policy, date, section.in_flight_days)),
            _missing_statements(view, sent, date),
        )

    events = view.events.values()
    since_plan = {event.kind for event in events if run and event.book_version > run.book_version}
    return replace(
        view.part(("today", date, section.in_flight_days), read, (*_MONEY, "HOLDS")),
        decimals=view.decimals,
        missing_exports=_missing_exports(caller, book),
        last_load=max((event.at for event in events if event.kind == "load"), default=""),
        is_plan_behind=not since_plan.isdisjoint(_NEWS_FOR_A_PLAN),
        has_later_holds=not since_plan.isdisjoint(("hold", "dispute")),
    )


def position(caller: Caller, book: str, party: str) -> Position:
    view = view_of(caller, book)
    if not view.shows(party):
        raise NotFoundError("There is no such party.")
    by_party = view.part("days by party", lambda: _days_by_party(_moves(caller, view)), _MONEY)
    days = by_party.get(party, [])
    if not days:
        return Position(party, days, view.decimals)
    first = days[0].moves[0]
    run = find_run(view.store, first.run_id)
    is_one_round = all(x.run_id == first.run_id and x.period == first.period for x in days[0].moves)
    if not (run and run.status == "published" and run.policy.settlement.is_net and is_one_round):
        return Position(party, days, view.decimals)
    statement, net = statement_in(view, run, party), days[0].received_minor - days[0].paid_minor
    own = (
        x for each in statement.currencies if each.currency == first.currency for x in each.workings
    )
    # If a part was paid directly or kept back, the plan's working leads to another amount.
    working = next((x for x in own if (x.period, x.amount_minor) == (first.period, net)), None)
    return Position(
        party, days, {**statement.terms.decimals, **view.decimals}, statement.terms, working
    )


def next_release(caller: Caller, view: View) -> tuple[Run | None, int | None]:
    """The latest plan, and its next period to release."""

    def read() -> tuple[Run | None, int | None]:
        run = latest_run(view.store, view.name)
        return run, period_to_release(caller, run, _waiting(view)) if run else None

    return view.part("next release", read, _MONEY)


def _waiting(view: View) -> Outstanding:
    """Only its payments and rounds are kept up to date."""
    return view.part("outstanding", lambda: read_outstanding(view.store, view.name), _MONEY)


def _moves(caller: Caller, view: View) -> list[Move]:
    """What is in flight, what open rounds have yet to send, and the latest plan's coming days."""

    def read() -> list[Move]:
        waiting, (run, first) = _waiting(view), next_release(caller, view)
        moves = [
            Move(x.date, *x.pair, x.in_flight_minor, x.run_id, x.period, True)
            for x in waiting.in_flight
        ]
        moves += [
            Move(of.date, *transfer.pair, transfer.amount_minor, *of.key)
            for of, transfer in waiting.waiting_transfers()
        ]
        if run and first:
            begun = {of.period for of in waiting.rounds if of.run_id == run.id}
            moves += [x for x in _planned(view, run) if x.period >= first and x.period not in begun]
        return moves

    return view.part("moves", read, _MONEY)


def _planned(view: View, run: Run) -> Iterable[Move]:
    table = read_transfers(view.store, run)
    if table is None:
        table = read_planned_payments(view.store, run)
        table = table.rename(columns={"debtor": "payer", "creditor": "payee"})
    names = ("period", "payer", "payee", "currency", "amount_minor")
    for period, payer, payee, currency, amount in zip(
        *(table[x].tolist() for x in names), strict=True
    ):
        yield Move(run.dates[period - 1], payer, payee, currency, amount, run.id, period)


def _days_by_party(moves: Iterable[Move]) -> dict[str, list[PartyDay]]:
    grouped = defaultdict(list)
    for move in sorted(moves, key=lambda move: -move.amount_minor):
        for party in (move.payer, move.payee):
            grouped[party, move.date, not move.is_released, move.currency].append(move)
    days = defaultdict(list)
    for (party, date, is_planned, currency), own in sorted(grouped.items()):
        paid = sum(move.amount_minor for move in own if move.payer == party)
        received = sum(move.amount_minor for move in own if move.payee == party)
        days[party].append(PartyDay(date, currency, not is_planned, paid, received, own))
    return dict(days)


def _sum(moves: Sequence[Move]) -> Sum:
    amounts: Counter[str] = Counter()
    for move in moves:
        amounts[move.currency] += move.amount_minor
    return Sum(len(moves), dict(amounts))


def _missing_statements(
    view: View, sent: Sequence[Move], date: dt.date
) -> list[tuple[str, str, dt.date | None]]:
    """Of the accounts that have had statements, and of those with a payment that is due one."""
    last = last_statements(view.store, view.name)
    expected = date - dt.timedelta(days=_DAYS_SINCE_LAST_WEEKDAY[date.weekday()])
    holders = {*last, *((move.payer, move.currency) for move in sent if move.date <= expected)}
    days = ((holder, last.get(holder)) for holder in sorted(holders))
    return [(*holder, day) for holder, day in days if not day or day < expected]


def _missing_exports(caller: Caller, book: str) -> list[str]:
    """The configured files that a night would not find now, or would find too old."""
    try:
        sources, options = configured_liabilities(caller.settings, book)
        listed = [source for source in sources if isinstance(source, ExportSource)]
        inputs, _ = find_inputs(listed, options)
    except InputError as error:
        return [error.cause]
    missing = [f"{x.source.title} {x.lapse}." for x in inputs if x.source and x.lapse]
    file = caller.settings.book(book).liabilities
    return missing + ([f"{file.name} is missing."] if file and not file.exists() else [])
