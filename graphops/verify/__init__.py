"""Replay a plan against its ledger and policy, with no logic in common with the planner."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import pandas as pd

from graphops.calendar import with_fixed_days
from graphops.combinations import choices_of, objection
from graphops.ledger import Ledger
from graphops.plan import CurrencySummary, Plan, relative_gap
from graphops.policy import Policy
from graphops.settlement.terms import terms_in_force
from graphops.verify.bounds import (
    check_bound,
    check_least_set_off,
    price_tables,
    require_price_table,
)
from graphops.verify.invoices import check_no_cycle
from graphops.verify.numbering import require
from graphops.verify.obstacles import obstacles
from graphops.verify.purse_cash import PurseCash
from graphops.verify.replay import Replay, replay_currency
from graphops.verify.rows import matched_statement, require_movements
from graphops.verify.transfers import NumberedPurses, check_transfers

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

    __slots__ = ("__weakref__", "_credit", "_ledger", "_plan")
    needs_approval = False

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        plan, ledger = _copy(plan, deep=True), _copy(ledger, deep=True)
        require(plan.policy.start_date is not None, "The plan has no start date.")
        refusal = objection(choices_of(plan.policy)) if plan.policy.is_discrete else ""
        require(not refusal, refusal)
        require(
            set(plan.currencies) == set(ledger.currencies),
            "The summary's currencies are not those owed.",
        )
        covers = {code: summary.bound_covers for code, summary in plan.currencies.items()}
        purses = _number_purses(plan, ledger)
        converts = purses is not None and purses.converts and plan.policy.solver != "none"
        require(
            all((each == "currencies") == converts for each in covers.values()),
            "The bounds do not cover the currencies that are planned together.",
        )
        # Where currencies are converted, a bailout goes to a purse and not to one currency's party.
        bailouts = plan.injections.iloc[:0] if converts else plan.injections
        tables = plan.statement, plan.payments, bailouts
        replays = replay(ledger, plan.policy, *tables, plan.currencies)
        if plan.prices is not None:
            require_price_table(plan.prices, plan.policy.periods)
        cash = None
        if purses is not None and plan.transfers is not None:
            periods = plan.policy.periods
            receipts = check_transfers(purses, ledger, plan.payments, plan.transfers, periods)
            if converts:
                require_movements(plan.injections, "injection", purses.codes, plan.policy)
                cash = PurseCash(purses, plan, ledger, receipts, replays)
                replays = _with_purse_cash(replays, plan, cash)
        summaries = {
            code: _checked_summary(plan, ledger, replays[code]) for code in plan.currencies
        }
        if (
            cash
            and plan.prices is not None
            and any(each.bound_proof == "prices" for each in summaries.values())
        ):
            cash.check_bound(plan.prices)
        if plan.policy.is_discrete and replays:
            causes = plan.statement["id"].map(obstacles(replays, plan.policy, cash))
            statement = plan.statement.assign(obstacle=causes.astype("str").fillna(""))
            plan = replace(plan, statement=statement)
        self._plan, self._ledger = replace(plan, currencies=summaries), ledger
        credit = {code: replayed.positions[_CREDIT] for code, replayed in replays.items()}
        # A plan for a ledger in which nothing is owed has no currency.
        credit = credit or {"": pd.DataFrame(0, pd.Index([], dtype="str"), _CREDIT)}
        nobody = {"": pd.DataFrame(columns=_CREDIT, dtype="int64")}
        by_currency = pd.concat(credit or nobody, names=["currency", "entity"]).reset_index()
        self._credit = cash.credit if cash else by_currency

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
    def transfers(self) -> pd.DataFrame | None:
        return self.plan.transfers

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
    if policy.calendar.holidays is None or policy.calendar != plan.policy.calendar:
        settled["calendar"] = with_fixed_days(policy, ledger.paid_currencies).calendar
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
    summaries: Mapping[str, CurrencySummary] | None = None,
) -> dict[str, Replay]:
    """Check a plan's bare tables, and return the figures of each currency."""
    invoices = matched_statement(ledger, statement, policy)
    require_movements(payments, "payment", ledger.currencies, policy)
    require_movements(injections, "injection", ledger.currencies, policy)
    return {
        code: replay_currency(
            code,
            ledger,
            policy,
            invoices[invoices["currency"] == code],
            payments[payments["currency"] == code],
            injections[injections["currency"] == code],
            summaries[code].bound_covers if summaries else "schedule",
            summaries[code].weights if summaries else "invoice",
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


def _number_purses(plan: Plan, ledger: Ledger) -> NumberedPurses | None:
    """The purses of a plan that nets, once its terms are known to be the ledger's."""
    netting = terms_in_force(ledger, plan.policy)
    require(plan.netting == netting, "The plan follows other rates or choices than the ledger.")
    require(
        (plan.transfers is None) == (netting is None),
        "A plan has transfers under net settlement, and only then.",
    )
    return None if netting is None else NumberedPurses(ledger, plan.policy, netting)


def _with_purse_cash(replays: dict[str, Replay], plan: Plan, cash: PurseCash) -> dict[str, Replay]:
    """Each currency's figures with the bailouts and credit in it, and its part of credit's cost."""
    assert plan.netting is not None and plan.netting.rates is not None
    injected = plan.injections.groupby("currency")["amount_minor"].sum()
    drawn = cash.credit.groupby("currency")["drawn_minor"].sum()
    part, per_base = cash.credit_cost / len(replays), plan.netting.rates.per_base
    return {
        code: replace(
            replayed,
            injected_minor=int(injected.get(code, 0)),
            drawn_minor=int(drawn.get(code, 0)),
            objective=replayed.objective + part * float(per_base[code]),
        )
        for code, replayed in replays.items()
    }


def _require_positions(plan: Plan, replayed: Replay) -> None:
    currency = replayed.debts.currency
    positions = plan.positions[plan.positions["currency"] == currency].set_index("entity")
    found = replayed.positions.drop(columns=_CREDIT)
    require(
        len(positions) == len(found)
        and positions.index.is_unique
        and found.equals(positions.reindex(found.index)[found.columns]),
        f"The {currency} positions are not those that the payments lead to.",
    )


def _checked_summary(plan: Plan, ledger: Ledger, replayed: Replay) -> CurrencySummary:
    """One currency's summary, with no claim in it that was not checked or marked as unchecked."""
    currency = replayed.debts.currency
    summary = plan.currencies[currency]
    if not summary.bound_covers:
        summary = replace(summary, **{name: getattr(replayed, name) for name in _LATER_FIGURES})
    if summary.floor_minor is None:
        summary = replace(summary, floor_minor=replayed.floor_minor)
    if plan.prices is None:
        summary = replace(summary, bound_proof="solver", set_off_proof="solver")
    require(
        (summary.decimals, summary.cash_assumed)
        == (ledger.decimals[currency], ledger.cash_assumed),
        f"The {currency} summary's decimals or source of cash are not the ledger's.",
    )
    if summary.bound_covers != "currencies":
        _require_positions(plan, replayed)
    _compare_figures(currency, summary, replayed, plan.policy)
    _check_claims(summary, replayed, plan)
    return summary


def _check_claims(summary: CurrencySummary, replayed: Replay, plan: Plan) -> None:
    """Check what the summary says of its set-off and its bound."""
    debts, policy = replayed.debts, plan.policy
    if summary.compression == "kept":
        require(not summary.set_off_minor, f"The {debts.currency} plan is kept, but has set-offs.")
    elif (summary.bound_covers, summary.compression, policy.compression) == (
        "currencies",
        "none",
        "auto",
    ):
        require(not summary.set_off_minor, f"The {debts.currency} set-off is said to be none.")
    else:
        allowed = ("auto", "joint") if debts.joint else ("auto", "none", "greedy", "optimal")
        require(
            policy.compression in allowed,
            f"The {debts.currency} bound does not cover what the policy asks.",
        )
        if not debts.joint and policy.compression != "none" and summary.status != "time_limit":
            check_no_cycle(debts, policy)
    if plan.prices is not None and "prices" in (summary.bound_proof, summary.set_off_proof):
        prices = price_tables(debts, plan.prices, policy.periods)
        if summary.set_off_proof == "prices":
            check_least_set_off(debts, policy, prices)
        if summary.bound_proof == "prices" and summary.bound_covers != "currencies":
            check_bound(replayed, policy, prices, summary.lower_bound)


def _compare_figures(
    currency: str, summary: CurrencySummary, replayed: Replay, policy: Policy
) -> None:
    for name in (field.name for field in fields(Replay)):
        if name.endswith("_minor") or name in ("non_cleared", "averaged_pairs"):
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
