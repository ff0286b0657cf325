"""Sparse matrices that tie a network's edges to its entities."""

from typing import TYPE_CHECKING

import numpy as np

from graphops.arrays import Ints
from graphops.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def incidence(party: Ints, entity_count: int) -> "csr_array[np.int64]":
    """The matrix with a row per edge and a 1 in the column of its party."""
    from scipy.sparse import csr_array

    edges = len(party)
    return csr_array(
        (np.ones(edges, dtype=np.int64), party, np.arange(edges + 1)), shape=(edges, entity_count)
    )


def sums_by_party(network: Network) -> tuple["csr_array[np.float64]", "csr_array[np.float64]"]:
    """Matrices that add up a value per edge by debtor, and by creditor."""
    owes, is_owed = (
        incidence(party, network.entity_count).T.tocsr().astype(np.float64)
        for party in (network.debtor, network.creditor)
    )
    return owes, is_owed
