"""A planner that lies about optimality is found out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from graphops.errors import VerificationError
from graphops.policy import Constraints, Policy
from graphops.synthetic import random_ledger
from graphops.verify import VerifiedPlan, verify
from graphops.verify.constraints import CHECKED_CONSTRAINTS
from graphops.verify.pair_optimum import cheapest_payments
from optim.clearing import clear
from optim.model.problem import Schedule
from tests.support.builders import MONDAY, dated_ledger, ledger_of
from tests.support.plans import plan_of, trade_plan


@pytest.fixture(scope="module", params=["joint", "optimal"])
def honest(request):
    return plan_of(dated_ledger(60, "starved"), compression=request.param, costs={"lateness": 2})


def claiming(verified, settings=None, **claims):
    """The same plan under other claims, or under other settings of its policy."""
    plan = verified.plan
    currencies = {code: replace(summary, **claims) for code, summary in plan.currencies.items()}
    policy = plan.policy.model_copy(update=settings or {})
    return VerifiedPlan(replace(plan, currencies=currencies, policy=policy), verified.ledger)


def with_prices(verified, prices):
    return VerifiedPlan(replace(verified.plan, prices=prices), verified.ledger)


def test_a_wrong_cent_is_rejected(honest):
    payments = honest.payments
    payments.loc[0, "amount_minor"] += 1
    with pytest.raises(VerificationError):
        VerifiedPlan(replace(honest.plan, payments=payments), honest.ledger)


@pytest.mark.parametrize("period", ["period_0", "period_1", "period_3"])
def test_a_wrong_price_is_rejected(honest, period):
    prices = honest.plan.prices
    assert with_prices(honest, prices).currencies == honest.currencies
    prices.loc[prices[period].abs().idxmax(), period] += 50
    with pytest.raises(VerificationError, match="prices"):
        with_prices(honest, prices)


@pytest.mark.parametrize(
    "damage",
    [
        lambda prices: prices.iloc[:0],
        lambda prices: prices.assign(period_1=np.nan),
        lambda prices: prices.assign(period_1=1e300),
        lambda prices: prices.assign(period_0=prices["period_0"] + 1e30),
        lambda prices: prices.assign(period_1=-1e6),
        lambda prices: prices.assign(period_1="1"),
        lambda prices: prices.assign(rule="luck"),
        lambda prices: prices.assign(entity="Nobody"),
        lambda prices: prices.assign(entity=1),
        lambda prices: prices.drop(columns="period_2"),
    ],
)
def test_senseless_prices_prove_nothing(honest, damage):
    with pytest.raises(VerificationError, match="price"):
        with_prices(honest, damage(honest.plan.prices))


def test_without_prices_every_claim_is_the_solvers_word(honest):
    (summary,) = with_prices(honest, None).currencies.values()
    assert (summary.bound_proof, summary.set_off_proof) == ("solver", "solver")


def test_a_bound_that_is_raised_to_the_plans_cost_is_rejected():
    baseline = plan_of(random_ledger(8, 30, "starved"), solver="pro-rata")
    (summary,) = baseline.currencies.values()
    assert (summary.status, summary.bound_proof) == ("feasible", "prices")
    for bound in (summary.objective, summary.lower_bound * 1.0001):
        with pytest.raises(VerificationError, match="prices prove a bound of"):
            claiming(baseline, lower_bound=bound)


@pytest.mark.parametrize(("claim", "fault"), [(1e18, "above its plan"), (3.0, "prices prove")])
def test_a_planner_that_pays_nothing_cannot_claim_to_be_optimal(claim, fault):
    def idle(network, policy, options, terms):
        return Schedule(np.zeros((2, 1), np.int64), None, 3.0, claim, "idle")

    ledger, policy = ledger_of([("A", "B", 100)]), Policy(periods=2, start_date=MONDAY)
    with pytest.raises(VerificationError, match=fault):
        verify(clear(ledger, policy, planner=idle), ledger, policy)


@pytest.mark.parametrize("compression", ["optimal", "greedy", "auto"])
def test_a_whole_cycle_left_is_rejected(compression):
    left = plan_of(ledger_of([("A", "B", 5), ("B", "C", 5), ("C", "A", 5)]), compression="none")
    with pytest.raises(VerificationError, match="cycle through 'A' is not set off"):
        claiming(left, {"compression": compression})


def test_a_greedy_set_off_cannot_pass_as_optimal():
    ledger = random_ledger(10, 50)
    greedy, best = (plan_of(ledger, compression=way, solver="none") for way in ("greedy", "auto"))
    assert greedy.statement["set_off_minor"].sum() < best.statement["set_off_minor"].sum()
    with pytest.raises(VerificationError, match="set-off optimal"):
        claiming(with_prices(greedy, best.plan.prices), set_off_proof="prices")


def test_a_bound_on_the_schedule_cannot_pass_as_one_on_the_whole_plan():
    ledger = dated_ledger(60, "starved")
    two_steps = plan_of(ledger, compression="optimal", costs={"lateness": 10})
    with pytest.raises(VerificationError, match="does not cover what the policy asks"):
        claiming(two_steps, {"compression": "joint"})
    with pytest.raises(VerificationError, match="prices prove a bound of"):
        claiming(two_steps, {"compression": "joint"}, bound_covers="plan", set_off_proof="solver")


def test_set_off_alone_must_meet_the_rules_that_demand_payments():
    unpaid = plan_of(ledger_of([("A", "B", 5)]), solver="none")
    with pytest.raises(VerificationError, match="cleared"):
        claiming(unpaid, {"constraints": Constraints(full_clearance=True)})


def test_a_constraint_that_the_verifier_lacks_is_refused():
    class Newer(Constraints):
        round_amounts: bool = False

    assert set(CHECKED_CONSTRAINTS) == set(Constraints.model_fields)
    with pytest.raises(VerificationError, match=r"cannot check constraints\.round_amounts"):
        claiming(trade_plan(), {"constraints": Newer(round_amounts=True)})


def test_no_edit_reaches_a_verified_plan():
    given, ledger = trade_plan().plan, trade_plan().ledger
    verified = VerifiedPlan(given, ledger)
    for plan in (given, verified.plan):
        plan.payments.loc[0, "amount_minor"] = 1
        plan.statement["paid_minor"] = 0
        plan.currencies.clear()
    for each in (ledger, verified.ledger):
        each.liabilities["hold"] = True
    with pytest.raises(AttributeError):
        verified.plan = given
    pd.testing.assert_frame_equal(verified.payments, trade_plan().payments)
    assert VerifiedPlan(verified.plan, verified.ledger).currencies == trade_plan().currencies


@pytest.mark.parametrize("seed", range(25))
def test_a_pairs_cheapest_payments_match_a_linear_program(seed):
    random, rows = np.random.default_rng(seed), 5
    ceiling = np.sort(random.integers(0, 100, rows)).astype(float)
    maximum, due = float(random.integers(1, 60)), np.sort(random.integers(0, 100, rows)) * 1.0
    floor = np.minimum(ceiling[0], maximum * np.arange(rows)) * (seed % 2)
    price, lateness = random.normal(0, 2, rows), random.random(rows) * 3
    each, none = np.eye(rows), np.zeros((rows - 1, rows))
    steps = np.c_[np.diff(each, axis=0), none]
    best = linprog(
        np.r_[price, lateness],
        np.r_[steps, -steps, np.c_[-each, -each]],
        np.r_[np.full(rows - 1, maximum), np.zeros(rows - 1), -due],
        bounds=[*zip(floor, ceiling, strict=True), *[(0, None)] * rows],
    )
    party = np.zeros(1, np.int64)
    least, _ = cheapest_payments(
        (party, party, np.zeros(1), np.array([maximum])),
        np.r_[floor, ceiling, due][:, None].copy(),
        np.ascontiguousarray(np.arange(3 * rows).reshape(3, rows).T),
        (np.ones(rows), lateness, price[None].copy(), np.zeros((1, rows)), np.zeros((0, rows))),
    )
    assert least[0] == pytest.approx(best.fun)
