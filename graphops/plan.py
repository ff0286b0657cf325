"""A plan: what is set off, what is paid when, and how good that is."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from graphops.calendar import Timetable
from graphops.netting_terms import Netting
from graphops.policy import Policy

Status = Literal["optimal", "feasible", "time_limit"]
Proof = Literal["prices", "solver"]
Weights = Literal["invoice", "pair", ""]
BoundCovers = Literal["plan", "schedule", "currencies", ""]
# Why an invoice stays unpaid.
TOO_LARGE, BELOW_LEAST_TRANSFER, NOT_WORTH_FEE = "too-large", "below-min-transfer", "not-worth-fee"


def relative_gap(objective: float, lower_bound: float) -> float:
    """How far the objective may lie above the optimum, as a share of the objective."""
    if objective <= lower_bound:
        return 0.0
    if math.isinf(lower_bound):
        return 1.0
    return (objective - lower_bound) / max(abs(objective), abs(lower_bound))


@dataclass(frozen=True)
class CurrencySummary:
    """The figures of one currency.

    `optimal` means proven within the policy's gap, `time_limit` that time ran out first, and
    `feasible` that the plan holds but is not proven that close. `objective` and `lower_bound`
    are in major units, or count pairs, parties or periods. The two tuples of liability start
    after set-off and go on with the close of each period. `own_terms_cost` is the part of the
    objective that comes from terms written in Python.

    The bound covers the whole `plan`, or the `schedule` of what set-off left. A proof by `prices`
    is worked out again by the verifier; any other is the `solver`'s word. `overdue_minor` is what
    is due by the last period and is left, `early_minor` what is paid before its due period, and
    `drawn_minor` the sum of the parties' deepest overdrafts at a close. A plan that was stored
    without these fields has an empty `bound_covers`, and the verifier fills in the amounts.
    Where currencies are converted, the bound covers the schedules of all `currencies`: only the
    sum of their bounds at the rates is proven, and each has the gap of the whole.

    Where a pair's invoices differ in weight, `weights` says whether each `invoice` carries its own
    or its `pair`'s mean, and `averaged_pairs` in how many pairs a mean stands in. A plan that was
    stored without it has the means, and settles a pair's invoices with no regard to weight.
    A plan `ignores_seniority` where its invoices differ in that.

    `floor_minor` is the sum of the net debts, below which not even a compression that created new
    debts could go. The verifier fills it in for a plan that was stored without it.

    Under whole invoices, a least transfer or a fee, `divisible_objective` is the cost of the plan
    without those, which makes `divisible_payments`. It has no fees in it, and is the solver's word.
    """

    decimals: int
    status: Status
    solver: str
    objective: float
    lower_bound: float
    gross_minor: int
    set_off_minor: int
    paid_minor: int
    remaining_minor: int
    injected_minor: int
    non_cleared: int
    paid_by_period_minor: tuple[int, ...]
    liability_by_period_minor: tuple[int, ...]
    baseline_by_period_minor: tuple[int, ...]
    cash_assumed: bool
    compress_seconds: float
    schedule_seconds: float
    compression: str = ""
    own_terms_cost: float = 0.0
    bound_covers: BoundCovers = ""
    bound_proof: Proof = "solver"
    set_off_proof: Proof = "solver"
    overdue_minor: int = 0
    early_minor: int = 0
    drawn_minor: int = 0
    weights: Weights = ""
    averaged_pairs: int = 0
    ignores_seniority: bool = False
    floor_minor: int | None = None
    divisible_objective: float | None = None
    divisible_payments: int | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.lower_bound)


@dataclass(frozen=True, eq=False)
class Plan:
    """Tables in whole minor units, sorted by currency first.

    - `statement`: `id, debtor, creditor, currency, amount_minor, set_off_minor, paid_minor,
      remaining_minor`. A row per invoice; within a pair, in the order of settlement. If invoices
      are paid whole, `period` says when, or is 0. The verifier adds the `obstacle` of any that
      such a rule keeps unpaid.
    - `payments`: `period, debtor, creditor, currency, amount_minor`, with periods from 1.
    - `injections`: `period, entity, currency, amount_minor`, the bailouts at a period's opening.
    - `positions`: `entity, currency, cash_minor, net_worth_minor, closing_cash_minor,
      unpaid_minor, cash_value`. `unpaid_minor` is what the party could have been asked to pay
      within the horizon and does not; under a fee, only of what is due or undated. `cash_value`
      is the fall in cost from one more unit of opening cash, or NaN where there are no prices.

    Under net settlement `payments` says which debts are discharged, and the money moves by
    `transfers`: `period, payer, payee, currency, amount_minor, direct`. A `direct` one is a payment
    itself, to or from a party that stays with pairs. `netting` has the terms in force. Under
    `pairs` both are None. Where currencies are converted, `positions` and `injections` are in
    the currency in which each party settles.

    `prices` prove the bounds, and are laid out in `graphops.prices`.
    `policy` has its start date fixed, and under the objective `fastest` its horizon grown.
    """

    policy: Policy
    statement: pd.DataFrame
    payments: pd.DataFrame
    injections: pd.DataFrame
    positions: pd.DataFrame
    currencies: Mapping[str, CurrencySummary]
    prices: pd.DataFrame | None = None
    transfers: pd.DataFrame | None = None
    netting: Netting | None = None

    @property
    def dates(self) -> list[dt.date]:
        """The business day of each period."""
        return Timetable.of(self.policy).dates(self.policy.periods)

    @property
    def settlement_times(self) -> list[dt.datetime]:
        """When each period settles, in UTC. Set-off takes effect with the first."""
        return Timetable.of(self.policy).settlement_times(self.policy.periods)

    @property
    def decimals(self) -> dict[str, int]:
        """Of each currency that is owed, and under net settlement of each that may move."""
        owed = {code: summary.decimals for code, summary in self.currencies.items()}
        return owed | (self.netting.decimals if self.netting else {})

    @property
    def converts(self) -> bool:
        """Whether debts are settled in other currencies, so that all are planned as one."""
        return any(summary.bound_covers == "currencies" for summary in self.currencies.values())

    @property
    def paid_directly(self) -> "pd.Series[bool]":
        """For each of `payments`: whether it is a transfer itself, and not part of a net."""
        if self.netting is None:
            return pd.Series(True, index=self.payments.index)
        return self.payments[["debtor", "creditor"]].isin(self.netting.outsiders).any(axis=1)


def empty_plan(policy: Policy) -> Plan:
    """The plan for a ledger in which nothing is owed."""

    def table(names: str, amounts: str) -> pd.DataFrame:
        types = dict.fromkeys(names.split(), "str") | dict.fromkeys(amounts.split(), "int64")
        return pd.DataFrame(columns=list(types)).astype(types)

    pair, holder = "debtor creditor currency", "entity currency"
    positions = table(holder, "cash_minor net_worth_minor closing_cash_minor unpaid_minor")
    parts = "amount_minor set_off_minor paid_minor remaining_minor"
    return Plan(
        policy,
        table(f"id {pair}", parts + " period" * policy.pays_whole_invoices),
        table(pair, "period amount_minor"),
        table(holder, "period amount_minor"),
        positions.assign(cash_value=math.nan),
        {},
    )
