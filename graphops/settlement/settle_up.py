"""Settling up: net payers pay net receivers, in few transfers.

A group of n parties whose nets add up to zero needs n - 1 transfers. So the fewest transfers come
from the most such groups, which is a search over subsets.
"""

from collections import defaultdict

import numpy as np

from graphops.arrays import Ints

# Up to this many parties, not counting those with opposite nets, the search is exhaustive.
MOST_SEARCHED = 16


def settle_up(net: Ints) -> tuple[Ints, Ints, Ints]:
    """Payers, payees and amounts that bring about these net receipts, which add up to zero."""
    pairs, rest = _opposites(net)
    groups = _most_groups(net, rest) if len(rest) <= MOST_SEARCHED else [rest]
    payer, payee = pairs.T
    pieces = [(payer, payee, net[payee]), *(_largest_first(net, group) for group in groups)]
    payers, payees, amounts = map(np.concatenate, zip(*pieces, strict=True))
    return payers, payees, amounts


def _opposites(net: Ints) -> tuple[Ints, Ints]:
    """Pairs of a payer and a receiver of the same amount, which some best answer has; the rest."""
    payers: defaultdict[int, list[int]] = defaultdict(list)
    for party in np.flatnonzero((net < 0) & np.isin(-net, net))[::-1].tolist():
        payers[-int(net[party])].append(party)
    receivers = np.flatnonzero(np.isin(net, list(payers))).tolist()
    found = [(waiting.pop(), party) for party in receivers if (waiting := payers[int(net[party])])]
    pairs = np.array(found, dtype=np.int64).reshape(-1, 2)
    return pairs, np.setdiff1d(np.flatnonzero(net), pairs)


def _most_groups(net: Ints, parties: Ints) -> list[Ints]:
    """Split the parties into the most groups that each add up to zero."""
    totals = np.zeros(1, dtype=np.int64)
    for amount in net[parties]:
        totals = np.r_[totals, totals + amount]
    subsets, bits = np.arange(len(totals)), 1 << np.arange(len(parties))
    sizes = (subsets[:, None] & bits > 0).sum(axis=1)
    # The most zero totals that are passed when a subset's members are taken out one by one.
    most = np.zeros(len(totals), dtype=np.int64)
    for size in range(1, len(parties) + 1):
        these = subsets[sizes == size]
        most[these] = most[these[:, None] & ~bits].max(axis=1) + (totals[these] == 0)
    groups, left, start = [], len(totals) - 1, len(totals) - 1
    while left:
        members = bits[left & bits > 0]
        left ^= int(members[most[left ^ members].argmax()])
        if totals[left] == 0:
            groups.append(parties[(start ^ left) & bits > 0])
            start = left
    return groups


def _largest_first(net: Ints, group: Ints) -> tuple[Ints, Ints, Ints]:
    """Line up payers and receivers by size. Each transfer finishes at least one of them."""
    ranked = group[np.argsort(-np.abs(net[group]), kind="stable")]
    payers, receivers = ranked[net[ranked] < 0], ranked[net[ranked] > 0]
    paid, received = np.cumsum(-net[payers]), np.cumsum(net[receivers])
    ends = np.union1d(paid, received)
    return (
        payers[np.searchsorted(paid, ends)],
        receivers[np.searchsorted(received, ends)],
        np.diff(ends, prepend=0),
    )
