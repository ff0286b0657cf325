"""The invoices that whole payments, a least transfer or a fee keep from being paid."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from graphops.arrays import Flags, Floats, Ints
from graphops.calendar import NEVER
from graphops.plan import BELOW_LEAST_TRANSFER, NOT_WORTH_FEE, TOO_LARGE
from graphops.policy import Policy
from graphops.verify.purse_cash import PurseCash
from graphops.verify.replay import Replay

_NOISE = 1e-14


def obstacles(
    replays: Mapping[str, Replay], policy: Policy, cash: PurseCash | None
) -> "pd.Series[str]":
    """By invoice id, for those that have one."""
    too_large = _too_large(replays, policy, cash) if policy.constraints.whole_invoices else {}
    found: list[pd.Series[str]] = []
    for code, replayed in replays.items():
        debts, rules = replayed.debts, replayed.rules
        left = debts.rows["remaining_minor"].to_numpy() * _may_be_paid(replayed, policy)
        most = np.minimum(debts.per_pair(left), rules.maximum)[debts.pair]
        is_wanted = (debts.due <= policy.periods) | (debts.due == NEVER)
        causes = {
            TOO_LARGE: too_large.get(code, False) & (left > 0),
            BELOW_LEAST_TRANSFER: most < rules.least_transfer,
            NOT_WORTH_FEE: is_wanted & _is_not_worth_fee(replayed, policy, left),
        }
        cause = np.select(list(causes.values()), list(causes), "")
        found.append(pd.Series(cause, debts.rows["id"], dtype="str")[(left > 0) & (cause != "")])
    return pd.concat(found)


def _may_be_paid(replayed: Replay, policy: Policy) -> Flags:
    return (replayed.debts.payable > 0) & (replayed.debts.opens <= policy.periods)


def _is_not_worth_fee(replayed: Replay, policy: Policy, left: Ints) -> Flags:
    """Whether paying all that the pair leaves, as early as may be, would save less than one fee."""
    debts, costs = replayed.debts, policy.costs
    weights = costs.time_weight ** np.arange(policy.periods + 1.0)
    from_then = np.r_[weights[::-1].cumsum()[::-1], 0]
    opens = debts.opens.clip(1, policy.periods + 1)
    saving = replayed.invoice_prices * from_then[opens]
    saving += costs.lateness * from_then[debts.due.clip(opens, policy.periods + 1)]
    by_pair = np.bincount(debts.pair, saving * left) / 10.0**debts.decimals
    return np.asarray(by_pair[debts.pair] < costs.per_transfer)


def _too_large(
    replays: Mapping[str, Replay], policy: Policy, cash: PurseCash | None
) -> dict[str, Flags]:
    """The invoices above their pair's maximum, or above all that their debtor could spend."""
    if cash:
        value = cash.purses.netting.unit_value
        debts = [(each, *cash.ends[code], float(value(code))) for code, each in replays.items()]
        # Rounding a net can spare its payer a minor unit.
        funds, unit = np.max(cash.funds, axis=0) + 1, cash.value_of_unit
        limits = (funds - cash.minimum) * unit, (funds + cash.line) * unit, cash.nets
        return dict(zip(replays, _unaffordable(policy, debts, *limits), strict=True))
    found = {}
    for code, each in replays.items():
        funds, rules = np.max(each.funds, axis=0) * 1.0, each.rules
        debts = [(each, each.debts.debtor, each.debts.creditor, 1.0)]
        limits = funds - rules.minimum, funds + rules.line, rules.nets
        (found[code],) = _unaffordable(policy, debts, *limits)
    return found


def _unaffordable(
    policy: Policy,
    currencies: list[tuple[Replay, Ints, Ints, float]],
    above_minimum: Floats,
    with_credit: Floats,
    nets: Flags,
) -> list[Flags]:
    """Each currency comes with its pairs' payers and payees, and the value of its minor unit."""
    columns = [
        (
            payer[each.debts.pair],
            payee[each.debts.pair],
            each.debts.payable * unit * _may_be_paid(each, policy),
            each.debts.payable > each.rules.maximum[each.debts.pair],
        )
        for each, payer, payee, unit in currencies
    ]
    payer, payee, value, is_out = map(np.concatenate, zip(*columns, strict=True))
    fraction = float(policy.constraints.cash_fraction)
    while True:
        # A claim that can never be paid brings its creditor nothing.
        claims = np.bincount(payee, value * ~is_out, len(nets))
        at_once = fraction * with_credit + np.where(nets, 1, fraction) * claims
        most = np.minimum(above_minimum + claims, at_once)
        if not (more := ~is_out & (value > most[payer] * (1 + _NOISE))).any():
            return np.split(is_out, np.cumsum([len(each[0]) for each in columns])[:-1])
        is_out |= more
