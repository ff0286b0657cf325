"""Making two names one party, which has the invoices, payments and cash of both."""

from collections import Counter
from collections.abc import Collection, Mapping, MutableMapping
from typing import Any

from graphops.bookkeeping import credit_notes
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import account_of, move_cash
from graphops.bookkeeping.cash_records import CashAccount
from graphops.bookkeeping.exceptions import (
    CREDIT_NOTE,
    POSSIBLE_DUPLICATE,
    RESPELLING,
    about_invoice,
    name_invoice,
)
from graphops.bookkeeping.movements import PAYMENT_KINDS, of_kinds, total, with_movement
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import WITHDRAWN, Credit, Invoice, Modes, Movement, Row
from graphops.bookkeeping.statement_gaps import join_statements
from graphops.bookkeeping.withdrawals import close


def new_aliases(modes: Modes, parties: Collection[str], aliases: Mapping[str, str]) -> list[str]:
    """The aliases that are still parties of their own in the book."""
    merged = dict(modes.other_names)
    return [
        name for name in sorted(aliases) if name in parties and merged.get(name) != aliases[name]
    ]


def merge_aliases(book: Book, aliases: Mapping[str, str]) -> None:
    for alias in new_aliases(book.modes, book.parties, aliases):
        merge(book, alias, aliases[alias], is_respelling=False)


def merge_respelt(book: Book, row: Row, invoice: Invoice) -> None:
    """A person says that the row's parties are the invoice's. They keep the book's names."""
    for other, own in zip(row.pair[:2], invoice.pair[:2], strict=True):
        if other != own:
            merge(book, other, own, is_respelling=True)


def merge(book: Book, other: str, own: str, *, is_respelling: bool) -> None:
    """Move all that the book has under the name `other` to `own`."""
    book.read_whole()
    names = Names({other: own})
    earlier = {name: names.party(party) for name, party in book.modes.other_names if name != own}
    book.modes = book.modes._replace(other_names=tuple(sorted((earlier | {other: own}).items())))
    renamed = {invoice.id for invoice in book.invoices.values() if other in invoice.pair[:2]}
    asked = [x.id for x in book.open_exceptions([RESPELLING]) if other in (x.debtor, x.creditor)]
    _rename_records(book, names)
    book.forget_indexes()
    for credit in list(book.credits.values()):
        if (moved := names.record(credit)) is not credit:
            del book.credits[credit.pair, credit.id]
            # The next export asks again, under the new name, if there is still cause.
            for note in (credit, moved):
                book.clear_exception(CREDIT_NOTE, credit_notes.subject_of(note))
            _merge_note(book, moved)
    for first, second in _twins(book, renamed):
        _compare_twins(book, book.invoices[first], book.invoices[second])
    for account in [account for account in book.accounts.values() if account.entity == other]:
        spans = {*account.spans, *account_of(book, (own, account.currency)).spans}
        _merge_cash(book, account, own, is_respelling)
        join_statements(book, (other, account.currency), (own, account.currency), spans)
    for claim in [claim for claim in book.claims.values() if claim.entity == other]:
        book.add_to_claim((other, claim.currency), -claim.amount_minor, "merged", own)
        book.add_to_claim((own, claim.currency), claim.amount_minor, "merged", other)
    for invoice in [
        invoice
        for invoice in book.invoices.values()
        if invoice.debtor == invoice.creditor and invoice.payable_minor
    ]:
        book.put_invoice(invoice._replace(open_minor=invoice.in_flight_minor), "merged", other)
        book.note(f"The invoice {invoice.label!r} is between the two names, and is closed.")
    for record in book.open_exceptions([RESPELLING]):
        pair = book.invoices[record.holds[0]].pair
        was_wrong_guess = record.id in asked and own not in pair[:2]
        if was_wrong_guess or (record.row and record.row.pair == pair):
            book.clear_exception(record.kind, record.subject)
    book.note(f"{other!r} is now {own!r} in this book, with its invoices, payments and cash.")


def _rename_records(book: Book, names: Names) -> None:
    tables: list[MutableMapping[str, Any]] = [book.invoices, book.instructions, book.payments]
    for table in (*tables, book.other_payments):
        table.update({key: names.record(record) for key, record in table.items()})
    for key, record in book.exceptions.items():
        row, subject = record.row and names.record(record.row), record.subject
        subject = names.party(subject) if subject == record.debtor else subject
        book.exceptions[key] = names.record(record)._replace(row=row, subject=subject)
    for place, of_round in book.rounds.items():
        transfers, claims = names.records(of_round.transfers), names.records(of_round.claims)
        book.rounds[place] = of_round._replace(transfers=tuple(transfers), claims=tuple(claims))
    for flow in list(book.flows.values()):
        if (renamed := names.record(flow)) is not flow:
            del book.flows[flow.key]
            same = book.flows.setdefault(renamed.key, renamed)
            # An equal flow on one day was loaded under both names.
            if same.amount_minor != flow.amount_minor and not (same.booked or flow.booked):
                total = same.amount_minor + flow.amount_minor
                book.flows[same.key] = same._replace(amount_minor=total)


def _twins(book: Book, renamed: set[str]) -> list[tuple[str, str]]:
    """The invoices that were loaded under both names, with one number and one due date."""
    own: dict[object, str] = {}
    other: dict[object, str] = {}
    for invoice in book.invoices.values():
        if invoice.number and not invoice.same_as:
            key = invoice.pair, invoice.number, invoice.terms.due_date
            (other if invoice.id in renamed else own)[key] = invoice.id
    return [(own[key], name) for key, name in other.items() if key in own]


def _compare_twins(book: Book, first: Invoice, second: Invoice) -> None:
    """They are one invoice if their amounts agree. Two parties may also each have that number."""
    kept, copy = sorted(
        (first, second), key=lambda x: (x.payable_minor - x.amount_minor, x.is_withdrawn)
    )
    if not _amounts(kept).isdisjoint(_amounts(copy)):
        fold(book, copy, kept)
    elif copy.payable_minor:
        both = (book.money(twin.amount_minor, twin.currency) for twin in (copy, kept))
        detail = "is for {}, and had a namesake of {} under the other name.".format(*both)
        record = about_invoice(POSSIBLE_DUPLICATE, copy, detail)
        book.raise_exception(record._replace(holds=(copy.id, kept.id)), book.event.number)


def _amounts(invoice: Invoice) -> set[int]:
    """What an export may give for the invoice, in full or as open."""
    withdrawn = -total(change for change in invoice.unexplained if change.key == WITHDRAWN)
    return {invoice.amount_minor, invoice.exported_minor, invoice.open_minor + withdrawn} - {0}


def fold(book: Book, copy: Invoice, kept: Invoice) -> None:
    """Close the copy of an invoice. The one that is kept takes on what the book settled on it."""
    settled = -total(of_kinds(copy.unposted, *PAYMENT_KINDS, "set_off"))
    for credit in book.credits.where("pair", copy.pair):
        credit_notes.lift_from(book, credit, copy.id)
    close(book, book.invoices[copy.id]._replace(same_as=kept.id), None)
    for record in book.open_exceptions():
        if record.subject == copy.id:
            book.clear_exception(record.kind, record.subject)
        elif copy.id in record.holds and record.source == "export":
            book.exceptions[record.id] = record._replace(holds=(kept.id,))
    kept = credit_notes.give_way(book, book.invoices[kept.id], settled)
    if amount := max(min(settled, kept.payable_minor), 0):
        movement = Movement(copy.id, "paid", -amount)
        book.put_invoice(with_movement(kept, movement), "merged", copy.id)
    book.note(f"{name_invoice(kept)} was loaded under both names, and counts once.")


def _merge_note(book: Book, moved: Credit) -> None:
    """A note that was loaded under both names counts once. Two that differ keep their amounts."""
    own = book.credits.get((moved.pair, moved.id))
    if own and credit_notes.join(book, own, moved):
        return
    while (moved.pair, moved.id) in book.credits:
        moved = moved._replace(id=f"{moved.id}#")
    book.credits[moved.pair, moved.id] = moved


def _merge_cash(book: Book, other: CashAccount, own_name: str, is_respelling: bool) -> None:
    """Two balances add up only if one file gave both. Otherwise they may be one account."""
    holder = own_name, other.currency
    own = account_of(book, holder)
    book.put_account(other._replace(cash_minor=0), "merged", own_name)
    del book.accounts[other.entity, other.currency]
    unstated, stated = sorted((own, other), key=lambda account: account.stated_version)
    if not unstated.stated_version and not unstated.stated_minor:
        book.put_account(stated._replace(entity=own_name), "merged", other.entity)
        for day, amount in unstated.moves:
            if amount < 0 or not stated.is_undated:
                move_cash(book, holder, amount, day, "merged", other.entity)
    elif own.stated_version == other.stated_version and not is_respelling:
        added = ("cash_minor", "stated_minor", "min_cash_minor", "credit_line_minor")
        sums = {field: getattr(own, field) + getattr(other, field) for field in added}
        moves = Counter(dict(own.moves))
        moves.update(dict(other.moves))
        both = own._replace(moves=tuple(sorted(moves.items())), **sums)
        book.put_account(both, "merged", other.entity)
    else:
        both_ways = _less_payments_of(own, other), _less_payments_of(other, own)
        lower = min(both_ways, key=lambda account: account.cash_minor)
        book.put_account(lower._replace(entity=own_name), "merged", other.entity)
        book.note(
            f"{other.entity!r} and {own_name!r} each had a balance, which may be the same money. "
            f"The lower one counts: {book.money(lower.cash_minor, lower.currency)}.",
            "old-cash",
        )


def _less_payments_of(account: CashAccount, other: CashAccount) -> CashAccount:
    """If the two are one account, it has also paid what left the other after its balance's day."""
    since = account.as_of and not account.is_undated
    paid = {day: x for day, x in other.moves if x < 0 and since and not account.includes(day)}
    moves = Counter(dict(account.moves))
    moves.update(paid)
    cash = account.cash_minor + sum(paid.values())
    return account._replace(cash_minor=cash, moves=tuple(sorted(moves.items())))
