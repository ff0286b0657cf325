"""Laying an accounting export over a book's invoices and credit notes."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from graphops.accounting import ANY_PARTY, NO_SIDES, Doubt, Sides
from graphops.bookkeeping import credit_notes
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import RESPELLING, REUSED_NUMBER
from graphops.bookkeeping.exports import differences, misposted, other_side
from graphops.bookkeeping.exports.decided import DecidedRows
from graphops.bookkeeping.exports.identity import Identifier, NewIds, add_row
from graphops.bookkeeping.exports.open_amounts import accept_amount, withdraw
from graphops.bookkeeping.exports.payment_lines import deduct_payment_lines
from graphops.bookkeeping.exports.unchanged import LeftOut
from graphops.bookkeeping.movements import explain, without_movement
from graphops.bookkeeping.netting.rounds import netted_of
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import payment_of, settle
from graphops.bookkeeping.records import Credit, ExceptionRecord, Instruction, Invoice, Row
from graphops.messages import counted

_MOST_DAYS_SEARCHED = 1000


def load_rows(
    book: Book,
    rows: Sequence[Row],
    *,
    replace: bool = False,
    doubts: Sequence[Doubt] = (),
    unreported: Collection[tuple[str, str]] = (),
    sides: Sides = NO_SIDES,
    left_out: LeftOut | None = None,
) -> Counter[str]:
    """Add and update invoices and credit notes. With `replace`, withdraw those not listed.

    Returns how many rows were `added`, `updated`, `withdrawn`, `unchanged`, `old` and `credited`.
    """
    counts = Counter(unchanged=left_out.rows) if left_out else Counter[str]()
    names = Names.of(book.modes)
    rows = as_exported = names.records(rows)
    doubts, unreported, sides = names.records(doubts), names.exports(unreported), names.sides(sides)
    if replace and not left_out:
        book.invoices.read("is_open", [True])
    if sides.other_numbers is not None:
        rows = other_side.under_known_numbers(book, rows, sides)
    dates = left_out.dates if left_out else {row.debtor: row.as_of for row in rows if row.as_of}
    scope = _Scope(book, dates, replace, unreported, sides.reported)
    decided = DecidedRows(book, rows, sides)
    rows = decided.recognisable(rows)
    if sides.unconfirmed:
        rows = other_side.without_unconfirmed_debt(book, rows, sides.unconfirmed)
    invoices, notes, lines = _by_kind(book, rows)
    found, period = Identifier(book, invoices, replace=replace), book.period
    if lines:
        rest = deduct_payment_lines(book, found, lines, is_complete=replace)
        notes += [x for x in rest if x.amount_minor or (x.pair, x.number or x.id) in book.credits]
    doubts = decided.follow(found.known, doubts)
    earlier = differences.before_load(book, found.known, found.new, doubts)
    used_up = _load_credits(book, notes, scope, counts)
    decided.take_postings(notes)
    current = (name for name, row in found.known.items() if not scope.is_outdated(row))
    used_up += credit_notes.misplaced_notes(book, current)
    # Update first the invoices that our own payments explain, or others would look misposted.
    odd = {name: row for name, row in found.known.items() if _is_odd(book, name, row)}
    book.instructions.read("released_pair", (row.pair for row in found.known.values()))
    book.invoices.read("pair", (row.pair for row in odd.values()))
    # These wait until it is known what has become of their pairs' other invoices.
    last = {
        name: row for name, row in found.known.items() if misposted.is_in_doubt(book, name, row)
    }
    for invoice_id, row in found.known.items():
        if invoice_id not in odd and invoice_id not in last:
            counts[_update(book, book.invoices[invoice_id], row, period)] += 1
    credit_notes.follow_accounts(book, _falls(book, odd), used_up)
    for invoice_id, row in odd.items():
        if invoice_id not in last:
            counts[_update(book, book.invoices[invoice_id], row, period)] += 1
    unlisted, dropped = set(), []
    if replace:
        for invoice in _expected_in_export(book, used_up, left_out):
            if invoice.id in found.known or invoice.id in found.spared or invoice.is_carried_over:
                continue
            if invoice.ruling and invoice.ruling.is_unexported:
                dropped += other_side.doubt_if_unexported(invoice, sides) * scope.lacks(invoice)
            elif scope.lacks(invoice):
                unlisted.add(invoice.id)
                counts["withdrawn"] += withdraw(book, invoice, scope.date_of(invoice.debtor))
            elif unreported and invoice.payable_minor:
                dropped += other_side.doubt_if_dropped(book, invoice, sides)
        _clear_unlisted(book, found, scope)
    for invoice_id, row in last.items():
        if not _is_older(row, book.invoices[invoice_id]):
            misposted.follow_accounts(book, book.invoices[invoice_id], row)
        counts[_update(book, book.invoices[invoice_id], row, period)] += 1
    needs_ids = bool(doubts or sides.other_numbers)
    ids = {row.id: invoice_id for invoice_id, row in found.known.items()} if needs_ids else {}
    book.invoices.read_keys(row.number or row.id for row in found.new)
    new_ids = NewIds(book)
    for row in found.new:
        if scope.is_outdated(row):
            counts["old"] += 1
        elif row.amount_minor:
            invoice = add_row(book, row, period, new_ids, is_separate=row.id in found.separate)
            counts["added"] += 1
            if needs_ids:
                ids[row.id] = invoice.id
    other_side.keep_second_numbers(book, as_exported, ids, sides)
    for credit in used_up:
        credit_notes.question_vanished(book, book.credits[credit.pair, credit.id], unlisted)
    in_book = [doubt._replace(invoice=ids.get(doubt.invoice, "")) for doubt in doubts]
    before = [*(earlier.get(doubt.invoice) for doubt in doubts), *(None for _ in dropped)]
    raised = zip([*in_book, *dropped], before, strict=True)
    _raise_doubts(book, raised, found.known, bool(rows or counts["unchanged"]), scope)
    _settle_posted_drafts(book)
    misposted.question_falls(book, found.known)
    if counts["old"]:
        book.note(f"Skipped {counted(counts['old'], 'row')} older than the book's.")
    return counts


def _expected_in_export(
    book: Book, used_up: Sequence[Credit], left_out: LeftOut | None
) -> list[Invoice]:
    """The invoices of which it matters whether a complete export lacks them."""
    in_question = book.invoices_in_question()
    book.invoices.read_keys(in_question)
    index, values = ("open_parties", left_out.other_parties) if left_out else ("is_open", [True])
    concerned = (
        *filter(None, map(book.invoices.get, sorted(in_question))),
        *book.invoices.among("pair", (credit.pair for credit in used_up)),
    )
    closed = {invoice.id: invoice for invoice in concerned if not invoice.is_open}
    found = [*book.invoices.among(index, values), *closed.values()]
    book.instructions.read("released_pair", (invoice.pair for invoice in found))
    return found


def _dated_after(book: Book, day: dt.date) -> list[Invoice]:
    """At least the invoices that a later export has listed."""
    days = range(day.toordinal() + 1, book.export_dates.latest.toordinal() + 1)
    if len(days) > _MOST_DAYS_SEARCHED:
        return book.invoices.all()
    return book.invoices.among("as_of", map(dt.date.fromordinal, days))


class _Scope:
    """What an export speaks for, and as of when."""

    def __init__(
        self,
        book: Book,
        dates: Mapping[str, dt.date],
        replace: bool,
        unreported: Collection[tuple[str, str]],
        reported: Collection[tuple[str, str]],
    ) -> None:
        self.replace, self._unreported, self._reported = replace, unreported, reported
        self._dates = dates
        self._latest = max(self._dates.values(), default=None)
        self._loaded_up_to: dict[str, dt.date] = {}
        if replace and self._dates:
            for invoice in _dated_after(book, min(self._dates.values())):
                if invoice.as_of and invoice.as_of > self._loaded_up_to.get(
                    invoice.debtor, dt.date.min
                ):
                    self._loaded_up_to[invoice.debtor] = invoice.as_of

    def date_of(self, debtor: str) -> dt.date | None:
        return self._dates.get(debtor, self._latest)

    def lacks(self, item: Invoice | Credit | ExceptionRecord) -> bool:
        """Whether the export would list the item if it were still open."""
        is_unreported = any(
            (party, side) in self._unreported
            or ((ANY_PARTY, side) in self._unreported and (party, side) not in self._reported)
            for party, side in other_side.exports_of(item)
        )
        return self.replace and not is_unreported and not self._is_behind(item.debtor)

    def has_both_sides(self, record: ExceptionRecord) -> bool:
        return all(export in self._reported for export in other_side.exports_of(record))

    def is_outdated(self, row: Row) -> bool:
        """Whether a later complete export has done without this row."""
        return row.as_of is not None and self._is_behind(row.debtor)

    def _is_behind(self, debtor: str) -> bool:
        day = self.date_of(debtor)
        return day is not None and day < self._loaded_up_to.get(debtor, day)


def _by_kind(book: Book, rows: Sequence[Row]) -> tuple[list[Row], list[Row], list[Row]]:
    """The invoices, the credit notes and the payment lines."""
    invoices, notes, lines, listed = [], [], [], set()
    book.credits.read("pair", (row.pair for row in rows if row.amount_minor <= 0))
    for row in rows:
        if row.amount_minor > 0:
            invoices.append(row)
            continue
        key = row.pair, row.number or row.id
        if row.is_payment:
            lines.append(row)
        elif row.amount_minor or (key in book.credits and key not in listed):
            notes.append(row)
            listed.add(key)
        else:
            invoices.append(row)
    return invoices, notes, lines


def _load_credits(
    book: Book, rows: Sequence[Row], scope: _Scope, counts: Counter[str]
) -> list[Credit]:
    """Returns the notes that the accounts have used up or dropped."""
    known = book.credits.among("pair", (row.pair for row in rows))
    known += book.credits.where("is_listed", True) if scope.replace else []
    before, listed = {(credit.pair, credit.id): credit for credit in sorted(known)}, set()
    for row in rows:
        if not scope.is_outdated(row):
            # Notes that share a number are told apart by their ids.
            note = row._replace(number="") if (row.pair, row.number or row.id) in listed else row
            listed.add((note.pair, note.number or note.id))
            counts["credited"] += credit_notes.load_credit(book, note)
    for key, credit in before.items():
        is_expected = not (credit.is_overpayment or credit.is_uploaded)
        if key not in listed and is_expected and scope.lacks(credit):
            gone = Row(credit.id, *credit.pair, 0, is_open_amount=True)
            counts["credited"] += credit_notes.load_credit(book, gone)
    return [
        credit
        for key, credit in before.items()
        if book.credits[key].exported_minor < credit.exported_minor
    ]


def _is_odd(book: Book, invoice_id: str, row: Row) -> bool:
    invoice = book.invoices[invoice_id]
    change = row.amount_minor - invoice.exported_minor
    return bool(change) and explain(invoice.unposted, change) is None


def _falls(book: Book, rows: Mapping[str, Row]) -> dict[str, int]:
    """By how much the rows' amounts are below the last ones, by invoice id."""
    both = ((book.invoices[invoice_id], row) for invoice_id, row in rows.items())
    return {
        invoice.id: invoice.exported_minor - row.amount_minor
        for invoice, row in both
        if row.amount_minor < invoice.exported_minor and not _is_older(row, invoice)
        # A full amount of nothing is a withdrawal.
        if row.amount_minor or row.is_open_amount
    }


def _is_older(row: Row, invoice: Invoice) -> bool:
    return bool(row.as_of and invoice.as_of and row.as_of < invoice.as_of)


def _update(book: Book, invoice: Invoice, row: Row, period: int) -> str:
    if _is_older(row, invoice):
        return "old"
    before = invoice
    if row.debtor_number or row.creditor_number:
        invoice = book.put_invoice(other_side.with_numbers(invoice, row))
    if row.terms != invoice.terms and row.amount_minor:
        is_same_period = row.terms.arrival_period == invoice.terms.arrival_period
        counted_from = invoice.loaded_in_period if is_same_period else period
        invoice = book.put_invoice(invoice._replace(terms=row.terms, loaded_in_period=counted_from))
    is_plain = not (invoice.unposted or invoice.unexplained or book.exceptions or row.as_of)
    if not is_plain or row.amount_minor != invoice.exported_minor:
        accept_amount(book, invoice, row)
    after = book.invoices[invoice.id]
    if after.is_withdrawn and not before.is_withdrawn:
        return "withdrawn"
    same = (before.terms, before.open_minor) == (after.terms, after.open_minor)
    return "unchanged" if same else "added" if before.is_withdrawn else "updated"


def _clear_unlisted(book: Book, found: Identifier, scope: _Scope) -> None:
    """A questioned row needs no answer once a complete export has corrected it."""
    for record in book.open_exceptions([REUSED_NUMBER, RESPELLING]):
        is_corrected = record.kind == REUSED_NUMBER or record.holds[0] in found.known
        if is_corrected and record.id not in found.questioned and scope.lacks(record):
            book.clear_exception(record.kind, record.subject)


def _raise_doubts(
    book: Book,
    doubts: Iterable[tuple[Doubt, differences.Earlier | None]],
    listed: Collection[str],
    has_rows: bool,
    scope: _Scope,
) -> None:
    """Keep the reader's doubts as exceptions, for as long as it has them. Ids are the book's."""
    raised = {differences.raise_doubt(book, doubt, before).id for doubt, before in doubts}
    differences.forget_lags(book, lambda lag: lag.id not in raised and scope.has_both_sides(lag))
    earlier = [
        record
        for record in book.open_exceptions()
        if record.source == "export" and record.id not in raised
    ]
    for record in earlier:
        # One side's file, loaded alone, does not settle what the two sides disagreed on.
        is_agreed = scope.has_both_sides(record) and all(name in listed for name in record.holds)
        if is_agreed or scope.lacks(record) or (has_rows and not record.debtor):
            book.clear_exception(record.kind, record.subject)


def _settle_posted_drafts(book: Book) -> None:
    """For users who never confirm, a draft was paid once the export shows it or drops it.

    An invoice may also be missing because it is void or the export is old. So a book that is told
    of its payments waits to be told. It also waits if an equal payment is in flight, which the
    export could be showing instead, or if the accounts may still count one that failed.
    """
    if not book.instructions.counts()[("sent_drafts",)]:
        return
    is_told, in_doubt = book.modes.is_told, book.payments_in_doubt()
    book.read_ahead(book.released())

    def is_posted(sent: Instruction) -> bool:
        invoices = filter(None, (book.invoice(name, sent.pair) for name, _ in sent.shares))
        return all(
            (invoice.has_left_export and not is_told)
            or not (invoice.maybe_unposted or without_movement(invoice, sent.id, "in_flight")[1])
            for invoice in invoices
        )

    # A transfer has no invoices of its own, so those of its round speak for it.
    rounds = {of_round.key: netted_of(book, of_round) for of_round in book.live_rounds()}
    posted = {key for key, netted in rounds.items() if netted and all(map(is_posted, netted))}
    equal = Counter((sent.pair, sent.amount_minor) for sent in book.in_flight() if is_told)
    for draft in (sent for sent in book.in_flight() if not sent.release):
        if equal[draft.pair, draft.amount_minor] > 1 or draft.sightings or draft.id in in_doubt:
            continue
        if is_posted(draft) if draft.shares else (draft.run_id, draft.period) in posted:
            settle(book, draft, payment_of(draft))
