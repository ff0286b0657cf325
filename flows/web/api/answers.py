"""What the API answers about a book's items. Every amount is a decimal string."""

import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, Field

from flows.outcomes.change import Change
from flows.outcomes.lists import InvoiceItem, Page, PaymentItem, Step
from flows.outcomes.uploads import Pending
from flows.text.web import WEB
from graphops import accounting
from graphops.bookkeeping.exceptions import choices, takes_amount
from graphops.bookkeeping.records import ExceptionRecord
from graphops.money import format_minor

_Item = TypeVar("_Item", bound=BaseModel)
Decimals = Mapping[str, int]


def amount_of(minor: int, currency: str, decimals: Decimals) -> str:
    """An exception about no amount has no currency."""
    return format_minor(minor, decimals.get(currency, 0))


def with_amounts(record: Any, currency: str, decimals: Decimals) -> dict[str, Any]:
    """A named tuple's fields, with `open_minor` and its like as `open`."""
    return {
        name.removesuffix("_minor"): (
            amount_of(value, currency, decimals) if name.endswith("_minor") else value
        )
        for name, value in record._asdict().items()
    }


class Refusal(BaseModel):
    detail: str
    code: str = ""


class Listed(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = None
    total: int


def listed(page: Page[Any], item: Callable[[Any, Decimals], _Item]) -> Listed[_Item]:
    items = [item(found, page.decimals) for found in page.items]
    return Listed(items=items, next=page.next, total=page.total)


class Invoice(BaseModel):
    id: str
    number: str = Field(description="For a party's user, that party's own number.")
    other_number: str
    debtor: str
    creditor: str
    currency: str
    amount: str
    open: str
    in_flight: str
    due_date: dt.date | None
    held: bool
    status: str

    @classmethod
    def of(cls, invoice: InvoiceItem, decimals: Decimals) -> Self:
        return cls(**with_amounts(invoice, invoice.currency, decimals))


class Payment(BaseModel):
    id: str
    date: dt.date
    debtor: str
    creditor: str
    currency: str
    amount: str
    status: str
    role: str
    reason: str
    reference: str
    file: str

    @classmethod
    def of(cls, payment: PaymentItem, decimals: Decimals) -> Self:
        return cls(**with_amounts(payment, payment.currency, decimals))


class HistoryStep(BaseModel):
    at: str
    what: str
    amount: str
    event: str
    by: str
    note: str

    @classmethod
    def of(cls, step: Step, currency: str, decimals: Decimals) -> Self:
        return cls(**with_amounts(step, currency, decimals))


class Figure(BaseModel):
    """What one side lists, and what is paid if that counts."""

    side: str
    number: str
    currency: str
    amount: str
    is_listed: bool
    invoice_date: dt.date | None
    due_date: dt.date | None
    pays: str | None

    @classmethod
    def of(cls, figure: accounting.Figure) -> Self:
        pays = None if figure.pays is None else f"{figure.pays:f}"
        return cls(**figure._asdict() | {"amount": f"{figure.amount:f}", "pays": pays})


class Comment(BaseModel):
    by: str
    party: str
    at: str
    text: str


class BookException(BaseModel):
    """Something that needs a person: a difference, a dispute, a hold or a doubt."""

    id: str
    kind: str
    status: str
    detail: str
    debtor: str
    creditor: str
    currency: str
    amount: str
    invoice: str
    number: str
    raised_at: str
    party: str = Field(description="Who raised a dispute.")
    code: str = Field(description="The reason of a dispute or a write-off.")
    figures: list[Figure]
    comments: list[Comment]
    decisions: dict[str, str] = Field(description="Each with what it means.")
    takes_amount: bool

    @classmethod
    def of(cls, record: ExceptionRecord, decimals: Decimals) -> Self:
        is_open = record.status == "open"
        details = {
            "figures": list(map(Figure.of, record.figures)),
            "comments": [comment._asdict() for comment in record.comments],
            "decisions": choices(record) if is_open else {},
            "takes_amount": is_open and takes_amount(record),
        }
        return cls(**with_amounts(record, record.currency, decimals) | details)


class Changed(BaseModel):
    """`event` is null if nothing needed to change. `exceptions` are those that it raised."""

    event: str | None
    notes: list[str]
    exceptions: list[str]

    @classmethod
    def of(cls, change: Change, **details: Any) -> Self:
        return cls(
            event=change.event_id if change.is_stored else None,
            notes=[note.strip() for note in WEB.notes(change.notes)],
            exceptions=[record.id for record in change.exceptions],
            **details,
        )


class PendingChange(BaseModel):
    """A change that waits for the book, or that was refused when its turn came."""

    id: str
    status: Literal["pending", "refused"]
    kind: str
    about: str
    by: str
    at: str
    refused: str = Field(description="Why it was refused.")

    @classmethod
    def of(cls, pending: Pending) -> Self:
        return cls(**pending._asdict(), status="refused" if pending.refused else "pending")
