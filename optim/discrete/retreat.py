"""The repairs that cannot go in circles: put transfers off, or leave them out."""

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.network import fill_in_order
from optim.discrete.model import Model


def put_off(model: Model, shares: Ints) -> Ints:
    """Follow divisible shares period by period, leaving for later what is too small or lacks cash.

    What a rule demands is paid in time regardless, so the result may still break other rules.
    """
    (share, whole), size = model.fraction, len(model.room)
    net, paid = np.zeros(size), [np.zeros(len(model.debtor), np.int64)]
    for at, planned in enumerate(model.transfers(shares)[:, :-1].cumsum(axis=1).T):
        cash = np.minimum((model.room[:, at] + share * net) / whole, model.spare[:, at] + net)
        wanted = np.minimum(planned - paid[-1], model.most)
        wanted *= wanted >= model.least
        sent = fill_in_order(model.debtor, wanted, cash.clip(0).astype(np.int64))
        sent *= sent >= model.least
        net += np.bincount(model.creditor, sent, size) - np.bincount(model.debtor, sent, size)
        paid.append(paid[-1] + sent)
    so_far = model.shares_of(np.array(paid[1:])).cumsum(axis=1)
    demanded = model.all_in(model.last).cumsum(axis=1)
    return np.asarray(np.diff(np.maximum(so_far, demanded), axis=1, prepend=0))


def retreat(model: Model, shares: Ints) -> Ints:
    """Invoices that a rule demands stay, so the result may still break rules."""
    shares, may_wait = shares.copy(), model.last == model.never
    while True:
        transfers = model.transfers(shares)
        optional = model.transfers(shares * may_wait[:, None])[:, :-1]
        shortfalls = model.shortfalls(model.cash(transfers))
        dropped = model.misfits(transfers) | _to_cover(model, optional, shortfalls)
        item, column = np.nonzero(dropped[model.pair] & (shares[:, :-1] > 0) & may_wait[:, None])
        if not len(item):
            return shares
        np.add.at(shares[:, -1], item, shares[item, column])
        shares[item, column] = 0


def _to_cover(model: Model, optional: Ints, shortfalls: Floats) -> Flags:
    """For each short party, the transfer so far that is nearest to what it first lacks."""
    when = (shortfalls > 0).argmax(axis=1)
    lacks = shortfalls[np.arange(len(when)), when][model.debtor, None]
    is_in_time = np.arange(model.never) <= when[model.debtor, None]
    pair, column = np.nonzero((optional > 0) & (lacks > 0) & is_in_time)
    excess = optional[pair, column] * model.value[pair] - lacks[pair, 0]
    order = np.lexsort((np.abs(excess), excess < 0, model.debtor[pair]))
    best = order[np.diff(model.debtor[pair[order]], prepend=-1) != 0]
    chosen = np.zeros(optional.shape, bool)
    chosen[pair[best], column[best]] = True
    return chosen
