"""A policy's costs (§4.3, §7.3), added up period by period."""

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.policy import Costs
from graphops.verify.book import CurrencyBook


class CostTally:
    def __init__(self, book: CurrencyBook, costs: Costs, cash: Ints, opening: Ints) -> None:
        self.book, self.costs = book, costs
        self.unit = 10.0**book.decimals
        weighted = np.bincount(book.pair, book.rows["weight"] * book.planned)
        payable = book.per_pair(book.planned)
        self.price = costs.liability * weighted / np.maximum(payable, 1)
        if costs.risk_weighted:
            worth = (cash - book.net_debt(opening))[book.creditor] / self.unit
            self.price += costs.risk_weighted * np.exp(-worth * (payable > 0) / costs.risk_scale)
        self.last_payment: Floats | None = None
        self.total = self._of_state(opening)

    def add(self, period: int, payment: Ints, left: Ints, late: Ints, drawn: Ints) -> None:
        costs, paid = self.costs, payment / self.unit
        interest = (costs.lateness * late.sum() + costs.credit * drawn.sum()) / self.unit
        self.total += costs.time_weight**period * (self._of_state(left) + interest)
        self.total += costs.time_weight ** (period - 1) * costs.squared_payments * (paid @ paid)
        if self.last_payment is not None:
            self.total += self._of_change(paid - self.last_payment)
        self.last_payment = paid

    def _of_state(self, left: Ints) -> float:
        costs = self.costs
        cost = self.price @ left / self.unit
        if costs.cash_distance_l1 or costs.cash_distance_l2:
            distance = np.abs(self.book.net_debt(left)) / self.unit
            cost += costs.cash_distance_l1 * distance.sum()
            cost += costs.cash_distance_l2 * (distance @ distance)
        return float(cost)

    def _of_change(self, change: Floats) -> float:
        costs, square = self.costs, change @ change
        cost = costs.smooth_payments * square + costs.global_restructuring * np.sqrt(square)
        if costs.piecewise_constant:
            cost += costs.piecewise_constant * np.abs(change).sum()
        if costs.entity_restructuring:
            per_debtor = np.bincount(self.book.debtor, change**2)
            cost += costs.entity_restructuring * np.sqrt(per_debtor).sum()
        return float(cost)
