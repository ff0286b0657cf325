"""Which invoice of the book a row of an export is: one debtor, one creditor and one number."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, product
from operator import itemgetter
from typing import NamedTuple

from graphops.accounting import NO_NUMBER
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import RESPELLING, REUSED_NUMBER, name_invoice
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import ExceptionRecord, Invoice, Pair, Row, Terms

_Number = tuple[str, str, str]
# An amount that differs by up to one part in so many may be a correction.
_CORRECTION_SHARE = 20
# Of the invoices that share a number and an amount, so many are enough to doubt a name.
_NAMESAKES_TRIED = 10


class _Likeness(NamedTuple):
    """What speaks for an invoice being a row's under another name, beside its number."""

    has_due_date: bool = False
    has_amount: bool = False
    has_old_name: bool = False


class _Namesakes:
    """Invoices with one number, each of which is found by what a row may have in common with it."""

    def __init__(self, invoices: Iterable[Invoice]) -> None:
        self._first: dict[tuple[object, ...], Invoice] = {}
        for invoice in (invoice for invoice in invoices if not invoice.is_withdrawn):
            amounts = invoice.amount_minor, invoice.exported_minor, invoice.open_minor
            names = enumerate(invoice.pair[:2])
            for traits in product((invoice.terms.due_date, None), (*amounts, None), (*names, None)):
                self._first.setdefault((invoice.currency, *traits), invoice)

    def most_like(self, row: Row, old_names: dict[str, str]) -> list[Invoice]:
        """For each choice of the row's due date, amount and former names, the first that has it."""
        names = enumerate(map(old_names.get, row.pair[:2]))
        choices = product((row.terms.due_date, None), (row.amount_minor, None), (*names, None))
        return sorted(filter(None, {self._first.get((row.currency, *x)) for x in choices}))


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
        self._namesakes: dict[tuple[str, object], _Namesakes] = {}
        if not book.invoices.counts():
            self.new = list(rows)
            return
        for invoice in book.invoices.among("label", listed):
            if not invoice.same_as:
                stored[invoice.debtor, invoice.creditor, invoice.label].append(invoice)
        strangers = []
        for number, group in listed.items():
            if number in stored:
                self._match_instalments(group, stored[number])
            else:
                strangers += group
        strangers = list(self._match_unnumbered(strangers))
        # Other rows may have brought a name into the book while it is still in question.
        named = {party for row in strangers for party in row.pair[:2]}
        self._known_parties = {*(named & book.parties), *self._merged} - self._old_names.keys()
        if book.has_cash:
            self._known_parties -= self._newcomers(strangers)
        self._read_namesakes(strangers)
        for row in strangers:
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
        unnumbered = book.invoices.among("pair", (row.pair for row in rows if not row.number))
        with_placeholder = {invoice.pair for invoice in unnumbered if _has_placeholder(invoice)}
        for row in rows:
            # Until something may be paid, a corrected full amount is as good as a new invoice.
            may_be_known = book.runs or self._merged or row.pair in with_placeholder
            if not row.number and (row.is_open_amount or may_be_known):
                changed[row.pair, row.terms.due_date].append(row)
            else:
                yield row
        candidates = defaultdict(list)
        for pair in {pair for pair, _ in changed}:
            for invoice in book.invoices_of(pair):
                has_no_number = not invoice.number or _has_placeholder(invoice)
                if has_no_number and invoice.exported_minor and not invoice.has_left_export:
                    candidates[pair, invoice.terms.due_date].append(invoice)
        for place, group in changed.items():
            missing = [invoice for invoice in candidates[place] if invoice.id not in self.known]
            unmatched = self._match_equal_amounts(group, missing)
            yield from self._match_falls([row for row in unmatched if row.is_open_amount], missing)
            paid_on = [x for x in missing if x.payable_minor < x.amount_minor]
            for row in unmatched:
                if not (row.is_open_amount or self._question_correction(row, paid_on)):
                    yield row

    def _match_equal_amounts(self, rows: list[Row], missing: list[Invoice]) -> list[Row]:
        """Returns the other rows, and takes the matched invoices out of `missing`."""
        exact, unmatched = {invoice.exported_minor: invoice for invoice in missing}, []
        for row in rows:
            may_differ = row.is_open_amount or not self._merged.isdisjoint(row.pair[:2])
            invoice = exact.get(row.amount_minor)
            if invoice and (may_differ or _has_placeholder(invoice)):
                self.known[exact.pop(row.amount_minor).id] = row
            else:
                unmatched.append(row)
        missing[:] = [invoice for invoice in missing if invoice.id not in self.known]
        return unmatched

    def _match_falls(self, rows: list[Row], missing: list[Invoice]) -> Iterator[Row]:
        """Open amounts that may be what is left of a missing invoice. Yields the others."""
        is_fall = len(rows) == len(missing) == 1 and (
            rows[0].amount_minor < missing[0].exported_minor
        )
        if is_fall and (self._replace or missing[0].unposted):
            self.known[missing.pop().id] = rows[0]
            return
        # With nothing of ours outstanding, a complete export simply takes their place.
        suspects = [invoice for invoice in missing if invoice.unposted or not self._replace]
        largest_so_far = list(accumulate((invoice.exported_minor for invoice in suspects), max))
        for row in rows:
            first_larger = bisect_right(largest_so_far, row.amount_minor)
            if first_larger < len(suspects) and row.amount_minor:
                self._question(REUSED_NUMBER, row, suspects[first_larger], "may be the rest of one")
            else:
                yield row

    def _question_correction(self, row: Row, missing: list[Invoice]) -> bool:
        """Ask about a full amount that may correct a missing invoice on which the book has paid."""
        has_its_place = self._replace and row.terms.due_date
        for invoice in missing if row.amount_minor else ():
            gap = abs(row.amount_minor - invoice.exported_minor)
            is_near = 0 < gap * _CORRECTION_SHARE <= invoice.exported_minor
            if is_near or has_its_place:
                self._question(REUSED_NUMBER, row, invoice, "may be a correction of one")
                return True
        return False

    def _newcomers(self, rows: list[Row]) -> set[str]:
        """The parties with no invoice yet, of rows that are like one. Cash may have come first."""
        invoices = self._book.invoices
        parties = {name for row in rows if row.number for name in row.pair[:2]}
        parties &= self._known_parties - self._merged
        idle = parties - invoices.in_use("party", parties, sample="one_of_party")
        self._book.accounts.read("entity", idle)
        rows = [row for row in rows if row.number and not idle.isdisjoint(row.pair[:2])]
        by_trait = defaultdict(list)
        for invoice in invoices.among("number", (row.number for row in rows)):
            traits = {invoice.amount_minor, invoice.exported_minor, *_due_by_party(invoice)}
            for key in product({invoice.debtor_number, *invoice.numbers}, traits):
                by_trait[key].append(invoice)
        return {
            new
            for row in rows
            for trait in (row.amount_minor, *_due_by_party(row))
            for invoice in by_trait.get((row.number, trait), ())[:_NAMESAKES_TRIED]
            for new, old in zip(row.pair[:2], invoice.pair[:2], strict=True)
            if new in idle and self._has_cash_apart_from(new, old)
        }

    def _has_cash_apart_from(self, name: str, other: str) -> bool:
        """A cash file that gives each name a balance takes them for two parties."""
        own, others = (
            {account.stated_version for account in self._book.accounts.where("entity", party)}
            for party in (name, other)
        )
        return bool(own) and own.isdisjoint(others)

    def _search_for_namesakes(self, row: Row) -> tuple[str, object] | None:
        """The index and value under which the book may have a row that names a new party."""
        if not row.number:
            return None
        has_debtor, has_creditor = (party in self._known_parties for party in row.pair[:2])
        if has_debtor:
            return None if has_creditor else ("debtor_and_number", (row.debtor, row.number))
        if has_creditor:
            return "creditor_and_number", (row.creditor, row.number)
        return "number", row.number

    def _read_namesakes(self, rows: list[Row]) -> None:
        wanted = defaultdict(list)
        for index, value in filter(None, map(self._search_for_namesakes, rows)):
            wanted[index].append(value)
        for index, values in wanted.items():
            self._book.invoices.read(index, values)

    def _check_spelling(self, row: Row) -> None:
        if search := self._search_for_namesakes(row):
            if search not in self._namesakes:
                self._namesakes[search] = _Namesakes(self._book.invoices.where(*search))
            candidates = self._namesakes[search].most_like(row, self._old_names)
            alike = [(self._likeness(row, invoice), invoice) for invoice in candidates]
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
        amounts = invoice.amount_minor, invoice.exported_minor, invoice.open_minor
        due_date = row.terms.due_date if row.amount_minor else None
        return _Likeness(
            has_due_date=due_date is not None and due_date == invoice.terms.due_date,
            has_amount=row.amount_minor > 0 and row.amount_minor in amounts,
            has_old_name=any(self._old_names.get(new) == old for new, old in sides),
        )

    def _under_new_name(self, row: Row) -> Invoice | None:
        """The row's invoice, if a newer export has brought it under a name that is in question."""
        if not row.number or not self._old_names:
            return None
        pair = Names(self._old_names).pair(row.pair)
        found: Invoice | None = self._under_names_in_question.get((pair, row.number))
        return found

    @cached_property
    def _under_names_in_question(self) -> dict[tuple[Pair, str], Invoice]:
        names, invoices = Names(self._old_names), self._book.invoices
        parties = {*self._old_names, *self._old_names.values()}
        theirs = invoices.among("party", parties)
        return {
            (names.pair(invoice.pair), number): invoice
            for invoice in reversed(theirs)
            if not invoice.is_withdrawn
            for number in (invoice.debtor_number, *invoice.numbers)
        }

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
        """The names that may be other spellings, each with the name that it may stand for.

        An export that has the old name again may be an old one, so only a person ends that doubt.
        """
        book = self._book
        asked = [record for record in book.exceptions.values() if record.kind == RESPELLING]
        decided = {name for x in asked if x.decision for name in (x.debtor, x.creditor)}
        decided |= self._merged
        book.invoices.read_keys(record.holds[0] for record in asked)
        return {
            new: old
            for record in asked
            if (invoice := book.invoices.get(record.holds[0]))
            for new, old in zip((record.debtor, record.creditor), invoice.pair[:2], strict=True)
            if new not in invoice.pair[:2] and (record.status == "open" or new not in decided)
        }

    @cached_property
    def _merged(self) -> set[str]:
        return {party for _, party in self._book.modes.other_names}

    @cached_property
    def _aliases(self) -> dict[_Number, str]:
        """The invoices that a person recognised in graph schema 2, where that merged no names."""
        return {
            (record.row.debtor, record.row.creditor, record.row.number): record.holds[0]
            for record in self._book.exceptions.values()
            if record.row and (record.kind, record.decision) == (RESPELLING, "same")
            if record.holds[0] in self._book.invoices
        }


def _due_by_party(item: Row | Invoice) -> list[object]:
    return [(party, item.terms.due_date) for party in item.pair[:2] if item.terms.due_date]


def _likeliest(row: Row, invoices: list[Invoice]) -> Invoice:
    """Of invoices with one number and due date, the one with the row's amount, or else its id."""
    return max(
        invoices,
        key=lambda x: (x.exported_minor == row.amount_minor, x.id == row.id, not x.is_separate),
    )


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


class NewIds:
    """A new invoice's id is its number. If that is taken, `#2` or the like is added.

    A withdrawn invoice gives up its id, unless a payment for it may still be reported. Any plan's
    payment may be, so once there is one, the id passes only to a corrected row.
    """

    def __init__(self, book: Book) -> None:
        self._book = book
        self._next_place: dict[str, int] = {}
        self._given_up: dict[tuple[object, ...], deque[str]] = defaultdict(deque)

    def take(self, row: Row) -> str:
        name, book = row.number or row.id, self._book
        if name not in book.invoices:
            return name
        given_up = self._given_up[self._heir(name, row.amount_minor, row.terms)]
        while True:
            while given_up:
                if self._is_unpaid(book.invoices[candidate := given_up.popleft()]):
                    return candidate
            place = self._next_place[name] = self._next_place.get(name, 0) + 1
            candidate = f"{name}#{place}" if place > 1 else name
            if not (holder := book.invoices.get(candidate)):
                return candidate
            if self._is_unpaid(holder):
                heir = self._heir(name, holder.exported_minor, holder.terms)
                self._given_up[heir].append(candidate)

    def _is_unpaid(self, holder: Invoice) -> bool:
        return holder.is_withdrawn and not holder.unposted and not self._book.sent_for(holder)

    def _heir(self, name: str, amount: int, terms: Terms) -> tuple[object, ...]:
        return (name, amount, terms.due_date) if self._book.runs else (name,)


def add_row(book: Book, row: Row, period: int, ids: NewIds, *, is_separate: bool) -> Invoice:
    """Add the row as a new invoice."""
    invoice_id, amount = ids.take(row), row.amount_minor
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
