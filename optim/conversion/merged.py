"""The networks of all currencies as one, between purses: in minor units, and in the base."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints, sum_by
from graphops.calendar import Timetable
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.money import MAX_TOTAL_MINOR
from graphops.netting_terms import Netting
from graphops.network import Events, Mix, Network
from graphops.settlement.purses import Purses

# The valued network counts in a unit that is at least this much finer than every minor unit.
_FINER = 1e4
_EVENTS_ON_EDGES = ("arrivals", "due", "due_days", "openings")


def purse_network(ledger: Ledger, purses: Purses, timetable: Timetable) -> Network:
    """The purses of all the ledger's invoices with their cash, and no debts yet."""
    holder, receiver = purses.find(ledger.cash), purses.find(ledger.cash_flows)
    cash, min_cash, line = (
        sum_by(holder[holder >= 0], ledger.cash[column].to_numpy()[holder >= 0], len(purses))
        for column in ("cash_minor", "min_cash_minor", "credit_line_minor")
    )
    flows = ledger.cash_flows
    period = timetable.arrival_periods(flows["date"], flows["period"])
    ahead = (period > 0) & (receiver >= 0)
    codes, none = tuple(purses.currencies), np.zeros(0, dtype=np.int64)
    decimals = tuple(purses.netting.decimals[code] for code in codes)
    return Network(
        purses.netting.rates.base if purses.netting.rates else "",
        0,
        purses.parties.to_numpy(dtype=object)[purses.owner],
        none,
        none,
        none,
        np.zeros(0),
        cash,
        min_cash,
        cash_flows=Events(period[ahead], receiver[ahead], flows["amount_minor"].to_numpy()[ahead]),
        credit_line=line if line.any() else None,
        nets=~purses.parties.isin(purses.netting.outsiders)[purses.owner],
        mix=Mix(codes, decimals, np.ones(len(codes)), purses.held_in, none, none),
    )


def merge(
    cash: Network, networks: Sequence[Network], rows: Ints, purses: Purses
) -> tuple[Network, Purses]:
    """The debts of these networks between the purses of `cash`, and the purses of its edges.

    `rows` has an invoice for each edge, network after network. Each amount keeps its own unit.
    """
    assert cash.mix is not None
    source = np.argsort(purses.payer[rows] * len(purses) + purses.payee[rows], kind="stable")
    of_edges, position = purses.of_debts(rows[source]), np.argsort(source)
    starts = np.cumsum([0, *(network.edge_count for network in networks)])

    def joined(name: str) -> Events:
        each: list[Events] = [getattr(network, name) for network in networks]
        if name == "openings" and any(each):
            each = [own or _as_they_arrive(net) for own, net in zip(each, networks, strict=True)]
        events = Events(
            np.concatenate([own.period for own in each]),
            position[
                np.concatenate([own.index + at for own, at in zip(each, starts, strict=False)])
            ],
            np.concatenate([own.amount for own in each]),
        )
        return events.select(np.argsort(events.index, kind="stable"))

    arrivals, due, due_days, openings = map(joined, _EVENTS_ON_EDGES)
    follows = np.concatenate([np.diff(each.pair, prepend=-1) == 0 for each in networks])[source]
    merged = replace(
        cash,
        debtor=of_edges.payer,
        creditor=of_edges.payee,
        amount=np.concatenate([network.amount for network in networks])[source],
        weight=np.concatenate([network.weight for network in networks])[source],
        arrivals=arrivals,
        due=due,
        due_days=due_days,
        openings=openings,
        follows=follows if follows.any() else None,
        mix=replace(cash.mix, of_edge=of_edges.currency, source=source),
    )
    return merged, of_edges


def _as_they_arrive(network: Network) -> Events:
    later, edges = network.arrivals, np.arange(network.edge_count)
    return Events(
        np.r_[0 * edges, later.period],
        np.r_[edges, later.index],
        np.r_[network.amount, later.amount],
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _RoundingNetwork(Network):
    """A merged network whose sums by party are the exact transfers, in each purse's currency.

    A purse's net counts as received, with either sign, so every rule on cash reads as usual.
    """

    purses: Purses
    direct: Ints

    def by_debtor(self, per_edge: Ints) -> Ints:
        return sum_by(self.debtor[self.direct], per_edge[self.direct], self.entity_count)

    def by_creditor(self, per_edge: Ints) -> Ints:
        direct = sum_by(self.creditor[self.direct], per_edge[self.direct], self.entity_count)
        return direct + self.purses.net_receipts(per_edge)


def with_rounding(merged: Network, purses: Purses) -> Network:
    values = {field.name: getattr(merged, field.name) for field in fields(Network)}
    return _RoundingNetwork(**values, purses=purses, direct=np.flatnonzero(purses.direct))


def in_base(merged: Network, netting: Netting) -> Network:
    """The merged network with every amount in one fine unit of the base currency.

    A purse may pay just under half a minor unit more than it has, since its net is rounded.
    """
    mix = merged.mix
    assert mix is not None
    used = np.bincount(np.r_[mix.of_edge, mix.of_entity], minlength=len(mix.codes)) > 0
    value = np.array(
        [
            float(netting.unit_value(code)) if use else 1.0
            for code, use in zip(mix.codes, used, strict=True)
        ]
    )
    decimals = _decimals(merged, value[mix.of_edge], value[mix.of_entity], value[used].min())
    unit = value * 10.0**decimals
    of_edge, of_purse = unit[mix.of_edge], unit[mix.of_entity]
    amount, flows = _whole(merged.amount * of_edge), merged.cash_flows
    return replace(
        merged,
        decimals=decimals,
        amount=amount,
        cash=_whole((merged.cash + 0.5) * of_purse) - 1,
        min_cash=_whole(merged.min_cash * of_purse),
        arrivals=_valued(merged.arrivals, of_edge, merged.amount),
        cash_flows=_valued(flows, of_purse),
        due=_valued(merged.due, of_edge),
        due_days=_valued(merged.due_days, of_edge),
        openings=_valued(merged.openings, of_edge),
        credit_line=None if merged.credit_line is None else _whole(merged.line * of_purse),
        mix=replace(mix, unit=unit),
    )


def _decimals(merged: Network, of_edge: Floats, of_purse: Floats, smallest: float) -> int:
    """As many decimals as make the unit fine enough, and keep the totals within the limit."""
    arrivals, flows = merged.arrivals, merged.cash_flows
    total = merged.amount @ of_edge + arrivals.amount @ of_edge[arrivals.index]
    total += (np.abs(merged.cash) + merged.min_cash + merged.line + 1) @ of_purse
    total += np.abs(flows.amount) @ of_purse[flows.index]
    most = math.floor(math.log10(MAX_TOTAL_MINOR / total))
    if most < 0 or 10.0**most * smallest < 1:
        raise InputError(
            "At these rates the ledger is worth too many of its smallest minor unit to be planned "
            "exactly. Check the rates, or use fewer decimals."
        )
    return min(max(math.ceil(math.log10(_FINER / smallest)), 0), most, 18)


def _valued(events: Events, unit: Floats, start: Ints | None = None) -> Events:
    """Events whose running totals are rounded, so that equal totals get equal values."""
    events = events.select(np.lexsort((events.period, events.index)))
    after = pd.Series(events.amount).groupby(events.index).cumsum().to_numpy()
    after = after + (0 if start is None else start[events.index])
    rate = unit[events.index]
    return replace(events, amount=_whole(after * rate) - _whole((after - events.amount) * rate))


def _whole(values: Floats) -> Ints:
    return np.rint(values).astype(np.int64)
