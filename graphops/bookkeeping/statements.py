"""What bank statements say of cash: closing balances, entries of others, and missing days."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

from graphops.bank.reports import Booking, Statement
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import (
    account_of,
    forget_passed_flows,
    notified_amount,
    with_dated_balance,
)
from graphops.bookkeeping.exceptions import MISSING_STATEMENT
from graphops.bookkeeping.records import CashAccount, ExceptionRecord, Gap, Holder
from graphops.money import to_minor


def in_minor_units(book: Book, amount: Decimal, currency: str, place: str) -> int:
    scaled = amount.scaleb(book.decimals[currency])
    is_plain = scaled == scaled.to_integral_value() and scaled.adjusted() < 18
    return int(scaled) if is_plain else to_minor(amount, book.decimals[currency], place)


def book_closing(book: Book, holder: Holder, statement: Statement, source: str) -> bool:
    """Take the closing balance as dated cash, unless the book has a later one."""
    if not statement.closing:
        return False
    account, day = account_of(book, holder), statement.closing.day
    closing = in_minor_units(book, statement.closing.amount, holder[1], source)
    opening = None
    if statement.opening:
        opening = in_minor_units(book, statement.opening.amount, holder[1], source)
    follows = account.bank_minor is None or opening in (None, account.bank_minor)
    is_repeat = account.bank_minor is not None and (not follows or closing == account.bank_minor)
    if account.as_of and (day < account.as_of or (day == account.as_of and is_repeat)):
        if account.gaps and opening is not None:
            _set_gaps(book, account, _narrowed(account.gaps, opening, closing, statement))
        return False
    gaps = account.gaps
    if not follows and account.bank_minor is not None and opening is not None:
        gaps = (*gaps, Gap(account.bank_minor, opening, account.as_of or day, day))
    dated = with_dated_balance(book, account, closing, day)._replace(bank_minor=closing)
    book.put_account(dated, "statement", statement.id)
    _set_gaps(book, dated, gaps)
    forget_passed_flows(book, {holder})
    return True


def _narrowed(
    gaps: Sequence[Gap], opening: int, closing: int, statement: Statement
) -> tuple[Gap, ...]:
    """The gaps once a late statement has filled an end of one."""
    day = statement.closing.day if statement.closing else None
    left = []
    for gap in gaps:
        if day and gap.after < day < gap.before:
            if opening == gap.from_minor:
                gap = gap._replace(from_minor=closing, after=day)
            elif closing == gap.to_minor:
                gap = gap._replace(to_minor=opening, before=day)
            else:
                left.append(Gap(gap.from_minor, opening, gap.after, day))
                gap = gap._replace(from_minor=closing, after=day)
        left.append(gap)
    return tuple(gap for gap in left if gap.from_minor != gap.to_minor)


def _set_gaps(book: Book, account: CashAccount, gaps: tuple[Gap, ...]) -> None:
    if gaps == account.gaps:
        return
    book.put_account(account._replace(gaps=gaps))
    entity, currency = account.entity, account.currency
    subject = repr((entity, currency))
    if not gaps:
        book.clear_exception(MISSING_STATEMENT, subject)
        return
    spans = "; ".join(
        f"between {gap.after} and {gap.before}, from {book.money(gap.from_minor, currency)} to "
        f"{book.money(gap.to_minor, currency)}"
        for gap in gaps
    )
    detail = (
        f"A statement of {entity!r} is missing: {spans}. Its cash is right, but payments and "
        "returns of those days are not booked."
    )
    amount = sum(gap.to_minor - gap.from_minor for gap in gaps)
    record = ExceptionRecord("", MISSING_STATEMENT, subject, detail, entity, "", currency, amount)
    book.raise_exception(record, gaps)


def book_others(
    book: Book,
    holder: Holder,
    bookings: Sequence[Booking],
    source: str,
    by_hand: Counter[tuple[Holder, dt.date, int]],
) -> None:
    """Move cash by the entries that are not ours, once, until a closing balance includes them.

    `by_hand` are the book's `moves_by_hand`, which are in its cash already.
    """
    if not book.accounts:
        return
    account = account_of(book, holder)
    notified, moves = set(account.notified), Counter(dict(account.moves))
    seen: Counter[str] = Counter()
    equal = Counter((day, notified_amount(likeness)) for day, likeness in notified)
    moved = 0
    for booking in bookings:
        amount = in_minor_units(book, booking.amount, holder[1], f"{source}, {booking.place}")
        likeness = f"{booking.bank_reference} {amount}"
        seen[likeness] += 1
        key = booking.day, f"{likeness} {seen[likeness]}"
        if account.includes(booking.day) or key in notified:
            continue
        notified.add(key)
        equal[booking.day, amount] += 1
        if equal[booking.day, amount] <= by_hand[holder, booking.day, amount]:
            continue
        moves[booking.day] += amount
        moved += amount
        expected = book.flows.get((*holder, booking.day, 0))
        if expected and expected.amount_minor == amount:
            book.flows[expected.key] = expected._replace(booked=True)
    if len(notified) > len(account.notified):
        changed = account._replace(
            cash_minor=account.cash_minor + moved,
            moves=tuple(sorted(moves.items())),
            notified=tuple(sorted(notified)),
        )
        book.put_account(changed, "bank entry", source)
