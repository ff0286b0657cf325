"""The ledger of §6.3, with its outside inputs and their true means."""

import math

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints
from graphops.ledger import Ledger, make_ledger
from graphops.network import Network
from graphops.synthetic import paper_ledger
from optim.analysis.control import Outlook

_SEED = 0
_CASH_NOISE = (-5, 0)
_NEW_LIABILITY_SCALE = 0.1
_LOG_NORMAL_MEAN = math.exp(0.5)


def exogenous_ledger(periods: int, entities: int | None = None, edges: int | None = None) -> Ledger:
    """The debts of §6.1 with less cash, and log-normal new liabilities and inflows each period."""
    start = paper_ledger("clearing", entities, edges)
    owed, cash, (decimals,) = start.liabilities, start.cash, start.decimals.values()
    random = np.random.RandomState(_SEED)

    def minor(amounts: Floats) -> Ints:
        return np.asarray(np.rint(amounts * 10**decimals), dtype=np.int64)

    # The noise is negative, and cash is clipped at 0 below. So net creditors still start with none.
    opening = cash["cash_minor"] + minor(random.uniform(*_CASH_NOISE, len(cash)))
    liabilities, flows = [owed], []
    for period in range(1, periods + 1):
        inflow = minor(random.lognormal(size=len(cash)))
        new = minor(_NEW_LIABILITY_SCALE * random.lognormal(size=len(owed)))
        flows.append(cash.assign(amount_minor=inflow, period=period))
        liabilities.append(
            owed.assign(id=owed["id"] + f"-{period}", amount_minor=new, arrival_period=period)
        )
    return make_ledger(
        pd.concat(liabilities),
        cash.assign(cash_minor=opening.clip(lower=0)),
        pd.concat(flows),
        decimals=start.decimals,
    )


def true_mean_forecast(known: Network, period: int, ahead: int) -> Outlook:
    mean = _LOG_NORMAL_MEAN * known.unit
    return Outlook(
        np.full((ahead, known.edge_count), round(_NEW_LIABILITY_SCALE * mean)),
        np.full((ahead, known.entity_count), round(mean)),
    )
