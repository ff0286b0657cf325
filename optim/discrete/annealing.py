"""Simulated annealing on the shares, with a fine on each broken rule that rises until it holds.

The effort is a number of moves and the seed is given, so only a time limit can change the result.
"""

import numpy as np

from graphops.arrays import Flags, Ints
from optim.discrete.bound import CashPrices, priced_costs
from optim.discrete.kernel import ANYWHERE, CHAIN, State, sweep
from optim.discrete.model import STAGE, Model
from optim.discrete.retreat import retreat
from optim.options import SolveOptions

# From the first round to the last: the heat, and the margin as a share of a typical invoice.
_HEAT = 0.3, 0.01
_MARGIN = 1.0, 0.1
_DIVISIBLE_MARGIN = 1.0, 0.01
# What a round does to the fine on a broken rule, first and last, and at first to any other.
_RISE = 1.05, 1.3
_FALL = 0.97
_LEAST_FINE = 0.3
_ROUNDS = 300
_MENDING_ROUNDS = 300
_MENDING_RISE = 1.5
_TRIED_PER_FAULT = 200
_PROHIBITIVE = 2.0**27
_DOUBT = 0.3


class Annealing:
    def __init__(self, model: Model, prices: CashPrices, options: SolveOptions) -> None:
        self._model, self._prices, self._options = model, prices.opening + prices.closing, options
        self._priced = priced_costs(model, prices)
        self._price = model.typical_price
        self.movable = np.flatnonzero(model.first < model.last)
        value, debtor = model.amount * model.value[model.pair], model.debtor[model.pair]
        self._value, parties = value, len(model.room)
        self._typical = np.bincount(debtor, value, parties) / np.bincount(
            debtor, None, parties
        ).clip(1)
        # Small invoices stay nearly greedy, so that the large ones are chosen in a true setting.
        self._noise = self._price * value**0.75 * self._typical[debtor] ** 0.25 + model.fee
        sides = np.r_[2 * debtor[self.movable], 2 * model.creditor[model.pair[self.movable]] + 1]
        order = np.argsort(sides, kind="stable")
        self._incident = np.tile(self.movable, 2)[order]
        self._ends = np.searchsorted(sides[order], np.arange(2 * parties + 1))

    def anneal(self, shares: Ints, sweeps: int, seed: int) -> Ints:
        """Better shares, after trying so many chains from each invoice. They may break rules."""
        model, state = self._model, self._state(shares, seed)
        rounds = min(sweeps, _ROUNDS)
        items, pace = np.tile(self.movable, sweeps // rounds), (_ROUNDS / rounds) ** 0.5
        margins = _MARGIN if model.is_whole else _DIVISIBLE_MARGIN
        keep_going = self._options.share(0.7).keep_going(STAGE)
        ends = _HEAT, margins, _RISE, (_FALL, 1.0)
        courses = [np.geomspace(first, last, rounds) for first, last in ends]
        for heat, margin, rise, fall in zip(*courses, strict=True):
            if not keep_going():
                break
            state.margin[:] = margin * self._typical
            sweep(model, state, items, heat, _DOUBT, ANYWHERE)
            self._adjust_fines(state, rise**pace, fall**pace)
        return state.shares if self._mend(state) else retreat(model, state.shares)

    def polish(self, shares: Ints, sweeps: int) -> Ints:
        """Mend what these shares break, and then improve them within the rules."""
        model, state = self._model, self._state(shares, 0)
        if not self._mend(state):
            return shares
        mended, keep_going = state.shares.copy(), self._options.keep_going(STAGE)
        # With a power of two, the fines of a chain that ends within the rules cancel exactly.
        fine = _PROHIBITIVE * 2.0 ** np.ceil(np.log2(self._price))
        state.party_fines[:], state.pair_fines[:] = fine, fine * model.value
        for _ in range(sweeps):
            sweep(model, state, self.movable, 0.0, 0.0, ANYWHERE)
            if not keep_going():
                break
        self._spend_idle_cash(state)
        return state.shares if self._mend(state) else mended

    def _spend_idle_cash(self, state: State) -> None:
        """Try each later invoice in each period that has the cash for it, which chance may miss."""
        model = self._model
        items = self.movable[np.argsort(-self._value[self.movable], kind="stable")]
        debtor = model.debtor[model.pair[items]]
        for column in range(model.never):
            room, spare, _ = state.cash[debtor, column].T
            waiting = state.shares[items, column + 1 :].sum(axis=1) * model.value[model.pair[items]]
            fits = (waiting > 0) & (waiting <= np.minimum(room / model.fraction[1], spare))
            sweep(model, state, items[fits & (model.first[items] <= column)], 0.0, np.inf, column)

    def _mend(self, state: State) -> bool:
        """Raise the fines until no rule is broken, if that can be done."""
        model = self._model
        state.margin[:] = 0
        # The kernel's sums drift where values are not whole numbers.
        state.cash[:] = model.cash(state.transfers)
        for attempt in range(_MENDING_ROUNDS):
            is_short, is_misfit = self._adjust_fines(state, _MENDING_RISE, 1.0)
            if not (is_short.any() or is_misfit.any()):
                return True
            at_fault = is_short[model.debtor] | is_short[model.creditor] | is_misfit
            items = self.movable[at_fault[model.pair[self.movable]]]
            step = 1 + len(items) // (_TRIED_PER_FAULT * (is_short.sum() + is_misfit.sum()))
            sweep(model, state, items[attempt % step :: step].copy(), _HEAT[1], np.inf, ANYWHERE)
            self._options.progress(STAGE, None)
        return False

    def _adjust_fines(self, state: State, rise: float, fall: float) -> tuple[Flags, Flags]:
        """Returns which parties and which pairs break a rule."""
        model, least = self._model, _LEAST_FINE * self._price
        is_short = model.shortfalls(state.cash) > 0
        is_misfit = model.misfits(state.transfers).any(axis=1)
        for fines, is_broken, floor in (
            (state.party_fines, is_short, least),
            (state.pair_fines, is_misfit, least * model.value),
        ):
            fines[:] = np.maximum(fines * np.where(is_broken, rise, fall), floor)
        return np.asarray(is_short.any(axis=1)), np.asarray(is_misfit)

    def _state(self, shares: Ints, seed: int) -> State:
        model, transfers = self._model, self._model.transfers(shares)
        longest_move = int(np.diff(model.start).max()) * (1 if model.is_whole else model.never + 1)
        return State(
            shares.copy(),
            transfers,
            model.cash(transfers),
            2 * self._prices + self._price,
            self._price * model.value,
            np.zeros(len(model.room)),
            self._noise,
            self._priced,
            self._incident,
            self._ends,
            np.array([seed]),
            np.zeros((CHAIN * longest_move + 1, 4), np.int64),
            np.zeros(2),
        )
