"""How much of a book's past an event needs."""

import datetime as dt
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from graphops.bookkeeping.records import Instruction

# MT940 has room for only so many characters of an id.
SHORT_ID = 16


@dataclass(frozen=True, kw_only=True)
class History:
    """Which runs' payments and ended instructions to read, beside the instructions that are live.

    They are the `runs`, and those with a record that is dated `since` a day, was booked after a
    version, or has one of the `names` as its reference, or as the `short_id` of its id, batch or
    file. The `runs_sharing_evidence` with these come too. `all_invoices` reads the closed invoices
    at once, and not as they are asked for.
    """

    runs: Collection[str] = ()
    since: dt.date | None = None
    after_version: int | None = None
    names: Collection[str] = ()
    everything: bool = False
    all_invoices: bool = False


NO_HISTORY = History()
WHOLE_HISTORY = History(everything=True, all_invoices=True)


def short_id(name: str) -> str:
    return name[:SHORT_ID].upper()


def runs_sharing_evidence(instructions: Iterable[Instruction]) -> set[str]:
    """The runs with a payment that must be judged together with one of these."""
    return {
        run_id
        for sent in instructions
        for evidence in (sent.sightings, sent.statuses)
        for piece in evidence
        for run_id in piece.runs
    }
