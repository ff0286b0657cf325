"""A lower bound from the divisible plan's prices, at which each invoice picks its period alone."""

from typing import NamedTuple

import numpy as np

from graphops.arrays import Floats
from optim.discrete.kernel import least_with_fees
from optim.discrete.model import Model


class CashPrices(NamedTuple):
    """Of the two rules on cash and of credit, by party and period. None is negative."""

    opening: Floats
    closing: Floats
    credit: Floats


def priced_costs(model: Model, prices: CashPrices) -> Floats:
    """The model's cost, with what the cash is worth to the debtor less that to the creditor."""
    (share, whole), (opening, closing, credit) = model.fraction, prices
    held = closing + credit + share / whole * np.pad(opening[:, 1:], ((0, 0), (0, 1)))
    kept = np.cumsum(held[:, ::-1], axis=1)[:, ::-1]
    pay, receive = kept + opening, kept + opening * model.nets[:, None]
    by_pair = (pay[model.debtor] - receive[model.creditor]) * model.value[:, None]
    return model.cost + np.pad(by_pair, ((0, 0), (0, 1)))[model.pair]


def bound_at_prices(model: Model, prices: CashPrices) -> float:
    """Wrong prices can only prove less."""
    opening, closing, credit = prices = prices._replace(
        credit=np.minimum(prices.credit, model.credit_price)
    )
    costs = priced_costs(model, prices) * model.amount[:, None]
    funds = opening * model.room / model.fraction[1] + (closing + credit) * model.spare
    worth = funds.sum() - credit.sum(axis=1) @ model.undrawn
    return float(least_with_fees(model, costs, np.zeros(model.never + 1)) - worth)
