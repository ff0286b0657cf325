"""What a party's upload does or would do. Nothing here holds another party's data."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from graphops.files.read.problems import Answer


class UploadChange(NamedTuple):
    """`what` is `new`, `amount`, `missing`, `due-date` or `credit`.

    `before` is what the book has to pay on it, and `listed` the upload's amount. A change that does
    not count waits, and may hold its invoice meanwhile.
    """

    what: str
    number: str
    counterparty: str
    before: Decimal | None
    currency_before: str
    listed: Decimal
    currency: str
    due_date: dt.date | None
    counts: bool
    holds: bool


@dataclass(frozen=True)
class Uploaded:
    """How a file was read, its totals by currency, and its changes, the largest first.

    A file that cannot be read has `problems`, and may have `answers`: the readings to choose from,
    each with its options and totals. `left_out` counts the rows that are not the party's.
    `strangers` are the names with which it has no invoice, whether or not the book knows them.
    """

    file_name: str
    party: str
    side: str
    read_as: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    answers: tuple[Answer, ...] = ()
    rows: int = 0
    left_out: int = 0
    totals: Mapping[str, Decimal] = field(default_factory=dict)
    changes: tuple[UploadChange, ...] = ()
    unchanged: int = 0
    strangers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Accepted:
    """What is left to pay on the invoice, or None for a credit note."""

    number: str
    currency: str
    payable: Decimal | None


class Pending(NamedTuple):
    """A change that waits for its book, or that was `refused` when its turn came."""

    id: str
    kind: str
    about: str
    by: str
    at: str
    refused: str = ""
