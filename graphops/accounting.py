"""What the accounting systems report, before a book compares it with what it knows."""

import datetime as dt
import json
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any, Generic, NamedTuple, Self, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.ledger import Ledger

# In `Export.unreported`, it stands for every party that is not in `Sides.reported`.
ANY_PARTY = ""
# What only some rows of an export have, each with its value in the others.
ROW_DETAILS: dict[str, Any] = {
    "is_payment": False,
    "mentions": "",
    "debtor_number": "",
    "creditor_number": "",
}
# What people type where an invoice has no number.
NO_NUMBER = {
    *("-", "--", "---", "\u2013", "\u2014", ".", "/", "?", "??", "???", "*", "n/a", "n.a.", "n.a"),
    *("none", "null", "nil", "tbd", "tba", "tbc", "unknown", "no number", "no invoice", "(blank)"),
    *("(none)", "ohne", "keine", "k.a.", "k.A.", "s/n", "sans", "n.v.t.", "nvt", "brak"),
}

_Key = TypeVar("_Key", bound=Hashable)
_WORD = re.compile(r"[^\s,;:()#]+")
_SHORTEST_NUMBER_IN_TEXT = 3


class Figure(NamedTuple):
    """What one side says of an invoice: "payables", "receivables", or an "export" with no side.

    Amounts are in major units, since a book may hold nothing in that currency. The book works out
    the last two: `settled`, how much of its own payments and set-offs the `amount` already shows,
    and what it `pays` if this figure counts. That is None if the figure cannot be chosen.
    """

    side: str
    currency: str
    amount: Decimal
    number: str = ""
    is_listed: bool = True
    is_open_amount: bool = False
    invoice_date: dt.date | None = None
    due_date: dt.date | None = None
    as_of: dt.date | None = None
    settled: Decimal = Decimal(0)
    pays: Decimal | None = None

    @property
    def decimals(self) -> int:
        """The reader gives an amount all the decimals of its currency."""
        return len(f"{self.amount:f}".partition(".")[2])


class Doubt(NamedTuple):
    """Something in the files that needs a person, such as two sides that disagree on a debt.

    `invoice` is the id of the row that it concerns, if any. With `holds`, that row is neither set
    off nor paid. `detail` is a sentence that stays the same for as long as the facts do, so it
    names no row number and no path. Two sides that differ on one row have their `figures`.
    """

    kind: str
    detail: str
    debtor: str = ""
    creditor: str = ""
    currency: str = ""
    invoice: str = ""
    amount_minor: int = 0
    holds: bool = False
    figures: tuple[Figure, ...] = ()
    tolerance_minor: int = 0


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
    - `is_payment`: whether a negative row is a payment line, and no credit note.
    - `mentions`: a negative row's cells that may name an invoice, a line for each.
    - `debtor_number`, `creditor_number`: that side's number, where it is not `number`.
    - `reference`: as typed. It may be the other side's number.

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
        return cls(ledger, rows.assign(reference="", **ROW_DETAILS), _no_dates(ledger.cash))


class InvoiceNumbers(Generic[_Key]):
    """The numbers of one pair's invoices, each under the caller's key for its invoice."""

    def __init__(self, invoices: Iterable[tuple[_Key, Iterable[str]]]) -> None:
        self._keys: dict[str, list[_Key]] = defaultdict(list)
        for key, numbers in invoices:
            for number in filter(None, numbers):
                self._keys[number.casefold()].append(key)

    def named_by(
        self, mentions: str, counts: Callable[[_Key], object] = lambda key: True
    ) -> _Key | None:
        """The invoice whose number is one of the cells, or else a word in one.

        Of instalments it is the first that `counts`. If several invoices are named, none is.
        """
        text = mentions.casefold()
        words = (word.rstrip(".") for word in _WORD.findall(text))
        long_words = [word for word in words if len(word) >= _SHORTEST_NUMBER_IN_TEXT]
        for names in (text.splitlines(), long_words):
            firsts = (islice(filter(counts, self._keys.get(name, ())), 1) for name in names)
            if found := {key for first in firsts for key in first}:
                return found.pop() if len(found) == 1 else None
        return None


def credit_notes_text(shares: list[tuple[str, int]]) -> str:
    """A ledger's `credit_notes`: JSON with each note's number and what it took off the invoice."""
    return json.dumps(shares) if shares else ""


def credit_notes_in(text: str) -> list[tuple[str, int]]:
    return [(number, amount) for number, amount in json.loads(text)] if text else []


def number_keys(numbers: pa.ChunkedArray) -> pa.ChunkedArray:
    """Invoice numbers without case, punctuation or leading zeros: `inv-007` is `INV 7`."""
    if not pc.all(pc.string_is_ascii(numbers)).as_py():
        numbers = pc.utf8_normalize(numbers, "NFKC")
    trimmed = pc.replace_substring_regex(pc.utf8_upper(numbers), r"(^|\D)0+(\d)", r"\1\2")
    return pc.replace_substring_regex(trimmed, r"[^\pL\pN]+", "")


def number_keys_of(numbers: list[str]) -> list[str]:
    keys: list[str] = number_keys(pa.chunked_array([numbers], pa.string())).to_pylist()
    return keys


def _no_dates(table: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    return pd.Series(pd.NaT, index=table.index, dtype="datetime64[s]")
