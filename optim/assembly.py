"""Turn each currency's set-off and schedule into the tables and figures of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from graphops.arrays import Ints, sum_by
from graphops.calendar import NEVER
from graphops.invoices import Invoices
from graphops.ledger import Ledger
from graphops.network import Events, Network, fill_in_order
from graphops.plan import CurrencySummary, Plan, Status, Weights, relative_gap
from graphops.policy import Policy
from graphops.prices import PAIR_RULES, PRICE_KEYS, RULES, price_columns
from graphops.settlement.transfer_table import with_transfers
from optim.compression import SetOff
from optim.model.build import build_problem
from optim.model.evaluation import total_cost
from optim.model.injections import injected_total
from optim.model.payment_bounds import moving_rows
from optim.model.problem import Prices, Problem, Schedule
from optim.model.term import Term
from optim.model.weights import averaged_pairs
from optim.solvers.cash_value import cash_values
from optim.solvers.pro_rata import baseline_liability, with_policy_cash

# A gap this small is the noise of adding floats.
_EXACT = 1e-9
# A bound may lie this far above the plan's cost, by a solver's tolerance. Any further is a fault.
_BOUND_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class CurrencyPlan:
    """One currency's set-off and schedule, and the time that each took.

    Where the schedule was made from a `divisible` one, `paid_in` has each whole invoice's period.
    """

    invoices: Invoices
    set_off: SetOff
    network: Network
    schedule: Schedule
    compress_seconds: float
    schedule_seconds: float
    divisible: Schedule | None = None
    paid_in: Ints | None = None

    @property
    def periods(self) -> int:
        return len(self.schedule.paid) - int(self.network.is_joint)


def assemble(
    ledger: Ledger, policy: Policy, currencies: Sequence[CurrencyPlan], terms: Sequence[Term]
) -> Plan:
    tables, summaries = [], {}
    for planned in currencies:
        invoices = planned.invoices
        edges = invoices.edges(planned.set_off.amounts)
        problem = build_problem(planned.network, policy)
        in_turn = paid_in_turn(planned, policy)
        cleared = with_set_off_apart(in_turn)
        if planned.network.is_joint:
            problem = problem.after(in_turn.schedule.paid[0])
        statement = _statement(ledger, cleared, edges)
        proof = _provable(cleared, policy, terms)
        prices = _price_table(cleared, proof or {}, policy.periods)
        positions = _positions(cleared, problem, statement, policy)
        tables.append((statement, *_movements(cleared), positions, prices))
        summaries[invoices.currency] = replace(
            _summary(cleared, statement, problem, policy, bool(terms), ledger.cash_assumed),
            bound_covers="plan" if planned.network.is_joint else "schedule",
            bound_proof="solver" if proof is None else "prices",
            early_minor=_paid_early(cleared, edges),
            weights=_weighing(invoices),
            ignores_seniority=bool(np.ptp(invoices.seniority)),
            averaged_pairs=averaged_pairs(invoices, planned.set_off.amounts)
            if planned.paid_in is None
            else 0,
        )
        if divisible := planned.divisible:
            summaries[invoices.currency] = replace(
                summaries[invoices.currency],
                divisible_objective=float(divisible.objective),
                divisible_payments=len(_steps(planned.network.by_pair(divisible.paid))),
            )
    statement, payments, injections, positions, prices = (
        pd.concat(pieces, ignore_index=True) for pieces in zip(*tables, strict=True)
    )
    plan = Plan(policy, statement, payments, injections, positions, summaries, prices)
    return with_transfers(plan, ledger)


def _weighing(invoices: Invoices) -> Weights:
    if not invoices.weights_differ:
        return ""
    return "pair" if invoices.averaged.all() else "invoice"


def paid_in_turn(planned: CurrencyPlan, policy: Policy) -> CurrencyPlan:
    """The schedule with each pair's tranches paid in turn, as a solver does only within its gap."""
    network, schedule = planned.network, planned.schedule
    if network.follows is None or planned.divisible:
        return planned
    paid, objective = network.in_turn(network.by_pair(schedule.paid)), schedule.objective
    if policy.objective == "liability":
        problem = build_problem(network, policy)
        objective += problem.linear_cost(paid) - problem.linear_cost(schedule.paid)
    return replace(planned, schedule=replace(schedule, paid=paid, objective=objective))


def with_set_off_apart(planned: CurrencyPlan) -> CurrencyPlan:
    """A joint schedule as its set-off on invoices, and the payments of what that leaves."""
    if not planned.network.is_joint:
        return planned
    schedule, invoices = planned.schedule, planned.invoices
    set_off, edges = schedule.paid[0], invoices.edges(planned.set_off.amounts)
    amounts = fill_in_order(edges, invoices.compressible, np.append(set_off, 0))
    payments = replace(
        schedule,
        paid=schedule.paid[1:] - set_off,
        injected=None if schedule.injected is None else schedule.injected[1:],
        cash_prices=None if schedule.cash_prices is None else schedule.cash_prices[1:],
    )
    return replace(
        planned,
        set_off=replace(planned.set_off, amounts=amounts),
        network=planned.network.after(set_off),
        schedule=payments,
    )


def _provable(cleared: CurrencyPlan, policy: Policy, terms: Sequence[Term]) -> Prices | None:
    """The prices that prove the bound, or None where it is the solver's word."""
    return cleared.schedule.prices if policy.objective == "liability" and not terms else None


def _price_table(cleared: CurrencyPlan, prices: Prices, periods: int) -> pd.DataFrame:
    """The rows of `graphops.prices`. A set-off that was fixed first has its own in period 0."""
    network, of_set_off = cleared.network, cleared.set_off.prices or {}
    names, pieces = pd.array([*network.entities, ""], dtype="str"), []
    for rule in RULES:
        entity, creditor = np.arange(network.entity_count), np.full(network.entity_count, -1)
        if rule in PAIR_RULES:
            entity, creditor = network.debtor, network.creditor
        table = np.zeros((periods + 1, len(entity) if rule in prices or rule in of_set_off else 0))
        if rule in prices:
            table[-len(prices[rule]) :] = prices[rule]
        if rule in of_set_off:
            table[0] = of_set_off[rule]
        used = np.flatnonzero(table.any(axis=0))
        keys = (network.currency, rule, names.take(entity[used]), names.take(creditor[used]))
        columns = zip([*PRICE_KEYS, *price_columns(periods)], [*keys, *table[:, used]], strict=True)
        pieces.append(pd.DataFrame(dict(columns)))
    return pd.concat(pieces, ignore_index=True)


def _paid_early(cleared: CurrencyPlan, edges: Ints) -> int:
    """What is paid on invoices before the period in which they are due."""
    invoices, paid = cleared.invoices, cleared.schedule.paid
    due = np.maximum(invoices.due_period, invoices.arrival_period)
    dated = np.flatnonzero((due > 1) & (due < NEVER) & (edges >= 0))
    payable = invoices.payable(cleared.set_off.amounts)
    if (period := cleared.paid_in) is not None:
        return int((payable * ((period > 0) & (period < due)))[dated].sum())
    before = np.cumsum(payable) - payable
    before = before[dated] - before[np.searchsorted(edges, edges[dated])]
    by_then = paid[np.minimum(due[dated] - 1, len(paid)) - 1, edges[dated]]
    return int(np.clip(by_then - before, 0, payable[dated]).sum())


def deepest_overdrafts(problem: Problem, schedule: Schedule) -> Ints:
    """Each party's deepest overdraft at a close."""
    network = problem.network
    if network.credit_line is None and not network.overdrawn.any():
        return np.zeros_like(network.cash)
    closing = problem.own_funds + np.array([network.net_receipts(row) for row in schedule.paid])
    closing += 0 if schedule.injected is None else schedule.injected
    return np.asarray(np.maximum(-closing.min(axis=0), 0))


def _without_noise(bound: float, objective: float) -> float:
    is_noise = 0 < bound - objective <= _BOUND_NOISE * max(abs(objective), 1)
    return float(objective if is_noise else bound)


def _statement(ledger: Ledger, cleared: CurrencyPlan, edges: Ints) -> pd.DataFrame:
    invoices, set_off = cleared.invoices, cleared.set_off.amounts
    # The edge -1 indexes the appended 0.
    totals = np.append(cleared.schedule.paid[-1], 0)
    paid = fill_in_order(edges, invoices.payable(set_off), totals)
    owed = ledger.liabilities[["id", "debtor", "creditor", "currency", "amount_minor"]]
    if cleared.paid_in is not None:
        paid = invoices.payable(set_off) * (cleared.paid_in > 0)
    statement = owed.take(invoices.row).assign(
        set_off_minor=set_off, paid_minor=paid, remaining_minor=invoices.amount - set_off - paid
    )
    return statement if cleared.paid_in is None else statement.assign(period=cleared.paid_in)


def _movements(cleared: CurrencyPlan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of payments and of injections."""
    network, schedule = cleared.network, cleared.schedule
    names = pd.array(network.entities, dtype="str")
    paid = _steps(network.by_pair(schedule.paid))
    edge = np.searchsorted(network.pair, paid.index)
    injected = Events() if schedule.injected is None else _steps(schedule.injected)

    def table(events: Events, **parties: Ints) -> pd.DataFrame:
        return pd.DataFrame(
            {"period": events.period}
            | {column: names.take(index) for column, index in parties.items()}
            | {"currency": network.currency, "amount_minor": events.amount}
        )

    return (
        table(paid, debtor=network.debtor[edge], creditor=network.creditor[edge]),
        table(injected, entity=injected.index),
    )


def _steps(cumulative: Ints) -> Events:
    rows = np.flatnonzero(moving_rows(cumulative))
    steps = Events.from_table(np.diff(cumulative[rows], axis=0, prepend=0))
    return Events(rows[steps.period - 1] + 1, steps.index, steps.amount)


def _positions(
    cleared: CurrencyPlan, problem: Problem, statement: pd.DataFrame, policy: Policy
) -> pd.DataFrame:
    network, schedule, invoices = cleared.network, cleared.schedule, cleared.invoices
    paid = schedule.paid[-1]
    closing = problem.own_funds[-1] + network.net_receipts(paid)
    if schedule.injected is not None:
        closing += schedule.injected[-1]
    is_asked = ~invoices.hold & (invoices.opening_period <= policy.periods)
    if cleared.divisible and policy.costs.per_transfer:
        # To save a fee, a party that is not short leaves what is due later.
        due = np.maximum(invoices.due_period, invoices.arrival_period)
        is_asked &= (due <= policy.periods) | (due == NEVER)
    unpaid = statement["remaining_minor"].to_numpy() * is_asked
    return pd.DataFrame(
        {
            "entity": pd.array(network.entities, dtype="str"),
            "currency": network.currency,
            "cash_minor": network.cash,
            "net_worth_minor": network.net_worth,
            "closing_cash_minor": closing,
            "unpaid_minor": sum_by(invoices.debtor, unpaid, network.entity_count),
            "cash_value": cash_values(problem, cleared.divisible or schedule),
        }
    )


def _summary(
    cleared: CurrencyPlan,
    statement: pd.DataFrame,
    problem: Problem,
    policy: Policy,
    has_own_terms: bool,
    cash_assumed: bool,
) -> CurrencySummary:
    network, schedule, pair = cleared.network, cleared.schedule, cleared.invoices.pair
    remaining = statement["remaining_minor"].to_numpy()
    paid_so_far, invoices = schedule.paid.sum(axis=1), cleared.invoices
    is_due = ~invoices.hold & (
        np.maximum(invoices.due_period, invoices.arrival_period) <= policy.periods
    )
    debts, claims = (
        sum_by(side, invoices.amount, len(invoices.entities))
        for side in (invoices.debtor, invoices.creditor)
    )
    by_pair = problem
    if network.follows is not None:
        whole_pairs = invoices.with_mean_weights().network(cleared.set_off.amounts)
        by_pair = replace(problem, network=whole_pairs)
    own_terms_cost = 0.0
    if has_own_terms and policy.objective == "liability":
        own_terms_cost = schedule.objective - total_cost(problem, schedule.paid, schedule.injected)
    return CurrencySummary(
        decimals=network.decimals,
        status=_status(cleared, policy),
        solver=schedule.solver,
        objective=float(schedule.objective),
        lower_bound=_without_noise(schedule.lower_bound, schedule.objective),
        gross_minor=int(cleared.invoices.amount.sum()),
        set_off_minor=int(cleared.set_off.amounts.sum()),
        paid_minor=int(paid_so_far[-1]),
        remaining_minor=int(remaining.sum()),
        floor_minor=int(np.maximum(debts - claims, 0).sum()),
        injected_minor=injected_total(schedule.injected),
        non_cleared=int(np.count_nonzero(sum_by(pair, remaining, pair[-1] + 1))),
        paid_by_period_minor=tuple(np.diff(paid_so_far, prepend=0).tolist()),
        liability_by_period_minor=(
            int(network.amount.sum()),
            *(problem.owed.sum(axis=1) - paid_so_far).tolist(),
        ),
        baseline_by_period_minor=baseline_liability(
            with_policy_cash(by_pair), policy.periods, problem.cash_fraction
        ),
        cash_assumed=cash_assumed,
        compress_seconds=cleared.compress_seconds,
        schedule_seconds=cleared.schedule_seconds,
        compression=cleared.set_off.solver,
        own_terms_cost=own_terms_cost,
        set_off_proof="solver" if cleared.set_off.prices is None else "prices",
        overdue_minor=int(remaining[is_due].sum()),
        drawn_minor=int(deepest_overdrafts(problem, schedule).sum()),
    )


def _status(cleared: CurrencyPlan, policy: Policy) -> Status:
    schedule = cleared.schedule
    if cleared.set_off.timed_out or schedule.timed_out:
        return "time_limit"
    unproven = policy.compression in ("auto", "optimal") and not cleared.set_off.proven
    close = relative_gap(schedule.objective, schedule.lower_bound) <= max(policy.gap, _EXACT)
    return "optimal" if close and not unproven else "feasible"
