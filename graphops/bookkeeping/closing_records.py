"""The records that close a cycle: the centre's currency deals, and postings for the accounts."""

import datetime as dt
from typing import Literal, NamedTuple

PostingKind = Literal["set-off", "payment", "netting", "credit note", "write-off", "deal"]


class Deal(NamedTuple):
    """An exchange of currencies, as the centre sees it. Its bank books both amounts on `date`.

    It was dealt for the round or the plan of `for_day`. Against those rates it has made
    `gain_minor` in the `base`. `event` stored it, and made the book's `book_version`.
    """

    id: str
    date: dt.date
    buy_currency: str
    buy_minor: int
    sell_currency: str
    sell_minor: int
    centre: str = ""
    for_day: dt.date = dt.date.min
    base: str = ""
    gain_minor: int = 0
    event: int = 0
    book_version: int = 0
    reversed_by: int = 0

    @property
    def key(self) -> tuple[str, int]:
        return self.id, self.event

    @property
    def legs(self) -> tuple[tuple[str, int], tuple[str, int]]:
        """What it does to the centre's cash in each currency."""
        return (self.buy_currency, self.buy_minor), (self.sell_currency, -self.sell_minor)

    def is_like(self, other: "Deal") -> bool:
        return (self.date, self.legs) == (other.date, other.legs)


class Posting(NamedTuple):
    """A line for one party's accounts. `amount_minor` is a debit, or if negative a credit."""

    kind: PostingKind
    date: dt.date
    account: str
    counterparty: str
    invoice: str
    currency: str
    amount_minor: int


class PostingSheet(NamedTuple):
    """What one event gave one party to post. It never changes, even if the party is renamed.

    A line is known by the sheet's `id` and its place.
    """

    event: int
    party: str
    id: str
    lines: tuple[Posting, ...]

    @property
    def key(self) -> tuple[int, str]:
        return self.event, self.party
