import cvxpy as cp
import numpy as np
import pytest

from graphops.errors import InputError
from graphops.policy import Policy
from graphops.synthetic import random_ledger
from optim.model.build import build_problem
from optim.model.evaluation import BrokenTermError, check_terms
from optim.model.term import Term
from tests.optim.model.planning import injections, paid, plan_for, refusal, summary_of
from tests.support.builders import ledger_of, network_of

LEDGER = ledger_of([("A", "B", 600, {"weight": 2.0}), ("A", "C", 600)], {"A": 700})


class Priced(Term):
    def __init__(self, formula):
        self.formula = formula

    def cost(self, plan):
        return self.formula(plan)


class Ruled(Term):
    def __init__(self, formula, tolerance_minor=0):
        self.formula, self.tolerance_minor = formula, tolerance_minor

    def constraints(self, plan):
        return [self.formula(plan)]


def test_a_cost_changes_the_plan_and_counts_in_the_objective():
    favour_c = Priced(lambda plan: 3 * cp.sum(plan.liabilities[:, plan.pairs("A", "C")]))
    plan = plan_for(LEDGER, [favour_c], periods=1)
    assert (paid(plan, "A", "B"), paid(plan, "A", "C")) == ([100], [600])
    assert summary_of(plan).objective == pytest.approx(18 + 10 + 18)
    assert summary_of(plan).status == "optimal"


def test_a_constraint_on_cash_binds():
    ceiling = Ruled(lambda plan: plan.cash[:, plan.entities("B")] <= 2.5)
    plan = plan_for(LEDGER, [ceiling], periods=2)
    assert (paid(plan, "A", "B"), paid(plan, "A", "C")) == ([250, 0], [450, 0])


def test_a_name_that_this_currency_lacks_selects_nothing():
    absent = Ruled(lambda plan: plan.payments[:, plan.pairs(debtor="Z")] <= 0)
    free = Priced(lambda plan: cp.sum(plan.cash[:, plan.entities("Z")]))
    assert paid(plan_for(LEDGER, [absent, free], periods=1), "A", "B") == [600]


def test_a_term_may_have_variables_of_its_own():
    class Peak(Term):
        def __init__(self):
            self.peak = cp.Variable()

        def cost(self, plan):
            return 4 * self.peak

        def constraints(self, plan):
            return [plan.payments <= self.peak]

    plan = plan_for(ledger_of([("A", "B", 600)], {"A": 600}), [Peak()], periods=3)
    assert paid(plan, "A", "B") == [200, 200, 200]
    assert summary_of(plan).objective == pytest.approx(12 + 8)


@pytest.mark.parametrize("seed", range(4))
def test_an_inequality_holds_exactly_after_rounding(seed):
    limit = Ruled(lambda plan: cp.sum(plan.payments, axis=1) <= 5000.005)
    ledger = random_ledger(10, 40, seed=seed)
    plan = plan_for(ledger, [limit], periods=4, costs={"squared_payments": 1e-4})
    assert 499_950 < max(summary_of(plan).paid_by_period_minor) <= 500_000
    assert summary_of(plan).status == "optimal"


def test_an_equality_that_whole_units_cannot_meet_needs_a_tolerance():
    def a_third(plan):
        return plan.payments[0, 0] == 1 / 3

    with pytest.raises(BrokenTermError, match=r"Ruled by 0.3.* tolerance_minor is 0"):
        plan_for(LEDGER, [Ruled(a_third)], periods=1)
    assert paid(plan_for(LEDGER, [Ruled(a_third, 1)], periods=1), "A", "B") in ([33], [34])


@pytest.mark.parametrize("limit", [300, 10**14 + 7])
def test_the_check_sees_one_minor_unit(limit):
    term = Ruled(lambda plan: plan.payments <= limit / 100)
    network = network_of(ledger_of([("A", "B", 2 * limit)]))
    problem = build_problem(network, Policy(periods=1), [term])
    check_terms(problem, np.array([[limit]]), None)
    with pytest.raises(BrokenTermError):
        check_terms(problem, np.array([[limit + 1]]), None)


def test_terms_hold_under_a_bailout_and_minimum_time():
    slow = Ruled(lambda plan: cp.sum(plan.payments, axis=1) <= 4)
    plan = plan_for(LEDGER, [slow], periods=1, objective="fastest", bailout={"allowed": True})
    assert summary_of(plan).paid_by_period_minor == (400, 400, 400)
    assert sum(amount for *_, amount in injections(plan)) == 500


def test_an_impossible_term_is_named():
    never = Ruled(lambda plan: plan.payments[:, plan.pairs(creditor="C")] <= 1)
    rules = {"deadlines": [{"period": 1, "creditor": "C"}], "cash_fraction": 0.9}
    message = refusal(LEDGER, [never], periods=2, constraints=rules)
    assert "No schedule meets constraints.deadlines and the term Ruled together." in message


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Priced(lambda plan: cp.sum(cp.sqrt(plan.payments))), "Priced .* convex"),
        (Priced(lambda plan: plan.payments), "Priced .* scalar"),
        (Priced(lambda plan: cp.Variable()), "no minimum"),
        (Ruled(lambda plan: cp.square(plan.payments) >= 1), "Ruled .* convex"),
        (Ruled(lambda plan: plan.payments <= cp.Variable(boolean=True)), "integer or boolean"),
        (Priced, "not an instance"),
    ],
)
def test_a_term_that_cannot_be_solved_is_refused(term, message):
    with pytest.raises(InputError, match=message):
        plan_for(LEDGER, [term], periods=1)
