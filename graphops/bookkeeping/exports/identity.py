"""Which invoice of the book a row of an export is: one debtor, one creditor and one number."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from operator import itemgetter
from typing import NamedTuple

from graphops.accounting import NO_NUMBER
from graphops.bookkeeping.book import Book, Search
from graphops.bookkeeping.exceptions import RESPELLING, REUSED_NUMBER, name_invoice
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import ExceptionRecord, Invoice, Row

_Number = tuple[str, str, str]
# An amount that differs by up to one part in so many may be a correction.
_CORRECTION_SHARE = 20


class _Likeness(NamedTuple):
    """What speaks for an invoice being a row's under another name, beside its number."""

    has_due_date: bool = False
    has_amount: bool = False
    has_old_name: bool = False


class Identifier:
    """Sorts an export's rows into `known` invoices and `new` ones. It questions the others.

    `spared` are the invoices that a questioned row may be, which must not be withdrawn meanwhile.
    `separate` has the ids of the rows that are further instalments of a number.
    """

    def __init__(self, book: Book, rows: Sequence[Row], *, replace: bool) -> None:
        self.known: dict[str, Row] = {}
        self.new: list[Row] = []
        self.spared: set[str] = set()
        self.questioned: set[str] = set()
        self._book, self._replace = book, replace
        stored, listed = defaultdict(list), defaultdict(list)
        for row in rows:
            listed[row.debtor, row.creditor, row.number or row.id].append(row)
        self.separate = {row.id for group in listed.values() for row in group[1:]}
        if not (book.invoices or book.find_closed):
            self.new = list(rows)
            return
        for invoice in book.invoices.values():
            if not invoice.same_as:
                stored[invoice.debtor, invoice.creditor, invoice.label].append(invoice)
        strangers = []
        for number, group in listed.items():
            if number in stored:
                self._match_instalments(group, stored[number])
            else:
                strangers += group
        for row in self._match_unnumbered(strangers):
            self._check_spelling(row)

    def _match_instalments(self, rows: list[Row], invoices: list[Invoice]) -> None:
        """Pair up the rows and invoices of one number, by their due dates where there are more."""
        left, unmatched = list(invoices), []
        for row in rows:
            fitting = [
                invoice
                for invoice in left
                if (invoice.currency, invoice.terms.due_date) == (row.currency, row.terms.due_date)
            ]
            if fitting:
                invoice = fitting[0] if len(fitting) == 1 else _likeliest(row, fitting)
                self.known[invoice.id] = row
                left.remove(invoice)
            else:
                unmatched.append(row)
        is_single = len(rows) == len(invoices) == 1
        for row in unmatched:
            if not left or (
                self._replace and all(_can_start_afresh(invoice, row) for invoice in left)
            ):
                self.new.append(row)
                self.separate.add(row.id)
            elif len(left) == len(unmatched) == 1 and _is_amended(left[0], row, is_single):
                self.known[left[0].id] = row
            elif row.amount_minor:
                like = next((invoice for invoice in left if invoice.open_minor), left[0])
                self._question(REUSED_NUMBER, row, like, "has the number of one")

    def _match_unnumbered(self, rows: list[Row]) -> Iterator[Row]:
        """Find rows whose generated id changed with an amount or a name. Yields the others."""
        book, changed = self._book, defaultdict(list)
        # Until something may be paid, a corrected full amount is as good as a new invoice.
        may_be_known = (
            book.runs or self._merged or any(map(_has_placeholder, book.invoices.values()))
        )
        for row in rows:
            if not row.number and (row.is_open_amount or may_be_known):
                changed[row.pair, row.terms.due_date].append(row)
            else:
                yield row
        book.recall(Search(pairs={pair for pair, _ in changed}))
        for (pair, due_date), group in changed.items():
            missing = [
                invoice
                for invoice in book.read_invoices_of(pair)
                if not invoice.number or _has_placeholder(invoice)
                if not (invoice.id in self.known or invoice.has_left_export)
                if invoice.terms.due_date == due_date and invoice.exported_minor
            ]
            unmatched = self._match_equal_amounts(group, missing)
            yield from self._match_falls([row for row in unmatched if row.is_open_amount], missing)
            for row in unmatched:
                if not (row.is_open_amount or self._question_correction(row, missing)):
                    yield row

    def _match_equal_amounts(self, rows: list[Row], missing: list[Invoice]) -> list[Row]:
        """Returns the other rows, and takes the matched invoices out of `missing`."""
        exact, unmatched = {invoice.exported_minor: invoice for invoice in missing}, []
        for row in rows:
            may_differ = row.is_open_amount or not self._merged.isdisjoint(row.pair[:2])
            invoice = exact.get(row.amount_minor)
            if invoice and (may_differ or _has_placeholder(invoice)):
                self.known[exact.pop(row.amount_minor).id] = row
                missing.remove(invoice)
            else:
                unmatched.append(row)
        return unmatched

    def _match_falls(self, rows: list[Row], missing: list[Invoice]) -> Iterator[Row]:
        """Open amounts that may be what is left of a missing invoice. Yields the others."""
        is_fall = len(rows) == len(missing) == 1 and (
            rows[0].amount_minor < missing[0].exported_minor
        )
        if is_fall and (self._replace or missing[0].unposted):
            self.known[missing.pop().id] = rows[0]
            return
        for row in rows:
            larger = [invoice for invoice in missing if invoice.exported_minor > row.amount_minor]
            # With nothing of ours outstanding, a complete export simply takes their place.
            suspects = [invoice for invoice in larger if invoice.unposted or not self._replace]
            if suspects and row.amount_minor:
                self._question(REUSED_NUMBER, row, suspects[0], "may be the rest of one")
            else:
                yield row

    def _question_correction(self, row: Row, missing: list[Invoice]) -> bool:
        """Ask about a full amount that may correct a missing invoice on which the book has paid."""
        has_its_place = self._replace and row.terms.due_date
        for invoice in missing if row.amount_minor else ():
            gap = abs(row.amount_minor - invoice.exported_minor)
            is_near = 0 < gap * _CORRECTION_SHARE <= invoice.exported_minor
            if invoice.payable_minor < invoice.amount_minor and (is_near or has_its_place):
                self._question(REUSED_NUMBER, row, invoice, "may be a correction of one")
                return True
        return False

    def _check_spelling(self, row: Row) -> None:
        parties = self._known_parties
        if row.number and not (row.debtor in parties and row.creditor in parties):
            alike = [(self._likeness(row, x), x) for x in self._by_number.get(row.number, ())]
            likeness, invoice = max(alike, key=itemgetter(0), default=(_Likeness(), None))
            if invoice and any(likeness):
                predicate = f"has the number{' and amount' * likeness.has_amount} of one"
                self._question(RESPELLING, row, invoice, predicate)
                return
        if alias := self._aliases.get((row.debtor, row.creditor, row.number)):
            self.known.setdefault(alias, row)
        elif twin := self._under_new_name(row):
            self.spared.add(twin.id)
            self._book.note(f"{name_invoice(row)} is not loaded while its parties are in question.")
        else:
            self.new.append(row)

    def _likeness(self, row: Row, invoice: Invoice) -> _Likeness:
        sides = (row.debtor, invoice.debtor), (row.creditor, invoice.creditor)
        if row.currency != invoice.currency or any(
            new != old and new in self._known_parties for new, old in sides
        ):
            return _Likeness()
        amounts = invoice.amount_minor, invoice.exported_minor, invoice.open_minor
        due_date = row.terms.due_date if row.amount_minor else None
        return _Likeness(
            has_due_date=due_date is not None and due_date == invoice.terms.due_date,
            has_amount=row.amount_minor > 0 and row.amount_minor in amounts,
            has_old_name=any(self._old_names.get(new) == old for new, old in sides),
        )

    def _under_new_name(self, row: Row) -> Invoice | None:
        """The row's invoice, if a newer export has brought it under a name that is in question."""
        names = Names(self._old_names)
        namesakes = self._by_number.get(row.number, ()) if row.number and self._old_names else ()
        return next((x for x in namesakes if names.pair(x.pair) == names.pair(row.pair)), None)

    def _question(self, kind: str, row: Row, invoice: Invoice, likeness: str) -> None:
        book, due = self._book, row.terms.due_date
        if alias := self._aliases.get((row.debtor, row.creditor, row.number)):
            self.known.setdefault(alias, row)
            return
        detail = (
            f"{name_invoice(row)}, for {book.money(row.amount_minor, row.currency)}"
            f"{f' due on {due}' if due else ''}, {likeness} that {invoice.debtor!r} owes "
            f"{invoice.creditor!r}, which has {book.money(invoice.open_minor, invoice.currency)} "
            f"open of {book.money(invoice.amount_minor, invoice.currency)}. It is not loaded."
        )
        subject = repr((*row.pair, row.number or row.id, str(due)))
        record = ExceptionRecord(
            "", kind, subject, detail, *row.pair, row.amount_minor, (invoice.id,), row=row
        )
        raised = book.raise_exception(record)
        self.questioned.add(raised.id)
        self.spared.add(invoice.id)
        if raised.decision == "same" and row.currency == invoice.currency:
            self.known.setdefault(invoice.id, row)

    @cached_property
    def _old_names(self) -> dict[str, str]:
        """The names that may be other spellings, each with the name that it may stand for."""
        return {
            new: old
            for record in self._book.open_exceptions([RESPELLING])
            for new, old in zip(
                (record.debtor, record.creditor),
                self._book.invoices[record.holds[0]].pair[:2],
                strict=True,
            )
            if new not in self._book.invoices[record.holds[0]].pair[:2]
        }

    @cached_property
    def _merged(self) -> set[str]:
        return {party for _, party in self._book.modes.other_names}

    @cached_property
    def _known_parties(self) -> set[str]:
        """Other rows may have brought a name into the book while it is still in question."""
        return (self._book.parties | self._merged) - self._old_names.keys()

    @cached_property
    def _by_number(self) -> dict[str, list[Invoice]]:
        invoices = defaultdict(list)
        for invoice in self._book.invoices.values():
            if not invoice.is_withdrawn:
                for number in {invoice.number, invoice.debtor_number, *invoice.numbers}:
                    invoices[number].append(invoice)
        return invoices

    @cached_property
    def _aliases(self) -> dict[_Number, str]:
        """The invoices that a person recognised in graph schema 2, where that merged no names."""
        return {
            (record.row.debtor, record.row.creditor, record.row.number): record.holds[0]
            for record in self._book.exceptions.values()
            if record.row and (record.kind, record.decision) == (RESPELLING, "same")
            if record.holds[0] in self._book.invoices
        }


def _likeliest(row: Row, invoices: list[Invoice]) -> Invoice:
    """Of invoices with one number and due date, the one with the row's amount, or else its id."""
    return max(invoices, key=lambda x: (x.exported_minor == row.amount_minor, x.id == row.id))


def _has_placeholder(invoice: Invoice) -> bool:
    """An earlier version took `n/a` for a number. Its row now comes with none."""
    return invoice.number.casefold() in NO_NUMBER


def _can_start_afresh(invoice: Invoice, row: Row) -> bool:
    """Whether a complete export may withdraw the invoice and add the row, and lose nothing."""
    is_untouched = invoice.payable_minor == invoice.amount_minor and not invoice.unposted
    return is_untouched and invoice.currency != row.currency


def _is_amended(invoice: Invoice, row: Row, is_single: bool) -> bool:
    """Whether a row with another due date is still this invoice."""
    if invoice.currency != row.currency:
        return False
    if invoice.payable_minor or invoice.is_withdrawn or not row.amount_minor:
        return True
    same_amount = row.amount_minor in (invoice.amount_minor, invoice.exported_minor)
    return is_single and (same_amount or not (invoice.terms.due_date and row.terms.due_date))


def add_row(book: Book, row: Row, period: int, *, is_separate: bool) -> Invoice:
    """Add the row as a new invoice. Its id is its number, unless that is taken."""
    name = row.number or row.id
    invoice_id = name
    if name in book.invoices:
        names = (f"{name}#{place}" if place > 1 else name for place in count(1))
        invoice_id = next(candidate for candidate in names if _is_free(book, candidate, row))
    amount = row.amount_minor
    invoice = Invoice(
        invoice_id,
        *row.pair,
        row.number,
        amount,
        amount,
        amount,
        0,
        row.terms,
        period if row.terms.arrival_period else 0,
        row.is_open_amount,
        row.as_of,
        is_separate=is_separate,
        debtor_number=row.debtor_number,
        creditor_number=row.creditor_number,
    )
    book.add_invoice(invoice)
    return invoice


def _is_free(book: Book, invoice_id: str, row: Row) -> bool:
    """A withdrawn invoice gives up its id, unless a payment for it may still be reported.

    Any plan's payment may be, so once there is one, the id passes only to a corrected row.
    """
    holder = book.invoices.get(invoice_id)
    if not holder:
        return True
    is_unpaid = holder.is_withdrawn and not holder.unposted and not book.sent_for[invoice_id]
    is_alike = (holder.exported_minor, holder.terms.due_date) == (
        row.amount_minor,
        row.terms.due_date,
    )
    return is_unpaid and (not book.runs or is_alike)
