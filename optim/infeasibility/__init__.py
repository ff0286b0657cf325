"""Why no plan meets a policy: which rule fails for whom, and what would mend it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from graphops.errors import ClearingError, InfeasibleError
from graphops.messages import counted
from graphops.network import Network
from graphops.policy import Policy
from optim.infeasibility.clearance_search import ClearanceSearch
from optim.infeasibility.faults import CashShortfalls, Faults
from optim.infeasibility.messages import in_currency, money, paragraph
from optim.model.constraints import RULES, Rule, bailout_budget
from optim.model.injections import injected_total
from optim.model.problem import Problem
from optim.model.term import Term
from optim.options import SolveOptions
from optim.solvers.feasibility import attempt, rules_only

# The policy is known to fail, so explaining why must not hold up the run for long.
_MOST_SECONDS = 60
# Past this many periods times pairs, the solvers would not find remedies in that time.
_MOST_CELLS_TO_SOLVE = 1_000_000


def explain(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
) -> InfeasibleError:
    """The error to raise for a policy that is proven to have no schedule."""
    options = replace(options, deadline=min(options.deadline, time.monotonic() + _MOST_SECONDS))
    inquiry = _Inquiry(network, policy, options, terms)
    faults, mends = inquiry.findings()
    message = paragraph(f"No plan{in_currency(network)} meets the policy:", faults)
    if mends:
        message += "\n" + paragraph("Any one of these would mend it:", mends)
    return InfeasibleError(message)


class _Inquiry:
    """Finds the faults and remedies. Each remedy has been tried, and gave an exact schedule."""

    def __init__(
        self, network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term]
    ) -> None:
        self._network, self._policy, self._effort, self._terms = network, policy, options, terms
        budget = bailout_budget(network, policy.bailout)
        self._bare = replace(Problem.plain(network, policy.periods), bailout_budget=budget)
        self._rules: list[Rule | Term] = []
        floors = {}
        for rule in (kind(policy.constraints) for kind in RULES):
            alone = rule.impose(self._bare)
            if alone is not self._bare:
                self._rules.append(rule)
            if alone.floor is not None:
                floors[rule.label] = alone.floor
        self._rules += [term for term in terms if term.constrains]
        self._faults = Faults(self._problem(self._rules), floors)
        self._is_small = policy.periods * network.edge_count <= _MOST_CELLS_TO_SOLVE

    def findings(self) -> tuple[list[str], list[str]]:
        """The faults and the remedies."""
        faults = self._faults.against_maximums() or self._faults.against_pro_rata()
        mends = []
        if not faults and (shortfalls := self._shortfalls()):
            faults = self._faults.describe(shortfalls)
            if shortfalls.suffices:
                mends.append(self._cash_remedy(shortfalls))
        if self._is_small or not faults:
            mends += [*self._time_remedy(), *self._rule_remedies()]
        return faults or [self._conflict()], mends

    def _shortfalls(self) -> CashShortfalls | None:
        budget, certain = self._bare.bailout_budget, self._faults.certain_shortfalls()
        is_cause = injected_total(certain.lacking) > budget
        if self._is_small or not is_cause:
            with suppress(ClearingError):
                least = self._faults.least_shortfalls(self._effort.share(0.5))
                if least and injected_total(least.lacking) > budget:
                    return least
        return certain if is_cause else None

    def _cash_remedy(self, shortfalls: CashShortfalls) -> str:
        total = money(self._network, injected_total(shortfalls.lacking))
        if self._policy.bailout.allowed:
            budget = money(self._network, self._bare.bailout_budget)
            return f"Raise bailout.budgets from {budget} to {total}."
        return f"Bring in the {total} that is lacking; bailout.allowed = true plans that."

    def _time_remedy(self) -> Iterator[str]:
        if self._policy.constraints.full_clearance and self._network.edge_count:
            with suppress(ClearingError):
                search = ClearanceSearch(self._network, self._policy, self._terms)
                periods = search.run(self._effort.share(0.5)).periods
                if periods > self._policy.periods:
                    yield f"Allow {counted(periods, 'period')}."

    def _rule_remedies(self) -> Iterator[str]:
        for rule in self._rules:
            if self._can_meet([other for other in self._rules if other is not rule]):
                yield f"Drop or loosen {_name(rule)}."

    def _conflict(self) -> str:
        """Name rules that fail together, leaving out each one without which they still fail."""
        rules = self._rules
        for rule in self._rules:
            others = [other for other in rules if other is not rule]
            if self._can_meet(others) is False:
                rules = others
        names = [_name(rule) for rule in rules] or ["the outside payments"]
        if len(names) == 1:
            return f"No schedule meets {names[0]}."
        return f"No schedule meets {', '.join(names[:-1])} and {names[-1]} together."

    def _can_meet(self, rules: Sequence[Rule | Term]) -> bool | None:
        """Whether a schedule meets these rules, or None if time runs out before that is known."""
        if not self._effort.expired:
            with suppress(ClearingError):
                return attempt(rules_only(self._problem(rules)), self._effort) is not None
        return None

    def _problem(self, rules: Sequence[Rule | Term]) -> Problem:
        problem = replace(self._bare, terms=tuple(rule for rule in rules if isinstance(rule, Term)))
        for rule in rules:
            if isinstance(rule, Rule):
                problem = rule.impose(problem)
        return problem


def _name(rule: Rule | Term) -> str:
    return f"the term {rule.name}" if isinstance(rule, Term) else rule.setting
