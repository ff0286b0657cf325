"""One iteration: the parties move their prices, then the edges move their payments.

Each kernel takes a range of rows and writes only those, so threads cannot change a result.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from graphops.arrays import Floats
from optim.native.simd import (
    LANES,
    LOOKAHEAD,
    Table,
    Vector,
    following,
    item,
    kernel,
    larger,
    load,
    multiply_add,
    prefetch,
    previous,
    smaller,
    spread,
    store,
    zeros,
)
from optim.solvers.first_order.scaled_problem import Graph, Lanes, ScaledData


class Block(NamedTuple):
    """A table of variables: the iterate, its value at the last restart, and the last plain step.

    A variable's step size is `step[row] * lane_step[lane]`.
    """

    now: Table
    anchor: Table
    latest: Table
    step: Table
    lane_step: Table


class Signals(NamedTuple):
    """What the kernels and the side rules hand each other. An unused table is empty."""

    # By party and lane: the price of paying, and the worth of being paid.
    pay_price: Table
    receive_price: Table
    # For bailouts, by party: the cash injected, and the worth of more, in parts to add up.
    injected: Table
    funds_price: Table
    # For the rules and convex costs on pairs, by edge and lane.
    pair_reward: Table
    # For the convex costs on parties, by party and lane: what it has paid less what it was paid.
    net_paid: Table


@kernel
def advance(
    block: Block, at: int, old: Vector, new: Vector, mix: Vector, rest: Vector, keep: bool
) -> Vector:
    """Reflect through the plain step and pull towards the anchor. `keep` stores the plain step."""
    reflected = new + (new - old)
    store(block.now, at, multiply_add(mix, reflected, rest * load(block.anchor, at)))
    if keep:
        store(block.latest, at, new)
    return reflected


@kernel
def step_entities(
    start: int,
    stop: int,
    keep: bool,
    mixed: Table,
    graph: Graph,
    lanes: Lanes,
    data: ScaledData,
    signals: Signals,
    paid: Table,
    spending: Block,
    closing: Block,
) -> None:
    """Raise the price of cash where payments overdraw it."""
    width, zero = paid.shape[1], zeros(paid)
    mix, rest = spread(mixed, 0), spread(mixed, 1)
    last_edge = len(graph.incoming) - 1
    for entity in range(start, stop):
        injected = spread(signals.injected, entity) if len(signals.injected) else zero
        out_before = in_before = funds_price = zero
        for lane in range(0, width, LANES):
            out = received = zero
            for edge in range(item(graph.first_out, entity), item(graph.first_out, entity + 1)):
                out = out + load(paid, edge * width + lane)
            for slot in range(item(graph.first_in, entity), item(graph.first_in, entity + 1)):
                upcoming = item(graph.incoming, min(slot + LOOKAHEAD, last_edge))
                prefetch(paid, upcoming * width + lane)
                received = received + load(paid, item(graph.incoming, slot) * width + lane)
            at = entity * width + lane
            if len(signals.net_paid):
                store(signals.net_paid, at, out - received)
            funds = load(data.funds, at) + injected
            excess = (
                out
                - load(lanes.paid_before, lane) * previous(out_before, out)
                - load(lanes.received_before, lane) * previous(in_before, received)
                - load(lanes.received_now, lane) * received
                - load(lanes.spendable, lane) * funds
            )
            if len(lanes.nets):
                netted = spread(lanes.nets, entity) * load(lanes.netted, lane)
                excess = excess - netted * (received - previous(in_before, received))
            old = load(spending.now, at)
            new = old + spread(spending.step, entity) * load(spending.lane_step, lane) * excess
            new = larger(new, load(lanes.least_price, lane))
            spend = advance(spending, at, old, new, mix, rest, keep)
            close = zero
            is_period = load(lanes.is_period, lane)
            if len(data.closing_room):
                excess = out - is_period * (received + injected) - load(data.closing_room, at)
                old = load(closing.now, at)
                new = old + spread(closing.step, entity) * load(closing.lane_step, lane) * excess
                new = smaller(larger(new, zero), load(data.closing_price, at))
                close = advance(closing, at, old, new, mix, rest, keep)
            store(signals.pay_price, at, spend)
            store(signals.receive_price, at, close)
            funds_price = funds_price + load(lanes.spendable, lane) * spend + is_period * close
            out_before, in_before = out, received
        to_edge_prices(entity, lanes, signals.pay_price, signals.receive_price)
        if len(signals.injected):
            store(signals.funds_price, entity * LANES, funds_price)


@kernel
def to_edge_prices(entity: int, lanes: Lanes, spending: Table, closing: Table) -> None:
    """Turn a party's spending and closing prices into those of paying and being paid."""
    width = spending.shape[1]
    paid_after = received_after = zeros(spending)
    for lane in range(width - LANES, -1, -LANES):
        at = entity * width + lane
        spend, close = load(spending, at), load(closing, at)
        paid = load(lanes.paid_before, lane) * spend
        received = load(lanes.received_before, lane) * spend
        store(spending, at, close + spend - following(paid, paid_after))
        at_once = load(lanes.is_period, lane) * close + load(lanes.received_now, lane) * spend
        if len(lanes.nets):
            netted = spread(lanes.nets, entity) * load(lanes.netted, lane) * spend
            at_once, received = at_once + netted, received - netted
        store(closing, at, at_once + following(received, received_after))
        paid_after, received_after = paid, received


@kernel
def step_edges(
    start: int,
    stop: int,
    keep: bool,
    mixed: Table,
    graph: Graph,
    lanes: Lanes,
    data: ScaledData,
    signals: Signals,
    paid: Block,
    pace: Block,
) -> None:
    """Pay more where the reward beats the price of cash.

    `pace` prices each period's own payment: below zero when it is negative, and above zero when
    it exceeds the maximum.
    """
    # With a constant for its last argument, the common case compiles to a loop with no tests.
    if len(data.floor) or len(data.due) or len(data.largest_by_lane):
        _step_edges(start, stop, keep, mixed, graph, lanes, data, signals, paid, pace, True)
    else:
        _step_edges(start, stop, keep, mixed, graph, lanes, data, signals, paid, pace, False)


@kernel
def _step_edges(
    start: int,
    stop: int,
    keep: bool,
    mixed: Table,
    graph: Graph,
    lanes: Lanes,
    data: ScaledData,
    signals: Signals,
    paid: Block,
    pace: Block,
    has_rules: bool,
) -> None:
    width, zero = paid.now.shape[1], zeros(paid.now)
    mix, rest = spread(mixed, 0), spread(mixed, 1)
    for edge in range(start, stop):
        debtor, creditor = item(graph.debtor, edge) * width, item(graph.creditor, edge) * width
        upcoming = item(graph.creditor, min(edge + LOOKAHEAD, stop - 1)) * width
        pace_after = zero
        for lane in range(width - LANES, -1, -LANES):
            prefetch(signals.receive_price, upcoming + lane)
            at = edge * width + lane
            old = load(paid.now, at)
            payment = old - previous(load(paid.now, at - LANES) if lane else zero, old)
            step = spread(pace.step, edge) * load(pace.lane_step, lane)
            old_price = load(pace.now, at)
            price = multiply_add(step, payment, old_price)
            by_lane = has_rules and len(data.largest_by_lane) > 0
            largest = load(data.largest_by_lane, at) if by_lane else spread(data.largest, edge)
            price = price - smaller(larger(price, zero), step * largest)
            price = advance(pace, at, old_price, price, mix, rest, keep)

            gain = (
                spread(data.weight, edge) * load(lanes.reward, lane)
                - load(signals.pay_price, debtor + lane)
                + load(signals.receive_price, creditor + lane)
                - price
                + following(price, pace_after)
            )
            if len(signals.pair_reward):
                gain = gain + load(signals.pair_reward, at)
            step = spread(paid.step, edge) * load(paid.lane_step, lane)
            new = multiply_add(step, gain, old)
            if has_rules and len(data.due) > 0:
                unhurried = new
                for due in range(item(graph.first_due, edge), item(graph.first_due, edge + 1)):
                    lateness = load(lanes.lateness, item(graph.due_row, due) * width + lane)
                    hurried = multiply_add(step, lateness, unhurried)
                    new = larger(new, smaller(hurried, spread(data.due, due)))
            if has_rules and len(data.floor) > 0:
                new = smaller(larger(new, load(data.floor, at)), load(data.ceiling, at))
            else:
                new = smaller(larger(new, zero), spread(data.amount, edge))
            advance(paid, at, old, new, mix, rest, keep)
            pace_after = price


@njit(cache=True, nogil=True)
def squared_distances(first: Table, second: Table, step: Table, lane_step: Table) -> Floats:
    """Each row's distance between two values of a block, in the norm that its steps define."""
    rows, width = first.shape
    distances, by_lane = np.zeros(rows), np.empty(LANES, first.dtype)
    inverse = np.where(lane_step > 0, 1 / lane_step, 0).astype(first.dtype)
    for row in range(rows):
        sums = zeros(first)
        for lane in range(0, width, LANES):
            change = load(first, row * width + lane) - load(second, row * width + lane)
            sums = multiply_add(change * change, load(inverse, lane), sums)
        store(by_lane, 0, sums)
        for lane in range(LANES):
            distances[row] += by_lane[lane]
        distances[row] /= step[row]
    return distances
