"""A ranking of parties by what their failure would cost the others."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from pydantic import Field

from graphops.messages import Note
from graphops.validation import StrictModel


class RankOptions(StrictModel):
    after_set_off: bool = Field(False, title="Rank on what set-off leaves")
    cash_recovery: float = Field(1.0, ge=0, le=1, title="Part of a defaulter's cash recovered")
    receipt_recovery: float = Field(1.0, ge=0, le=1, title="Part of its receipts recovered")


@dataclass(frozen=True, eq=False)
class Ranking:
    """`parties` has a row for each party and currency, the most harmful first.

    - `rank`: its place in its currency, by harm and then by DebtRank.
    - `harm_minor`: how much more all parties leave unpaid, by the clearing vector, if it fails.
    - `debtrank_minor`: the equity that the others lose under linear DebtRank.
    - `brought_down`: how many others default only because it fails.
    - `owes_minor`, `equity_minor`: its own debts and equity.

    `unshocked` has each `currency`'s `defaults` and `shortfall_minor` when nobody fails, and how
    many parties' equity was `stated` in the cash table.
    """

    options: RankOptions
    decimals: Mapping[str, int]
    parties: pd.DataFrame
    unshocked: pd.DataFrame
    cash_assumed: bool
    notes: tuple[Note, ...] = ()
