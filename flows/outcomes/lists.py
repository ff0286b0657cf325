"""Lists of a book's items, a page at a time, and one item with its history."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from graphops.bookkeeping.records import ExceptionRecord

_Item = TypeVar("_Item")


@dataclass(frozen=True, kw_only=True)
class ListRequest:
    """`q` is a part of a number or a name, and `sort` a column, with `-` for the largest first.

    `cursor` is a page's `next`. With no `limit`, the page has all the rest.
    """

    book: str
    party: str = ""
    q: str = ""
    status: str = ""
    sort: str = ""
    cursor: str = ""
    limit: int | None = 50


@dataclass(frozen=True)
class Page(Generic[_Item]):
    """`request` has its defaults filled in. `parties` are the list's, if few enough to offer."""

    request: ListRequest
    items: Sequence[_Item]
    start: int
    total: int
    decimals: Mapping[str, int]
    parties: Sequence[str]

    @property
    def next(self) -> str | None:
        end = self.start + len(self.items)
        return str(end) if end < self.total else None

    @property
    def previous(self) -> str | None:
        return str(max(self.start - (self.request.limit or 0), 0)) if self.start else None


class InvoiceItem(NamedTuple):
    """`number` is the caller's own, if a party's user asks, and `other_number` the other side's."""

    id: str
    number: str
    other_number: str
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    open_minor: int
    in_flight_minor: int
    due_date: dt.date | None
    held: bool
    status: str


class PaymentItem(NamedTuple):
    """Money that was released or booked. `reason` is why it failed."""

    id: str
    date: dt.date
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    status: str
    role: str
    reason: str
    reference: str
    file: str


class Step(NamedTuple):
    """One line of an item's history. A party's user is shown no `event`, `by` or `note`."""

    at: str
    what: str
    amount_minor: int
    event: str = ""
    by: str = ""
    note: str = ""


@dataclass(frozen=True)
class InvoiceHistory:
    invoice: InvoiceItem
    steps: Sequence[Step]
    payments: Sequence[PaymentItem]
    exceptions: Sequence[ExceptionRecord]
    decimals: Mapping[str, int]


@dataclass(frozen=True)
class PaymentHistory:
    """`invoices` are the first of `invoice_count`, each with its share.

    The accounts are JSON. They, the run and the release are empty for a party's user.
    """

    payment: PaymentItem
    steps: Sequence[Step]
    invoices: Sequence[tuple[InvoiceItem, int]]
    invoice_count: int
    decimals: Mapping[str, int]
    remittance: str = ""
    payer_account: str = ""
    payee_account: str = ""
    run_id: str = ""
    period: int = 0
    release: int = 0


class NamedItems(NamedTuple):
    """Items by their ids."""

    exceptions: Mapping[str, ExceptionRecord]
    payments: Mapping[str, PaymentItem]
    decimals: Mapping[str, int]
