"""Plans and runs as a Python user holds them: they print, draw and compare."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import pandas as pd

from flows.outcomes.books import Comparison
from flows.report.notebook import Drawing, cell_html, plan_drawing
from flows.text.front_ends import PYTHON
from flows.text.outstanding import Outstanding
from flows.text.runs import run_heading
from flows.text.summary import summary_text
from graphops import verify
from graphops.cycles import cycles_in_plan
from graphops.errors import InputError
from graphops.money import format_minor
from graphops.store import Run


class VerifiedPlan(verify.VerifiedPlan):
    """A plan that has passed the verifier. It prints as its summary."""

    __slots__ = ()

    @classmethod
    def of(cls, verified: verify.VerifiedPlan) -> Self:
        """The same plan, with no second replay."""
        plan = cls.__new__(cls)
        plan._plan, plan._ledger, plan._credit = verified._plan, verified._ledger, verified._credit
        return plan

    def draw(self) -> Drawing:
        """What is still owed at each day's close, beside paying pro rata."""
        return plan_drawing(self.currencies, self.dates)

    def cycles(self, party: object = None) -> pd.DataFrame:
        """The set-off as cycles, or those through one party, the largest first."""
        return cycles_in_plan(self._plan, None if party is None else str(party)).table

    def compare(self, other: "verify.VerifiedPlan | PublishedRun") -> Comparison:
        """Both plans' figures side by side, and the payments that differ."""
        other = other.plan if isinstance(other, PublishedRun) else other
        if not isinstance(other, verify.VerifiedPlan):
            raise InputError(f"other: a {type(other).__name__} is no plan.")
        return Comparison(
            (self.currencies, other.currencies),
            (self.dates, other.dates),
            _differing_payments(self, other),
        )

    def __repr__(self) -> str:
        return summary_text(self._plan)

    def _repr_html_(self) -> str:
        return cell_html(repr(self), self.draw())


class ControlledPlan(VerifiedPlan):
    """A plan of a book that needs approvals."""

    __slots__ = ()
    needs_approval = True


@dataclass(frozen=True, eq=False)
class PublishedRun:
    """A run of a book with its plan. `outstanding` is what was in flight or held at the time."""

    record: Run
    plan: VerifiedPlan
    outstanding: Outstanding

    @property
    def id(self) -> str:
        return self.record.id

    @property
    def business_date(self) -> dt.date:
        return self.record.business_date

    def __repr__(self) -> str:
        parts = run_heading(self.record), repr(self.plan), self.outstanding.text(PYTHON)
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        return cell_html(repr(self), self.plan.draw())


def _differing_payments(plan: verify.VerifiedPlan, other: verify.VerifiedPlan) -> pd.DataFrame:
    """By date, as the plans may start on different days, and with amounts as exact text."""
    decimals = {
        code: max(
            each.currencies[code].decimals for each in (plan, other) if code in each.currencies
        )
        for code in {*plan.currencies, *other.currencies}
    }
    ours, theirs = (_paid(each, decimals) for each in (plan, other))
    rows = []
    for key in sorted(key for key in {*ours, *theirs} if ours.get(key) != theirs.get(key)):
        date, currency, debtor, creditor = key
        amounts = (format_minor(side.get(key, 0), decimals[currency]) for side in (ours, theirs))
        rows.append((date, debtor, creditor, currency, *amounts))
    return pd.DataFrame(rows, columns=["date", "debtor", "creditor", "currency", "plan", "other"])


def _paid(plan: verify.VerifiedPlan, decimals: dict[str, int]) -> dict[tuple[str, ...], int]:
    dates = [date.isoformat() for date in plan.dates]
    scale = {code: 10 ** (decimals[code] - each.decimals) for code, each in plan.currencies.items()}
    names = ("period", "currency", "debtor", "creditor", "amount_minor")
    rows = zip(*(plan.payments[name].tolist() for name in names), strict=True)
    return {
        (dates[period - 1], currency, debtor, creditor): amount * scale[currency]
        for period, currency, debtor, creditor, amount in rows
    }
