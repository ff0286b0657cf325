"""The fewest non-cleared liabilities or entities (§7.5).

A schedule's `objective` and `lower_bound` are counts: of pairs with a remainder, or of debtors
with one. Ties go to the least remainder, and the problem's own costs then time the payments.
"""

from graphops.errors import InputError
from optim.model.problem import Problem, Schedule
from optim.objectives.fewest.incumbent import Incumbent
from optim.objectives.fewest.open_items import Counting
from optim.objectives.fewest.search import HEURISTIC, Search
from optim.options import Effort

__all__ = ["fewest_entities", "fewest_liabilities", "reweighted"]

# The rest of the time is kept for timing the payments.
_SEARCH_SHARE = 0.9


def fewest_liabilities(problem: Problem, effort: Effort) -> Schedule:
    """Leave a remainder on as few debtor-creditor pairs as possible."""
    return _fewest(Counting(problem, per_entity=False), effort, exactly=True)


def fewest_entities(problem: Problem, effort: Effort) -> Schedule:
    """Leave as few debtors as possible with anything to pay."""
    return _fewest(Counting(problem, per_entity=True), effort, exactly=True)


def reweighted(problem: Problem, effort: Effort, per_entity: bool) -> Schedule:
    """The reweighted l1 heuristic for either count, with a simple bound."""
    return _fewest(Counting(problem, per_entity), effort, exactly=False)


def _fewest(counting: Counting, effort: Effort, exactly: bool) -> Schedule:
    if counting.problem.bailout_budget:
        raise InputError("The fewest non-cleared cannot be combined with a bailout.")
    best = Incumbent(counting, effort)
    if not best.count:
        return best.schedule("all cleared", False, effort)
    searching = effort.share(_SEARCH_SHARE)
    if not exactly:
        best.reweight(searching)
        return best.schedule(HEURISTIC, searching.expired, effort)
    search = Search(counting, best, searching)
    method = search.run()
    return best.schedule(method, search.timed_out or searching.expired, effort)
