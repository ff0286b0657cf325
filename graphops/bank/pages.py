"""A statement's pages, joined and checked against its balances."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from graphops.bank.reports import Balance, Booking, Statement


@dataclass
class Page:
    """A statement or a part of one, for one account and currency."""

    id: str
    account: str
    currency: str
    form: str
    bookings: list[Booking] = field(default_factory=list)
    entry_count: int = 0
    opening: Balance | None = None
    closing: Balance | None = None
    is_first: bool = True
    is_last: bool = True
    faults: list[str] = field(default_factory=list)


def joined(pages: Iterable[Page]) -> Iterator[Statement]:
    """Add each later page to its account's unfinished statement, if the file has that."""
    statements: list[Page] = []
    latest: dict[tuple[str, str], Page] = {}
    for page in pages:
        start = latest.get((page.account, page.currency))
        if start and not start.is_last and not page.is_first:
            start.bookings += page.bookings
            start.entry_count += page.entry_count
            start.faults += page.faults
            start.closing, start.is_last = page.closing, page.is_last
        else:
            statements.append(page)
            latest[page.account, page.currency] = page
    return map(_checked, statements)


def _checked(page: Page) -> Statement:
    opening, closing = page.opening, page.closing if page.is_last else None
    faults = list(dict.fromkeys(page.faults))
    if opening and closing:
        booked = sum(booking.amount for booking in page.bookings if not booking.is_pending)
        if opening.amount + booked != closing.amount:
            faults.append(
                f"The balances do not add up: the opening {opening.amount} and the entries give "
                f"{opening.amount + booked} {page.currency}, but the closing is {closing.amount}."
            )
    return Statement(
        page.id,
        page.account,
        page.currency,
        tuple(page.bookings),
        opening,
        closing,
        tuple(faults),
        is_continued=not page.is_first,
        entry_count=page.entry_count,
        form=page.form,
        carried=None if page.is_last else page.closing,
    )
