"""The compiled step of the search: chains of moves, judged by their cost and by fines.

A move takes an amount of one pair from one column to another. A chain goes on at the party that
the last move has left short, or has left with cash to spend, until it pays off or is undone.
"""

from typing import NamedTuple

import numpy as np

from graphops.arrays import Floats, Ints
from optim.discrete.model import Model
from optim.native.simd import kernel

CHAIN = 4
ANYWHERE = -1
_DRAWS = 6
_DOUBTFUL = 16


class State(NamedTuple):
    """A plan that may break rules. A unit by which it does costs its party's or pair's fine."""

    shares: Ints
    transfers: Ints
    cash: Floats
    party_fines: Floats
    pair_fines: Floats
    # A party's fine sets in gradually, from this far within its limit.
    margin: Floats
    # By invoice: how much worse a chain from it may typically make the plan, at a heat of 1.
    noise: Floats
    # The model's cost with the divisible plan's prices on cash.
    priced: Floats
    # Party p's debts are `incident[ends[2p]:ends[2p + 1]]`, and its claims follow up to 2p + 2.
    incident: Ints
    ends: Ints
    seed: Ints
    # The number of moves in the chain, and then each one's invoice, source, target and amount.
    journal: Ints
    # What the chain has added to the cost, and to the fines.
    change: Floats


@kernel
def _draw(state: State, count: int) -> int:
    """A random number below `count`, from a linear congruential generator."""
    state.seed[0] = state.seed[0] * 6364136223846793005 + 1442695040888963407
    return int((((state.seed[0] >> 33) & 0x7FFFFFFF) * count) >> 31)


@kernel
def _slack(model: Model, party: int, room: float, spare: float, sent: float) -> float:
    slack = min(room if model.fraction[1] == 1 else room / model.fraction[1], spare)
    return max(slack, -sent) if model.overdrawn[party] else slack


@kernel
def _tightest(model: Model, state: State, party: int, low: int, high: int) -> tuple[float, int]:
    """The party's least slack in these periods, and the first in which it has that."""
    least, when, cash = np.inf, low, state.cash
    for at in range(low, min(high, cash.shape[1])):
        slack = _slack(model, party, cash[party, at, 0], cash[party, at, 1], cash[party, at, 2])
        if slack < least:
            least, when = slack, at
    return least, when


@kernel
def _hinge(slack: float, margin: float) -> float:
    if slack >= margin:
        return 0.0
    return -slack if slack <= -margin else (margin - slack) ** 2 / (4 * margin)


@kernel
def _shift_cash(
    model: Model, state: State, party: int, low: int, high: int, gain: float, pays: bool
) -> tuple[float, float]:
    """Give the party more cash from the period `low` until `high`."""
    (share, whole), cash, margin = model.fraction, state.cash, state.margin[party]
    at_once, cost, fine = whole * (pays or model.nets[party]), 0.0, 0.0
    for at in range(low, min(high + (share != at_once), cash.shape[1])):
        room, spare, sent = cash[party, at, 0], cash[party, at, 1], cash[party, at, 2]
        before = _hinge(_slack(model, party, room, spare, sent), margin)
        room += gain * (at_once if at == low else share if at < high else share - at_once)
        if at < high:
            if model.credit_price[at]:
                drawn = model.undrawn[party] - spare
                cost += model.credit_price[at] * (max(drawn - gain, 0.0) - max(drawn, 0.0))
            spare, sent = spare + gain, sent - gain * pays
        cash[party, at, 0], cash[party, at, 1], cash[party, at, 2] = room, spare, sent
        after = _hinge(_slack(model, party, room, spare, sent), margin)
        fine += state.party_fines[party, at] * (after - before)
    return cost, fine


@kernel
def _shift_transfer(
    model: Model, state: State, pair: int, column: int, more: int
) -> tuple[float, float]:
    old = state.transfers[pair, column]
    new = state.transfers[pair, column] = old + more
    if column == state.cash.shape[1]:
        return 0.0, 0.0
    least, most = model.least[pair], model.most[pair]
    excess = max(new - most, min(new, least - new), 0) - max(old - most, min(old, least - old), 0)
    return model.fee * (int(new > 0) - int(old > 0)), state.pair_fines[pair] * excess


@kernel
def _behind(model: Model, state: State, pair: int) -> int:
    """By how much the pair misses its milestones, over all periods."""
    paid = missed = 0
    for at in range(model.floor.shape[1]):
        paid += state.transfers[pair, at]
        missed += max(model.floor[pair, at] - paid, 0)
    return missed


@kernel
def _move(
    model: Model, state: State, item: int, source: int, target: int, amount: int
) -> tuple[float, float]:
    """Returns the changes in cost and in fines, apart, since a large fine would swallow a tie."""
    pair, low, high = model.pair[item], min(source, target), max(source, target)
    state.shares[item, source] -= amount
    state.shares[item, target] += amount
    missed = _behind(model, state, pair)
    gain = amount * model.value[pair] * (1 if target < source else -1)
    old = _shift_transfer(model, state, pair, source, -amount)
    new = _shift_transfer(model, state, pair, target, amount)
    payer = _shift_cash(model, state, model.debtor[pair], low, high, -gain, True)
    payee = _shift_cash(model, state, model.creditor[pair], low, high, gain, False)
    cost = amount * (model.cost[item, target] - model.cost[item, source])
    fine = state.pair_fines[pair] * (_behind(model, state, pair) - missed)
    return (
        cost + (old[0] + new[0]) + payer[0] + payee[0],
        fine + old[1] + new[1] + payer[1] + payee[1],
    )


@kernel
def _source(state: State, item: int, low: int, high: int) -> int:
    """A random column from `low` to `high` in which the invoice has a share, or -1."""
    found, count = -1, 0
    for column in range(low, high + 1):
        if state.shares[item, column]:
            count += 1
            if count == 1 or not _draw(state, count):
                found = column
    return found


@kernel
def _target(state: State, nearest: int, furthest: int) -> int:
    """The nearest column half the time, and else any."""
    step = _draw(state, abs(furthest - nearest) + 1) * _draw(state, 2)
    return nearest + step if furthest > nearest else nearest - step


@kernel
def _part(model: Model, state: State, item: int, source: int, target: int) -> int:
    """An amount that would just meet some limit."""
    pair, low, high = model.pair[item], min(source, target), max(source, target)
    kind, left, made = _draw(state, 8), state.transfers[pair, source], state.transfers[pair, target]
    if kind < 3:
        return int(abs(_tightest(model, state, model.debtor[pair], low, high)[0]))
    if kind == 3:
        late = int(not model.nets[model.creditor[pair]])
        slack, _ = _tightest(model, state, model.creditor[pair], low + late, high + late)
        return int(min(abs(slack), left))
    if kind == 4:
        return int(max(model.least[pair] - made, left - model.most[pair]))
    if kind == 5:
        return int(min(left - model.least[pair], model.most[pair] - made))
    return _behind(model, state, pair)


@kernel
def _follow_up(
    model: Model, state: State, item: int, source: int, target: int
) -> tuple[int, int, int, int]:
    """A move that mends or uses what this one did: its invoice, or -1, columns and amount."""
    pair, low, high = model.pair[item], min(source, target), max(source, target)
    loser, winner = model.debtor[pair], model.creditor[pair]
    if target > source:
        loser, winner = winner, loser
    party = loser
    slack, when = _tightest(model, state, party, low, high + 1)
    if slack >= 0:
        party = winner
        late = int(target < source and not model.nets[party])
        slack, _ = _tightest(model, state, party, low + late, high + late)
        when = low + late
    if not 0 < abs(slack) < np.inf:
        return -1, 0, 0, 0
    for _ in range(_DRAWS):
        is_claim = int(_draw(state, 4) == 0)
        begin, end = state.ends[2 * party + is_claim], state.ends[2 * party + is_claim + 1]
        if begin == end:
            continue
        other = state.incident[begin + _draw(state, end - begin)]
        first, last = model.first[other], model.last[other]
        # A payment counts for the party's cash in `when` if it is made by this column.
        edge = when - int(is_claim and not model.nets[party])
        if other == item or not first <= edge < last:
            continue
        if (slack < 0) != bool(is_claim):
            origin, goal = _source(state, other, first, edge), _target(state, edge + 1, last)
            if first <= low and edge < high <= last and _draw(state, 2):
                goal = high
        else:
            origin, goal = _source(state, other, edge + 1, last), _target(state, edge, first)
        if origin >= 0:
            amount = state.shares[other, origin]
            if not model.is_whole and _draw(state, 4):
                amount = min(amount, int(np.ceil(abs(slack))))
            return other, origin, goal, amount
    return -1, 0, 0, 0


@kernel
def _noted(model: Model, state: State, item: int, source: int, target: int, amount: int) -> None:
    """Make a move, and enter it in the journal."""
    journal = state.journal
    at = journal[0, 0] = journal[0, 0] + 1
    journal[at, 0], journal[at, 1], journal[at, 2], journal[at, 3] = item, source, target, amount
    cost, fine = _move(model, state, item, source, target, amount)
    state.change[0] += cost
    state.change[1] += fine


@kernel
def _regroup(model: Model, state: State, pair: int, source: int, target: int) -> None:
    """Move a whole transfer, or let the pair's invoices join its cheapest other transfers."""
    kind = _draw(state, 4)
    for item in range(model.start[pair], model.start[pair + 1]):
        first, last = model.first[item], model.last[item]
        goal = target if first <= target <= last else -1
        if kind or goal < 0:
            for column in range(first, last + 1):
                is_made = state.transfers[pair, column] or column == state.cash.shape[1]
                is_cheaper = goal < 0 or model.cost[item, column] < model.cost[item, goal]
                if is_made and is_cheaper and column != source:
                    goal = column
        for column in range(first, last + 1):
            amount = state.shares[item, column]
            if amount and goal >= 0:
                gains = (
                    kind > 1
                    and goal == target
                    and model.cost[item, goal] < model.cost[item, column]
                )
                if gains or (column == source and kind < 3):
                    _noted(model, state, item, column, goal, amount)


@kernel
def least_with_fees(model: Model, costs: Floats, unshared: Floats) -> float:
    """A bound on what the pairs cost alone, where `costs` are those of whole invoices by column.

    It is a dual solution of lot sizing: each invoice in turn bears what it can of the fees that
    are still `unshared`, which has a place for each column.
    """
    total = 0.0
    for pair in range(len(model.debtor)):
        for column in range(len(unshared)):
            unshared[column] = model.fee * (column < len(unshared) - 1)
        for item in range(model.start[pair], model.start[pair + 1]):
            least = np.inf
            for column in range(model.first[item], model.last[item] + 1):
                least = min(least, costs[item, column] + unshared[column])
            for column in range(model.first[item], model.last[item] + 1):
                unshared[column] -= max(least - costs[item, column], 0.0)
            total += least
    return total


@kernel
def sweep(model: Model, state: State, items: Ints, heat: float, doubt: float, goal: int) -> None:
    """Try a chain from each invoice, but seldom one that loses by over `doubt` at the prices.

    Unless `goal` is ANYWHERE, the chain begins by moving just that invoice's share to that column.
    """
    journal, by_transfer = state.journal, model.fee > 0 or model.least[0] > 0
    for item in items:
        first, last = model.first[item], model.last[item]
        source = _source(state, item, first, last)
        if goal != ANYWHERE:
            target = goal
        elif source == last or (source > first and _draw(state, 2)):
            target = _target(state, source - 1, first)
        else:
            target = _target(state, source + 1, last)
        amount = state.shares[item, source]
        is_fixed = model.is_whole or goal != ANYWHERE
        part = 0 if is_fixed else _part(model, state, item, source, target)
        amount = min(part, amount) if part > 0 else amount
        allowed = -heat * state.noise[item] * np.log((_draw(state, 2**30) + 1) / 2**30)
        loss = amount * (state.priced[item, target] - state.priced[item, source])
        is_doubtful = loss > allowed + doubt * state.noise[item]
        if source == target or (is_doubtful and _draw(state, _DOUBTFUL)):
            continue
        state.change[0], state.change[1], journal[0, 0] = 0.0, 0.0, 0
        for _ in range(CHAIN):
            pair = model.pair[item]
            # Regrouping touches each of the pair's invoices, so a long pair does it more seldom.
            odds = max(3, (model.start[pair + 1] - model.start[pair]) // 8)
            if by_transfer and goal == ANYWHERE and _draw(state, odds) == 0:
                _regroup(model, state, pair, source, target)
            else:
                _noted(model, state, item, source, target, amount)
            if state.change[0] + state.change[1] < allowed:
                journal[0, 0] = 0
                break
            item, source, target, amount = _follow_up(model, state, item, source, target)
            if item < 0:
                break
        for at in range(journal[0, 0], 0, -1):
            _move(model, state, journal[at, 0], journal[at, 2], journal[at, 1], journal[at, 3])
