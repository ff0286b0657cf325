"""The table of transfers that carries out a plan's payments."""

from dataclasses import replace

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.ledger import Ledger
from graphops.netting_terms import Netting
from graphops.plan import Plan
from graphops.policy import Settlement
from graphops.settlement.purses import Purses
from graphops.settlement.settle_up import settle_up
from graphops.settlement.terms import terms_in_force

TRANSFER_COLUMNS = {
    "period": "int64",
    "payer": "str",
    "payee": "str",
    "currency": "str",
    "amount_minor": "int64",
    "direct": "bool",
}
TRANSFER_ORDER = ["currency", "period", "payer", "payee"]


def with_transfers(plan: Plan, ledger: Ledger) -> Plan:
    """The plan with its transfers and the terms in force, or as it is under `pairs`."""
    if (netting := terms_in_force(ledger, plan.policy)) is None:
        return plan
    transfers = _transfers(plan.payments, ledger.cash, netting, plan.policy.settlement)
    return replace(plan, transfers=transfers, netting=netting)


def _transfers(
    payments: pd.DataFrame, cash: pd.DataFrame, netting: Netting, settlement: Settlement
) -> pd.DataFrame:
    purses = Purses.of(payments, netting, settlement.mode)
    direct = payments[purses.direct].rename(columns={"debtor": "payer", "creditor": "payee"})
    nets = net_positions(purses, payments)
    if settlement.mode == "centre":
        netted = [_with_centre(nets, cash, settlement.centre)]
    else:
        netted = [_among_parties(rows) for _, rows in nets.groupby(["period", "currency"])]
    pieces = [direct.assign(direct=True), *(rows.assign(direct=False) for rows in netted)]
    transfers = pd.concat([rows[list(TRANSFER_COLUMNS)] for rows in pieces])
    return transfers.astype(TRANSFER_COLUMNS).sort_values(TRANSFER_ORDER, ignore_index=True)


def net_positions(purses: Purses, payments: pd.DataFrame) -> pd.DataFrame:
    """`period, entity, currency, net_minor`: what each purse gets by netting, where not 0.

    It is the change in the rounded net of all periods so far, so rounding errors do not add up.
    """
    period, amount = (payments[name].to_numpy(np.int64) for name in ("period", "amount_minor"))
    keys, before = purses.keys, np.zeros(len(purses), dtype=np.int64)
    pieces = [keys.iloc[:0].assign(period=0, net_minor=0)]
    for now in np.unique(period):
        so_far: Ints = purses.net_receipts(np.where(period <= now, amount, 0))
        moved = np.flatnonzero(so_far != before)
        pieces.append(keys.iloc[moved].assign(period=now, net_minor=(so_far - before)[moved]))
        before = so_far
    return pd.concat(pieces, ignore_index=True)


def _with_centre(nets: pd.DataFrame, cash: pd.DataFrame, centre: str) -> pd.DataFrame:
    held = cash.loc[cash["at_centre_minor"] != 0, ["entity", "currency", "at_centre_minor"]]
    if len(held):
        claims = held.rename(columns={"at_centre_minor": "net_minor"}).assign(period=1)
        both = pd.concat([nets, claims]).groupby(["period", "entity", "currency"], as_index=False)
        nets = both.sum().query("net_minor != 0")
    is_paid = nets["net_minor"] > 0
    return nets.assign(
        payer=nets["entity"].mask(is_paid, centre),
        payee=nets["entity"].where(is_paid, centre),
        amount_minor=nets["net_minor"].abs(),
    )


def _among_parties(nets: pd.DataFrame) -> pd.DataFrame:
    payer, payee, amount = settle_up(nets["net_minor"].to_numpy())
    names = nets["entity"].array
    return nets.iloc[payer].assign(payer=names[payer], payee=names[payee], amount_minor=amount)
