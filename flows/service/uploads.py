"""A party's own export, with its preview, and a party's acceptance of the other side's figure."""

import hashlib
import tempfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import islice
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from flows.outcomes.uploads import Accepted, UploadChange, Uploaded
from flows.service.access import Right, own_parties, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.load import in_decimals_of, require_totals, rows_of
from flows.service.names import named_party
from flows.service.requests import has_open_request
from flows.service.resolve import describe_decisions
from graphops.accounting import Export
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping import resolution
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.controls.requests import open_requests
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import ExceptionRecord, Row
from graphops.bookkeeping.uploads.agreement import acceptance
from graphops.bookkeeping.uploads.comparison import invoices_of_side, lay_upload
from graphops.errors import AccessError, InputError, NotFoundError
from graphops.files.read import ExportSource, inspect_ledger, read_parties
from graphops.files.read.formats.files import is_table_file
from graphops.files.read.options import parse_options
from graphops.files.read.problems import Question
from graphops.messages import printable
from graphops.money import iso_decimals, to_major
from graphops.store.access import read_unchanged
from graphops.store.book.directory import book_decimals, require_book
from graphops.store.book.reading import read_book

MOST_BYTES = 20 * 2**20
MOST_ROWS = 50_000
_MOST_PROBLEMS = 20
_LONGEST_FILE_NAME = 200
# No option may name a file on the server, or another owner or side.
_CHOICES = {
    *("columns", "currency", "round", "decimal_mark", "date_order", "sheet", "delimiter"),
    *("encoding", "sum_lines", "invoice_sign", "where", "meanings", "skip_repeats"),
    "ignore_totals",
}


@dataclass(frozen=True, kw_only=True)
class UploadRequest:
    """One file of a party's payables or receivables. `choices` are the reader's options.

    If it `is_complete`, it lists all that the party has open on that side.
    """

    book: str
    party: str
    side: str
    file_name: str
    content: bytes = field(repr=False)
    choices: Mapping[str, Any] = field(default_factory=dict)
    is_complete: bool = False

    def __post_init__(self) -> None:
        if self.side not in ("payables", "receivables"):
            raise InputError("Say whether the file lists payables or receivables.")
        if len(self.content) > MOST_BYTES:
            raise InputError(f"An upload has at most {MOST_BYTES // 2**20} MB.")
        if unknown := sorted(self.choices.keys() - _CHOICES):
            raise InputError(f"An upload cannot set the option {unknown[0]!r}.")

    @property
    def name(self) -> str:
        return printable(PurePath(self.file_name).name[:_LONGEST_FILE_NAME]) or "upload"


@dataclass(frozen=True, kw_only=True)
class AcceptRequest:
    """`id` names a difference, or the other side's change that waits."""

    book: str
    id: str


class RequestOpenError(InputError):
    """The change can be made once the open request is answered."""


class _Read(NamedTuple):
    shown: Uploaded
    export: Export | None


def preview_upload(caller: Caller, request: UploadRequest) -> Uploaded:
    """What the upload would do to the book as it stands. It waits for no lock."""
    read = _read(caller, request)

    def try_it() -> Uploaded:
        book = read_book(caller.store, request.book)
        book.begin("upload", caller.name)
        return _lay(caller, book, request, read)

    return read_unchanged(caller.store, request.book, try_it) if read.export else read.shown


def upload(caller: Caller, request: UploadRequest) -> Uploaded:
    """Count what is worse for the party, and let the rest wait for someone to agree."""
    read = _read(caller, request)
    if not read.export:
        raise Question("\n  ".join(read.shown.problems), read.shown.answers)
    what = f"the {request.side} of {read.shown.party}: {request.name}"
    with new_event(caller, request.book, "upload", what, right=Right.SPEAK) as book:
        _require_no_request(caller, book)
        checksum = hashlib.sha256(request.content).hexdigest()
        book.event = book.event._replace(files=((request.name, checksum),))
        return _lay(caller, book, request, read)


def accept(caller: Caller, request: AcceptRequest) -> Accepted:
    """Take the other side's figure, which must be worse for the caller's party."""
    require(caller, request.book, Right.SPEAK)
    own = own_parties(caller)
    if own is None:
        raise AccessError("Only a party's user accepts a figure. A treasurer decides.")
    with new_event(caller, request.book, "accept", request.id, right=Right.SPEAK) as book:
        record = book.exceptions.get(request.id.capitalize())
        is_shared = record and record.kind in (*kinds.DIFFERENCES, kinds.UPLOAD)
        if not (record and is_shared) or own.isdisjoint(record.pair[:2]):
            raise NotFoundError("There is no such exception.")
        if record.status != "open":
            raise InputError("That has been settled already. Nothing was changed.")
        if not (decision := acceptance(book, record, own)):
            raise InputError("A party can accept only a figure that is worse for itself.")
        _require_no_request(caller, book)
        resolution.resolve(book, record, decision, None)
        describe_decisions(book, [book.exceptions[record.id]], "")
        invoice = book.invoices.get(book.exceptions[record.id].invoice)
    payable = to_major(invoice.payable_minor, book.decimals[invoice.currency]) if invoice else None
    return Accepted(record.number, record.currency, payable)


def may_accept(caller: Caller, book: str, exception_id: str) -> bool:
    """Whether to offer the caller `accept` for this exception."""
    require(caller, book, Right.READ_OWN)
    own = own_parties(caller)

    def read() -> bool:
        stored = read_book(caller.store, book)
        record = stored.exceptions.get(exception_id)
        return bool(record and own and acceptance(stored, record, own))

    return own is not None and read_unchanged(caller.store, book, read)


def _require_no_request(caller: Caller, book: Book) -> None:
    """What approvers are looking at must not change at one party's word."""
    if open_requests(book) and has_open_request(caller, book.name):
        raise RequestOpenError("A release waits for approval. Try again once it is answered.")


def _read(caller: Caller, request: UploadRequest) -> _Read:
    require(caller, request.book, Right.SPEAK)
    require_book(caller.store, request.book)
    own, party = own_parties(caller), request.party
    if own is not None and party not in own:
        raise AccessError("An upload speaks only for the user's own party.")
    decimals = book_decimals(caller.store, request.book)
    only_currency = {"currency": next(iter(decimals))} if len(decimals) == 1 else {}
    options = parse_options({**only_currency, **request.choices, "known_decimals": decimals})
    shown = Uploaded(request.name, party, request.side)
    with tempfile.TemporaryDirectory() as folder:
        # The reader would take a `.toml` for a list of files on the server.
        suffix = PurePath(request.name).suffix if is_table_file(f"a{request.name}") else ".csv"
        path = Path(folder, f"upload{suffix}")
        path.write_bytes(request.content)

        def own_words(text: object) -> str:
            return str(text).replace(str(path), request.name)

        source = ExportSource(file=str(path), owner=party, side=request.side)
        try:
            found = inspect_ledger([source], options=options)
        except InputError as error:
            text, answers = (
                (error.text, error.answers) if isinstance(error, Question) else (error.cause, ())
            )
            if "names no currency" in text:
                # The reader would list the book's currencies, which may be others' alone.
                text = f"{request.name} names no currency. Give it as the upload's currency."
            answers = tuple(replace(x, result=own_words(x.result)) for x in answers)
            return _Read(replace(shown, problems=(own_words(text),), answers=answers), None)
        problems = (problem for file in found.files for problem in file.problems())
        facts = (fact for file in found.files for fact in file.facts.items())
        faulty = next((file for file in found.files if file.problem_count), None)
        export = found.reading.export if found.reading else None
        doubts = (doubt.detail for doubt in export.doubts) if export else ()
        notes = (*(note for file in found.files for note in file.notes), *doubts)
        shown = replace(
            shown,
            read_as={name: fact for name, fact in facts if name != "rows"},
            notes=tuple(map(own_words, islice(notes, _MOST_PROBLEMS))),
            problems=tuple(map(own_words, islice(problems, _MOST_PROBLEMS))),
            answers=faulty.answers() if faulty else (),
        )
    if export and len(export.rows) > MOST_ROWS:
        raise InputError(f"An upload has at most {MOST_ROWS:,} rows.")
    return _Read(shown, export)


def _lay(caller: Caller, book: Book, request: UploadRequest, read: _Read) -> Uploaded:
    assert read.export
    party, side = named_party(book, request.party), request.side
    for code in read.export.ledger.decimals.keys() - book.decimals.keys():
        if (places := iso_decimals(code)) is None:
            raise InputError(f"{request.name}: {code!r} is no currency of ISO 4217 or of the book.")
        book.decimals[code] = places
    export = in_decimals_of(read.export, book.decimals)
    listed = _own_rows(caller, book, export, party, side)
    unclear = {doubt.invoice for doubt in export.doubts}
    laid = lay_upload(
        book, party, side, listed, is_complete=request.is_complete, passed_over=unclear
    )
    try:
        require_totals(book)
    except InputError:
        raise InputError(f"{request.name}: its amounts are too large for the book.") from None
    totals: Counter[str] = Counter()
    for row in listed:
        totals[row.currency] += row.amount_minor
    both_sides = (invoices_of_side(book, party, its) for its in ("payables", "receivables"))
    known = {name for invoices in both_sides for x in invoices for name in x.pair[:2]}
    strangers = {name for row in listed for name in row.pair[:2]} - known - {party}
    changes = (_change(book, record, counts, side) for record, counts in laid.changes)
    return replace(
        read.shown,
        rows=len(listed),
        left_out=len(export.rows) - len(listed),
        totals={code: to_major(totals[code], book.decimals[code]) for code in sorted(totals)},
        changes=tuple(sorted(changes, key=_size, reverse=True)),
        unchanged=laid.unchanged,
        strangers=tuple(sorted(strangers)),
    )


def _own_rows(caller: Caller, book: Book, export: Export, party: str, side: str) -> list[Row]:
    """The rows with the party on that side. Only its own counterparties' aliases are applied."""
    section = caller.settings.book(book.name)
    known = {name for invoice in invoices_of_side(book, party, side) for name in invoice.pair[:2]}
    aliases = read_parties(section.parties, section.encoding).aliases | dict(book.modes.other_names)
    names = Names({alias: name for alias, name in aliases.items() if name in {*known, party}})
    role, other = ("debtor", "creditor") if side == "payables" else ("creditor", "debtor")
    rows = zip(names.records(rows_of(export.rows)), export.rows["reference"].tolist(), strict=True)
    return [
        row._replace(**{f"{role}_number": "", f"{other}_number": reference})
        for row, reference in rows
        if getattr(row, role) == party != getattr(row, other)
    ]


def _change(book: Book, record: ExceptionRecord, counts: bool, side: str) -> UploadChange:
    assert record.row
    figure = record.figures[0]
    before = to_major(record.payable_minor, book.decimals[record.currency])
    return UploadChange(
        record.code,
        figure.number or record.number,
        record.row.creditor if side == "payables" else record.row.debtor,
        before if record.invoice else None,
        record.currency,
        figure.amount,
        figure.currency,
        figure.due_date,
        counts,
        bool(record.holds) and not counts,
    )


def _size(change: UploadChange) -> Decimal:
    return abs(change.listed - (change.before or 0))
