"""Replay a plan against its ledger and policy, with no logic in common with the planner."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import pandas as pd

from graphops.calendar import with_fixed_days
from graphops.ledger import Ledger
from graphops.plan import CurrencySummary, Plan, relative_gap
from graphops.policy import Policy
from graphops.verify.book import require
from graphops.verify.bounds import (
    check_bound,
    check_least_set_off,
    price_tables,
    require_price_table,
)
from graphops.verify.invoices import check_no_cycle
from graphops.verify.replay import Replay, replay_currency
from graphops.verify.rows import matched_statement, require_movements

__all__ = ["Replay", "VerifiedPlan", "replay", "verify"]

# Sums of floats differ by this much when they are taken in another order.
_FLOAT_NOISE = 1e-8
_CREDIT = ["credit_line_minor", "drawn_minor"]
# Figures that a summary with no `bound_covers` lacks.
_LATER_FIGURES = ("overdue_minor", "early_minor", "drawn_minor")
_Tables = TypeVar("_Tables", Plan, Ledger)


class VerifiedPlan:
    """A plan that holds. Making one replays it, and only one of these can be written anywhere.

    It keeps the plan and the ledger to itself and hands out copies, so that no later edit can
    change what is written.
    """

    __slots__ = ("_credit", "_ledger", "_plan")

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        plan, ledger = _copy(plan, deep=True), _copy(ledger, deep=True)
        require(plan.policy.start_date is not None, "The plan has no start date.")
        require(
            set(plan.currencies) == set(ledger.currencies),
            "The summary's currencies are not those owed.",
        )
        covers = {code: summary.bound_covers for code, summary in plan.currencies.items()}
        replays = replay(
            ledger, plan.policy, plan.statement, plan.payments, plan.injections, covers
        )
        if plan.prices is not None:
            require_price_table(plan.prices, plan.policy.periods)
        summaries = {
            code: _checked_summary(plan, ledger, replays[code]) for code in plan.currencies
        }
        self._plan, self._ledger = replace(plan, currencies=summaries), ledger
        credit = {code: replayed.positions[_CREDIT] for code, replayed in replays.items()}
        # A plan for a ledger in which nothing is owed has no currency.
        credit = credit or {"": pd.DataFrame(0, pd.Index([], dtype="str"), _CREDIT)}
        self._credit = pd.concat(credit, names=["currency", "entity"]).reset_index()

    @property
    def plan(self) -> Plan:
        return _copy(self._plan)

    @property
    def ledger(self) -> Ledger:
        return _copy(self._ledger)

    @property
    def statement(self) -> pd.DataFrame:
        return self.plan.statement

    @property
    def payments(self) -> pd.DataFrame:
        return self.plan.payments

    @property
    def injections(self) -> pd.DataFrame:
        return self.plan.injections

    @property
    def positions(self) -> pd.DataFrame:
        return self.plan.positions

    @property
    def currencies(self) -> dict[str, CurrencySummary]:
        return dict(self._plan.currencies)

    @property
    def dates(self) -> list[dt.date]:
        return self._plan.dates

    @property
    def settlement_times(self) -> list[dt.datetime]:
        return self._plan.settlement_times

    @property
    def credit(self) -> pd.DataFrame:
        """`currency, entity, credit_line_minor, drawn_minor`: the deepest overdraft at a close."""
        return self._credit.copy(deep=False)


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
    covers: Mapping[str, str] | None = None,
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
            invoices[invoices["currency"] == code],
            payments[payments["currency"] == code],
            injections[injections["currency"] == code],
            covers[code] if covers else "schedule",
        )
        for code in ledger.currencies
    }


def _copy(tables: _Tables, deep: bool = False) -> _Tables:
    """A copy of a plan or ledger. pandas copies a shallow table's data once it is written to."""
    copies: dict[str, Any] = {}
    for name, value in vars(tables).items():
        if isinstance(value, pd.DataFrame | Mapping):
            copies[name] = value.copy(deep) if isinstance(value, pd.DataFrame) else dict(value)
    return replace(tables, **copies)


def _checked_summary(plan: Plan, ledger: Ledger, replayed: Replay) -> CurrencySummary:
    """One currency's summary, with no claim in it that was not checked or marked as unchecked."""
    currency = replayed.book.currency
    summary = plan.currencies[currency]
    if not summary.bound_covers:
        summary = replace(summary, **{name: getattr(replayed, name) for name in _LATER_FIGURES})
    if plan.prices is None:
        summary = replace(summary, bound_proof="solver", set_off_proof="solver")
    require(
        (summary.decimals, summary.cash_assumed)
        == (ledger.decimals[currency], ledger.cash_assumed),
        f"The {currency} summary's decimals or source of cash are not the ledger's.",
    )
    positions = plan.positions[plan.positions["currency"] == currency].set_index("entity")
    found = replayed.positions.drop(columns=_CREDIT)
    require(
        len(positions) == len(found)
        and positions.index.is_unique
        and found.equals(positions.reindex(found.index)[found.columns]),
        f"The {currency} positions are not those that the payments lead to.",
    )
    _compare_figures(currency, summary, replayed, plan.policy)
    _check_claims(summary, replayed, plan)
    return summary


def _check_claims(summary: CurrencySummary, replayed: Replay, plan: Plan) -> None:
    """Check what the summary says of its set-off and its bound."""
    book, policy = replayed.book, plan.policy
    if summary.compression == "kept":
        require(not summary.set_off_minor, f"The {book.currency} plan is kept, but has set-offs.")
    else:
        allowed = ("auto", "joint") if book.joint else ("auto", "none", "greedy", "optimal")
        require(
            policy.compression in allowed,
            f"The {book.currency} bound does not cover what the policy asks.",
        )
        if not book.joint and policy.compression != "none" and summary.status != "time_limit":
            check_no_cycle(book, policy)
    if plan.prices is not None and "prices" in (summary.bound_proof, summary.set_off_proof):
        prices = price_tables(book, plan.prices, policy.periods)
        if summary.set_off_proof == "prices":
            check_least_set_off(book, policy, prices)
        if summary.bound_proof == "prices":
            check_bound(replayed, policy, prices, summary.lower_bound)


def _compare_figures(
    currency: str, summary: CurrencySummary, replayed: Replay, policy: Policy
) -> None:
    for name in (field.name for field in fields(Replay)):
        if name.endswith("_minor") or name == "non_cleared":
            stated, found = getattr(summary, name), getattr(replayed, name)
            require(stated == found, f"The {currency} summary has {name} {stated}, not {found}.")
    objective = replayed.objective + summary.own_terms_cost
    require(
        math.isclose(summary.objective, objective, rel_tol=_FLOAT_NOISE, abs_tol=_FLOAT_NOISE),
        f"The {currency} summary has the objective {summary.objective}, not {objective}.",
    )
    require(
        not summary.own_terms_cost or summary.bound_proof == "solver",
        f"No prices can prove the {currency} bound under terms written in Python.",
    )
    require(summary.lower_bound <= summary.objective, f"The {currency} bound is above its plan.")
    gap = relative_gap(summary.objective, summary.lower_bound)
    require(
        summary.status != "optimal" or gap <= policy.gap + _FLOAT_NOISE,
        f"The {currency} plan is called optimal at a gap of {gap:.2g}.",
    )
