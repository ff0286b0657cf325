"""Number the cash limits that a change over a span of periods touches.

An entity's cash can bind only in a period in which it pays or loses cash, so two spans that hold
the same such periods are one node, and a span with none is node 0. Under a cash fraction or
minimum that shortcut fails: a `strict` entity keeps its payments and receipts of every period.
"""

import numpy as np
from numba import njit

from graphops.arrays import Flags, Ints


@njit(cache=True, nogil=True)
def cash_rows(
    debtor: Ints, creditor: Ints, row: Ints, payment: Ints, funds: Ints
) -> tuple[Ints, Ints]:
    """Per entity: how many periods may bind before each one, and the idle cash of each of those.

    `funds` has a row per entity.
    """
    entities, periods = funds.shape
    idle = np.zeros((entities, periods + 1), np.int64)
    rank = np.zeros((entities, periods + 2), np.int16)
    for index in range(len(row)):
        idle[debtor[index], row[index]] -= payment[index]
        idle[creditor[index], row[index] + 1] += payment[index]
        rank[debtor[index], row[index] + 1] = 1
    for entity in range(entities):
        moved = count = 0
        for period in range(periods):
            moved += idle[entity, period]
            falls = period > 0 and funds[entity, period] < funds[entity, period - 1]
            if falls or rank[entity, period + 1]:
                idle[entity, count] = funds[entity, period] + moved
                count += 1
            rank[entity, period + 1] = count
        rank[entity, periods + 1] = count
    return rank, idle


@njit(cache=True, nogil=True)
def span_nodes(
    debtor: Ints, creditor: Ints, start: Ints, end: Ints, rank: Ints, idle: Ints, strict: Flags
) -> tuple[Ints, Ints]:
    """The two nodes of each level, in rows for debtors and creditors, and each node's idle cash."""
    nodes = np.zeros((2, len(start)), np.int64)
    # Spans of one entity and first period are chained through `older`.
    newest = np.zeros(rank.shape, np.int32)
    older = np.zeros(2 * len(start) + 1, np.int32)
    ending = np.zeros(2 * len(start) + 1, np.int32)
    spare = np.zeros(2 * len(start) + 1, np.int64)
    count = 1
    for index in range(len(start)):
        for side in range(2):
            entity = creditor[index] if side else debtor[index]
            first, last = start[index] + side, end[index] + side
            if not strict[entity]:
                first, last = rank[entity, first], rank[entity, last]
            if first == last:
                continue
            mark = -last if strict[entity] and side else last
            node = newest[entity, first]
            while node and ending[node] != mark:
                node = older[node]
            if not node:
                node = count
                count += 1
                older[node], ending[node] = newest[entity, first], mark
                newest[entity, first] = node
                if last == first + 1 and not strict[entity]:
                    spare[node] = idle[entity, first]
            nodes[side, index] = node
    return nodes, spare[:count]
