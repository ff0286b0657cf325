"""The release log: what a book has sent, settled and decided, kept outside its database.

An entry has the records as its event left them. A book that was restored from a backup takes the
later entries back by putting those records in place of its own. That is right only if the book has
not gone another way meanwhile. If it has, the pairs of those entries are held for a person.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash_records import CashAccount, CashFlow, Injection
from graphops.bookkeeping.changes import Before
from graphops.bookkeeping.closing_records import Deal, PostingSheet
from graphops.bookkeeping.control_records import RESTORED, RequestedRelease, User
from graphops.bookkeeping.evidence import OtherPayment
from graphops.bookkeeping.exceptions import LOST_RELEASE
from graphops.bookkeeping.records import (
    Claim,
    Credit,
    Entry,
    Event,
    ExceptionRecord,
    Instruction,
    Invoice,
    Modes,
    Pair,
    Payment,
    RunState,
)
from graphops.bookkeeping.round_records import Round
from graphops.messages import some

RECOVERY = "recovery"
# Exports and statements can be read again. What is in these tables cannot.
_LOGGED_TABLES = (
    *("instructions", "payments", "rounds", "claims", "other_payments", "runs"),
    *("users", "requests", "deals"),
)
# A load is logged only for the postings of its credit notes, which must never be made twice.
_OF_CREDIT_NOTES = ("credits", "exceptions", "postings")
_DECISIONS = (
    *("resolve", "write-off", "reverse", "controls", "upload", "accept"),
    *("hold", "unhold", "dispute", "withdraw-dispute"),
)
_EVERY_PAIR = "", "", ""


class Records(NamedTuple):
    invoices: Sequence[Invoice] = ()
    credits: Sequence[Credit] = ()
    accounts: Sequence[CashAccount] = ()
    flows: Sequence[CashFlow] = ()
    injections: Sequence[Injection] = ()
    instructions: Sequence[Instruction] = ()
    payments: Sequence[Payment] = ()
    claims: Sequence[Claim] = ()
    rounds: Sequence[Round] = ()
    exceptions: Sequence[ExceptionRecord] = ()
    other_payments: Sequence[OtherPayment] = ()
    runs: Sequence[RunState] = ()
    users: Sequence[User] = ()
    requests: Sequence[RequestedRelease] = ()
    deals: Sequence[Deal] = ()
    postings: Sequence[PostingSheet] = ()


_KEYS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(Records._fields, attrgetter("id")),
    **dict.fromkeys(("flows", "injections", "rounds", "deals", "postings"), attrgetter("key")),
    **dict.fromkeys(("accounts", "claims"), attrgetter("entity", "currency")),
    "credits": attrgetter("pair", "id"),
    "users": attrgetter("name"),
}


class LogEntry(NamedTuple):
    """`events` are those since the logged event `previous`, and end with the entry's own.

    An entry that `is_whole` has every event and record of the book, and needs no earlier one.
    Records are stored by position, so a new field must come last in its record, with a default.
    """

    format: Literal[1]
    previous: str
    is_whole: bool
    events: Sequence[Event]
    modes: Modes
    decimals: dict[str, int]
    records: Records
    removed: Records

    @property
    def name(self) -> str:
        return name_of(self.events[-1])

    @property
    def run_ids(self) -> set[str]:
        records = self.records
        tables = records.instructions, records.payments, records.rounds, records.injections
        return (_run_ids(*tables) | {run.id for run in records.runs}) - {""}


def _run_ids(*tables: Iterable[Instruction | Payment | Round | Injection]) -> set[str]:
    return {record.run_id for table in tables for record in table}


def name_of(event: Event) -> str:
    """Its number, and a digest that tells it from another event of that number."""
    # Each restore of a backup of schema 1 is migrated anew.
    at = "" if event.kind == "migration" else event.at
    identity = repr((event.kind, event.by, at, event.what, event.run_id, event.book_version))
    return f"E{event.number:07}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"


def number_of(name: str) -> int:
    return int(name[1:].partition("-")[0])


def must_be_logged(before: Before, book: Book) -> bool:
    """Whether the event has moved money, holds a person's decision, or has made postings."""
    if book.event.kind == RECOVERY:
        return False
    return _pays_or_decides(before, book) or any(book.postings.changes())


def _pays_or_decides(before: Before, book: Book) -> bool:
    is_decision = book.event.kind in _DECISIONS
    is_decision |= book.modes.other_names != before.modes.other_names
    return is_decision or any(any(before.changes(book, table)) for table in _LOGGED_TABLES)


def entry_of(before: Before, book: Book) -> LogEntry:
    """The entry for the event that has just been stored."""
    changed, removed = {}, {}
    for table in Records._fields if _pays_or_decides(before, book) else _OF_CREDIT_NOTES:
        old, changed[table] = before.changes(book, table)
        removed[table] = [
            record for record in old if _KEYS[table](record) not in getattr(book, table)
        ]
    records = _self_contained(book, Records(**changed))
    previous = last_logged(before.records["events"])
    start = previous.number if previous else 0
    events = [book.events[number] for number in sorted(book.events) if number > start]
    about = name_of(previous) if previous else "", False, events, book.modes, book.decimals
    return LogEntry(1, *about, records, Records(**removed))


def _self_contained(book: Book, changed: Records) -> Records:
    """Add the invoices and balances behind these records: a backup may be older than their load.

    A pair's credit notes and its invoices must come back together, or a note could count twice.
    """
    names = {invoice.id for invoice in changed.invoices}
    names.update(name for sent in changed.instructions for name, _ in sent.shares)
    names.update(name for record in changed.exceptions for name in (record.subject, *record.holds))
    book.invoices.read_keys(names)
    invoices = {name: invoice for name in names if (invoice := book.invoices.get(name))}
    pairs = {record.pair for table in (changed.credits, invoices.values()) for record in table}
    notes = book.credits.among("pair", pairs)
    credited = book.invoices.among("pair", (credit.pair for credit in notes))
    invoices |= {invoice.id: invoice for invoice in credited}
    holders = {(account.entity, account.currency) for account in changed.accounts}
    holders.update(sent.holder("payer") for sent in changed.instructions)
    book.accounts.read_keys(holders)
    accounts = list(filter(None, map(book.accounts.get, holders)))
    return changed._replace(invoices=list(invoices.values()), credits=notes, accounts=accounts)


def whole_entry(book: Book) -> LogEntry:
    """All of a book, as of its last event."""
    book.read_whole()
    records = {table: list(getattr(book, table).values()) for table in Records._fields}
    used = _run_ids(book.instructions.values(), book.payments.values())
    records["runs"] = [run for run in book.runs.values() if run.id in used or run.set_off_confirmed]
    kept = {run.id for run in records["runs"]}
    records["injections"] = [
        bailout for bailout in book.injections.values() if bailout.run_id in kept
    ]
    events = [book.events[number] for number in sorted(book.events)]
    return LogEntry(1, "", True, events, book.modes, book.decimals, Records(**records), Records())


def last_logged(events: Mapping[int, Event]) -> Event | None:
    return max((event for event in events.values() if event.is_logged), default=None)


def lacked_by_book(events: Mapping[int, Event], names: Iterable[str]) -> list[str]:
    """The log's entries that the book neither has nor has answered by a recovery, in order."""
    answered = max((event.number for event in events.values() if event.kind == RECOVERY), default=0)
    numbered = ((number_of(name), name) for name in names)
    return [
        name
        for number, name in sorted(numbered)
        if number > answered and not (number in events and name_of(events[number]) == name)
    ]


def is_lagging(events: Mapping[int, Event], names: Iterable[str]) -> bool:
    """Whether the log lacks the last event that belongs in it."""
    last = last_logged(events)
    if not last:
        return False
    known = {name_of(event) for event in events.values() if event.number >= last.number}
    return known.isdisjoint(names)


def continuing(events: Mapping[int, Event], entries: Iterable[LogEntry]) -> list[LogEntry]:
    """The entries that go on from these events, one after the other."""
    known = {number: name_of(event) for number, event in events.items()}
    chain = []
    for entry in entries:
        told = {event.number: name_of(event) for event in entry.events}
        own_since = {number: name for number, name in known.items() if number >= min(told)}
        is_joined = not entry.previous or known.get(number_of(entry.previous)) == entry.previous
        if is_joined and own_since.items() < told.items():
            chain.append(entry)
            known |= told
    return chain


def recover(
    book: Book, chain: Sequence[LogEntry], others: Mapping[str, LogEntry | None], last_number: int
) -> None:
    """Take back the `chain`, and hold the pairs of the `others`, of which None cannot be read.

    The book must have the chain's runs.
    """
    book.read_whole()
    restored_at = max(book.events, default=0)
    for entry in chain:
        _take_back(book, entry)
    number, version = max(last_number, *book.events, 0) + 1, book.version + 1
    book.event = book.event._replace(number=number, book_version=version)
    for request in [request for request in book.requests.values() if request.status == "requested"]:
        book.requests[request.id] = request._replace(
            status="void", reason=RESTORED, ended_by=number
        )
    _clear_replaced(book)
    # The load that ended a difference is not in the log, and no export lists what has been paid.
    paid = {x.id for entry in chain for x in entry.records.invoices if not x.open_minor}
    for record in book.open_exceptions():
        is_old = record.source == "export" and record.raised_by <= restored_at
        if is_old and record.holds and paid.issuperset(record.holds):
            book.clear_exception(record.kind, record.subject)
    lost: dict[Pair, list[str]] = {}
    for name, other in others.items():
        if name_of(book.events.get(number_of(name), book.event)) != name:
            for pair in _pairs_unlike(book, other) if other else [_EVERY_PAIR]:
                lost.setdefault(pair, []).append(name)
    for pair, names in lost.items():
        _raise_lost(book, pair, names)


def _clear_replaced(book: Book) -> None:
    """An exception has ended if a later one has its subject, though the log may lack that event."""
    still_open = [record for record in book.exceptions.values() if record.status == "open"]
    latest = {(x.kind, x.subject): x for x in sorted(still_open, key=attrgetter("raised_by"))}
    for record in still_open:
        if latest[record.kind, record.subject] is not record:
            book.exceptions[record.id] = record._replace(
                status="cleared", ended_by=book.event.number
            )
    book.forget_indexes()


def _take_back(book: Book, entry: LogEntry) -> None:
    book.modes, book.decimals = entry.modes, entry.decimals | book.decimals
    book.events |= {
        event.number: event for event in entry.events if event.number not in book.events
    }
    book.version = max(book.version, *(event.book_version for event in entry.events))
    for table, records in entry.records._asdict().items():
        stored, key = getattr(book, table), _KEYS[table]
        after = {key(record): record for record in records}
        gone = {key(record) for record in getattr(entry.removed, table)}
        if entry.is_whole and table not in ("runs", "injections"):
            gone = stored.keys() - after.keys()
        for name in gone & stored.keys():
            _enter(book, table, stored.pop(name), None)
        for name, record in after.items():
            if table == "runs":
                record = record._replace(is_latest=stored[name].is_latest)
            if table != "injections" or name in stored:
                _enter(book, table, stored.get(name), record)
                stored[name] = record
    book.forget_indexes()


def _enter(book: Book, table: str, old: Any, new: Any) -> None:
    """Enter the difference, so that the book's entries still add up."""
    for sign, record in ((-1, old), (1, new)) if old != new else ():
        if record and table == "invoices":
            about = record.id, record.currency, sign * record.open_minor
            book.enter(Entry("invoice", "recovered", *about))
        elif record and table == "accounts":
            about = record.entity, record.currency, sign * record.cash_minor
            book.enter(Entry("cash", "recovered", *about))
        elif record and table == "claims":
            about = record.entity, record.currency, sign * record.amount_minor
            book.enter(Entry("claim", "recovered", *about))
        elif record and table == "instructions" and sign > 0:
            about = record.id, record.currency, record.amount_minor
            book.enter(Entry("instruction", record.status, *about, record.reason))


def _pairs_unlike(book: Book, entry: LogEntry) -> set[Pair]:
    """The pairs for which the entry has a payment or a set-off that the book lacks."""
    records = entry.records
    pairs = {paid.pair for paid in records.payments if book.payments.get(paid.id) != paid}
    for sent in records.instructions:
        own = book.instructions.get(sent.id)
        if sent.status != "withdrawn" and (not own or own.status != sent.status):
            pairs.add(sent.pair)
    booked = {run.id for run in book.runs.values() if run.set_off_confirmed}
    lacked = {run.id for run in records.runs if run.set_off_confirmed} - booked
    return pairs | {
        invoice.pair
        for invoice in records.invoices
        if any(m.key in lacked for m in invoice.unposted)
    }


def _raise_lost(book: Book, pair: Pair, names: list[str]) -> None:
    listed = some(iter(names), len(names))
    detail = (
        f"The release log has payments or set-offs from {pair[0]!r} to {pair[1]!r} that this book "
        f"lacks and cannot take back: {listed}. Their invoices are held."
    )
    if pair == _EVERY_PAIR:
        detail = f"Entries of the release log cannot be read: {listed}. Every invoice is held."
    book.raise_exception(ExceptionRecord("", LOST_RELEASE, repr(pair), detail, *pair), names)


def hold_lost_pairs(book: Book) -> None:
    """Hold the open invoices of those pairs, also the ones that are loaded later."""
    for record in book.open_exceptions([LOST_RELEASE]):
        pair = record.debtor, record.creditor, record.currency
        index, value = ("is_open", True) if pair == _EVERY_PAIR else ("open_pair", pair)
        invoices = book.invoices.where(index, value)
        holds = tuple(sorted(invoice.id for invoice in invoices if invoice.open_minor))
        book.exceptions[record.id] = record._replace(holds=holds)
