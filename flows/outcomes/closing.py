"""The outcomes of closing a cycle: deals, and the tables that each party gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from flows.outcomes.change import Change
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.netting.deals import Need
from graphops.messages import Note

AMOUNT_COLUMNS = ("debit", "credit", "amount")


@dataclass(frozen=True)
class DealPosition:
    """The centre's `deals`, what it has yet to deal, and what it has dealt beyond any need."""

    deals: Sequence[Deal]
    needs: Sequence[Need]
    surplus: Mapping[str, int]
    decimals: Mapping[str, int]


@dataclass(frozen=True)
class Dealt:
    """`stored` are the new deals of a file, and `repeats` counts the others."""

    change: Change
    stored: tuple[Deal, ...]
    repeats: int
    position: DealPosition


@dataclass(frozen=True)
class PartyTables:
    """Rows of text for each party. `last_event` is the last that has given any party a row."""

    columns: tuple[str, ...]
    rows: Mapping[str, Sequence[tuple[str, ...]]]
    last_event: str = ""
    notes: tuple[Note, ...] = ()

    def together(self) -> list[dict[str, str]]:
        """All rows, each with its `party` first."""
        return [
            dict(zip(("party", *self.columns), (party, *row), strict=True))
            for party in sorted(self.rows)
            for row in self.rows[party]
        ]


@dataclass(frozen=True)
class Ageing:
    """A row for each party, counterparty, account and currency: the `balance`, and it by age."""

    rows: Sequence[Mapping[str, str | Decimal]]
    notes: tuple[Note, ...]
