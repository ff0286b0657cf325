"""The model as a mixed-integer program, for HiGHS."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from graphops.arrays import Flags, Floats, Ints
from optim.discrete.model import STAGE, Model
from optim.model.problem import UNLIMITED
from optim.native.background import StalledError, run_in_background
from optim.native.highs import run_highs
from optim.options import SolveOptions

_LARGEST_COST = 1e4


class Outcome(NamedTuple):
    """The best point found, within the solver's tolerance. None exists if `bound` is infinite."""

    point: Floats | None
    bound: float


class Program:
    """A point has the fraction of each invoice that is paid by each column that it may use.

    Then come whether each transfer is made, what each party draws, and whether an overdrawn one
    has started to pay. HiGHS branches far better on "by a period" than on "in a period".
    """

    def __init__(self, model: Model) -> None:
        self._model, columns = model, np.arange(model.never + 1)
        self._item, self._column = np.nonzero(
            (model.first[:, None] <= columns) & (columns <= model.last[:, None])
        )
        self._amount, self._pair = model.amount[self._item], model.pair[self._item]
        is_paid = self._column < model.never
        cell = np.where(is_paid, self._pair * model.never + self._column, -1)
        self._cells = np.unique(cell[is_paid]) if model.counts_transfers else cell[:0]
        party_periods = model.room.size
        self._sizes = (
            len(cell),
            len(self._cells),
            party_periods * bool(model.credit_price.any()),
            party_periods * bool(model.overdrawn.any()),
        )
        follows = sparse.diags_array(
            (np.diff(self._item) == 0) * 1.0, offsets=-1, shape=(len(cell),) * 2
        )
        self._steps = sparse.csr_array(sparse.eye_array(len(cell)) - follows)
        self.cost = np.r_[
            self._amount * model.cost[self._item, self._column] @ self._steps,
            np.full(self._sizes[1], model.fee),
            np.resize(model.credit_price * self._unit, self._sizes[2]),
            np.zeros(self._sizes[3]),
        ]
        self.is_integer = np.repeat([model.is_whole, True, False, True], self._sizes)
        is_last = self._column == model.last[self._item]
        lower = np.pad(is_last * 1.0, (0, sum(self._sizes[1:])))
        self.columns = lower, np.repeat([1, 1, np.inf, 1], self._sizes)
        self._rows: list[tuple[Any, Floats, Floats]] = []
        self._add([sparse.eye_array(len(cell))], 0.0, np.inf)
        self._add_cash_rules()
        self._add_pair_rules(cell)
        matrices, least, most = zip(*self._rows, strict=True)
        self.matrix = sparse.vstack(matrices, format="csc")
        self.rows = np.concatenate(least), np.concatenate(most)

    @property
    def _unit(self) -> float:
        """Amounts are counted in a power of two near a hundredth of a typical invoice."""
        typical = np.median(self._amount * self._model.value[self._pair])
        return float(2.0 ** round(math.log2(typical / 100)))

    def _sum(self, row: Ints, weight: Any, count: int) -> Any:
        """The matrix that adds each weighted fraction to its row, unless that is -1."""
        at = np.flatnonzero(row >= 0)
        weights = np.broadcast_to(weight, len(row))[at]
        return sparse.csr_array((weights, (row[at], at)), (count, len(row)))

    def _add(self, blocks: list[Any], lower: Any, upper: Any) -> None:
        """Add rows, with a block for each kind of variable. The first is on fractions by column."""
        count = blocks[0].shape[0]
        blocks = [blocks[0] @ self._steps, *blocks[1:], None, None, None]
        full = [
            sparse.csr_array((count, size)) if block is None or not size else block
            for block, size in zip(blocks, self._sizes, strict=False)
        ]
        lower, upper = (np.broadcast_to(np.ravel(each), count) for each in (lower, upper))
        binds = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self._rows.append((sparse.hstack(full, format="csr")[binds], lower[binds], upper[binds]))

    def _so_far(self, count: int) -> Any:
        return sparse.kron(sparse.eye_array(count), np.tri(self._model.never), format="csr")

    def _add_cash_rules(self) -> None:
        model, unit, periods = self._model, self._unit, self._model.never
        value, is_paid = self._amount * model.value[self._pair] / unit, self._column < periods
        sent, got = (
            self._sum(
                np.where(is_paid, side[self._pair] * periods + self._column, -1),
                value,
                model.room.size,
            )
            for side in (model.debtor, model.creditor)
        )
        so_far, (share, whole) = self._so_far(len(model.room)), model.fraction
        net = so_far @ (got - sent)
        at_once = sparse.diags_array(np.repeat(model.nets, periods) * 1.0)
        room = share / whole * (net - got + sent) + at_once @ got - sent
        # A party that can spend nothing it lacks closes at zero or above.
        has_minimum = (model.spare * whole < model.room).any(axis=1) | model.nets & (share < whole)
        for change, slack, binds in (
            (room, model.room / whole / unit, True),
            (net, model.spare / unit, has_minimum[:, None]),
        ):
            excused = np.maximum(-slack, 0) * model.overdrawn[:, None]
            started = sparse.diags_array(-excused.ravel())
            self._add(
                [change, None, None, started], np.where(binds, -slack - excused, -np.inf), np.inf
            )
        each = sparse.eye_array(model.room.size)
        if self._sizes[2]:
            self._add([net, None, each], (model.undrawn[:, None] - model.spare) / unit, np.inf)
        if self._sizes[3]:
            debts = np.repeat(sent.sum(axis=1).reshape(-1, periods).sum(axis=1), periods)
            self._add([so_far @ sent, None, None, sparse.diags_array(-debts)], -np.inf, 0.0)

    def _add_pair_rules(self, cell: Ints) -> None:
        model, unit, periods = self._model, self._unit, self._model.never
        paid = self._sum(cell, self._amount / unit, len(model.most) * periods)
        most = np.where(model.most < UNLIMITED, model.most / unit, np.inf)
        self._add([paid], -np.inf, np.repeat(most, periods))
        if len(model.floor):
            self._add([self._so_far(len(most)) @ paid], model.floor / unit, np.inf)
        if len(self._cells):
            made = self._sum(
                np.where(cell < 0, -1, np.searchsorted(self._cells, cell)), 1.0, len(self._cells)
            )
            self._add(
                [sparse.eye_array(len(cell)), -made.T], -np.inf, np.where(cell < 0, np.inf, 0)
            )
            least = model.least[self._cells // periods] / unit
            lower = np.where(least > 0, 0, -np.inf)
            self._add([paid[self._cells], sparse.diags_array(-least)], lower, np.inf)

    def point_of(self, shares: Ints) -> Floats:
        model = self._model
        transfers = model.transfers(shares)
        return np.concatenate(
            [
                shares.cumsum(axis=1)[self._item, self._column] / self._amount,
                transfers[:, :-1].ravel()[self._cells] > 0,
                model.drawn(transfers).ravel()[: self._sizes[2]] / self._unit,
                model.cash(transfers)[:, :, 2].ravel()[: self._sizes[3]] > 0,
            ]
        )

    def shares_at(self, point: Floats, up_from: float = 0.5) -> Ints:
        """A fraction of a minor unit is rounded up from `up_from`."""
        model = self._model
        fractions = (np.arange(model.never + 1) > model.last[:, None]).astype(float)
        fractions[self._item, self._column] = point[: len(self._item)]
        if model.is_whole:
            fractions = np.rint(fractions)
        whole = model.amount[:, None]
        rounded = np.floor(fractions * whole + (1 - up_from)).astype(np.int64)
        so_far = np.where(fractions < 1, rounded, whole)
        return np.diff(np.maximum.accumulate(so_far.clip(0, whole), axis=1), axis=1, prepend=0)

    def relax(self, options: SolveOptions) -> Outcome:
        return self._run(options, self.columns, None, integer=False)

    def solve(
        self, options: SolveOptions, nodes: int, start: Floats | None, others: Sequence[Floats] = ()
    ) -> Outcome:
        """Search so many nodes. With `others`, keep each choice of `start` that they all share."""
        lower, upper = self.columns
        if start is not None and others:
            is_kept = self.is_integer & (np.abs(np.array(others) - start) < 1e-6).all(axis=0)
            lower, upper = np.where(is_kept, start, lower), np.where(is_kept, start, upper)
        return self._run(options, (lower, upper), start, self.is_integer, mip_max_nodes=nodes)

    def _run(
        self,
        options: SolveOptions,
        columns: tuple[Floats, Floats],
        start: Floats | None,
        integer: bool | Flags,
        **settings: Any,
    ) -> Outcome:
        scale = _LARGEST_COST / (float(np.abs(self.cost).max()) or 1.0)
        settings |= {"mip_rel_gap": options.gap / 2, "mip_abs_gap": 0.0}
        # A fraction of a large invoice that passes for none would hide whole cents.
        settings["mip_feasibility_tolerance"] = 1e-9
        program = self.cost * scale, self.matrix, self.rows, columns
        with suppress(StalledError):
            highs = run_in_background(
                lambda should_stop: run_highs(*program, should_stop, integer, start, **settings),
                lambda: options.progress(STAGE, None),
                options.deadline,
            )
            status, info = highs.getModelStatus(), highs.getInfo()
            if status == highspy.HighsModelStatus.kInfeasible:
                return Outcome(None, math.inf)
            if info.primal_solution_status == highspy.kSolutionStatusFeasible:
                bound = info.mip_dual_bound
                if not np.any(integer):
                    is_solved = status == highspy.HighsModelStatus.kOptimal
                    bound = info.objective_function_value if is_solved else -math.inf
                return Outcome(np.array(highs.getSolution().col_value), bound / scale)
        return Outcome(None, -math.inf)
