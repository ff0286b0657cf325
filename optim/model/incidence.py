"""Sparse matrices that tie a network's edges to its parties."""

import numpy as np
from scipy.sparse import csr_array

from graphops.arrays import Ints
from graphops.network import Network


def incidence(party: Ints, entity_count: int) -> "csr_array[np.int64]":
    """The matrix with a row per edge and a 1 in the column of its party."""
    ones, rows = np.ones(len(party), dtype=np.int64), np.arange(len(party) + 1)
    return csr_array((ones, party, rows), shape=(len(party), entity_count))


def sums_by_party(network: Network) -> tuple["csr_array[np.float64]", "csr_array[np.float64]"]:
    """Matrices that add up a value per edge by debtor, and by creditor."""
    owes, is_owed = (
        incidence(party, network.entity_count).T.tocsr().astype(np.float64)
        for party in (network.debtor, network.creditor)
    )
    return owes, is_owed
