"""What one scenario does to each currency."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from graphops.arrays import Flags
from graphops.errors import ClearingError
from graphops.network import Events, Network
from graphops.policy import Constraints, Policy
from graphops.shocks import Shocks
from graphops.verify.numbering import require
from graphops.verify.stress import Debts, check_cascade, replay_schedule
from optim.analysis.default_cascade import at_horizon, default_cascade
from optim.analysis.stress.scenarios import Drawn, Exposures, shocked
from optim.model.build import build_problem
from optim.model.constraints import cleared_by
from optim.model.problem import UNLIMITED, NoScheduleError, Problem, Schedule
from optim.objectives.bailout import with_least_cash
from optim.objectives.overdrafts import Solve, plan_overdrawn
from optim.options import Progress, SolveOptions
from optim.solvers import solve_schedule
from optim.solvers.feasibility import exact_solver, rules_only


@dataclass(frozen=True, eq=False)
class ScenarioOutcome:
    figures: dict[str, object]
    defaults: pd.DataFrame


def solve_scenario(
    exposures: Exposures, policy: Policy, shocks: Shocks, progress: Progress, drawn: Drawn
) -> list[ScenarioOutcome]:
    def report(stage: str, gap: float | None) -> None:
        progress(f"scenario {drawn.number}: {stage}", gap)

    outcomes = []
    hit = shocked(exposures, drawn, shocks.random)
    for (network, stopped), in_classes in zip(hit, exposures.by_seniority, strict=True):
        whole = at_horizon(replace(in_classes, cash=network.cash), policy.periods)
        cascade = default_cascade(whole, shocks.cash_recovery, shocks.receipt_recovery, stopped)
        down = np.flatnonzero(cascade.wave)
        recoveries = shocks.cash_recovery, shocks.receipt_recovery
        check_cascade(_debts(whole), stopped, cascade.shortfall, cascade.wave > 0, *recoveries)
        options = SolveOptions(
            policy.gap, time.monotonic() + (policy.time_limit or math.inf), report
        )
        unpaid, bailout = _unpaid_and_bailout(_without(network, stopped), policy, options)
        label = {"number": drawn.number, "scenario": drawn.scenario.name}
        label["currency"] = network.currency
        figures = {
            "failed": drawn.failed if cascade.owes[stopped].any() else "",
            "defaults": len(down),
            "shortfall_minor": int(cascade.shortfall.sum()),
            "unpaid_minor": None if unpaid is None else unpaid + int(cascade.owes[stopped].sum()),
            "bailout_minor": bailout,
            "timed_out": options.expired,
        }
        defaults = {
            "entity": pd.array(network.entities[down], dtype="str"),
            "wave": cascade.wave[down],
            "shortfall_minor": cascade.shortfall[down],
        }
        outcomes.append(ScenarioOutcome(label | figures, pd.DataFrame(label | defaults)))
    return outcomes


def _unpaid_and_bailout(
    network: Network, policy: Policy, options: SolveOptions
) -> tuple[int | None, int | None]:
    """Both figures as the verifier finds them, by replaying the schedules behind them."""
    problem, solver = _within_limits(network, policy), exact_solver(policy)

    def pay(network: Network, options: SolveOptions) -> Schedule:
        return solve_schedule(replace(problem, network=network), options, solver)

    def rescue(network: Network, options: SolveOptions) -> Schedule:
        return with_least_cash(replace(cleared, network=network), options, solver)

    def replayed(aim: Problem, solve: Solve) -> tuple[int, int] | None:
        if network.overdrawn.any():
            found = _if_any(
                lambda: plan_overdrawn(lambda _: aim, aim.periods, solve, options, solve is rescue),
                options,
            )
        else:
            found = _if_any(lambda: solve(network, options), options)
        if found is None:
            return None
        limits = problem.least_cash, problem.max_payment, problem.cash_fraction
        debts = Debts(
            network.debtor, network.creditor, problem.owed, problem.own_funds + network.line
        )
        return replay_schedule(debts, network.overdrawn, found.paid, found.injected, *limits)

    best = replayed(problem, pay)
    if best and not best[0]:
        return 0, 0
    cleared = replace(cleared_by(problem, problem.periods), bailout_budget=UNLIMITED)
    rescued = replayed(cleared, rescue)
    require(not (rescued and rescued[0]), "A scenario's bailout leaves debts unpaid.")
    return best[0] if best else None, rescued[1] if rescued else None


def _debts(network: Network) -> Debts:
    funds = network.cash + network.line
    return Debts(network.debtor, network.creditor, network.amount, funds, network.seniority)


def _within_limits(network: Network, policy: Policy) -> Problem:
    """The problem of paying as early as the policy's limits allow, without its demands."""
    rules = policy.constraints
    limits = Constraints(
        min_cash=rules.min_cash, max_payments=rules.max_payments, cash_fraction=rules.cash_fraction
    )
    problem = rules_only(build_problem(network, Policy(periods=policy.periods, constraints=limits)))
    if problem.min_cash is None:
        return problem
    # A party that a shock leaves below its minimum keeps what it has.
    return replace(
        problem, min_cash=np.minimum(problem.min_cash, np.maximum(network.cash + network.line, 0))
    )


def _if_any(solve: Callable[[], Schedule], options: SolveOptions) -> Schedule | None:
    try:
        return solve()
    except NoScheduleError:
        return None
    except ClearingError:
        if options.expired:
            return None
        raise


def _without(network: Network, stopped: Flags) -> Network:
    """The network without what the stopped parties owe, inside it or outside."""
    pays, arrivals, flows = ~stopped[network.debtor], network.arrivals, network.cash_flows
    return replace(
        network,
        amount=network.amount * pays,
        arrivals=replace(arrivals, amount=arrivals.amount * pays[arrivals.index]),
        cash_flows=replace(flows, amount=flows.amount * ~stopped[flows.index]),
        due=Events(),
    )
