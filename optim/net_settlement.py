"""What net settlement changes in planning: the cash rule, the set-off, and currencies that mix."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.calendar import Timetable
from graphops.combinations import CONVERSION, TERMS, require_compatible
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.network import Events, Network
from graphops.plan import Plan
from graphops.policy import Policy, SetOffRules
from graphops.prices import PURSE_RULES, price_columns
from graphops.settlement.purses import Purses
from graphops.settlement.terms import terms_in_force
from optim.assembly import CurrencyPlan, assemble, deepest_overdrafts
from optim.conversion import Converted, edges_by_currency, plan_converted, with_whole_invoices
from optim.conversion.merged import merge, purse_network
from optim.discrete import Items, without_turns
from optim.model.problem import Schedule, per_period
from optim.model.term import Term
from optim.options import SolveOptions


@dataclass(frozen=True, eq=False)
class NetSettlement:
    """The purses of a ledger's invoices, and a network that has their `cash`."""

    ledger: Ledger
    purses: Purses
    cash: Network
    converts: bool

    @classmethod
    def of(cls, ledger: Ledger, policy: Policy) -> Self | None:
        """None under `pairs`. The policy has its days fixed."""
        if (netting := terms_in_force(ledger, policy)) is None:
            return None
        purses = Purses.of(ledger.liabilities, netting, policy.settlement.mode)
        converts = purses.converts and policy.solver != "none"
        if converts:
            _check_convertible(policy, purses)
        return cls(ledger, purses, purse_network(ledger, purses, Timetable.of(policy)), converts)

    def with_nets(self, network: Network) -> Network:
        """One currency's network under the rule that nets settle at once."""
        outsiders = self.purses.netting.outsiders
        nets = np.ones(network.entity_count, dtype=bool)
        return replace(
            network, nets=~pd.Index(network.entities).isin(outsiders) if outsiders else nets
        )

    def timing_matters(self, policy: Policy) -> bool:
        """Whether a debt may have to wait. If none does, the best set-off is the largest."""
        owed, cash, rules = self.ledger.liabilities, self.cash, policy.constraints
        if (
            self.purses.direct.any()
            or cash.cash_flows
            or cash.overdrawn.any()
            or (owed["arrival_period"].any() or owed["arrival_date"].notna().any())
            or (rules.min_cash or rules.max_payments or rules.cash_fraction < 1)
            or rules.max_days_early is not None
        ):
            return True
        if self.ledger.cash_assumed:
            return False
        receipts = self.purses.receipts(np.where(owed["hold"], 0, owed["amount_minor"]))
        credit = 0 if policy.costs.credit else cash.line
        return bool((cash.cash + receipts < np.where(cash.min_cash, cash.min_cash, -credit)).any())

    def forgoes_set_off(self, policy: Policy) -> bool:
        """Whether `auto` leaves the cycles to the nets, where they need no cash either.

        Across currencies set-off cannot be chosen with the payments, and one that is fixed first
        can keep a debt waiting. It is still needed for what may not be paid within a net.
        """
        return (
            self.converts
            and policy.compression == "auto"
            and policy.set_off == SetOffRules()
            and not (self.purses.direct.any() or self.cash.overdrawn.any())
            and not policy.constraints.max_payments
            and self.timing_matters(policy)
        )

    def plan(
        self,
        policy: Policy,
        currencies: Sequence[CurrencyPlan],
        options: SolveOptions,
        terms: Sequence[Term],
    ) -> Plan:
        """Schedule these currencies together, in place of their own schedules."""
        if terms:
            require_compatible(CONVERSION, TERMS)
        started, networks = time.monotonic(), [each.network for each in currencies]
        rows = np.concatenate([_first_invoices(each) for each in currencies])
        merged, purses = merge(self.cash, networks, rows, self.purses)
        if self.ledger.cash_assumed:
            # Set-off with a party that stays out moves debt from one purse of a party to another.
            merged = replace(merged, cash=np.maximum(-purses.receipts(merged.amount), 0))
        edges = edges_by_currency(merged, [network.currency for network in networks])
        if policy.pays_whole_invoices:
            items = Items.of(
                [(x.invoices, x.set_off.amounts, edges[x.network.currency]) for x in currencies]
            )
            relaxed = without_turns(policy, items, merged)
            divisible = plan_converted(merged, purses, relaxed, options.share(0.5))
            result = with_whole_invoices(divisible, merged, items, purses, policy, options)
            assert result.paid_in is not None
            ends = np.cumsum([len(each.invoices.amount) for each in currencies])
            currencies = [
                replace(each, divisible=_share(divisible, code, edges, purses), paid_in=paid_in)
                for each, code, paid_in in zip(
                    currencies, edges, np.split(result.paid_in, ends[:-1]), strict=True
                )
            ]
        else:
            result = plan_converted(merged, purses, policy, options)
        seconds = (time.monotonic() - started) / len(currencies)
        planned = [
            replace(each, schedule=_share(result, code, edges, purses), schedule_seconds=seconds)
            for each, code in zip(currencies, edges, strict=True)
        ]
        options.progress("allocating to invoices", None)
        return _with_purses(assemble(self.ledger, policy, planned, ()), result, purses)


def _check_convertible(policy: Policy, purses: Purses) -> None:
    require_compatible(policy, CONVERSION)
    rates = purses.netting.rates
    assert rates is not None
    if any(budget.currency not in ("", rates.base) for budget in policy.bailout.budgets):
        raise InputError(
            f"policy: bailout.budgets: with rates there is one budget, in {rates.base}, for the "
            "bailouts in all currencies."
        )


def _first_invoices(planned: CurrencyPlan) -> Ints:
    """For each edge, the ledger's row of one of its invoices."""
    edge = planned.invoices.edges(planned.set_off.amounts)
    live = np.flatnonzero(edge >= 0)
    first: Ints = live[np.diff(edge[live], prepend=-1) != 0]
    return planned.invoices.row[first]


def _share(result: Converted, code: str, edges: dict[str, Ints], purses: Purses) -> Schedule:
    """One currency's payments and cost, with an equal part of the cost of credit.

    Its bound has the gap of the whole, so the bounds add up at the rates as the costs do.
    """
    whole, rates = result.schedule, purses.netting.rates
    assert rates is not None
    in_base = result.edge_costs[edges[code]].sum() + result.credit_cost / len(edges)
    cost = float(in_base) * float(rates.per_base[code])
    proven = max(whole.lower_bound, 0) / whole.objective if whole.objective else 1.0
    return Schedule(
        whole.paid[:, edges[code]],
        None,
        cost,
        cost * min(proven, 1),
        whole.solver,
        whole.timed_out,
        prices=None if whole.prices is None else {},
    )


def _with_purses(plan: Plan, result: Converted, purses: Purses) -> Plan:
    """The plan with the cash of its purses, in place of that of each currency's parties."""
    schedule, keys = result.schedule, purses.keys
    given = (
        Events() if schedule.injected is None else Events.from_table(per_period(schedule.injected))
    )
    injections = keys.iloc[given.index].assign(period=given.period, amount_minor=given.amount)
    drawn = pd.Series(deepest_overdrafts(result.problem, schedule)).groupby(keys["currency"]).sum()
    injected = injections.groupby("currency")["amount_minor"].sum()
    summaries = {
        code: replace(
            summary,
            bound_covers="currencies",
            injected_minor=int(injected.get(code, 0)),
            drawn_minor=int(drawn.get(code, 0)),
        )
        for code, summary in plan.currencies.items()
    }
    prices = [plan.prices]
    for rule, table in (schedule.prices or {}).items():
        used = np.flatnonzero(table.any(axis=0))
        by_period = np.pad(table[:, used], ((1, 0), (0, 0)))
        columns = dict(zip(price_columns(len(table)), by_period, strict=True))
        prices.append(keys.iloc[used].assign(rule=PURSE_RULES[rule], creditor="", **columns))
    order = ["currency", "period", "entity"]
    return replace(
        plan,
        currencies=summaries,
        injections=injections.sort_values(order, ignore_index=True)[list(plan.injections)],
        positions=_positions(result, purses).sort_values(
            "currency", kind="stable", ignore_index=True
        ),
        prices=pd.concat(prices, ignore_index=True),
    )


def _positions(result: Converted, purses: Purses) -> pd.DataFrame:
    problem, schedule = result.problem, result.schedule
    network, paid = problem.network, schedule.paid[-1]
    closing = problem.own_funds[-1] + network.net_receipts(paid)
    return purses.keys.assign(
        cash_minor=network.cash,
        net_worth_minor=network.net_worth,
        closing_cash_minor=closing + (0 if schedule.injected is None else schedule.injected[-1]),
        unpaid_minor=purses.cost_of(problem.most_paid[-1] - paid),
        cash_value=result.cash_value,
    )
