"""A policy's costs (§4.3, §7.3), added up period by period, and bounded from below by prices."""

from collections.abc import Mapping

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.policy import Costs
from graphops.prices import PARTY_COSTS
from graphops.verify.numbering import NumberedDebts
from graphops.verify.weights import Slices
from graphops.verify.whole import WholeInvoices

_TINY = 1e-200


class CostTally:
    def __init__(
        self,
        debts: NumberedDebts,
        slices: Slices,
        costs: Costs,
        cash: Ints,
        opening: Ints,
        whole: WholeInvoices | None,
    ) -> None:
        self.debts, self.slices, self.costs = debts, slices, costs
        self.unit = 10.0**debts.decimals
        risk, self._whole = np.zeros(len(debts.debtor)), whole
        if costs.risk_weighted:
            worth = (cash - debts.net_debt(opening))[debts.creditor] / self.unit
            is_planned = debts.per_pair(debts.planned) > 0
            risk = costs.risk_weighted * np.exp(-worth * is_planned / costs.risk_scale)
        self.price = costs.liability * slices.weight + risk[slices.pair]
        self.invoice_prices = costs.liability * debts.rows["weight"].to_numpy() + risk[debts.pair]
        # A joint set-off has taken the first units of each pair's slices.
        self._set_off = debts.per_pair(debts.planned - debts.payable)
        self.last_payment: Floats | None = None
        self.total = self._of_state(0, opening, opening)

    def add(
        self, period: int, payment: Ints, owed: Ints, left: Ints, late: Ints, drawn: Ints
    ) -> None:
        costs, paid = self.costs, payment / self.unit
        interest = (costs.lateness * late.sum() + costs.credit * drawn.sum()) / self.unit
        self.total += costs.time_weight**period * (self._of_state(period, owed, left) + interest)
        self.total += costs.time_weight ** (period - 1) * costs.squared_payments * (paid @ paid)
        self.total += costs.per_transfer * np.count_nonzero(payment)
        if self.last_payment is not None:
            self.total += self._of_change(paid - self.last_payment)
        self.last_payment = paid

    def _of_state(self, period: int, owed: Ints, left: Ints) -> float:
        if self._whole:
            return float(self.invoice_prices @ self._whole.open_after(period) / self.unit)
        costs, end = self.costs, self._set_off + owed
        still_open = self.slices.arrived(period, end) - self.slices.of(end - left)
        cost = self.price @ still_open / self.unit
        if costs.cash_distance_l1 or costs.cash_distance_l2:
            distance = np.abs(self.debts.net_debt(left)) / self.unit
            cost += costs.cash_distance_l1 * distance.sum()
            cost += costs.cash_distance_l2 * (distance @ distance)
        return float(cost)

    def _of_change(self, change: Floats) -> float:
        costs, square = self.costs, change @ change
        cost = costs.smooth_payments * square + costs.global_restructuring * np.sqrt(square)
        if costs.piecewise_constant:
            cost += costs.piecewise_constant * np.abs(change).sum()
        if costs.entity_restructuring:
            per_debtor = np.bincount(self.debts.debtor, change**2)
            cost += costs.entity_restructuring * np.sqrt(per_debtor).sum()
        return float(cost)


def tangent(
    debts: NumberedDebts, costs: Costs, prices: Mapping[str, Floats], owed: list[Ints]
) -> tuple[Floats, float]:
    """A linear function of the cumulative amounts that is nowhere above the convex costs.

    Returns its slope by pair and period, and its constant, for amounts and costs in minor units.
    Any price y will do, since w q² ≥ y q - y² / 4w, and w |q| ≥ y q if |y| ≤ w.
    """
    unit, periods = 10.0**debts.decimals, np.arange(len(owed))
    slopes, constant = np.zeros((len(debts.debtor), len(owed))), 0.0
    for key, weight in costs.nonlinear.items():
        is_square = key in ("squared_payments", "smooth_payments", "cash_distance_l2")
        if key in PARTY_COSTS:
            weights = weight * costs.time_weight**periods * (periods > 0)
            opening = np.abs(debts.net_debt(owed[0])).astype(float)
            constant += weight * (opening @ opening / unit if is_square else opening.sum())
        elif key == "squared_payments":
            weights = weight * costs.time_weight ** (periods - 1.0) * (periods > 0)
        else:
            weights = weight * (periods > 1).astype(float)
        if key not in prices:
            continue
        price = prices[key] * (weights > 0)
        if is_square:
            constant -= (
                unit * ((price**2).sum(axis=0)[weights > 0] / weights[weights > 0]).sum() / 4
            )
        else:
            price *= np.minimum(weights / np.maximum(_lengths(debts, key, price), _TINY), 1)
        if key in PARTY_COSTS:
            constant += sum(float(price[:, at] @ debts.net_debt(x)) for at, x in enumerate(owed))
            slopes += price[debts.creditor] - price[debts.debtor]
        else:
            for _ in range(1 if key == "squared_payments" else 2):
                price = -np.diff(price, axis=1, append=0)
            slopes += price
    return slopes, float(constant)


def _lengths(debts: NumberedDebts, key: str, price: Floats) -> Floats:
    """The length of the group of prices to which each belongs."""
    if key == "global_restructuring":
        return np.asarray(np.sqrt((price**2).sum(axis=0, keepdims=True)))
    if key == "entity_restructuring":
        per_debtor = np.array([np.bincount(debts.debtor, column**2) for column in price.T]).T
        return np.asarray(np.sqrt(per_debtor)[debts.debtor])
    return np.abs(price)
