"""What one more unit of opening cash is worth at each party.

A party whose cash is just enough, or just 0, sits on a kink: every price between the gain from
one unit more and the loss from one less is an optimal dual, and a solver returns any of them. The
gain is the least one. Prices are lowered towards it for as long as no payment would want to move,
which is a shortest-path problem over parties and periods. They stay optimal duals, so what is
left of an error overstates the gain.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphops.arrays import Flags, Floats, Ints
from optim.model.problem import Problem, Schedule

# As a share of an edge's weight or amount: what a solver's tolerance may leave.
_PRICE_NOISE = 0.05
_AMOUNT_NOISE = 1e-4


def cash_values(problem: Problem, schedule: Schedule) -> Floats:
    """The fall in cost per unit, or NaN without prices."""
    prices = schedule.cash_prices
    if prices is None:
        return np.full(problem.network.entity_count, np.nan)
    if _has_only_cash_prices(problem, schedule) and np.isfinite(prices).all():
        prices = _least_prices(problem, schedule.paid, np.maximum(prices, 0))
    return np.asarray(prices.sum(axis=0))


def _has_only_cash_prices(problem: Problem, schedule: Schedule) -> bool:
    rules = (problem.min_cash, problem.max_payment, problem.pro_rata_tolerance, schedule.injected)
    linear = not (
        problem.terms
        or problem.lateness_weight
        or problem.credit_price
        or problem.network.overdrawn.any()
    )
    return linear and problem.cash_fraction == 1 and all(rule is None for rule in rules)


def _least_prices(problem: Problem, paid: Ints, prices: Floats) -> Floats:
    """Lower the prices by shortest paths: a node is a party in a period, its distance the fall."""
    size = problem.network.entity_count
    # Cash that is received in the last period buys nothing.
    price = np.r_[prices.ravel(), np.zeros(size)]
    if not price.any():
        return prices
    tails, heads, lengths = _limits(problem, paid, price)
    source, nodes = len(price), np.arange(len(price))
    ends = (np.concatenate([*tails, np.full(source, source)]), np.concatenate([*heads, nodes]))
    # An arc of length 0 must not be taken for a missing one.
    length = np.maximum(np.concatenate([*lengths, price]), np.finfo(float).tiny)
    if problem.network.nets is not None or problem.network.follows is not None:
        # Arcs may be parallel here, and the matrix would add up their lengths.
        order = np.argsort(length)
        _, first = np.unique((ends[0] * (source + 1) + ends[1])[order], return_index=True)
        length, ends = length[order[first]], (ends[0][order[first]], ends[1][order[first]])
    graph = sparse.csr_array((length, ends), (source + 1, source + 1))
    (fall,) = dijkstra(graph, indices=[source])
    return np.asarray(np.maximum(price - fall[:-1], 0)[:-size].reshape(prices.shape))


def _limits(
    problem: Problem, paid: Ints, price: Floats
) -> tuple[list[Ints], list[Ints], list[Floats]]:
    """Arcs that say: the head's price may fall by at most the tail's fall plus the length."""
    network, size = problem.network, problem.network.entity_count
    rows = range(problem.periods)
    lag = 1 if network.nets is None else ~network.nets[network.creditor]

    def state(row: int) -> tuple[Ints, Ints, Floats, Flags, Flags]:
        payer, payee = network.debtor + row * size, network.creditor + (row + lag) * size
        reward = problem.liability_weight * problem.period_weight[row + 1]
        most, least = problem.most_paid[row], problem.least_paid[row]
        can_rise = most - paid[row] > _AMOUNT_NOISE * most
        can_fall = paid[row] - least > _AMOUNT_NOISE * most
        return payer, payee, reward - price[payer] + price[payee], can_rise, can_fall

    # If one period's payment would move by itself, the edge's other periods hold it in place.
    held_up, held_down = np.zeros((2, network.edge_count), dtype=bool)
    noise = _PRICE_NOISE * problem.liability_weight
    for row in rows:
        _, _, profit, can_rise, can_fall = state(row)
        held_down |= can_rise & ~can_fall & (profit > noise * problem.period_weight[row + 1])
        held_up |= can_fall & ~can_rise & (-profit > noise * problem.period_weight[row + 1])

    tails, heads, lengths = [], [], []
    for row in rows:
        payer, payee, profit, can_rise, can_fall = state(row)
        for tail, head, can_move, slack in (
            (payee, payer, can_rise, np.maximum(-profit, 0) * ~(can_fall | held_down)),
            (payer, payee, can_fall, np.maximum(profit, 0) * ~(can_rise | held_up)),
        ):
            binds = np.flatnonzero(can_move & (slack < price[head]))
            tails.append(tail[binds])
            heads.append(head[binds])
            lengths.append(slack[binds])
    return tails, heads, lengths
