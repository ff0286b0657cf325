"""The weight that each part of a pair's debt carries, by the rule that the plan's summary names."""

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.verify.numbering import NumberedDebts, add_up


class Slices:
    """The pairs' debts, cut wherever the weight changes along their queues.

    Slice s is the `size[s]` units from `start[s]` of the debt of `pair[s]`. `averaged_pairs` counts
    those in which an invoice carries a mean in place of its own weight.
    """

    def __init__(self, debts: NumberedDebts, maximum: Ints) -> None:
        own, planned = debts.rows["weight"].to_numpy(), debts.planned
        self.size = debts.per_pair(planned)
        self.pair, self.start = np.arange(len(self.size)), np.zeros_like(self.size)
        self.weight = np.bincount(debts.pair, own * planned) / np.maximum(self.size, 1)
        self.averaged_pairs, self._is_cut = 0, False
        self._debts, self._of_invoice = debts, debts.pair
        if not debts.weights:
            return
        queue = debts.queue[planned[debts.queue] > 0]
        pair, weight = debts.pair[queue], own[queue]
        follows = pair[1:] == pair[:-1]
        differs = self._marked(pair[1:][follows & (weight[1:] != weight[:-1])])
        rises = self._marked(pair[1:][follows & (weight[1:] > weight[:-1])])
        unheld = debts.per_pair(np.where(debts.rows["hold"], 0, debts.rows["amount_minor"]))
        is_whole = (maximum < unheld) | (debts.weights == "pair")
        self.averaged_pairs = int((differs & (is_whole | rises)).sum())
        cut = differs & ~is_whole
        if cut.any():
            self._cut(debts, queue[cut[pair]], cut, rises)

    def of(self, per_pair: Ints) -> Ints:
        """How much of each slice lies within the first `per_pair` units of its pair's debt."""
        if not self._is_cut:
            return per_pair
        return np.asarray(np.clip(per_pair[self.pair] - self.start, 0, self.size))

    def arrived(self, period: int, per_pair: Ints) -> Ints:
        """What each slice has come to owe by a period, given what each pair has.

        That need not be its pair's first units: an invoice may arrive long before it opens.
        """
        if not self._is_cut:
            return per_pair
        debts = self._debts
        return add_up(self._of_invoice, debts.planned * (debts.arrival <= period), len(self.size))

    def _marked(self, pairs: Ints) -> Flags:
        return np.bincount(pairs, minlength=len(self.size)) > 0

    def _cut(self, debts: NumberedDebts, queue: Ints, cut: Flags, rises: Flags) -> None:
        pair, size = debts.pair[queue], debts.planned[queue]
        weight = _never_rising(pair, debts.rows["weight"].to_numpy()[queue], size, rises)
        is_first = np.r_[True, (pair[1:] != pair[:-1]) | (weight[1:] != weight[:-1])]
        first, whole = np.flatnonzero(is_first), np.cumsum(~cut)
        # An invoice with nothing planned adds nothing, so any slice will do for it.
        self._of_invoice = np.maximum(whole - 1, 0)[debts.pair]
        self._of_invoice[queue] = whole[-1] + np.cumsum(is_first) - 1
        start = debts.queue_ends(debts.planned)[queue] - size
        self.pair = np.r_[self.pair[~cut], pair[first]]
        self.start = np.r_[self.start[~cut], start[first]]
        self.size = np.r_[self.size[~cut], np.add.reduceat(size, first)]
        self.weight = np.r_[self.weight[~cut], weight[first]]
        self._is_cut = True


def _never_rising(pair: Ints, weight: Floats, size: Ints, rises: Flags) -> Floats:
    """The nearest weights that do not rise along any pair's queue."""
    from scipy.optimize import isotonic_regression

    which = np.flatnonzero(rises)
    for first, end in zip(*(np.searchsorted(pair, which + step) for step in (0, 1)), strict=True):
        part = slice(first, end)
        weight[part] = isotonic_regression(weight[part], weights=size[part], increasing=False).x
    return weight
