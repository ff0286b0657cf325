"""Which methods a model of each size gets, and the best plan and bound that they find."""

import math
from collections.abc import Callable

from graphops.arrays import Floats, Ints
from graphops.plan import relative_gap
from optim.discrete.annealing import Annealing
from optim.discrete.bound import CashPrices, bound_at_prices
from optim.discrete.model import Model
from optim.discrete.parts import small_parts
from optim.discrete.retreat import put_off
from optim.options import SolveOptions

# Sizes count each invoice once for every period in which it may be paid.
_SMALL = 1_000
_MEDIUM = 6_000
# HiGHS is asked for any plan at all up to this size, if annealing finds none.
_LAST_RESORT = 100_000
_NODES = 20_000
_FEW_NODES = 200
_FEW_INVOICES = 100
# Annealing tries so many chains from each invoice, within a limit on all chains.
_SWEEPS = 300, 3_000
_LEAST_SWEEPS = 20
_CHAINS = 2_000_000
_RESTARTS = 3
# Among so few parties, mending the divisible plan is quick, and with many invoices often enough.
_FEW_PARTIES = 100
_MOST_PARTS = 30


class Search:
    """`holds` is the exact test of the rules on cash. `leeway` is what rounding may add to cash.

    `best` has the least `cost` so far. An infinite `bound` proves that no plan exists.
    """

    def __init__(
        self,
        model: Model,
        leeway: Floats,
        holds: Callable[[Ints], bool],
        bound: float,
        options: SolveOptions,
    ) -> None:
        self._model, self._leeway, self._holds, self._options = model, leeway, holds, options
        self.best: Ints | None = None
        self.cost, self.bound = math.inf, bound
        self._size = int((model.last - model.first).sum())

    @property
    def is_over(self) -> bool:
        is_close = (
            self.best is not None and relative_gap(self.cost, self.bound) <= self._options.gap
        )
        return is_close or self.bound == math.inf or not self._size

    def run(self, start: Ints, prices: CashPrices, urgency: Ints) -> None:
        """Search from shares that may break the rules."""
        model = self._model
        self._consider(start)
        if not self._size:
            return
        annealing = Annealing(model.with_ties_broken(urgency), prices, self._options)
        is_small = self._size <= _SMALL
        restarts = _RESTARTS if _SMALL < self._size <= _MEDIUM else 1
        sweeps = min(_SWEEPS[not is_small], _CHAINS // len(annealing.movable)) // restarts
        sweeps = max(sweeps, _LEAST_SWEEPS)

        def polish(shares: Ints) -> Ints:
            self._consider(shares)
            self._consider(polished := annealing.polish(shares, sweeps // 5))
            return polished

        can_put_off = not (model.is_whole or model.fee)
        found = [polish(put_off(model, start))] if can_put_off else []
        # A start that is within the gap may still leave small invoices unpaid beside a large one.
        if not found and (self.is_over or len(model.room) <= _FEW_PARTIES):
            self._consider(annealing.polish(start, 0))
        if self.is_over:
            return
        # On a large ledger, annealing has too few sweeps to beat the plan that puts off.
        if not can_put_off or self.best is None or self._size <= _MEDIUM:
            found += [polish(annealing.anneal(start, sweeps, seed)) for seed in range(restarts)]
        if self.best is None:
            self._consider(model.all_in(model.first))
            polish(model.all_in(model.last))
        if not (is_small or self.is_over):
            self._solve_parts(start if self.best is None else self.best, prices, urgency)
        if self.is_over or self._options.expired:
            return
        if is_small or (self.best is None and self._size <= _LAST_RESORT):
            self._solve_exactly(polish)
        elif self.best is not None and self._size <= _MEDIUM and model.counts_transfers:
            self._recombine(self.best, found, polish)

    def _solve_parts(self, shares: Ints, prices: CashPrices, urgency: Ints) -> None:
        """Search each small part on its own. The bound at prices is a sum over the parts."""
        shares, bound = (
            shares.copy(),
            bound_at_prices(self._model.with_leeway(self._leeway), prices),
        )
        for model, items, parties in small_parts(self._model, shares, _SMALL, _MOST_PARTS):
            leeway, own = self._leeway[parties], CashPrices._make(x[parties] for x in prices)
            priced = bound_at_prices(model.with_leeway(leeway), own)
            search = Search(model, leeway, model.seems_to_hold, priced, self._options)
            search.run(shares[items], own, urgency[items])
            bound += search.bound - priced
            if search.best is not None:
                shares[items] = search.best
        self._consider(shares)
        if self.best is None or bound < math.inf:
            self.bound = max(self.bound, bound)

    def _solve_exactly(self, polish: Callable[[Ints], Ints]) -> None:
        from optim.discrete.program import Program

        # Among many invoices a proof is out of reach, and nodes cost more.
        invoices = int((self._model.first < self._model.last).sum())
        nodes = int(_NODES * min(_FEW_INVOICES / invoices, 1) ** 2) if self._size <= _SMALL else 0
        nodes = max(nodes, _FEW_NODES)
        # Only the leeway makes the bound true, and only without it is a plan sure to hold.
        for leeway in (self._leeway, 0 * self._leeway)[: 1 + self._leeway.any()]:
            program = Program(self._model.with_leeway(leeway))
            start = None if self.best is None else program.point_of(self.best)
            point, bound = program.solve(self._options, nodes, start)
            if leeway is self._leeway and (point is not None or self.best is None):
                self.bound = max(self.bound, bound)
            if point is None:
                return
            polish(shares := program.shares_at(point))
            if self._holds(shares):
                return
            # A cash fraction can leave the solver's amounts a part of a minor unit too large.
            polish(program.shares_at(point, up_from=0.999))

    def _recombine(self, best: Ints, found: list[Ints], polish: Callable[[Ints], Ints]) -> None:
        """Choose exactly among the transfers on which the plans and the relaxation disagree."""
        from optim.discrete.program import Program

        program = Program(self._model)
        relaxed, bound = program.relax(self._options)
        if relaxed is None:
            return
        self.bound = max(self.bound, bound)
        others = [relaxed, *map(program.point_of, found)]
        point, _ = program.solve(self._options, _FEW_NODES, program.point_of(best), others)
        if point is not None:
            polish(program.shares_at(point))

    def _consider(self, shares: Ints) -> None:
        model = self._model
        cost = model.total_cost(shares)
        # Of two that cost the same, the later has had its ties broken.
        is_better = cost <= self.cost * (1 + 1e-12)
        if is_better and not model.misfits(model.transfers(shares)).any() and self._holds(shares):
            self.best, self.cost = shares, cost
