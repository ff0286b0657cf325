"""Forecasts of new liabilities and outside inflows (§5.2).

A forecast is any function of what is known in a period and the number of periods ahead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Ints, sum_by
from graphops.calendar import Timetable
from graphops.ledger import Ledger
from graphops.network import Events, Network


@dataclass(frozen=True, eq=False)
class Outlook:
    """Minor units expected in each period ahead: a column per edge, and one per party."""

    arrivals: Ints
    inflows: Ints


# Takes the network as known in a period, that period, and how many periods after it to foresee.
Forecast = Callable[[Network, int, int], Outlook]


def zero_forecast(known: Network, period: int, ahead: int) -> Outlook:
    """Nothing more will come."""
    return Outlook(
        np.zeros((ahead, known.edge_count), dtype=np.int64),
        np.zeros((ahead, known.entity_count), dtype=np.int64),
    )


def mean_forecast(known: Network, period: int, ahead: int) -> Outlook:
    """Every period will bring each pair and party its mean so far."""

    def mean(events: Events, size: int) -> Ints:
        total = sum_by(events.index, np.maximum(events.amount, 0), size)
        return np.broadcast_to(total // period, (ahead, size))

    return Outlook(
        mean(known.arrivals, known.edge_count), mean(known.cash_flows, known.entity_count)
    )


@dataclass(frozen=True, eq=False)
class SuppliedForecast:
    """The future liabilities and inflows of another ledger, on the pairs that the network has."""

    expected: Ledger
    timetable: Timetable

    def __call__(self, known: Network, period: int, ahead: int) -> Outlook:
        parties, size = pd.Index(known.entities), known.entity_count
        owed, flows = self.expected.liabilities, self.expected.cash_flows
        owed = owed[(owed["currency"] == known.currency) & ~owed["hold"]]
        flows = flows[(flows["currency"] == known.currency) & (flows["amount_minor"] > 0)]
        debtor, creditor = (parties.get_indexer(pd.Index(owed[c])) for c in ("debtor", "creditor"))
        pair = np.where(np.minimum(debtor, creditor) < 0, -1, debtor * size + creditor)
        edge = pd.Index(known.debtor * size + known.creditor).get_indexer(pd.Index(pair))
        entity = parties.get_indexer(pd.Index(flows["entity"]))
        owed_in = self.timetable.arrival_periods(owed["arrival_date"], owed["arrival_period"])
        flow_in = self.timetable.arrival_periods(flows["date"], flows["period"])
        return Outlook(
            _events(owed_in - period, edge, owed).table(ahead, known.edge_count),
            _events(flow_in - period, entity, flows).table(ahead, size),
        )


def _events(period: Ints, index: Ints, rows: pd.DataFrame) -> Events:
    wanted = (period > 0) & (index >= 0)
    return Events(period[wanted], index[wanted], rows["amount_minor"].to_numpy()[wanted])
