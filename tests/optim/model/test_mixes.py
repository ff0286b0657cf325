"""Random mixes of terms against an integer program that shares no code with the product."""

import re

import pytest

from graphops.errors import InfeasibleError
from graphops.verify import verify
from optim.clearing import clear
from tests.optim.model.oracle import Oracle, random_case
from tests.optim.model.planning import summary_of

# Rounding may need a little more cash than the best schedule in whole units.
ROUNDING_MINOR = 4


def seeds(quick, thorough):
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, thorough))
    return pytest.mark.parametrize("seed", [*range(quick), *slow])


def outcome(case):
    """The summary of a verified plan, or the message of the refusal."""
    try:
        plan = clear(case.ledger, case.policy)
    except InfeasibleError as error:
        return str(error)
    return summary_of(verify(plan, case.ledger, case.policy).plan)


@seeds(60, 600)
def test_a_mix_gives_a_verified_plan_or_a_true_refusal(seed):
    case = random_case(seed)
    oracle, result = Oracle(case), outcome(case)
    assert isinstance(result, str) != oracle.can_meet()
    if isinstance(result, str):
        check_remedies(case, result)
    elif "costs" not in case.settings:
        assert (
            result.lower_bound - 1e-6 <= oracle.least(oracle.gross_liability()) <= result.objective
        )
    else:
        assert result.lower_bound <= result.objective


def check_remedies(case, message):
    assert re.search(r"short|pro rata|No schedule meets", message)
    if cash := re.search(r"Bring in the ([\d,]+) ", message):
        funded = Oracle(case, budget=None)
        least = funded.least(funded.injected)
        assert least <= int(cash[1].replace(",", "")) <= least + ROUNDING_MINOR
    if time := re.search(r"Allow (\d+) periods", message):
        assert Oracle(case, int(time[1])).can_meet()
    rules = case.settings["constraints"]
    for key in rules:
        case.settings["constraints"] = {other: rules[other] for other in rules if other != key}
        offered = re.search(rf"Drop or loosen .*constraints\.{key}\b", message)
        assert bool(offered) == Oracle(case).can_meet()


@seeds(30, 400)
def test_a_bailout_is_the_least_that_works(seed):
    budget = [None, 3, 30][seed % 3]
    budgets = [] if budget is None else [{"amount": budget}]
    case = random_case(seed, demands=seed % 2, bailout={"allowed": True, "budgets": budgets})
    oracle, result = Oracle(case, budget=budget), outcome(case)
    assert isinstance(result, str) != oracle.can_meet()
    if isinstance(result, str):
        return
    rules, unpaid, goal = case.policy.constraints, oracle.unpaid(oracle.periods), []
    if not (rules.full_clearance or rules.due_dates or rules.deadlines or rules.milestones):
        left, least = result.liability_by_period_minor[-1], oracle.least(unpaid)
        assert least <= left <= least + (least and ROUNDING_MINOR)
        goal = [left * oracle.one - unpaid]
    least = oracle.least(oracle.injected, goal)
    assert least <= result.injected_minor <= least + (least and ROUNDING_MINOR)


@seeds(30, 400)
def test_fastest_finds_the_first_period_that_can_be_clear(seed):
    case = random_case(seed, demands=seed % 4 == 0, objective="fastest")
    case.settings["constraints"].pop("full_clearance", None)
    result = outcome(case)

    def can_clear_by(period):
        oracle = Oracle(case, max(period, case.policy.periods))
        arrived = all(debt[3] <= period for debt in case.debts)
        return arrived and oracle.can_meet([-oracle.unpaid(period)])

    if isinstance(result, str):
        assert not any(can_clear_by(period) for period in (*range(1, 8), 25))
    else:
        periods = int(result.objective)
        assert (result.remaining_minor, result.lower_bound) == (0, periods)
        assert can_clear_by(periods)
        assert periods == 1 or not can_clear_by(periods - 1)
