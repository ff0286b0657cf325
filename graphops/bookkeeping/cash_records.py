"""The records of a book's cash: balances, and the money that is expected from outside."""

import datetime as dt
from typing import NamedTuple

from graphops.bookkeeping.evidence import BankEntry, Span


class Gap(NamedTuple):
    """Missing statements, between the closing of the day `after` and the opening of `before`."""

    from_minor: int
    to_minor: int
    after: dt.date
    before: dt.date


class CashAccount(NamedTuple):
    """A party's cash in one currency.

    `stated_minor` is the last balance from a file, and `bank_minor` the last from a statement,
    until a file replaces it. The balance includes every payment up to `as_of`, and every expected
    cash flow up to `stated_on`. `moves` are the sums booked for each later day, and `entries` the
    bank's among them that are no payment of the book's. `spans` are the days that statements cover.
    A netting centre keeps its `recent` entries of that kind too, among which are its deals, for the
    days since it is `watched_after`.
    """

    entity: str
    currency: str
    cash_minor: int = 0
    stated_minor: int = 0
    min_cash_minor: int = 0
    credit_line_minor: int = 0
    bank_minor: int | None = None
    as_of: dt.date | None = None
    stated_on: dt.date | None = None
    stated_version: int = 0
    moves: tuple[tuple[dt.date, int], ...] = ()
    entries: tuple[BankEntry, ...] = ()
    spans: tuple[Span, ...] = ()
    gaps: tuple[Gap, ...] = ()
    equity_minor: int | None = None
    recent: tuple[BankEntry, ...] = ()
    watched_after: dt.date | None = None

    @property
    def is_undated(self) -> bool:
        """Whether its last balance came with no date."""
        return bool(self.stated_version) and (self.as_of is None or self.stated_on != self.as_of)

    def includes(self, day: dt.date) -> bool:
        return self.as_of is not None and day <= self.as_of


class CashFlow(NamedTuple):
    """Outside cash that is expected on a date or in a period. `booked_by` is an event."""

    entity: str
    currency: str
    amount_minor: int
    date: dt.date | None
    period: int = 0
    loaded_in_period: int = 0
    booked: bool = False
    booked_by: int = 0

    @property
    def book_period(self) -> int:
        return self.period + self.loaded_in_period if self.period else 0

    @property
    def key(self) -> tuple[str, str, dt.date | None, int]:
        return self.entity, self.currency, self.date, self.book_period


class Injection(NamedTuple):
    """A bailout that a run plans for the opening of a period."""

    run_id: str
    period: int
    entity: str
    currency: str
    amount_minor: int
    booked: bool = False
    booked_by: int = 0

    @property
    def key(self) -> tuple[str, int, str, str]:
        return self.run_id, self.period, self.entity, self.currency
