"""The outcomes of the use cases that move a book's money."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from flows.outcomes.change import Change
from graphops.bookkeeping.banking.reconciliation import Outcome
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.control_records import RequestedRelease
from graphops.bookkeeping.records import ExceptionRecord, Instruction, Payment, PlanRecord
from graphops.bookkeeping.release import Release
from graphops.messages import Note


@dataclass(frozen=True)
class Released:
    """A period's release. `today` is the book's, and `paths` are the bank files written.

    While its `request` waits for approval, `release` is what would be sent.
    """

    change: Change
    day: dt.date
    today: dt.date
    release: Release
    paths: tuple[Path, ...]
    plan: PlanRecord
    is_dry_run: bool
    request: RequestedRelease | None = None


@dataclass(frozen=True)
class Cancelled:
    """`payments` are those that were still drafts or in flight."""

    change: Change
    payments: tuple[Instruction, ...]


@dataclass(frozen=True)
class Reconciled:
    """`payments` are those that the reports concern. `counts` are as in a `Reconciliation`."""

    change: Change
    counts: Counter[str]
    payments: tuple[tuple[Instruction, Outcome], ...]
    is_dry_run: bool


@dataclass(frozen=True)
class InboxRead:
    """`refused` has the cause for each file that stays, and `refusals` raised their exceptions.

    A dry run has no `refusals`.
    """

    has_reports: bool
    booked: tuple[Reconciled, ...]
    refused: Mapping[str, str]
    refusals: Change | None


@dataclass(frozen=True)
class Confirmed:
    """What was booked, and how many of the reported payments had been booked before."""

    change: Change
    run_id: str
    set_offs: int
    payments: tuple[Payment, ...]
    repeats: int
    reading_notes: tuple[Note, ...]


@dataclass(frozen=True)
class Reversed:
    """`payments` are the reversals, whose amounts are negative."""

    change: Change
    payments: tuple[Payment, ...]
    set_offs: int
    decisions: tuple[ExceptionRecord, ...] = ()
    deals: tuple[Deal, ...] = ()
