"""The paper's experiments. Each gives a figure's curves, and the paper's values beside ours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from flows.api import simulate
from flows.paper.instances import exogenous_ledger, true_mean_forecast
from flows.paper.series import THRESHOLD, PlanSeries
from graphops.arrays import Floats, Ints
from graphops.ledger import Ledger
from graphops.policy import Policy, parse_policy
from graphops.synthetic import paper_ledger
from graphops.verify import verify
from optim.clearing import clear

BASELINE = "pro-rata baseline"
UNSTATED = "-"
# The paper's T counts states, which is one more than the periods between them.
_SHORT_HORIZON, _LONG_HORIZON = 9, 19
_GROSS, _COUNT = "total gross liability", f"liabilities above {THRESHOLD}"
_ALL_CLEARED = {"full_clearance": True}

Panels = Mapping[str, Mapping[str, Floats | Ints]]


class Value(NamedTuple):
    quantity: str
    paper: str
    ours: str


@dataclass(frozen=True)
class Experiment:
    """One experiment's results. `panels` maps each axis label to its curves, by name."""

    title: str
    panels: Panels
    values: list[Value]


def gross_liability() -> Experiment:
    ledger = paper_ledger("clearing")
    best, baseline = _solve(ledger, constraints=_ALL_CLEARED), _solve(ledger, solver="pro-rata")
    values = [
        Value("cleared at t", "5", best.cleared_at()),
        Value(f"baseline: none above {THRESHOLD} at t", "8", baseline.cleared_at(THRESHOLD)),
        Value("gross liability at t = 1", UNSTATED, f"{baseline.gross[0]:.2f}"),
        Value("baseline: gross liability at t = 8", "cleared", f"{baseline.gross[7]:.2f}"),
        Value("sum of gross liability", UNSTATED, f"{best.summary.objective:.2f}"),
        Value("baseline: sum of gross liability", UNSTATED, f"{baseline.summary.objective:.2f}"),
    ]
    return Experiment("Gross liability", _panels(optimal=best, baseline=baseline), values)


def risk_weighted_liability() -> Experiment:
    ledger = paper_ledger("clearing")
    best = _solve(ledger, constraints=_ALL_CLEARED, costs={"liability": 0, "risk_weighted": 1})
    baseline = _solve(ledger, solver="pro-rata")
    risk = {"optimal": best.risk_weighted, BASELINE: baseline.risk_weighted}
    count = {"optimal": best.non_cleared, BASELINE: baseline.non_cleared}
    baseline_sum = baseline.risk_weighted.sum()
    values = [
        Value("cleared at t", "5", best.cleared_at()),
        Value("risk-weighted liability at t = 5", "cleared", f"{best.risk_weighted[4]:.2f}"),
        Value("sum of risk-weighted liability", UNSTATED, f"{best.summary.objective:.2f}"),
        Value("baseline: sum of risk-weighted liability", "higher", f"{baseline_sum:.2f}"),
    ]
    panels: Panels = {"risk-weighted liability": risk, _COUNT: count}
    return Experiment("Risk-weighted liability", panels, values)


def squared_payments() -> Experiment:
    ledger = paper_ledger("clearing")
    plans = {
        weight: _solve(ledger, constraints=_ALL_CLEARED, costs={"squared_payments": weight})
        for weight in (0, 1, 10, 100)
    }
    panels: Panels = {
        _GROSS: {f"λ = {weight}": plan.gross for weight, plan in plans.items()},
        "total squared payment": {
            f"λ = {weight}": plan.squared_payments for weight, plan in plans.items()
        },
    }
    values = [
        Value(f"objective with weight {weight}", UNSTATED, f"{plan.summary.objective:.2f}")
        for weight, plan in plans.items()
        if weight
    ]
    return Experiment("Squared payments", panels, values)


def liability_reduction() -> Experiment:
    ledger, half = paper_ledger("reduction"), {"cash_fraction": "0.5"}
    best = _solve(ledger, periods=_LONG_HORIZON, constraints=half | {"pro_rata": True})
    baseline = _solve(ledger, periods=_LONG_HORIZON, constraints=half, solver="pro-rata")
    values = [
        Value("entities with negative net worth", "49", str((best.network.net_worth < 0).sum())),
        Value(_COUNT, "about 350", str(best.non_cleared[-1])),
        Value(f"baseline: {_COUNT}", "about 350", str(baseline.non_cleared[-1])),
        Value("final gross liability", UNSTATED, f"{best.gross[-1]:.2f}"),
        Value("sum of gross liability", UNSTATED, f"{best.summary.objective:.2f}"),
        Value("baseline: sum of gross liability", "higher", f"{baseline.summary.objective:.2f}"),
    ]
    return Experiment("Liability reduction", _panels(optimal=best, baseline=baseline), values)


def unknown_inputs() -> Experiment:
    ledger = exogenous_ledger(_LONG_HORIZON)
    control = PlanSeries.of(simulate(ledger, _policy(periods=_LONG_HORIZON), true_mean_forecast))
    baseline = _solve(ledger, periods=_LONG_HORIZON, solver="pro-rata")
    values = [
        Value("MPC: sum of gross liability", UNSTATED, f"{control.summary.objective:.2f}"),
        Value("baseline: sum of gross liability", "higher", f"{baseline.summary.objective:.2f}"),
        Value("bound in hindsight", UNSTATED, f"{control.summary.lower_bound:.2f}"),
        Value("MPC: final gross liability", "above 0", f"{control.gross[-1]:.2f}"),
        Value("baseline: final gross liability", "higher", f"{baseline.gross[-1]:.2f}"),
    ]
    panels: Panels = {_GROSS: {"MPC": control.gross, BASELINE: baseline.gross}}
    return Experiment("Unknown inputs", panels, values)


def fewest_non_cleared() -> Experiment:
    ledger = paper_ledger("non-cleared")
    least, fewest = _solve(ledger), _solve(ledger, objective="fewest-liabilities")
    values = [
        Value("least liability: non-cleared", "46", str(least.summary.non_cleared)),
        Value("least liability: final gross liability", "22.52", f"{least.gross[-1]:.2f}"),
        Value("fewest: non-cleared", "10", str(fewest.summary.non_cleared)),
        Value("fewest: final gross liability", "29.78", f"{fewest.gross[-1]:.2f}"),
    ]
    plans = {"least liability": least, "fewest non-cleared": fewest}
    panels: Panels = {
        _GROSS: {name: plan.gross for name, plan in plans.items()},
        "liabilities above 0": {
            name: (plan.liabilities > 0).sum(axis=1) for name, plan in plans.items()
        },
    }
    return Experiment("Fewest non-cleared", panels, values)


EXPERIMENTS: tuple[tuple[str, Callable[[], Experiment]], ...] = (
    ("6.1", gross_liability),
    ("6.1", risk_weighted_liability),
    ("6.1", squared_payments),
    ("6.2", liability_reduction),
    ("6.3", unknown_inputs),
    ("7.5", fewest_non_cleared),
)


def _policy(**settings: Any) -> Policy:
    return parse_policy({"periods": _SHORT_HORIZON, "compression": "none"} | settings)


def _solve(ledger: Ledger, **settings: Any) -> PlanSeries:
    policy = _policy(**settings)
    return PlanSeries.of(verify(clear(ledger, policy), ledger, policy))


def _panels(optimal: PlanSeries, baseline: PlanSeries) -> Panels:
    return {
        _GROSS: {"optimal": optimal.gross, BASELINE: baseline.gross},
        _COUNT: {"optimal": optimal.non_cleared, BASELINE: baseline.non_cleared},
    }
