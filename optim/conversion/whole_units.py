"""From a schedule in the base currency to whole minor units whose transfers overdraw nobody.

Each debt has its own unit, so one purse's rounding is another's shortfall. Shortfalls are first
covered from purses with cash to spare, with a margin that grows. Where a whole group has none,
its payments are cut until every net rounds to what its purse holds.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.errors import ClearingError
from graphops.network import Network
from graphops.policy import Policy
from graphops.settlement.purses import Purses
from optim.model.constraints import bailout_budget
from optim.model.injections import least_injections
from optim.model.payment_bounds import Limits, moving_rows
from optim.model.problem import UNLIMITED, Problem, Schedule
from optim.options import SolveOptions
from optim.rounding import Tables
from optim.rounding.max_flow import route

_PASSES = 6
_ROUTINGS = 10
# The first routings move only debts that are paid in part, and leave the cleared ones alone.
_ROUTINGS_OF_PARTS = 5
_CUTS = 2000
# A purse's cuts double each time that it has been short this often.
_CUTS_PER_DOUBLING = 25
_TOP_UPS = 10
# A transfer of at most this many of the coarsest minor unit is a crumb, left by rounding.
_CRUMB = 5
_NOISE = 1e-3

# From a row's cumulative payments to what each purse has left, in its own minor units.
_Spare = Callable[[Ints], Ints]


class WholeUnits:
    """Rounds `fine`, a schedule of the `valued` network, under the rules of the `exact` problem."""

    def __init__(
        self, exact: Problem, valued: Network, purses: Purses, policy: Policy, fine: Schedule
    ) -> None:
        assert valued.mix is not None
        self.exact, self.network, self.purses, self.fine = exact, exact.network, purses, fine
        self.of_edge: Floats = valued.mix.unit[valued.mix.of_edge]
        self.of_purse: Floats = valued.mix.unit[valued.mix.of_entity]
        self.budget = Fraction(bailout_budget(valued, policy.bailout), valued.unit)
        self.injected = self._injections()
        self.limits = limits = Limits.of(exact).funded(self.injected)
        self.reserve: Ints = np.zeros(limits.funds.shape, dtype=np.int64)
        self.target = np.clip(
            np.rint(fine.paid / self.of_edge).astype(np.int64), limits.floor, limits.ceiling
        )

    def run(self, options: SolveOptions) -> Tables:
        paid = self.target
        for _ in range(_PASSES):
            paid = self._pass(paid, options)
            if self.limits.admit(paid):
                self._top_up(paid)
                self._pass_on_crumbs(paid)
                break
            # A purse may seem to have cash to spare, and need it for an outflow that comes later.
            closing = self.limits.funds + np.array(list(map(self.network.net_receipts, paid)))
            self.reserve = closing - np.minimum.accumulate(closing[::-1])[::-1]
        injected = least_injections(self.exact, paid)
        if self.injected is not None and self.exact.cost_reads_cash:
            injected = np.maximum(injected, self.injected)
        if self._value(injected) > self.budget or not Limits.of(self.exact).funded(injected).admit(
            paid
        ):
            raise ClearingError(
                "At these rates no plan in whole minor units was found, though one in fractions "
                "exists. Give the parties that have no cash to spare a few minor units."
            )
        return paid, injected if injected.any() else None

    def _injections(self) -> Ints | None:
        if self.fine.injected is None:
            return None
        wanted = self.fine.injected / self.of_purse
        enough: Ints = np.ceil(wanted - _NOISE).astype(np.int64)
        return enough if self._value(enough) <= self.budget else wanted.astype(np.int64)

    def _value(self, injected: Ints) -> Fraction:
        """What cumulative injections are worth in the base."""
        purses, receivers = self.purses, np.flatnonzero(injected[-1])
        codes, amounts = (
            purses.currencies[purses.held_in[receivers]],
            injected[-1, receivers].tolist(),
        )
        values = (
            purses.netting.unit_value(code) * each
            for code, each in zip(codes, amounts, strict=True)
        )
        return sum(values, Fraction())

    def _pass(self, target: Ints, options: SolveOptions) -> Ints:
        """Cover each period in turn. One that must undo earlier payments needs another pass."""
        limits, paid = self.limits, np.empty_like(target)
        before = np.zeros_like(paid[0])
        for row in range(limits.periods):
            options.progress("rounding", None)
            floor = limits.floor[row]
            low = np.maximum(before, floor)
            top = np.maximum(np.minimum(limits.ceiling[row], before + limits.step), low)
            # A debt that the target leaves as it was is not touched for the sake of rounding.
            stays = (target[row] == target[row - 1]) if row else False
            now = np.clip(np.where(stays, before, target[row]), low, top)
            if not self._cover(row, before, low, now, top) and (floor < low).any():
                self._cover(row, before, floor, now, top)
                np.minimum(paid[:row], now, out=paid[:row])
            paid[row] = before = now
        return paid

    def _spare_in(self, row: int, before: Ints) -> _Spare:
        limits, network = self.limits, self.network
        opening = limits.funds[row] + network.net_receipts(before)

        def spare_at(now: Ints) -> Ints:
            assert network.nets is not None
            closing = limits.funds[row] + network.net_receipts(now)
            spent = np.where(network.nets, opening - closing, network.by_debtor(now - before))
            to_keep = self.exact.least_cash + self.reserve[row]
            return np.asarray(np.minimum(limits.spendable(opening) - spent, closing - to_keep))

        return spare_at

    def _cover(self, row: int, before: Ints, low: Ints, now: Ints, top: Ints) -> bool:
        """Change `now` in place until no purse is short, and say whether that worked."""
        spare_at, margin = self._spare_in(row, before), np.zeros(len(self.of_purse))
        for turn in range(_ROUTINGS):
            spare = spare_at(now)
            if spare.min() >= 0:
                return True
            in_part = (low < now) & (now < top)
            movable = np.flatnonzero(in_part if turn < _ROUTINGS_OF_PARTS else low < top)
            if not self._route(movable, low, now, top, spare * self.of_purse - margin, spare < 0):
                continue
            # A purse that rounding has left short asks for more the next time.
            still_short = spare_at(now) < 0
            coarsest = np.zeros_like(margin)
            for ends in (self.network.debtor, self.network.creditor):
                np.maximum.at(coarsest, ends[in_part], self.of_edge[in_part])
            margin += still_short * np.maximum(coarsest / 2, margin)
        return self._cut(spare_at, low, now, top)

    def _route(
        self, edges: Ints, low: Ints, now: Ints, top: Ints, spare: Floats, is_short: Flags
    ) -> bool:
        """Shift value along these debts to the purses that are short. True if any debt moved."""
        network, unit = self.network, self.of_edge[edges]
        assert network.nets is not None
        size = network.entity_count
        excess = np.where(is_short, np.minimum(spare, -1), np.maximum(spare, 0)).astype(np.int64)
        # What a party that does not net is paid helps only later, and the next row sees to that.
        excess = np.r_[excess, np.full(size, UNLIMITED // 2)]
        head = network.creditor[edges] + size * ~network.nets[network.creditor[edges]]
        least, most = (((end - now)[edges] * unit).astype(np.int64) for end in (low, top))
        change = np.zeros(len(edges), dtype=np.int64)
        route(network.debtor[edges], head, least, change, most, excess)
        units = np.sign(change) * np.ceil(np.abs(change) / unit - 0.5)
        units = np.where(is_short[network.debtor[edges]], np.floor(change / unit + _NOISE), units)
        now[edges] = np.clip(now[edges] + units.astype(np.int64), low[edges], top[edges])
        return bool(units.any())

    def _cut(self, spare_at: _Spare, low: Ints, now: Ints, top: Ints) -> bool:
        """Let each purse that is short pay less on one debt, again and again."""
        debtor, times_short = self.network.debtor, np.zeros(len(self.of_purse), dtype=np.int64)
        for _ in range(_CUTS):
            spare = spare_at(now)
            edges = np.flatnonzero((spare < 0)[debtor] & (low < now))
            if not len(edges):
                break
            # A debt that stays open anyway goes first, and then the one with the finest unit.
            edges = edges[np.lexsort((self.of_edge[edges], (now == top)[edges], debtor[edges]))]
            edges = edges[np.diff(debtor[edges], prepend=-1) != 0]
            short = debtor[edges]
            lacking = np.maximum(-spare[short] - 1, _NOISE) * self.of_purse[short]
            units = np.ceil(lacking / self.of_edge[edges])
            units *= 2.0 ** (times_short[short] // _CUTS_PER_DOUBLING)
            now[edges] -= np.minimum(
                np.minimum(units, UNLIMITED).astype(np.int64), (now - low)[edges]
            )
            times_short[short] += 1
        return bool(spare_at(now).min() >= 0)

    def _top_up(self, paid: Ints) -> None:
        """Spend what the margins have left idle, in the last period in which anything is paid."""
        limits, debtor = self.limits, self.network.debtor
        row = np.flatnonzero(np.diff(paid, axis=0, prepend=0).any(axis=1)).max(initial=0)
        before = paid[row - 1] if row else np.zeros_like(paid[0])
        top = np.minimum(limits.ceiling[row], before + limits.step)
        if self.exact.credit_price:
            return
        spare = np.minimum(*limits.slack(paid))[row:].min(axis=0)
        for _ in range(_TOP_UPS):
            afforded = np.minimum((spare * self.of_purse)[debtor] / self.of_edge, UNLIMITED)
            more = np.minimum(afforded.astype(np.int64), top - paid[row]) * (paid[row] > before)
            edges = np.flatnonzero(more > 0)
            edges = edges[np.diff(debtor[edges], prepend=-1) != 0]
            paid[row:, edges] += more[edges]
            spare = np.minimum(*limits.slack(paid))[row:].min(axis=0)
            if not len(edges) or spare.min() < 0:
                paid[row:, edges] -= more[edges]
                return

    def _pass_on_crumbs(self, paid: Ints) -> None:
        """Save a party that only passes money on from getting a transfer of a cent or two."""
        limits = self.limits
        for row in np.flatnonzero(moving_rows(paid)).tolist():
            before = paid[row - 1] if row else np.zeros_like(paid[0])
            low = np.maximum(before, limits.floor[row])
            top = np.minimum(limits.ceiling[row], before + limits.step)
            now, kept = self._without_crumbs(row, before, low, paid[row], top), paid[row:].copy()
            edges = np.flatnonzero(now != paid[row])
            later = kept[:, edges]
            paid[row:, edges] = np.where(
                later == later[0], now[edges], np.maximum(later, now[edges])
            )
            if len(edges) and not limits.admit(paid):
                paid[row:] = kept

    def _without_crumbs(self, row: int, before: Ints, low: Ints, now: Ints, top: Ints) -> Ints:
        """Add each crumb to a debt that its purse pays in part, so that it moves down the chain."""
        debtor, earlier = self.network.debtor, self.purses.net_receipts(before)
        in_part = np.flatnonzero((low < now) & (now < top) & ~self.purses.direct)
        in_part = in_part[np.lexsort((self.of_edge[in_part], debtor[in_part]))]
        in_part = in_part[np.diff(debtor[in_part], prepend=-1) != 0]
        spare_at = self._spare_in(row, before)
        largest = _CRUMB * max(self.of_edge.max(), self.of_purse.max())
        for _ in range(_TOP_UPS if len(in_part) else 0):
            value = ((self.purses.net_receipts(now) - earlier) * self.of_purse)[debtor[in_part]]
            more = np.rint(value / self.of_edge[in_part]) * (np.abs(value) <= largest)
            tried = now.copy()
            tried[in_part] = np.clip(
                now[in_part] + more.astype(np.int64), low[in_part], top[in_part]
            )
            is_short = spare_at(tried) < 0
            undone = in_part[is_short[debtor[in_part]] | is_short[self.network.creditor[in_part]]]
            tried[undone] = now[undone]
            if (tried == now).all() or spare_at(tried).min() < 0:
                break
            now = tried
        return now
