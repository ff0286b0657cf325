"""Turn each currency's set-off and schedule into the tables and figures of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Ints, sum_by
from graphops.invoices import Invoices, fill_in_order
from graphops.ledger import Ledger
from graphops.network import Events, Network
from graphops.plan import CurrencySummary, Plan, Status, relative_gap
from graphops.policy import Policy
from optim.compression import SetOff
from optim.model.build import build_problem
from optim.model.evaluation import total_cost
from optim.model.injections import injected_total
from optim.model.payment_bounds import moving_rows
from optim.model.problem import Problem, Schedule
from optim.model.term import Term
from optim.solvers.cash_value import cash_values
from optim.solvers.pro_rata import baseline_liability, with_policy_cash

# A gap this small is the noise of adding floats.
_EXACT = 1e-9


@dataclass(frozen=True, eq=False)
class CurrencyPlan:
    """One currency's set-off and schedule, and the time that each took."""

    invoices: Invoices
    set_off: SetOff
    network: Network
    schedule: Schedule
    compress_seconds: float
    schedule_seconds: float


def assemble(
    ledger: Ledger, policy: Policy, currencies: Sequence[CurrencyPlan], terms: Sequence[Term]
) -> Plan:
    tables, summaries = [], {}
    for cleared in currencies:
        problem = build_problem(cleared.network, policy)
        statement = _statement(ledger, cleared)
        tables.append((statement, *_movements(cleared), _positions(cleared, problem)))
        summary = _summary(cleared, statement, problem, policy, bool(terms), ledger.cash_assumed)
        summaries[cleared.network.currency] = summary
    statement, payments, injections, positions = (
        pd.concat(pieces, ignore_index=True) for pieces in zip(*tables, strict=True)
    )
    return Plan(policy, statement, payments, injections, positions, summaries)


def _statement(ledger: Ledger, cleared: CurrencyPlan) -> pd.DataFrame:
    invoices, set_off = cleared.invoices, cleared.set_off.amounts
    # A pair with nothing to pay has the edge -1, which indexes the appended 0.
    totals = np.append(cleared.schedule.paid[-1], 0)
    paid = fill_in_order(invoices.edges(set_off), invoices.payable(set_off), totals)
    owed = ledger.liabilities[["id", "debtor", "creditor", "currency", "amount_minor"]]
    left = invoices.amount - set_off - paid
    return owed.take(invoices.row).assign(
        set_off_minor=set_off, paid_minor=paid, remaining_minor=left
    )


def _movements(cleared: CurrencyPlan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of payments and of injections."""
    network, schedule = cleared.network, cleared.schedule
    names = pd.array(network.entities, dtype="str")
    paid = _steps(schedule.paid)
    injected = Events() if schedule.injected is None else _steps(schedule.injected)

    def table(events: Events, **parties: Ints) -> pd.DataFrame:
        return pd.DataFrame(
            {"period": events.period}
            | {column: names.take(index) for column, index in parties.items()}
            | {"currency": network.currency, "amount_minor": events.amount}
        )

    return (
        table(paid, debtor=network.debtor[paid.index], creditor=network.creditor[paid.index]),
        table(injected, entity=injected.index),
    )


def _steps(cumulative: Ints) -> Events:
    rows = np.flatnonzero(moving_rows(cumulative))
    steps = Events.from_table(np.diff(cumulative[rows], axis=0, prepend=0))
    return Events(rows[steps.period - 1] + 1, steps.index, steps.amount)


def _positions(cleared: CurrencyPlan, problem: Problem) -> pd.DataFrame:
    network, schedule = cleared.network, cleared.schedule
    paid = schedule.paid[-1]
    closing = problem.funds[-1] + network.net_receipts(paid)
    if schedule.injected is not None:
        closing += schedule.injected[-1]
    return pd.DataFrame(
        {
            "entity": pd.array(network.entities, dtype="str"),
            "currency": network.currency,
            "cash_minor": network.cash,
            "net_worth_minor": network.net_worth,
            "closing_cash_minor": closing,
            "unpaid_minor": network.by_debtor(problem.owed[-1] - paid),
            "cash_value": cash_values(problem, schedule),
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
    paid_so_far = schedule.paid.sum(axis=1)
    own_terms_cost = 0.0
    if has_own_terms and policy.objective == "liability":
        own_terms_cost = schedule.objective - total_cost(problem, schedule.paid, schedule.injected)
    return CurrencySummary(
        decimals=network.decimals,
        status=_status(cleared, policy),
        solver=schedule.solver,
        objective=float(schedule.objective),
        lower_bound=float(min(schedule.lower_bound, schedule.objective)),
        gross_minor=int(cleared.invoices.amount.sum()),
        set_off_minor=int(cleared.set_off.amounts.sum()),
        paid_minor=int(paid_so_far[-1]),
        remaining_minor=int(remaining.sum()),
        injected_minor=injected_total(schedule.injected),
        non_cleared=int(np.count_nonzero(sum_by(pair, remaining, pair[-1] + 1))),
        paid_by_period_minor=tuple(np.diff(paid_so_far, prepend=0).tolist()),
        liability_by_period_minor=(
            int(network.amount.sum()),
            *(problem.owed.sum(axis=1) - paid_so_far).tolist(),
        ),
        baseline_by_period_minor=baseline_liability(
            with_policy_cash(problem), policy.periods, problem.cash_fraction
        ),
        cash_assumed=cash_assumed,
        compress_seconds=cleared.compress_seconds,
        schedule_seconds=cleared.schedule_seconds,
        compression=cleared.set_off.solver,
        own_terms_cost=own_terms_cost,
    )


def _status(cleared: CurrencyPlan, policy: Policy) -> Status:
    schedule = cleared.schedule
    if cleared.set_off.timed_out or schedule.timed_out:
        return "time_limit"
    unproven = policy.compression == "optimal" and not cleared.set_off.proven
    close = relative_gap(schedule.objective, schedule.lower_bound) <= max(policy.gap, _EXACT)
    return "optimal" if close and not unproven else "feasible"
