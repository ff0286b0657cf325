"""Who defaults when every debtor pays pro rata: clearing vectors and the cascade behind them.

The greatest clearing vector of Eisenberg and Noe, or of Rogers and Veraart when a default
destroys value, found wave by wave with the fictitious default algorithm. Where debts differ in
seniority, each class is paid in full before the next, and pro rata within it.
"""

from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Flags, Floats, Ints, sum_by
from graphops.errors import InputError
from graphops.network import Events, Network
from optim.analysis.contagion import RELATIVE_ERROR, Contagion, Response, classes_of

# In minor units: a smaller gap is no default.
_HALF_A_UNIT = 0.5


@dataclass(frozen=True, eq=False)
class Cascade:
    """Who defaults and what that costs, per party, rounded to minor units.

    `wave` is 0 for a party that pays in full, 1 for one that defaults even if all its debtors
    pay, and n + 1 for one that the first n waves bring down. `worst_debtor` is the party on
    which it loses most, or -1.
    """

    wave: Ints
    owes: Ints
    shortfall: Ints
    loss: Ints
    worst_debtor: Ints

    @property
    def pays(self) -> Ints:
        """The clearing vector."""
        return self.owes - self.shortfall


def at_horizon(network: Network, periods: int) -> Network:
    """The network as if all that arrives within the horizon were there already.

    Outside payments take cash down to the credit line, but no further.
    """

    def total(events: Events, size: int) -> Ints:
        within = events.select(events.period <= periods)
        return sum_by(within.index, within.amount, size)

    cash = network.cash + total(network.cash_flows, network.entity_count)
    return replace(
        network,
        amount=network.amount + total(network.arrivals, network.edge_count),
        cash=np.where(network.overdrawn, cash, np.maximum(cash, -network.line)),
        arrivals=Events(),
        cash_flows=Events(),
    )


def default_cascade(
    network: Network,
    cash_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
    stopped: Flags | None = None,
) -> Cascade:
    """Find the cascade. A defaulter passes on these fractions, and a `stopped` party nothing.

    A credit line counts as cash. A defaulter below its line pays only what is left once it is back.
    """
    stopped = np.zeros(network.entity_count, dtype=bool) if stopped is None else stopped
    response = clearing_response(network, cash_recovery, receipt_recovery)
    owes, bearable = network.by_debtor(network.amount), response.bearable.copy()
    bearable[stopped], response.offset[stopped] = -np.inf, owes[stopped]
    # Until its wave, a party pays in full whatever it loses.
    response.bearable[:] = np.inf
    contagion, wave = Contagion(classes_of(network), response), np.zeros_like(owes)
    failing, number = np.flatnonzero((bearable < 0) & (owes > 0)), 1
    while len(failing):
        wave[failing], response.bearable[failing] = number, -np.inf
        hit = contagion.spread(failing)
        failing = hit[(wave[hit] == 0) & (owes[hit] > 0) & (contagion.loss[hit] > bearable[hit])]
        number += 1

    shortfall = whole_shortfalls(contagion.shortfall, owes)
    claims = network.by_creditor(network.amount)
    loss = np.minimum(np.rint(contagion.loss).astype(np.int64), claims)
    worst = _worst_debtors(network, contagion, shortfall)
    return Cascade(wave, owes, shortfall, loss, np.where(loss > 0, worst, -1))


def clearing_response(network: Network, cash_recovery: float, receipt_recovery: float) -> Response:
    """A party defaults once its losses pass its net worth, and then pays what is recovered."""
    require_recoveries(cash_recovery, receipt_recovery)
    owes, claims = network.by_debtor(network.amount), network.by_creditor(network.amount)
    worth, cash = network.net_worth + network.line, network.cash + network.line
    destroyed = (1 - cash_recovery) * np.maximum(cash, 0) + (1 - receipt_recovery) * claims
    bearable = np.where(worth < 0, -np.inf, worth + _HALF_A_UNIT + 10 * RELATIVE_ERROR * claims)
    return Response(
        bearable, destroyed - worth, np.full(len(owes), 1.0 * receipt_recovery), owes.astype(float)
    )


def whole_shortfalls(shortfall: Floats, owes: Ints) -> Ints:
    """Shortfalls in minor units. Floats cannot tell all of a large debt from nearly all."""
    return np.where(shortfall >= owes, owes, np.rint(shortfall).astype(np.int64))


def require_recoveries(*fractions: float) -> None:
    if not all(0 <= fraction <= 1 for fraction in fractions):
        raise InputError("A recovery is a fraction from 0 to 1.")


def _worst_debtors(network: Network, contagion: Contagion, shortfall: Ints) -> Ints:
    pair, by_debt = network.pair, contagion.losses_by_debt(shortfall.astype(float))
    pair_loss = np.bincount(pair[contagion.classes.edge], by_debt, network.edge_count)[pair]
    worst_loss = np.zeros(network.entity_count)
    np.maximum.at(worst_loss, network.creditor, pair_loss)
    worst = np.flatnonzero((pair_loss > 0) & (pair_loss == worst_loss[network.creditor]))
    debtor = np.full(network.entity_count, -1)
    np.maximum.at(debtor, network.creditor[worst], network.debtor[worst])
    return debtor
