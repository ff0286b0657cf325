"""The days that are missing between an account's bank statements."""

from collections.abc import Iterator, Sequence

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash_records import Gap
from graphops.bookkeeping.evidence import Span
from graphops.bookkeeping.exceptions import MISSING_STATEMENT
from graphops.bookkeeping.records import ExceptionRecord, Holder


def follows(later: Span, earlier: Span) -> bool:
    is_joined = later.opening_minor == earlier.closing_minor
    return later != earlier and is_joined and earlier.last <= later.first


def gaps_between(spans: Sequence[Span]) -> Iterator[Gap]:
    """A statement must go on from the one before it, unless the two overlap."""
    for span in spans:
        same_account = [other for other in spans if other.account == span.account]
        earlier = [other for other in same_account if other.first < span.first]
        if not earlier or any(other.last >= span.first for other in earlier):
            continue
        before = max(earlier, key=lambda other: (other.last, other.is_closed))
        recent = (other for other in same_account if other.last >= before.last)
        if not any(follows(span, other) for other in recent):
            yield Gap(before.closing_minor, span.opening_minor, before.last, span.last)


def ask_about_gaps(book: Book, holder: Holder, gaps: tuple[Gap, ...]) -> None:
    entity, currency = holder
    if not gaps:
        book.clear_exception(MISSING_STATEMENT, repr(holder))
        return
    listed = "; ".join(
        f"between {gap.after} and {gap.before}, from {book.money(gap.from_minor, currency)} to "
        f"{book.money(gap.to_minor, currency)}"
        for gap in gaps
    )
    detail = (
        f"A statement of {entity!r} is missing: {listed}. Its cash is right, but payments and "
        "returns of those days are not booked."
    )
    amount = sum(gap.to_minor - gap.from_minor for gap in gaps)
    about = entity, "", currency, amount
    book.raise_exception(ExceptionRecord("", MISSING_STATEMENT, repr(holder), detail, *about), gaps)


def join_statements(book: Book, former: Holder, holder: Holder, spans: set[Span]) -> None:
    """Two names have become one party, and the statements of each may fill the other's gaps."""
    book.clear_exception(MISSING_STATEMENT, repr(former))
    if spans:
        joined = tuple(sorted(spans))
        gaps = tuple(gaps_between(joined))
        book.put_account(book.accounts[holder]._replace(spans=joined, gaps=gaps))
        ask_about_gaps(book, holder, gaps)
