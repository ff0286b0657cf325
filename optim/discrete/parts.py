"""Groups of parties that owe nothing to the others, each as a model of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graphops.arrays import Flags, Ints
from optim.discrete.model import Model
from optim.model.components import components

# Solving fewer than one in so many parts gains too little for its time.
_WORTHWHILE = 10


class Part(NamedTuple):
    """The flags mark its invoices and parties in the whole model."""

    model: Model
    items: Flags
    parties: Flags


def small_parts(model: Model, shares: Ints, largest: int, count: int) -> Iterator[Part]:
    """Up to `count` parts of at most that size, first those whose shares cost the most."""
    groups, group = components(model.debtor, model.creditor, len(model.room))
    of_item = group[model.debtor[model.pair]]
    size = np.bincount(of_item, model.last - model.first, groups)
    cost = np.bincount(of_item, (model.cost * shares).sum(axis=1), groups)
    small = np.flatnonzero((size > 0) & (size <= largest))
    if len(small) > _WORTHWHILE * count:
        return
    for label in small[np.argsort(-cost[small], kind="stable")][:count]:
        yield _part(model, group == label)


def _part(model: Model, parties: Flags) -> Part:
    pairs = parties[model.debtor]
    items, number = pairs[model.pair], np.cumsum(parties) - 1
    pair = (np.cumsum(pairs) - 1)[model.pair[items]]
    kept = {
        name: getattr(model, name)[chosen]
        for chosen, names in (
            (items, ("amount", "first", "last", "cost")),
            (pairs, ("value", "least", "most")),
            (parties, ("room", "spare", "undrawn", "nets", "overdrawn")),
        )
        for name in names
    }
    inner = model._replace(
        **kept,
        pair=pair,
        start=np.searchsorted(pair, np.arange(pair[-1] + 2)),
        debtor=number[model.debtor[pairs]],
        creditor=number[model.creditor[pairs]],
        floor=model.floor[pairs] if len(model.floor) else model.floor,
    )
    return Part(inner, items, parties)
