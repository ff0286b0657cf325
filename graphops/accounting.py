"""What the accounting systems report, before a book compares it with what it knows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.ledger import Ledger

# In `Export.unreported`, it stands for every party that is not in `Sides.reported`.
ANY_PARTY = ""


class Doubt(NamedTuple):
    """Something in the files that needs a person, such as two sides that disagree on a debt.

    `invoice` is the id of the row that it concerns, if any. With `holds`, that row is neither set
    off nor paid. `detail` is a sentence that stays the same for as long as the facts do, so it
    names no row number and no path.
    """

    kind: str
    detail: str
    debtor: str = ""
    creditor: str = ""
    currency: str = ""
    invoice: str = ""
    amount_minor: int = 0
    holds: bool = False


@dataclass(frozen=True)
class Sides:
    """Whose exports were read, and what that means for the rows, which are named by their ids.

    `reported` holds each party with "payables" or "receivables". `other_numbers` is None unless
    both kinds were expected, and else gives the second number by which a row may be known.
    The `renumbered` rows bear their creditor's number in place of their debtor's own. `unconfirmed`
    are the rows whose other side is missing or old.
    """

    reported: frozenset[tuple[str, str]] = frozenset()
    other_numbers: Mapping[str, str] | None = None
    renumbered: frozenset[str] = frozenset()
    unconfirmed: frozenset[str] = frozenset()


NO_SIDES = Sides()


@dataclass(frozen=True, eq=False)
class Export:
    """The rows of one reading. `ledger` gives its cash, cash flows and decimals.

    `rows` has the columns of `Ledger.liabilities`, with credit notes still as negative rows, with
    the rows that are paid, void or zero at an amount of 0, and with no hold set for a doubt. It
    also has:

    - `number`: as typed, or "" where the id was generated.
    - `is_open_amount`: whether the amount is what is left after payments, or the full amount.
    - `as_of`: the day up to which the row includes every payment, or NaT.

    `cash_as_of` dates each row of `ledger.cash` in the same way. `unreported` lists, as a party and
    "payables" or "receivables", the exports that are missing or old: their invoices must stay.
    `matching` has the outcome of each row, where payables and receivables were read.
    """

    ledger: Ledger
    rows: pd.DataFrame
    cash_as_of: "pd.Series[pd.Timestamp]"
    doubts: tuple[Doubt, ...] = ()
    unreported: frozenset[tuple[str, str]] = frozenset()
    sides: Sides = NO_SIDES
    matching: pd.DataFrame | None = None

    @classmethod
    def of(cls, ledger: Ledger) -> Self:
        """A ledger as an undated export of full amounts, with its ids as the numbers."""
        owed = ledger.liabilities
        rows = owed.assign(number=owed["id"], is_open_amount=False, as_of=_no_dates(owed))
        return cls(ledger, rows, _no_dates(ledger.cash))


def number_keys(numbers: pa.ChunkedArray) -> pa.ChunkedArray:
    """Invoice numbers without case, punctuation or leading zeros: `inv-007` is `INV 7`."""
    if not pc.all(pc.string_is_ascii(numbers)).as_py():
        numbers = pc.utf8_normalize(numbers, "NFKC")
    trimmed = pc.replace_substring_regex(pc.utf8_upper(numbers), r"(^|\D)0+(\d)", r"\1\2")
    return pc.replace_substring_regex(trimmed, r"[^\pL\pN]+", "")


def _no_dates(table: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    return pd.Series(pd.NaT, index=table.index, dtype="datetime64[s]")
