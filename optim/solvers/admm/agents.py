"""An agent's half of a round, for all the agents of a group at once.

Each rule has its own copy of the payments that it constrains, and ADMM drives the copies to
agree. Projecting a copy on one inequality takes a single multiplier, so the copies need no
storage: each is the agreed payment, shifted by its rule's price over the penalty.

The functions are pure, so that a lost worker's rounds can be replayed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from graphops.arrays import Floats, Ints
from optim.solvers.admm.groups import Group

# A larger debt has a smaller penalty, but less than in proportion.
SIZE_EXPONENT = 0.65
# How the rules' copies of a payment are weighted. With the spending rule's, they add up to 1.
_PACE_SHARE = 0.2
_CLOSING_SHARE = 0.25


class Values(NamedTuple):
    """The agreed cumulative payments and their pace prices by end, and cash prices by agent."""

    paid: Floats
    pace: Floats
    spending: Floats
    closing: Floats


@dataclass(frozen=True, eq=False)
class State:
    """A group's iterate. `latest` is the last round's result, and `now` its extrapolation."""

    now: Values
    anchor: Values
    latest: Values
    before: Values
    proposal: Floats
    penalty: float
    age: int


class Residuals(NamedTuple):
    """By agent: its residuals, and how far its payments and prices moved since the restart."""

    primal_residual: Floats
    dual_residual: Floats
    payments_moved: Floats
    prices_moved: Floats


@dataclass(frozen=True, eq=False)
class Agents:
    group: Group

    def start(self) -> State:
        group = self.group
        prices = np.zeros_like(group.funds)
        values = Values(group.floor, np.zeros_like(group.floor), prices, prices)
        return State(values, values, values, values, group.floor, 1.0, 0)

    def restart(self, state: State, penalty: float) -> State:
        return replace(state, now=state.latest, anchor=state.latest, penalty=penalty, age=0)

    def propose(self, state: State) -> State:
        """Price one's own cash, and propose what to pay and what to be paid at that price."""
        group, now, fraction = self.group, state.now, self.group.cash_fraction
        out, received = self._totals(now.paid)
        opening = group.funds + _previous(received - out)
        excess = np.diff(out, prepend=0) - fraction * opening
        spending = np.maximum(now.spending + state.penalty * self._steps.spending * excess, 0)
        closing = now.closing
        if group.min_cash is not None:
            excess = group.min_cash - (group.funds + received - out)
            closing = np.maximum(closing + state.penalty * self._steps.closing * excess, 0)
        spend, close = 2 * spending - now.spending, 2 * closing - now.closing
        pay_price = close + spend - (1 - fraction) * _following(spend)
        receive_price = close + fraction * _following(spend)
        gain = np.concatenate([receive_price, -pay_price])[self._side]
        gain += group.weight[:, None] * group.period_weight
        proposal = now.paid + 2 / state.penalty * self._steps.paid * gain
        latest = state.latest._replace(spending=spending, closing=closing)
        return replace(state, latest=latest, proposal=proposal)

    def mail(self, state: State, worker: int) -> Floats:
        """The proposals for the counterparties on one worker: all that leaves an agent."""
        return state.proposal[self.group.outgoing[worker]]

    def agree(self, state: State, *mail: Floats) -> State:
        """Meet the counterparty halfway, within the rules of the liability.

        Both ends do the same sums on the same numbers, so they need not tell each other.
        """
        group, now = self.group, state.now
        theirs = np.concatenate(mail)[group.incoming] if mail else state.proposal
        pace_step, step = state.penalty * self._steps.pace, self._steps.paid / state.penalty
        pace = now.pace + pace_step * np.diff(now.paid, prepend=now.paid[:, :1])
        pace -= pace.clip(0, pace_step * group.largest)
        price = 2 * pace - now.pace
        paid = (state.proposal + theirs) / 2 + step * (_following(price) - price)
        if group.due is not None:
            paid = group.due.clip(paid, paid + step * group.lateness_weight * group.period_weight)
        latest = state.latest._replace(paid=paid.clip(group.floor, group.ceiling), pace=pace)
        # Over-relax in full, and keep that stable by a shrinking pull to the anchor (Halpern).
        mix = (state.age + 1) / (state.age + 2)
        triples = zip(latest, now, state.anchor, strict=True)
        ahead = Values(*(anchor + mix * (2 * new - old - anchor) for new, old, anchor in triples))
        return replace(state, now=ahead, latest=latest, before=now, age=state.age + 1)

    def turn(self, state: State, *mail: Floats) -> State:
        return self.propose(self.agree(state, *mail))

    def report(self, state: State) -> Residuals:
        """Each agent's residuals: the primal one in money, and the dual one in cost."""
        steps, penalty, amount = self._steps, state.penalty, self.group.ceiling[:, -1:]
        last, moved = (
            [new - old for new, old in zip(state.latest, start, strict=True)]
            for start in (state.before, state.anchor)
        )
        gaps = Values(*(abs(change) / step for change, step in zip(last, steps, strict=True)))
        far = Values(*(change**2 / step for change, step in zip(moved, steps, strict=True)))
        return Residuals(
            primal_residual=self._over_prices(gaps) / penalty,
            dual_residual=self._debts @ (gaps.paid * amount).sum(1) * penalty,
            payments_moved=self._debts @ far.paid.sum(1),
            prices_moved=self._over_prices(far),
        )

    def result(self, state: State) -> Values:
        """Each debtor's agreed payments, and each agent's prices."""
        latest, owes = state.latest, self.group.owes
        return latest._replace(paid=latest.paid[owes], pace=latest.pace[owes])

    def _totals(self, by_end: Floats) -> tuple[Floats, Floats]:
        """Each agent's sums over its debts and over its claims."""
        return np.asarray(self._debts @ by_end), np.asarray(self._claims @ by_end)

    def _over_prices(self, values: Values) -> Floats:
        total: Floats = self._debts @ values.pace.sum(1) + (values.spending + values.closing).sum(1)
        return total

    @cached_property
    def _debts(self) -> "csr_array[np.float64]":
        return self._adder(np.flatnonzero(self.group.owes))

    @cached_property
    def _claims(self) -> "csr_array[np.float64]":
        return self._adder(np.flatnonzero(~self.group.owes))

    @cached_property
    def _side(self) -> Ints:
        """Each end's row in a table of the agents' prices of receiving, then of paying."""
        return self.group.agent + len(self.group.funds) * self.group.owes

    @cached_property
    def _steps(self) -> Values:
        """For a penalty of 1, the inverse penalty of each payment and the step of each price."""
        group = self.group
        paid = np.maximum(group.ceiling[:, -1:], 1) ** SIZE_EXPONENT
        out, received = self._totals(paid)
        size = np.maximum(out + received, 1)
        share = 1 - _PACE_SHARE - (0 if group.min_cash is None else _CLOSING_SHARE)
        spending = share / 2 / (size + (1 - group.cash_fraction) * out)
        return Values(paid, _PACE_SHARE / 4 / paid, spending, _CLOSING_SHARE / 2 / size)

    def _adder(self, ends: Ints) -> "csr_array[np.float64]":
        shape = len(self.group.funds), len(self.group.agent)
        return csr_array((np.ones(len(ends)), (self.group.agent[ends], ends)), shape)


def _previous(table: Floats) -> Floats:
    shifted = np.zeros_like(table)
    shifted[:, 1:] = table[:, :-1]
    return shifted


def _following(table: Floats) -> Floats:
    shifted = np.zeros_like(table)
    shifted[:, :-1] = table[:, 1:]
    return shifted
