"""Replay a plan against its ledger and policy, with no logic in common with the planner."""

import datetime as dt
import math
from dataclasses import dataclass, fields

import pandas as pd

from graphops.calendar import with_fixed_days
from graphops.ledger import Ledger
from graphops.plan import CurrencySummary, Plan, relative_gap
from graphops.policy import Policy
from graphops.verify.book import require
from graphops.verify.replay import Replay, replay_currency
from graphops.verify.rows import matched_statement, require_movements

__all__ = ["Replay", "VerifiedPlan", "replay", "verify"]

# Sums of floats differ by this much when they are taken in another order.
_FLOAT_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class VerifiedPlan:
    """A plan that holds. Making one replays it, and only one of these can be written anywhere."""

    plan: Plan
    ledger: Ledger

    def __post_init__(self) -> None:
        plan = self.plan
        require(plan.policy.start_date is not None, "The plan has no start date.")
        replays = replay(self.ledger, plan.policy, plan.statement, plan.payments, plan.injections)
        require(
            set(plan.currencies) == set(replays), "The summary's currencies are not those owed."
        )
        for currency, replayed in replays.items():
            summary = plan.currencies[currency]
            _compare_figures(currency, summary, replayed, plan.policy)
            require(
                (summary.decimals, summary.cash_assumed)
                == (self.ledger.decimals[currency], self.ledger.cash_assumed),
                f"The {currency} summary's decimals or source of cash are not the ledger's.",
            )
            positions = plan.positions[plan.positions["currency"] == currency].set_index("entity")
            require(
                len(positions) == len(replayed.positions)
                and positions.index.is_unique
                and replayed.positions.equals(
                    positions.reindex(replayed.positions.index)[replayed.positions.columns]
                ),
                f"The {currency} positions are not those that the payments lead to.",
            )

    # The tables are copies, so that changing one cannot change what is written.
    @property
    def statement(self) -> pd.DataFrame:
        return self.plan.statement.copy(deep=False)

    @property
    def payments(self) -> pd.DataFrame:
        return self.plan.payments.copy(deep=False)

    @property
    def injections(self) -> pd.DataFrame:
        return self.plan.injections.copy(deep=False)

    @property
    def positions(self) -> pd.DataFrame:
        return self.plan.positions.copy(deep=False)

    @property
    def currencies(self) -> dict[str, CurrencySummary]:
        return dict(self.plan.currencies)

    @property
    def dates(self) -> list[dt.date]:
        return self.plan.dates

    @property
    def settlement_times(self) -> list[dt.datetime]:
        return self.plan.settlement_times


def verify(plan: Plan, ledger: Ledger, policy: Policy) -> VerifiedPlan:
    """Raise `VerificationError` at the first rule that the plan breaks."""
    settled: dict[str, object] = {"start_date": policy.start_date or plan.policy.start_date}
    settled["calendar"] = with_fixed_days(policy, ledger.currencies).calendar
    if policy.objective == "fastest":
        settled["periods"] = max(policy.periods, plan.policy.periods)
    require(policy.model_copy(update=settled) == plan.policy, "The plan follows another policy.")
    return VerifiedPlan(plan, ledger)


def replay(
    ledger: Ledger,
    policy: Policy,
    statement: pd.DataFrame,
    payments: pd.DataFrame,
    injections: pd.DataFrame,
) -> dict[str, Replay]:
    """Check a plan's bare tables, and return the figures of each currency."""
    invoices = matched_statement(ledger, statement)
    require_movements(payments, "payment", ledger, policy)
    require_movements(injections, "injection", ledger, policy)
    return {
        code: replay_currency(
            code,
            ledger,
            policy,
            *(table[table["currency"] == code] for table in (invoices, payments, injections)),
        )
        for code in ledger.currencies
    }


def _compare_figures(
    currency: str, summary: CurrencySummary, replayed: Replay, policy: Policy
) -> None:
    for name in (field.name for field in fields(Replay)):
        if name not in ("objective", "positions"):
            stated, found = getattr(summary, name), getattr(replayed, name)
            require(stated == found, f"The {currency} summary has {name} {stated}, not {found}.")
    objective = replayed.objective + summary.own_terms_cost
    require(
        math.isclose(summary.objective, objective, rel_tol=_FLOAT_NOISE, abs_tol=_FLOAT_NOISE),
        f"The {currency} summary has the objective {summary.objective}, not {objective}.",
    )
    require(summary.lower_bound <= summary.objective, f"The {currency} bound is above its plan.")
    gap = relative_gap(summary.objective, summary.lower_bound)
    require(
        summary.status != "optimal" or gap <= policy.gap + _FLOAT_NOISE,
        f"The {currency} plan is called optimal at a gap of {gap:.2g}.",
    )
