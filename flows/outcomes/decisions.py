"""The outcomes of decisions, holds and disputes."""

from dataclasses import dataclass
from typing import NamedTuple

from flows.outcomes.change import Change
from graphops.bookkeeping.records import ExceptionRecord, Invoice


class Decided(NamedTuple):
    """`status` is the exception's status before. Only an open one takes a `decision`.

    `invoice` is the one that it was about, as the decision has left it. Another exception may still
    hold it.
    """

    id: str
    status: str
    decision: str = ""
    invoice: Invoice | None = None
    is_still_held: bool = False


@dataclass(frozen=True)
class Resolved:
    """The first exception's fields can be read here too."""

    change: Change
    decided: tuple[Decided, ...]

    @property
    def exception_id(self) -> str:
        return self.decided[0].id

    @property
    def status(self) -> str:
        return self.decided[0].status

    @property
    def decision(self) -> str:
        return self.decided[0].decision


@dataclass(frozen=True)
class WrittenOff:
    change: Change
    record: ExceptionRecord
    invoice: Invoice
    is_still_held: bool


@dataclass(frozen=True)
class Held:
    """The holds that were put on or lifted."""

    change: Change
    records: tuple[ExceptionRecord, ...]


@dataclass(frozen=True)
class Disputed:
    """A dispute after a change. It has nothing that its two parties may not see.

    `event_id` is empty for a party's user, and if nothing changed.
    """

    book: str
    id: str
    status: str
    number: str
    debtor: str
    creditor: str
    currency: str
    in_flight_minor: int
    decimals: int
    comments: int
    event_id: str
