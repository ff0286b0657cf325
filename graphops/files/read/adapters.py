"""Matrices, NetworkX graphs and mappings as the tables that the reader takes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from graphops.errors import InputError

if TYPE_CHECKING:
    import networkx as nx


def matrix_entities(matrix: Any, entities: Sequence[object] | None) -> list[str]:
    """The names of a square matrix's rows: those given, or else their numbers from 0."""
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"liabilities: a matrix must be square, not {matrix.shape}.")
    names = _distinct_names(range(matrix.shape[0]) if entities is None else entities)
    if len(names) != matrix.shape[0]:
        raise InputError(f"entities: {len(names)} names for a matrix of {matrix.shape[0]} rows.")
    return names


def matrix_table(matrix: Any, entities: Sequence[str]) -> pd.DataFrame:
    """A matrix as a list of debts. Entry (i, j) is what i owes j, as in the paper."""
    entries, names = coo_array(matrix, copy=True), np.array(entities, dtype=object)
    entries.eliminate_zeros()
    # Widening a float32 would turn 30.1 into 30.100000381.
    amounts = entries.data.astype(str) if entries.dtype == np.float32 else entries.data
    return pd.DataFrame(
        {"debtor": names[entries.row], "creditor": names[entries.col], "amount": amounts}
    )


def graph_tables(graph: "nx.Graph[Any]") -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The liabilities on a graph's edges, and the cash on its nodes. Attributes are columns.

    An edge runs from debtor to creditor. If none has an `amount`, its `weight` is the amount.
    """
    if not graph.is_directed():
        raise InputError("liabilities: the graph must be directed, from debtor to creditor.")
    name = dict(zip(graph, _distinct_names(list(graph)), strict=True))
    rows = [
        data | {"debtor": name[debtor], "creditor": name[creditor]}
        for debtor, creditor, data in graph.edges(data=True)
    ]
    liabilities = _exact_table(rows)
    if "amount" not in liabilities:
        liabilities = liabilities.rename(columns={"weight": "amount"})
    holders = [data | {"entity": name[n]} for n, data in graph.nodes(data=True) if "cash" in data]
    cash = _exact_table(holders).filter(
        ["entity", "cash", "currency", "min_cash", "credit_line", "equity"]
    )
    return liabilities, cash if holders else None


def cash_table(cash: Any, entities: Sequence[str] | None) -> pd.DataFrame:
    """Cash by name, or in the order of a matrix's rows."""
    if isinstance(cash, Mapping | pd.Series):
        return _exact_table(
            [{"entity": str(name), "cash": amount} for name, amount in cash.items()]
        )
    if entities is None or np.shape(cash) != (len(entities),):
        raise InputError("cash: give a table, a mapping by name, or one amount per matrix row.")
    return _exact_table([{"entity": n, "cash": c} for n, c in zip(entities, cash, strict=True)])


def _exact_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A table of Python objects. In a column of floats, a large integer would lose digits."""
    return pd.DataFrame(rows, dtype=object)


def _distinct_names(entities: Sequence[object]) -> list[str]:
    names = pd.Index([str(entity) for entity in entities])
    if not names.is_unique:
        raise InputError(f"entities: two are called {names[names.duplicated()][0]!r}.")
    return list(names)
