"""What rules out clearing everything by a given period, found without a solver."""

import numpy as np

from graphops.arrays import Flags, Ints, sum_by
from graphops.network import Network
from optim.infeasibility.messages import money, who, worst_first
from optim.model.components import components
from optim.model.injections import most_payable
from optim.model.problem import Problem


class ClearanceBounds:
    """Necessary conditions for clearing a problem whose horizon covers every outside input."""

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self._problem, self._network = problem, network
        self._debts = network.by_debtor(problem.owed[-1])
        self._worth = problem.funds - self._debts + network.by_creditor(problem.owed[-1])
        self._minimum, size = problem.least_cash, network.entity_count
        self._group_count, self._group = components(network.debtor, network.creditor, size)
        # All the cash that a party ever gets from outside, with what it opens with.
        inflows = np.maximum(np.diff(problem.funds, axis=0, prepend=0), 0)
        self._inflow = inflows.sum(axis=0)

    def solvent_periods(self, least_horizon: int) -> Flags:
        """The periods at whose close every party could have paid all it owes."""
        lacking = self._lacking(least_horizon).sum(axis=1, dtype=np.float64)
        solvent: Flags = lacking <= self._problem.bailout_budget
        return solvent

    def insolvency(self, least_horizon: int) -> list[str]:
        """Who lacks what, in the period in which least is lacking, from the last arrival on."""
        lacking = self._lacking(least_horizon)[self.last_arrival - 1 :]
        short = lacking[lacking.sum(axis=1, dtype=np.float64).argmin()]
        return worst_first(
            short,
            lambda entity: (
                f"{who(self._network, entity)} is {money(self._network, short[entity])} short "
                "even if it is paid all it is owed."
            ),
        )

    def deadlocks(self) -> list[str]:
        """Pairs that may pay nothing, and debtors that no cash can ever reach."""
        network, problem = self._network, self._problem
        owed = problem.owed[-1]
        barred = np.where(most_payable(problem)[-1] == 0, owed, 0)
        # Where a group has no cash above its minimums, every close leaves each at its minimum.
        spare = self._by_group(self._inflow - self._minimum)[self._group]
        locked = (spare <= 0) & (self._minimum == 0) & (problem.bailout_budget == 0)
        stuck = np.where(locked & (self._debts > self._inflow), self._debts, 0)
        return worst_first(
            barred,
            lambda edge: (
                f"{who(network, network.debtor[edge])} owes {who(network, network.creditor[edge])} "
                f"{money(network, owed[edge])}, and their payment maximum is 0."
            ),
        ) + worst_first(
            stuck,
            lambda entity: (
                f"{who(network, entity)} owes {money(network, stuck[entity])} in a cycle in which "
                "nobody has cash to spare. Set-off or a little cash would start it."
            ),
        )

    @property
    def last_arrival(self) -> int:
        return last_opening(self._network)

    def least_periods(self) -> int:
        """A lower bound on the periods, from the last arrival, the maximums and all the cash."""
        problem, least = self._problem, self.last_arrival
        if problem.max_payment is not None:
            least = max(least, _rounds(problem.owed[-1], problem.max_payment))
        cash = self._by_group(self._inflow) + problem.bailout_budget
        return max(least, _rounds(self._by_group(self._debts), cash))

    def _lacking(self, least_horizon: int) -> Ints:
        """What each party lacks to clear by each period, and last until `least_horizon`."""
        lacking = np.maximum(self._minimum - self._worth, 0)
        lacking[:least_horizon] = np.maximum.accumulate(lacking[:least_horizon][::-1])[::-1]
        # Under a cash fraction, a debtor's last payment always leaves some cash behind.
        numerator, denominator = self._problem.cash_fraction.as_integer_ratio()
        left_behind = np.where(self._debts > 0, (denominator - 1) // numerator, 0)
        worst: Ints = np.maximum(lacking, left_behind - np.maximum.accumulate(self._worth))
        return worst

    def _by_group(self, per_entity: Ints) -> Ints:
        return sum_by(self._group, per_entity, self._group_count)


def last_opening(network: Network) -> int:
    """The period from which every debt has arrived and may be paid."""
    periods = np.r_[1, network.arrivals.period, network.openings.period]
    if network.pays_from is not None:
        periods = np.r_[periods, network.pays_from[network.debtor[network.amount > 0]]]
    return int(periods.max())


def _rounds(amounts: Ints, per_round: Ints) -> int:
    return int((-(-amounts // np.maximum(per_round, 1))).max(initial=0))
