"""The sparse form of appendix A: payments, liabilities and cash, tied by their dynamics."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from graphops.arrays import Floats, Ints
from graphops.errors import InputError
from optim.model.incidence import incidence
from optim.model.problem import Prices, Problem, Relaxed
from optim.model.term import Term, Trajectory

# The simplex method works to 1e-7 whatever the size of the amounts. Within these limits that is
# far less than a minor unit, yet more than the floating-point error of the largest amount.
_COARSEST_LINEAR_SCALE = 1e4
_LARGEST_LINEAR_AMOUNT = 1e7


class ConvexProgram:
    """A `Problem` as a CVXPY program whose amounts are in units of `scale` minor units."""

    def __init__(self, problem: Problem, scale: float, pro_rata_band: int) -> None:
        self._problem, self._scale, self._band = problem, scale, pro_rata_band
        self._constraints: list[cp.Constraint] = []
        # The constraints whose duals are a plan's prices, by rule and with their first row.
        self._priced: list[tuple[str, int, cp.Constraint]] = []
        self._plan = self._dynamics()
        self._pro_rata = self._leave_pro_rata() if problem.pro_rata_tolerance else None
        self._term_costs = [self._add_term(term) for term in problem.terms]
        cost = sum(self._term_costs, self._linear_cost())
        self.program = cp.Problem(cp.Minimize(cost), self._constraints)

    @classmethod
    def of(cls, problem: Problem, pro_rata_band: int) -> "ConvexProgram":
        """The program at a scale that suits its solver, with this pro-rata tolerance."""
        typical, largest = max(float(problem.owed[-1].mean()), 1.0), float(problem.owed[-1].max())
        scale = max(min(typical, _COARSEST_LINEAR_SCALE), largest / _LARGEST_LINEAR_AMOUNT)
        model = cls(problem, scale, pro_rata_band)
        return model if model.program.is_lp() else cls(problem, typical, pro_rata_band)

    def relaxed(self, bound: float) -> Relaxed:
        """The solved program in minor units, given a lower bound on its cost."""
        problem, plan = self._problem, self._plan
        paid = self._cumulative(plan.payments)
        if self._pro_rata is not None and problem.pro_rata_tolerance:
            # By weak duality, this is the most that the rest of the tolerance could save.
            unused = (problem.pro_rata_tolerance - self._band) / self._scale
            bound -= unused * np.abs(self._pro_rata.dual_value).sum()
        return Relaxed(
            np.clip(paid, problem.least_paid, problem.most_paid),
            self._cumulative(plan.injections) if problem.bailout_budget else None,
            float(max(bound, self.bound_without_cash())),
            np.asarray(self._no_gifts.dual_value) / self._major,
            # The duals of the terms are hidden in their atoms.
            None if problem.terms else self._prices(),
        )

    def _require(self, rule: str, row: int, constraint: cp.Constraint) -> None:
        self._constraints.append(constraint)
        self._priced.append((rule, row, constraint))

    def _prices(self) -> Prices:
        prices: Prices = {}
        for rule, row, constraint in self._priced:
            duals = np.atleast_2d(constraint.dual_value) / self._major
            table = prices.setdefault(rule, np.zeros((self._problem.periods, duals.shape[1])))
            table[row : row + len(duals)] = -duals if rule == "pro_rata" else duals
        return prices

    @property
    def _major(self) -> float:
        """Major units per unit of the program."""
        return self._scale / self._problem.network.unit

    def _variable(self, lower: Ints | Floats | float, upper: Ints | Floats) -> cp.Variable:
        """A variable with bounds in minor units. Finite bounds let any duals bound the cost."""
        bounds = [np.broadcast_to(lower, upper.shape) / self._scale, upper / self._scale]
        return cp.Variable(upper.shape, bounds=bounds)

    def _dynamics(self) -> Trajectory:
        problem, network, scale = self._problem, self._problem.network, self._scale
        owed, most_paid = problem.owed, problem.most_paid
        out, into = (incidence(p, network.entity_count) for p in (network.debtor, network.creditor))
        debts, claims = np.asarray(most_paid @ out), np.asarray(most_paid @ into)
        largest = [problem.max_payment_in(row) for row in range(problem.periods)]
        is_period, first = problem.period_numbers[:, None] > 0, problem.first_row
        payments = self._variable(0, np.minimum(most_paid, largest))
        left = self._variable(owed - most_paid, owed - problem.least_paid)
        liabilities = cp.vstack([network.amount[None] / scale, left])
        arrivals = np.diff(owed, axis=0, prepend=network.amount[None]) / scale

        # Cash is split into `funds`, which is known, and the `gain` from payments and injections.
        ample = self._ample_funds(debts[-1])
        most_injected = np.minimum(
            np.maximum(ample - problem.own_funds.min(axis=0), 0), problem.bailout_budget
        )
        injections = self._variable(0, most_injected * is_period)
        gain = self._variable(-debts - scale, claims + most_injected + scale)
        gained = cp.vstack([np.zeros((1, network.entity_count)), gain])[:-1] + injections
        # Gifts of cash are fixed at 0, so their duals are the price of cash, terms included.
        gifts = self._variable(-scale, np.full(debts.shape, scale))
        self._no_gifts = gifts == 0
        funds = np.minimum(problem.funds, ample) / scale + gifts
        self._constraints += [
            self._no_gifts,
            left == liabilities[:-1] + arrivals - payments,
            gain == gained + payments @ (into - out),
        ]
        spendable = float(problem.cash_fraction) * (funds + gained)
        if problem.at_once.any():
            spendable += cp.multiply(problem.at_once * 1.0, payments @ into)
        self._require("opening", 0, payments @ out <= spendable)
        if problem.min_cash is not None or problem.nets_may_overdraw:
            minimum = np.broadcast_to(problem.least_cash / scale, debts.shape)
            self._require("closing", first, (funds + gain)[first:] >= minimum[first:])
        if network.set_off_caps is not None and (network.set_off_caps < debts[0]).any():
            caps = np.minimum(network.set_off_caps, debts[0] + scale)
            self._require("closing", 0, payments[0] @ out <= caps / scale)
        for row, fraction in problem.milestones.items():
            self._require(
                "milestone", row, left[row] <= float(fraction) * (owed[row] / scale - payments[0])
            )
        if problem.bailout_budget < most_injected.sum() * problem.periods:
            self._constraints.append(cp.sum(injections) <= problem.bailout_budget / scale)
        cash = cp.vstack([network.cash[None] / scale, problem.own_funds / scale + gifts + gain])
        return Trajectory(network, problem.period_weight, payments, liabilities, cash, injections)

    def _ample_funds(self, debts: Ints) -> Floats:
        """Funds at which no rule on cash binds. Larger numbers would only cost accuracy."""
        return (
            debts / float(self._problem.cash_fraction) + self._problem.least_cash + 2 * self._scale
        )

    def _leave_pro_rata(self) -> cp.Constraint:
        network, owed = self._problem.network, self._problem.owed[-1]
        debts, left = network.by_debtor(owed), self._plan.liabilities[-1]
        # A variable per debtor keeps the rows sparse.
        unpaid = self._variable(0, debts)
        share = cp.multiply(self._problem.debt_shares, unpaid[network.debtor])
        stray = self._variable(-self._band, np.full(len(owed), self._band)) if self._band else 0
        rule = left == share + stray
        self._constraints.append(unpaid == self._plan.by_debtor(left))
        self._require("pro_rata", self._problem.periods - 1, rule)
        return rule

    def _linear_cost(self) -> cp.Expression:
        problem, plan = self._problem, self._plan
        cost = problem.period_weight @ plan.liabilities @ problem.liability_weight
        cost += problem.bailout_price * cp.sum(plan.injections)
        if problem.lateness_weight and problem.due.any():
            row, edge = np.nonzero(problem.due)
            overdue = self._variable(0, problem.due[row, edge])
            not_due = (problem.owed - problem.due)[row, edge] / self._scale
            self._constraints.append(overdue >= plan.liabilities[row + 1, edge] - not_due)
            cost += problem.lateness_weight * (problem.period_weight[row + 1] @ overdue)
        if problem.credit_price:
            first, debts = problem.first_row, problem.network.by_debtor(problem.owed[-1])
            drawn = self._variable(
                0, np.maximum(debts - problem.own_funds[first:], 0) + self._scale
            )
            self._require("credit", first, drawn >= -plan.cash[first + 1 :])
            cost += problem.credit_price * cp.sum(problem.period_weight[first + 1 :] @ drawn)
        return self._major * cost

    def _add_term(self, term: Term) -> cp.Expression:
        """Add the term's constraints, and return its cost."""
        plan = self._plan.after_set_off()
        in_major_units = plan.times(self._major)
        if term.degree is None:
            cost = cp.Constant(0) + term.cost(in_major_units)
        else:
            cost = cp.Constant(self._major**term.degree) * term.cost(plan)
        rules = list(term.constraints(in_major_units))
        _require_convex(term, cost, rules)
        self._constraints += [
            rule.expr / self._major <= 0
            if isinstance(rule, Inequality)
            else rule.expr / self._major == 0
            for rule in rules
            if rule.size
        ]
        return cost

    def _cumulative(self, table: cp.Expression) -> Floats:
        values: Floats = np.maximum(np.nan_to_num(table.value, posinf=0), 0) * self._scale
        return np.cumsum(values, axis=0)

    @property
    def costs_only_add(self) -> bool:
        """Whether a bound without the terms holds with them too."""
        return all(cost.is_nonneg() for cost in self._term_costs)

    def bound_without_cash(self) -> float:
        """The bound that needs no solver: everything is paid as soon as it is owed."""
        if self.costs_only_add:
            return replace(self._problem, credit_price=0.0).linear_cost(self._problem.most_paid)
        return -math.inf


def _require_convex(term: Term, cost: cp.Expression, rules: list[cp.Constraint]) -> None:
    if not cost.is_scalar() or not cost.is_convex():
        fault = "its cost must be a scalar that is convex by CVXPY's DCP rules"
    elif not all(isinstance(rule, Equality | Inequality) and rule.is_dcp() for rule in rules):
        fault = "its constraints must be CVXPY's <=, >= or ==, and convex by the DCP rules"
    elif cp.Problem(cp.Minimize(cost), rules).is_mixed_integer():
        fault = "its variables must not be integer or boolean"
    else:
        return
    raise InputError(f"The term {term.name} cannot be solved: {fault}.")
