"""A model in SCIP, with a binary for each item that says whether it may stay open."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from pyscipopt import Expr, Variable, quicksum

from graphops.arrays import Flags, Ints
from optim.objectives.fewest.formulations import Formulation
from optim.objectives.fewest.open_items import OpenItems
from optim.objectives.fewest.scip import Scip
from optim.options import SolveOptions

Report = Callable[[float, float], None]

_COUNT_NOISE = 1e-4
# A count of nodes, unlike a clock, gives the same plan on every machine.
_NODES_WITHOUT_A_DEADLINE = 10_000
_NODES_TO_BREAK_A_TIE = 200


@dataclass(frozen=True, eq=False)
class Choice:
    """The best items to leave open that SCIP found, if any, and its bound on the objective."""

    is_open: Flags | None
    bound: float
    timed_out: bool


class ScipModel:
    """A formulation in SCIP, with columns scaled by their bounds and rows by their entries."""

    def __init__(self, counting: OpenItems, model: Formulation) -> None:
        self._counting, self._scip = counting, Scip()
        self._model = scip = self._scip.model
        self._live = np.flatnonzero(model.upper)
        self._scale = model.upper[self._live].astype(float)
        self._unpaid = [scip.addVar(lb=low, ub=1) for low in model.lower[self._live] / self._scale]
        self._edges = self._live[self._live < len(counting.item)]
        forced = counting.by_item(counting.least_left) > 0
        self._open = {
            item: scip.addVar(vtype="B", lb=int(forced[item]))
            for item in np.unique(counting.item[self._edges]).tolist()
        }
        for unpaid, item in zip(self._unpaid, counting.item[self._edges].tolist(), strict=False):
            scip.addCons(unpaid <= self._open[item])
        self._add_rows(model)
        self._add_debtor_rows()
        self._defaults: list[tuple[Variable, Ints, float]] = []
        if counting.problem.pro_rata_tolerance is not None and not counting.per_entity:
            self._add_pro_rata_defaults(counting.problem.pro_rata_tolerance)

    def require_one_of(self, items: Ints) -> None:
        self._model.addCons(self._count(items) >= 1)

    def suggest(self, paid: Ints) -> None:
        """Start from these cumulative payments, if the model admits them."""
        unpaid = (self._counting.problem.owed[-1] - paid[::-1]).ravel()[self._live] / self._scale
        left = self._counting.left(paid)
        is_open, start = self._counting.open_items(paid), self._model.createSol()
        for variable, value in zip(self._unpaid, unpaid, strict=True):
            start[variable] = value
        for item, variable in self._open.items():
            start[variable] = float(is_open[item])
        for variable, edges, hidden in self._defaults:
            start[variable] = float(left[edges].sum() > hidden)
        self._model.addSol(start)

    def fewest(self, at_least: int, options: SolveOptions, report: Report) -> Choice:
        count = quicksum(self._open.values())
        self._model.setObjective(count)
        self._model.setParam("limits/primal", at_least + _COUNT_NOISE)
        if math.isinf(options.deadline):
            self._model.setParam("limits/totalnodes", _NODES_WITHOUT_A_DEADLINE)
        choice = self._solve(options, report)
        return replace(choice, bound=math.ceil(choice.bound - _COUNT_NOISE))

    def least_left(self, count: int, options: SolveOptions, report: Report) -> Choice:
        """Minimise the remainder, with at most `count` items open. Its bound is in minor units."""
        scale = self._scale[: len(self._edges)]
        unit = float(np.median(scale))
        self._model.addCons(quicksum(self._open.values()) <= count)
        self._model.setObjective(quicksum(map(_times, scale / unit, self._unpaid)))
        self._model.resetParam("limits/primal")
        self._model.setParam("limits/totalnodes", _NODES_TO_BREAK_A_TIE)
        choice = self._solve(options, report)
        return replace(choice, bound=choice.bound * unit)

    def _solve(self, options: SolveOptions, report: Report) -> Choice:
        scip = self._model
        scip.setParam("limits/gap", options.gap)
        succeeded, is_open = self._scip.solve(options, report), None
        if scip.getNSols():
            best, is_open = scip.getBestSol(), np.zeros(self._counting.size, dtype=bool)
            for item, variable in self._open.items():
                is_open[item] = scip.getSolVal(best, variable) > 0.5
        # A schedule is known to exist, so "infeasible" can only be a rounding error.
        trusted = succeeded and scip.getStatus() != "infeasible"
        timed_out = scip.getStatus() == "timelimit"
        bound = max(scip.getDualbound(), 0.0) if trusted else 0.0
        scip.freeTransform()
        return Choice(is_open, bound, timed_out)

    def _count(self, items: Ints) -> Expr:
        count: Expr = quicksum(self._open[item] for item in items.tolist() if item in self._open)
        return count

    def _add_rows(self, model: Formulation) -> None:
        matrix = sp.csr_array(model.matrix[:, self._live] @ sp.diags_array(self._scale))
        for row in np.flatnonzero(matrix.maximum(0).sum(axis=1) > model.limit):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            values = matrix.data[entries]
            if len(values):
                largest = np.abs(values).max()
                variables = (self._unpaid[column] for column in matrix.indices[entries])
                total = quicksum(map(_times, values / largest, variables))
                self._model.addCons(total <= model.limit[row] / largest)

    def _add_debtor_rows(self) -> None:
        """Require the open items that exact arithmetic proves, however small the shortfall."""
        counting, first = self._counting, self._counting.problem.network.first_edge
        for debtor in np.flatnonzero(counting.fewest_by_debtor):
            items = np.unique(counting.item[first[debtor] : first[debtor + 1]])
            self._model.addCons(self._count(items) >= int(counting.fewest_by_debtor[debtor]))

    def _add_pro_rata_defaults(self, tolerance: int) -> None:
        """Require that a debtor who leaves more than the tolerance hides leaves every debt open."""
        problem = self._counting.problem
        debtor, owed = problem.network.debtor[self._edges], problem.owed[-1]
        debts = problem.network.by_debtor(owed)
        starts = np.flatnonzero(np.diff(debtor, prepend=-1))
        for columns in np.split(np.arange(len(debtor)), starts)[1:]:
            edges, scale = self._edges[columns], self._scale[columns]
            hidden = tolerance * float(debts[debtor[columns[0]]]) / owed[edges].min()
            defaults = self._model.addVar(vtype="B")
            left = quicksum(map(_times, scale / scale.sum(), (self._unpaid[c] for c in columns)))
            self._model.addCons(left <= hidden / scale.sum() + defaults)
            for edge in edges.tolist():
                self._model.addCons(defaults <= self._open[edge])
            self._defaults.append((defaults, edges, hidden))


def _times(factor: float, variable: Variable) -> Expr:
    return variable * float(factor)
