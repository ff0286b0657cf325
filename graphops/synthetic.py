"""Seeded networks for tests, benchmarks and the paper's experiments."""

from typing import Literal

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints, sum_by
from graphops.ledger import Ledger, make_ledger
from graphops.money import NO_CURRENCY

PaperCase = Literal["clearing", "reduction", "non-cleared", "size"]
Shape = Literal["uniform", "hubs", "starved"]

_PAPER_SIZES = {
    "clearing": (200, 2000, 10),
    "reduction": (200, 2000, 10),
    "non-cleared": (40, 400, 0),
    "size": (1000, 5000, 10),
}
_PAPER_DECIMALS = 6
_STARVED_CASH_DIVISOR = 5


def paper_ledger(case: PaperCase, entities: int | None = None, edges: int | None = None) -> Ledger:
    """An instance of the paper's §6 or §7.5 (or its recipe at another size), to 6 decimals."""
    import networkx as nx

    paper_entities, paper_edges, seed = _PAPER_SIZES[case]
    entities, edges = entities or paper_entities, edges or paper_edges
    graph = nx.gnm_random_graph(entities, edges, seed, directed=True)
    debtor, creditor = np.array(sorted(graph.edges), dtype=np.int64).T
    random = np.random.RandomState(seed)
    amount = _to_minor(np.exp(random.randn(edges)), _PAPER_DECIMALS)
    cash = _net_debt(debtor, creditor, amount, entities)
    if case in ("reduction", "non-cleared"):
        noise = np.random.RandomState(seed) if case == "reduction" else random
        cash += _to_minor(noise.uniform(-5, 5, entities), _PAPER_DECIMALS)
    return ledger_from_edges(debtor, creditor, amount, np.maximum(cash, 0), _PAPER_DECIMALS)


def random_ledger(entities: int, edges: int, shape: Shape = "uniform", seed: int = 0) -> Ledger:
    """Log-normal debts in cents. Each net debtor holds its net debt, or a fifth when starved."""
    random = np.random.default_rng(seed)
    edges = min(edges, entities * (entities - 1))
    exponent, spread = (0.7, 2.0) if shape == "hubs" else (0.0, 1.0)
    size = random.permutation(np.arange(1, entities + 1) ** -exponent)
    keys = np.zeros(0, dtype=np.int64)
    while len(keys) < edges:
        debtor, creditor = random.choice(entities, (2, edges), p=size / size.sum())
        drawn = (debtor * entities + creditor)[debtor != creditor]
        keys = pd.unique(np.concatenate([keys, drawn]))[:edges]
    debtor, creditor = np.divmod(np.sort(keys), entities)
    amount = np.maximum(_to_minor(1000 * random.lognormal(0, spread, edges), 2), 1)
    cash = np.maximum(_net_debt(debtor, creditor, amount, entities), 0)
    if shape == "starved":
        cash //= _STARVED_CASH_DIVISOR
    return ledger_from_edges(debtor, creditor, amount, cash, 2)


def ledger_from_edges(
    debtor: Ints, creditor: Ints, amount: Ints, cash: Ints, decimals: int
) -> Ledger:
    """Name the entities E0, E1, ... and the liabilities L0, L1, ..."""
    names = ("E" + pd.Series(np.arange(len(cash))).astype("str")).array
    liabilities = pd.DataFrame(
        {
            "id": "L" + pd.Series(np.arange(len(amount))).astype("str"),
            "debtor": names[debtor],
            "creditor": names[creditor],
            "amount_minor": amount,
        }
    )
    balances = pd.DataFrame({"entity": names, "cash_minor": cash})
    return make_ledger(liabilities, balances, decimals={NO_CURRENCY: decimals})


def _to_minor(amounts: Floats, decimals: int) -> Ints:
    return np.asarray(np.rint(amounts * 10**decimals), dtype=np.int64)


def _net_debt(debtor: Ints, creditor: Ints, amount: Ints, entities: int) -> Ints:
    return sum_by(debtor, amount, entities) - sum_by(creditor, amount, entities)
