"""What each party takes to its accounts: postings, advices, and a confirmation of its balances."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from flows.outcomes.closing import Ageing, PartyTables
from flows.service.access import Right, own_parties, require
from flows.service.caller import Caller
from flows.service.job import book_policy, book_time_zone
from flows.service.names import event_number, named_party
from flows.service.release_log import catch_up
from flows.service.views import view_of
from graphops.bookkeeping import advices as advice_rules
from graphops.bookkeeping import balances as balance_rules
from graphops.bookkeeping.advices import AdviceLine
from graphops.bookkeeping.balances import AGES, OpenItem, Past
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.closing_records import PostingSheet
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.postings import ACCOUNTS
from graphops.bookkeeping.release_log import RECOVERY
from graphops.calendar import time_zone
from graphops.errors import InputError, NotFoundError
from graphops.files.chart_of_accounts import Chart, read_chart
from graphops.messages import Note, quoted, some
from graphops.money import format_minor
from graphops.store import Store, list_runs
from graphops.store.access import read_unchanged
from graphops.store.book.closings import invoice_entries, read_closings
from graphops.store.book.directory import require_book
from graphops.store.book.reading import read_book

_POSTING = ("line", "event", "date", "account", "counterparty", "invoice", "currency")
_ADVICE = (*AdviceLine._fields[2:-1], "amount")
_BALANCE = ("date", "counterparty", "account", "currency", "invoice", "due_date", "age", "amount")
# The parties that are meant. None means all.
_Parties = Collection[str] | None


@dataclass(frozen=True, kw_only=True)
class ClosingRequest:
    """Of one `party`, or of all that the caller may see.

    Postings and advices are those after the event `since`, and balances those of `day`. `chart`
    has the parties' own codes for the accounts, and defaults to the book's.
    """

    book: str
    party: str = ""
    since: str = ""
    day: dt.date | None = None
    chart: Path | None = None

    def after(self, book: Book) -> int:
        """An event that the book lacks is refused: all that comes up to it would be passed over."""
        given = f"E{self.since}" if self.since.isdecimal() else self.since.upper()
        if given not in ("", "E0") and not event_number(given):
            raise InputError(f"{self.since!r} is no event. One looks like E12.")
        if event_number(given) > max(book.events, default=0):
            raise InputError(f"The book {book.name!r} has no event {given} yet.")
        return event_number(given)


def postings(caller: Caller, request: ClosingRequest) -> PartyTables:
    """A renamed party gets the lines of its earlier names too, as they were made."""
    section = caller.settings.book(request.book)
    path = request.chart or section.chart
    chart = read_chart(path, ACCOUNTS, section.encoding) if path else Chart()

    def read(book: Book, parties: _Parties) -> PartyTables:
        tables = posting_tables(book, parties, request.after(book), chart)
        earlier = dict(book.modes.other_names)
        strange = sorted(
            name for name in chart.parties - earlier.keys() if name not in book.parties
        )
        if not strange or own_parties(caller) is not None:
            return tables
        names = some(map(quoted, strange), len(strange))
        return replace(tables, notes=(Note(f"The chart names {names}, which the book lacks."),))

    return _reading(caller, request, read)


def posting_tables(book: Book, parties: _Parties, after: int, chart: Chart) -> PartyTables:
    if parties is None:
        sheets = book.postings.among("event", (number for number in book.events if number > after))
    else:
        earlier = (name for name, party in book.modes.other_names if party in parties)
        found = book.postings.among("party", (*parties, *earlier))
        sheets = [sheet for sheet in found if sheet.event > after]
    names = Names.of(book.modes)
    owned = ((names.party(sheet.party), sheet) for sheet in sheets)
    rows = (
        (party, row) for party, sheet in owned for row in _posting_rows(book, sheet, party, chart)
    )
    last = max((sheet.event for sheet in sheets), default=0)
    return _tables((*_POSTING, "debit", "credit"), rows, parties, last)


def _posting_rows(
    book: Book, sheet: PostingSheet, party: str, chart: Chart
) -> Iterator[tuple[str, ...]]:
    for place, (_, day, account, other, invoice, currency, amount) in enumerate(sheet.lines, 1):
        size = format_minor(abs(amount), book.decimals[currency])
        head = f"{sheet.id}-{place}", f"E{sheet.event}", day.isoformat()
        about = chart.code(account, party, other, currency), other, invoice, currency
        yield *head, *about, *((size, "") if amount > 0 else ("", size))


def advices(caller: Caller, request: ClosingRequest) -> PartyTables:
    """Each released payment with all its invoices, for its payer and its payee."""

    def read(book: Book, parties: _Parties) -> PartyTables:
        table, after = book.instructions, request.after(book)
        if parties is None:
            found = table.among("release", (number for number in book.events if number > after))
        else:
            found = [*table.among("debtor", parties), *table.among("creditor", parties)]
        lines = advice_rules.advices(
            book,
            {sent for sent in found if sent.release > after},
            lambda sent: (party for party in sent.pair[:2] if parties is None or party in parties),
        )
        return advice_tables(book, list(lines), parties)

    return _reading(caller, request, read)


def advice_tables(book: Book, lines: Collection[AdviceLine], parties: _Parties) -> PartyTables:
    rows = ((line.party, (*map(str, line[2:-1]), _amount(book, line))) for line in lines)
    return _tables(_ADVICE, rows, parties, max((line.release for line in lines), default=0))


def _amount(book: Book, of: AdviceLine | OpenItem) -> str:
    return format_minor(of.amount_minor, book.decimals[of.currency])


def balances(caller: Caller, request: ClosingRequest) -> PartyTables:
    """Each item that was open on the day, by default today, with its age."""
    day = request.day or _today(caller, request.book)

    def read(book: Book, parties: _Parties) -> PartyTables:
        past, basis = None, "as the book has them now"
        if request.day:
            past, basis = _past(caller.store, book, parties, day)
        items = balance_rules.open_items(book, parties, day, past)
        rows = ((item.party, _balance_row(book, item, day)) for item in items)
        return _tables(_BALANCE, rows, parties, 0, Note(f"The invoices are {basis}."))

    return _reading(caller, request, read)


def _today(caller: Caller, book: str) -> dt.date:
    section = caller.settings.book(book)
    return dt.datetime.now(time_zone(book_time_zone(section, book_policy(section)))).date()


def _past(store: Store, book: Book, parties: _Parties, day: dt.date) -> tuple[Past, str]:
    """What takes the book back to the day, and the words for how exact that is."""
    closings = read_closings(store, book.name)
    closed = balance_rules.closing_for(closings, day)
    version = closings[closed] if closed else book.version
    basis = (
        f"as the book had them when it closed {closed}" if closed else "as the book has them now"
    )
    basis += f", less what was paid or set off up to {day}"
    later = (event for event in book.events.values() if event.book_version > version)
    if any(event.kind == RECOVERY for event in later):
        basis += ". What the book has taken back since a restore counts as later"
    set_off_days = {run.id: run.dates[0] for run in list_runs(store, book.name) if run.dates}
    return Past(version, invoice_entries(store, book.name, parties), set_off_days), basis


def _balance_row(book: Book, item: OpenItem, day: dt.date) -> tuple[str, ...]:
    about = item.counterparty, item.account, item.currency, item.invoice
    return str(day), *about, str(item.due_date or ""), item.age, _amount(book, item)


def ageing_view(caller: Caller, request: ClosingRequest) -> Ageing | None:
    """The `ageing` for a page, which must not wait. None while a large change is being written."""
    view = view_of(caller, request.book)

    def read() -> Ageing | None:
        return None if view.stamp.is_changing else ageing(balances(caller, request))

    asked = view.parties, request.party, request.day, _today(caller, request.book)
    return view.part(("ageing", *asked), read)


def ageing(items: PartyTables) -> Ageing:
    """The `balances` added up for each counterparty, account and currency, in all and by age."""
    names = "party", "counterparty", "account", "currency"
    sums: dict[tuple[str, ...], dict[str, Decimal]] = {}
    for item in items.together():
        amount, key = Decimal(item["amount"]), tuple(item[name] for name in names)
        own = sums.setdefault(key, dict.fromkeys(("balance", *AGES), amount - amount))
        own["balance"] += amount
        own[item["age"]] += amount
    return Ageing(
        [{**dict(zip(names, key, strict=True)), **own} for key, own in sums.items()], items.notes
    )


def _reading(
    caller: Caller, request: ClosingRequest, read: Callable[[Book, _Parties], PartyTables]
) -> PartyTables:
    store, name = caller.store, request.book
    require(caller, name, Right.READ_OWN)
    require_book(store, name)
    catch_up(caller, name)
    own = own_parties(caller)
    if own is not None and request.party and request.party not in own:
        raise NotFoundError("There is no such party.")

    def read_now() -> PartyTables:
        book = read_book(store, name)
        return read(book, [named_party(book, request.party)] if request.party else own)

    return read_unchanged(store, name, read_now)


def _tables(
    columns: tuple[str, ...],
    rows: Iterable[tuple[str, tuple[str, ...]]],
    parties: _Parties,
    last: int,
    *notes: Note,
) -> PartyTables:
    """A party that was asked for has its table, even an empty one."""
    by_party = defaultdict(list, {party: list[tuple[str, ...]]() for party in parties or ()})
    for party, row in rows:
        by_party[party].append(row)
    return PartyTables(columns, dict(by_party), f"E{last}" if last else "", notes)
