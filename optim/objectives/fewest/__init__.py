"""The fewest non-cleared liabilities or parties (§7.5).

A schedule's `objective` and `lower_bound` are counts: of pairs with a remainder, or of debtors
with one. Ties go to the least remainder, and the problem's own costs then time the payments.
"""

from graphops.combinations import BAILOUT, FEWEST, require_compatible
from optim.model.problem import Problem, Schedule
from optim.objectives.fewest.incumbent import Incumbent
from optim.objectives.fewest.open_items import OpenItems
from optim.objectives.fewest.search import HEURISTIC, ScipSearch
from optim.options import SolveOptions

# The search gets this share of the time. The rest is kept for timing the payments.
_SEARCH_SHARE = 0.9


def fewest_liabilities(problem: Problem, options: SolveOptions) -> Schedule:
    """Leave a remainder on as few debtor-creditor pairs as possible."""
    return _fewest(OpenItems(problem, per_entity=False), options, exactly=True)


def fewest_entities(problem: Problem, options: SolveOptions) -> Schedule:
    """Leave as few debtors as possible with anything to pay."""
    return _fewest(OpenItems(problem, per_entity=True), options, exactly=True)


def reweighted(problem: Problem, options: SolveOptions, per_entity: bool) -> Schedule:
    """The reweighted l1 heuristic for either count, with a simple bound."""
    return _fewest(OpenItems(problem, per_entity), options, exactly=False)


def _fewest(counting: OpenItems, options: SolveOptions, exactly: bool) -> Schedule:
    if counting.problem.bailout_budget:
        require_compatible(*FEWEST, BAILOUT)
    best = Incumbent(counting, options)
    if not best.count:
        return best.schedule("all cleared", False, options)
    searching = options.share(_SEARCH_SHARE)
    if not exactly:
        best.reweight(searching)
        return best.schedule(HEURISTIC, searching.expired, options)
    search = ScipSearch(counting, best, searching)
    method = search.run()
    return best.schedule(method, search.timed_out or searching.expired, options)
