"""The step of the prices that stand for the costs which are not linear.

A price `y` on a quantity `q` moves to `clip((y + step * q) / (1 + step * softness), ±highest)`.
That is the proximal step of every penalty. A square with weight w has the softness 1 / 2w, and an
absolute value the highest price w. A norm has the softness that keeps its prices in a ball.
"""

from typing import NamedTuple

from graphops.arrays import Flags, Indices
from optim.native.simd import (
    LANES,
    Table,
    Vector,
    following,
    item,
    kernel,
    larger,
    load,
    multiply_add,
    previous,
    smaller,
    spread,
    square_root,
    store,
    zeros,
)
from optim.solvers.first_order.kernels import Block, Signals, advance


class CostData(NamedTuple):
    """The costs as the kernels read them. Their prices are one table, cost after cost."""

    # By cost: its `Quantity`'s value, its first row of prices, and its first group of them.
    differences: Indices
    first_row: Indices
    first_group: Indices
    # By cost: the radius of its ball, which is 0 unless it is a norm, whether it has a softness,
    # and its highest prices.
    radius: Table
    is_soft: Flags
    highest: Table
    # By row of prices, its group. By group, its first row and its softness in each lane.
    group: Indices
    first_of_group: Indices
    softness: Table
    # By party and lane: its debts less its claims, had nothing been paid.
    net_debt: Table
    # The number 1, and the least that may be divided by.
    constants: Table


@kernel
def _difference(paid: Table, at: int, lane: int, differences: int) -> Vector:
    now, before = load(paid, at), load(paid, at - LANES) if lane else zeros(paid)
    payment = now - previous(before, now)
    if differences == 1:
        return payment
    return payment - previous(before - previous(before, before), payment)


@kernel
def _step(
    costs: CostData,
    cost: int,
    row: int,
    lane: int,
    quantity: Vector,
    prices: Block,
    mix: Table,
    keep: bool,
    is_soft: bool,
) -> Vector:
    width = prices.now.shape[1]
    at, highest = row * width + lane, load(costs.highest, cost * width + lane)
    old, step = load(prices.now, at), spread(prices.step, row) * load(prices.lane_step, lane)
    new = multiply_add(step, quantity, old)
    if is_soft:
        softness = load(costs.softness, item(costs.group, row) * width + lane)
        one = spread(costs.constants, 0)
        new = new * (one / multiply_add(step, softness, one))
    new = smaller(larger(new, zeros(mix) - highest), highest)
    return advance(prices, at, old, new, spread(mix, 0), spread(mix, 1), keep)


@kernel
def step_pair_prices(
    start: int,
    stop: int,
    keep: bool,
    mix: Table,
    costs: CostData,
    adds: bool,
    paid: Table,
    prices: Block,
    reward: Table,
) -> None:
    """Move the prices of payments and of their changes, and charge them to the edges' `reward`.

    With `adds`, the rules on pairs have written to that table already.
    """
    for cost in range(len(costs.differences)):
        differences = item(costs.differences, cost)
        # With constants for its arguments, each kind of cost compiles to a loop of its own.
        if differences == 1:
            _step_pairs(start, stop, keep, mix, costs, cost, paid, prices, reward, adds, 1, True)
        elif differences and costs.is_soft[cost]:
            _step_pairs(start, stop, keep, mix, costs, cost, paid, prices, reward, adds, 2, True)
        elif differences:
            _step_pairs(start, stop, keep, mix, costs, cost, paid, prices, reward, adds, 2, False)
        adds |= differences > 0


@kernel
def _step_pairs(
    start: int,
    stop: int,
    keep: bool,
    mix: Table,
    costs: CostData,
    cost: int,
    paid: Table,
    prices: Block,
    reward: Table,
    adds: bool,
    differences: int,
    is_soft: bool,
) -> None:
    width, zero, first_row = paid.shape[1], zeros(paid), item(costs.first_row, cost)
    for edge in range(start, stop):
        price_after = once_after = zero
        for lane in range(width - LANES, -1, -LANES):
            at = edge * width + lane
            quantity = _difference(paid, at, lane, differences)
            price = _step(costs, cost, first_row + edge, lane, quantity, prices, mix, keep, is_soft)
            once = price - following(price, price_after)
            charge = once if differences == 1 else once - following(once, once_after)
            store(reward, at, (load(reward, at) if adds else zero) - charge)
            price_after, once_after = price, once


@kernel
def step_party_prices(
    start: int, stop: int, keep: bool, mix: Table, costs: CostData, signals: Signals, prices: Block
) -> None:
    """Move the prices of distances. Paying lowers a party's distance, and being paid raises it."""
    width = prices.now.shape[1]
    for cost in range(len(costs.differences)):
        if item(costs.differences, cost):
            continue
        for entity in range(start, stop):
            row = item(costs.first_row, cost) + entity
            for lane in range(0, width, LANES):
                at = entity * width + lane
                distance = load(costs.net_debt, at) - load(signals.net_paid, at)
                price = _step(costs, cost, row, lane, distance, prices, mix, keep, True)
                store(signals.pay_price, at, load(signals.pay_price, at) - price)
                store(signals.receive_price, at, load(signals.receive_price, at) - price)


@kernel
def fit_norms(part: int, parts: int, costs: CostData, paid: Table, prices: Block) -> None:
    """In one part of each norm's groups, set the softness that puts the next prices on the ball.

    The inverse of their length is nearly linear in the softness, and the last iteration's is near.
    So one step of Newton's method is enough.
    """
    width, zero = paid.shape[1], zeros(paid)
    one, least = spread(costs.constants, 0), spread(costs.constants, 1)
    vectors = width // LANES
    for cost in range(len(costs.differences)):
        if not costs.radius[cost]:
            continue
        first_row, first_group = item(costs.first_row, cost), item(costs.first_group, cost)
        count = (item(costs.first_group, cost + 1) - first_group) * vectors
        for index in range(count * part // parts, count * (part + 1) // parts):
            group, lane = first_group + index // vectors, index % vectors * LANES
            softness, squares, slope = load(costs.softness, group * width + lane), zero, zero
            first, last = item(costs.first_of_group, group), item(costs.first_of_group, group + 1)
            for row in range(first, last):
                step = spread(prices.step, row) * load(prices.lane_step, lane)
                change = _difference(paid, (row - first_row) * width + lane, lane, 2)
                share = one / multiply_add(step, softness, one)
                price = multiply_add(step, change, load(prices.now, row * width + lane)) * share
                squares = multiply_add(price, price, squares)
                slope = multiply_add(price * price, step * share, slope)
            excess = square_root(squares) / spread(costs.radius, cost) - one
            softness = softness + excess * squares / larger(slope, least)
            store(costs.softness, group * width + lane, larger(softness, zero))
