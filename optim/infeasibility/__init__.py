"""Why no plan meets a policy: which rule fails for whom, and what would mend it."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from graphops.errors import ClearingError, InfeasibleError
from graphops.messages import counted
from graphops.network import Network
from graphops.policy import MAX_PERIODS, Policy
from optim.infeasibility.clearance_bounds import last_opening
from optim.infeasibility.clearance_search import ClearanceSearch
from optim.infeasibility.faults import CashShortfalls, Faults
from optim.infeasibility.messages import in_currency, money, paragraph
from optim.model.build import build_problem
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
_HORIZON_DOUBLINGS = 5


class NoPlanError(InfeasibleError):
    """No plan in one currency meets the policy. The message lists the faults and the remedies."""

    def __init__(self, currency: str, faults: str, mends: list[str]) -> None:
        super().__init__(faults)
        # Pickling calls the class with `args`.
        self.args = currency, faults, mends
        self.currency, self.faults, self.mends = currency, faults, mends

    def __str__(self) -> str:
        remedies = [paragraph("Any one of these would mend it:", self.mends)] if self.mends else []
        return "\n".join([self.faults, *remedies])


def for_remedies(options: SolveOptions) -> SolveOptions:
    return replace(options, deadline=min(options.deadline, time.monotonic() + _MOST_SECONDS))


def is_small(network: Network, policy: Policy) -> bool:
    """Whether the solvers can try remedies in the time that they get."""
    return policy.periods * network.edge_count <= _MOST_CELLS_TO_SOLVE


def explain(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
) -> NoPlanError:
    """The error to raise for a policy that is proven to have no schedule."""
    faults, mends = _Inquiry(network, policy, for_remedies(options), terms).findings()
    text = paragraph(f"No plan{in_currency(network)} meets the policy:", faults)
    if policy.is_discrete and mends:
        # The remedies were tried on the divisible plan, so they may not be enough.
        text += "\n" + paragraph("Each of these would mend the divisible plan:", mends)
        mends = []
    return NoPlanError(network.currency, text, mends)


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
        for rule in (kind.of(policy) for kind in RULES):
            alone = rule.impose(self._bare)
            if alone is not self._bare:
                self._rules.append(rule)
            if alone.floor is not None:
                floors[rule.label] = alone.floor
        self._rules += [term for term in terms if term.constrains]
        self._faults = Faults(self._problem(self._rules), floors)
        self._is_small = is_small(network, policy)

    def findings(self) -> tuple[list[str], list[str]]:
        """The faults and the remedies."""
        faults = (
            self._faults.against_openings()
            or self._faults.against_maximums()
            or self._faults.against_pro_rata()
        )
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
        hint = "" if self._policy.is_discrete else "; bailout.allowed = true plans that"
        return f"Bring in the {total} that is lacking{hint}."

    def _time_remedy(self) -> Iterator[str]:
        if self._policy.constraints.full_clearance and self._network.edge_count:
            with suppress(ClearingError):
                options = self._effort.share(0.5)
                if self._network.is_joint or self._network.nets is not None:
                    periods = self._joint_horizon(options)
                else:
                    search = ClearanceSearch(self._network, self._policy, self._terms)
                    periods = search.run(options).periods
                if periods > self._policy.periods:
                    yield f"Allow {counted(periods, 'period')}."

    def _joint_horizon(self, options: SolveOptions) -> int:
        """The shortest horizon found that has a plan, or 0.

        `ClearanceSearch` will not do, as its bounds take every debt to need cash.
        """

        def suffices(periods: int) -> bool:
            policy = self._policy.model_copy(update={"periods": periods})
            problem = build_problem(self._network, policy, self._terms)
            problem = replace(problem, bailout_budget=self._bare.bailout_budget)
            return not options.expired and attempt(rules_only(problem), options) is not None

        failed = self._policy.periods
        for _ in range(_HORIZON_DOUBLINGS):
            longer = min(max(2 * failed, last_opening(self._network)), MAX_PERIODS)
            if longer * self._network.edge_count > _MOST_CELLS_TO_SOLVE:
                break
            if suffices(longer):
                return bisect_left(range(longer), True, failed + 1, key=suffices)
            failed = longer
        return 0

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
