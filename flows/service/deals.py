"""Entering the centre's currency deals, and seeing what is still to be dealt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from flows.outcomes.change import Change
from flows.outcomes.closing import DealPosition, Dealt
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.netting import deals as rules
from graphops.bookkeeping.records import PlanRecord
from graphops.files.read import ReadOptions, Source, read_deals
from graphops.store import Run, Store, book_decimals, book_lock, latest_run
from graphops.store.access import read_unchanged
from graphops.store.book.directory import require_book
from graphops.store.book.reading import read_book
from graphops.store.runs.archive import read_plan_record


@dataclass(frozen=True, kw_only=True)
class DealsRequest:
    """The deals of the file `source`, each with its row.

    `notes` say how that was read, and `files` has it with its SHA-256.
    """

    book: str
    source: str
    rows: Sequence[tuple[int, Deal]]
    notes: Sequence[str] = ()
    files: tuple[tuple[str, str], ...] = ()


def read_request(
    caller: Caller, book: str, table: Source, source: str, options: ReadOptions
) -> DealsRequest:
    """Read a table of deals in the book's currencies."""
    require(caller, book, Right.CHANGE)
    require_book(caller.store, book)
    plan = _latest_with_centre(caller.store, book)
    decimals = {**(plan.decimals if plan else {}), **book_decimals(caller.store, book)}
    read, findings = read_deals(table, decimals, options)
    columns = read.assign(date=read["date"].dt.date)[list(Deal._fields[:6])].to_dict("list")
    rows = zip(read["row"].tolist(), map(Deal, *columns.values()), strict=True)
    notes = [note.replace(findings.source, source) for note in findings.notes]
    files = ((PurePath(source).name, findings.file[1]),) if findings.file else ()
    return DealsRequest(book=book, source=source, rows=list(rows), notes=notes, files=files)


def enter_deals(caller: Caller, request: DealsRequest) -> Dealt:
    """Store the deals that are new, all of them or none."""
    name = request.book
    rows = [(f"{request.source}, row {row}", deal) for row, deal in request.rows]
    require(caller, name, Right.CHANGE)
    with book_lock(caller.store, name):
        with new_event(caller, name, "deals", request.source) as book:
            book.event = book.event._replace(files=request.files)
            for note in request.notes:
                book.note(note)
            plan = _latest_with_centre(caller.store, name)
            stored = rules.store_deals(book, rows, plan)
        return Dealt(Change.of(book), tuple(stored), len(rows) - len(stored), _position(book, plan))


def deal_position(caller: Caller, name: str) -> DealPosition:
    require(caller, name, Right.READ)
    store = caller.store
    require_book(store, name)
    return read_unchanged(
        store, name, lambda: _position(read_book(store, name), _latest_with_centre(store, name))
    )


def dealt_for(store: Store, run: Run) -> Counter[str]:
    """What the centre has bought and sold, and that no other run's round has used."""
    if run.policy.settlement.mode != "centre":
        return Counter()
    return read_unchanged(
        store, run.book, lambda: rules.dealt_for(read_book(store, run.book), run.id)
    )


def _position(book: Book, plan: PlanRecord | None) -> DealPosition:
    book.decimals = {**(plan.decimals if plan else {}), **book.decimals}
    needs, surplus = rules.still_to_deal(book, plan)
    deals = sorted(book.deals.all(), key=lambda deal: (deal.date, deal.key), reverse=True)
    return DealPosition(deals, needs, surplus, book.decimals)


def _latest_with_centre(store: Store, book: str) -> PlanRecord | None:
    run = latest_run(store, book)
    return read_plan_record(store, run) if run and run.policy.settlement.mode == "centre" else None
