"""The outcomes of loading and auditing a book, and of looking at its runs."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from flows.outcomes.change import Change
from graphops.messages import Note
from graphops.plan import CurrencySummary
from graphops.store import Run
from graphops.verify import VerifiedPlan


@dataclass(frozen=True, eq=False)
class Loaded:
    """What a load did. `cash_repeated`: balances seen before were not laid over booked ones.

    `matching` has the outcome of each row, if the files hold both sides of debts.
    """

    change: Change
    added: int
    updated: int
    withdrawn: int
    unchanged: int
    skipped: int
    credit_notes: int
    balances: int
    cash_flows: int
    cash_repeated: bool
    reading_notes: tuple[Note, ...]
    matching: pd.DataFrame | None


@dataclass(frozen=True)
class Audited:
    """How much an audit has rebuilt from the book's entries, and found to agree."""

    book: str
    invoices: int
    balances: int
    payments: int
    events: int


@dataclass(frozen=True, eq=False)
class RunDetails:
    """A run with its confirmations. A pruned one has its summaries, and no plan."""

    run: Run
    summaries: Mapping[str, CurrencySummary]
    plan: VerifiedPlan | None
    confirmations: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two plans' summaries, and the payments that differ, unless one of them was pruned."""

    summaries: tuple[Mapping[str, CurrencySummary], Mapping[str, CurrencySummary]]
    dates: tuple[Sequence[dt.date], Sequence[dt.date]]
    differing: pd.DataFrame | None
    runs: tuple[Run, Run] | None = None

    @property
    def names(self) -> tuple[str, str]:
        return "run" if self.runs else "plan", "other"


@dataclass(frozen=True)
class Exported:
    run: Run
    folder: Path
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Pruned:
    runs: tuple[Run, ...]
    is_dry_run: bool
