"""What each party owed and was owed on a day, item by item, with each item's age."""

import datetime as dt
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.postings import CENTRE
from graphops.bookkeeping.records import Entry, Pair
from graphops.errors import InputError

AGES = ("not due", "1-30", "31-60", "61-90", "over 90")
_LAST_DAYS = (0, 30, 60, 90)
_LONG_WEEKEND, _MONTH = dt.timedelta(days=4), dt.timedelta(days=31)


class OpenItem(NamedTuple):
    """An invoice, a credit note that waits for one (negative), or a balance with the centre."""

    party: str
    counterparty: str
    account: str
    currency: str
    invoice: str
    due_date: dt.date | None
    age: str
    amount_minor: int


class Past(NamedTuple):
    """The book's `version` when the day was closed, and its invoices' entries with their events.

    `set_off_days` has the day of each run's set-offs.
    """

    version: int
    entries: Collection[tuple[int, Entry]]
    set_off_days: Mapping[str, dt.date]


def closing_for(closings: Mapping[dt.date, int], day: dt.date) -> dt.date | None:
    """The closed day whose invoices stand for this one's. None means those that it has now."""
    if all(closed < day for closed in closings):
        return None
    just_before = (closed for closed in closings if dt.timedelta() <= day - closed <= _LONG_WEEKEND)
    nearest = min(sorted(closings), key=lambda closed: abs(closed - day))
    if abs(nearest - day) > _MONTH:
        raise InputError(
            f"The book cannot know which invoices were open on {day}. The nearest day that it "
            f"has closed is {nearest}."
        )
    return max(just_before, default=nearest)


def open_items(
    book: Book, parties: Collection[str] | None, day: dt.date, past: Past | None
) -> list[OpenItem]:
    """Of these parties, or of all. With no `past`, it is what is open now."""
    later = list(_later_entries(book, day, past)) if past else []
    invoices = (
        book.invoices.where("is_open", True)
        if parties is None
        else book.invoices.among("open_party", parties)
    )
    book.invoices.read_keys(entry.subject for entry in later)
    owed = Counter({(invoice.id, invoice.currency): invoice.open_minor for invoice in invoices})
    notes = book.credits.where("is_waiting", True)
    waiting = Counter({(note.pair, note.id): note.left_minor for note in notes})
    for entry in later:
        owed[entry.subject, entry.currency] -= entry.amount_minor
        if entry.kind.startswith("credit note"):
            waiting[book.invoices[entry.subject].pair, entry.reference] -= entry.amount_minor
    items: list[OpenItem] = []
    for (name, currency), amount in owed.items():
        invoice = book.invoices[name]
        if amount and (invoice.terms.arrival_date or day) <= day:
            pair, numbers = (*invoice.pair[:2], currency), map(invoice.number_for, invoice.pair[:2])
            items += _both_sides(pair, numbers, invoice.terms.due_date, day, amount)
    for (pair, name), amount in waiting.items():
        note = book.credits.get((pair, name))
        if note and amount > 0 and not (past and note.since_version > past.version):
            items += _both_sides(pair, [name, name], None, day, -amount)
    for (party, centre, currency), amount in _with_centre(book, day if past else None).items():
        if amount:
            pair = (centre, party, currency) if amount > 0 else (party, centre, currency)
            items += _both_sides(pair, ["", ""], None, day, abs(amount))
    wanted = (item for item in items if parties is None or item.party in parties)
    return sorted(wanted, key=lambda item: (item[:4], item.due_date or dt.date.max, item.invoice))


def _with_centre(book: Book, day: dt.date | None) -> Counter[Pair]:
    """What the centre holds for each party: now, or without what was posted after the day."""
    held: Counter[Pair] = Counter()
    live = [of for of in book.live_rounds() if of.centre]
    rounds = book.rounds.all() if day or book.claims else live
    last = max((of for of in rounds if of.centre), key=lambda of: of.opened_by, default=None)
    if not last:
        return held
    names = Names.of(book.modes)
    centre = names.party(last.centre)
    for claim in (*book.claims.values(), *(claim for of in live for claim in of.claims)):
        held[claim.entity, centre, claim.currency] += claim.amount_minor
    for of in live:
        for transfer, settled in zip(of.transfers, of.settled_minor, strict=True):
            is_in = transfer.role == "pay-in"
            party = transfer.debtor if is_in else transfer.creditor
            held[party, centre, transfer.currency] += settled if is_in else -settled
    for sheet in book.postings.among("party", {of.centre for of in rounds} if day else ()):
        for line in sheet.lines:
            if day and line.date > day and line.account == CENTRE and line.counterparty:
                held[names.party(line.counterparty), centre, line.currency] += line.amount_minor
    return held


def _later_entries(book: Book, day: dt.date, past: Past) -> Iterator[Entry]:
    """A payment or a set-off counts from its own day, whenever the book heard of it."""
    paying = ("payment", "return", "reversal")
    book.payments.read_keys(entry.reference for _, entry in past.entries if entry.kind in paying)
    for number, entry in past.entries:
        if entry.kind in paying and (payment := book.payments.get(entry.reference)):
            is_later = payment.date > day
        elif entry.kind.startswith("set-off") and entry.reference in past.set_off_days:
            is_later = past.set_off_days[entry.reference] > day
        else:
            event = book.events[number]
            is_later = event.kind != "migration" and event.book_version > past.version
        if is_later:
            yield entry


def _both_sides(
    pair: Pair, numbers: Iterable[str], due: dt.date | None, day: dt.date, amount: int
) -> tuple[OpenItem, OpenItem]:
    (debtor, creditor, currency), (bill, sale) = pair, numbers
    age = AGES[bisect_left(_LAST_DAYS, (day - (due or day)).days)]
    return (
        OpenItem(debtor, creditor, "payables", currency, bill, due, age, amount),
        OpenItem(creditor, debtor, "receivables", currency, sale, due, age, amount),
    )
