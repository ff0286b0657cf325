import re
from decimal import Decimal
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from flows import api

DEBTS = [("A", "B", 30.1), ("B", "A", 5), ("B", "C", 20), ("C", "A", 10)]
CASH = {"A": 10, "B": 5, "C": 5}
TABLE = pd.DataFrame(DEBTS, columns=["debtor", "creditor", "amount"])
MATRIX = np.array([[0, 30.1, 0], [5, 0, 20], [10, 0, 0]])


def graph(attribute, kind=nx.DiGraph):
    result = kind()
    result.add_weighted_edges_from(DEBTS, weight=attribute)
    nx.set_node_attributes(result, CASH, "cash")
    return result


@pytest.mark.parametrize(
    "ledger",
    [
        lambda: api.read(TABLE, CASH),
        lambda: api.read(TABLE, pd.Series(CASH)),
        lambda: api.read(TABLE, pd.DataFrame({"entity": list(CASH), "cash": CASH.values()})),
        lambda: api.read(MATRIX, [10, 5, 5], entities="ABC"),
        lambda: api.read(MATRIX.astype(np.float32), np.array([10, 5, 5]), entities="ABC"),
        lambda: api.read(sp.csr_array(MATRIX), CASH, entities=["A", "B", "C"]),
        lambda: api.read(sp.lil_matrix(MATRIX), CASH, entities=["A", "B", "C"]),
        lambda: api.read(graph("amount")),
        lambda: api.read(graph("weight", nx.MultiDiGraph)),
    ],
)
def test_every_form_of_a_network_gives_the_same_plan(ledger):
    plan = api.solve(ledger(), policy={"periods": 3})
    paid = plan.payments[["period", "debtor", "creditor", "amount_minor"]]
    assert paid.to_numpy().tolist() == [[1, "A", "B", 1000], [1, "B", "C", 500], [2, "B", "C", 500]]
    assert plan.currencies["XXX"].set_off_minor == 4000
    assert plan.currencies["XXX"].remaining_minor == 510


def test_large_amounts_in_a_graph_keep_every_digit():
    debts = nx.DiGraph()
    debts.add_edge("A", "B", amount=9007199254740993)
    debts.add_edge("B", "C", amount=0.5)
    debts.add_edge("C", "D", amount=Decimal("1.25"))
    assert api.solve(debts).statement["amount_minor"].tolist() == [900719925474099300, 50, 125]


def test_changing_a_table_does_not_change_the_verified_plan():
    plan = api.solve(TABLE, CASH)
    payments = plan.payments
    payments.loc[0, "amount_minor"] = 1
    assert plan.payments.loc[0, "amount_minor"] == 1000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.solve(np.ones((2, 3))), "must be square"),
        (lambda: api.solve(np.ones((2, 2))), "itself"),
        (lambda: api.solve(MATRIX, [1, 2]), "one amount per matrix row"),
        (lambda: api.read(MATRIX, entities="AB"), "2 names for a matrix of 3"),
        (lambda: api.read(MATRIX, entities=[1, "1", 2]), "two are called '1'"),
        (lambda: api.read(TABLE, entities="ABC"), "only the rows of a matrix"),
        (lambda: api.solve(graph("amount", nx.Graph)), "must be directed"),
        (lambda: api.solve(DEBTS), "cannot read a list"),
        (lambda: api.solve(api.read(TABLE), CASH), "a ledger has its own"),
        (lambda: api.solve(TABLE, policy={"period": 3}), "Did you mean 'periods'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(api.InputError, match=message):
        call()


def test_the_manual_runs_and_names_the_whole_api(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/reference/python.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert [capsys.readouterr().out] == re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert (tmp_path / "plan" / "payments.csv").exists()
    assert [name for name in api.__all__ if f"`{name}" not in page] == []


@pytest.mark.parametrize(
    "analyse",
    [
        lambda debts, **more: api.solve(debts, policy={"periods": 2}, **more),
        lambda debts, **more: api.simulate(debts, {"periods": 2}, **more),
        lambda debts, **more: api.stress_test(debts, {"largest": 1}, None, **more),
        api.rank_parties,
    ],
)
def test_every_analysis_takes_the_same_inputs_and_names_its_own_arguments(analyse):
    cash, euros = pd.Series(CASH) * 1.0001, TABLE.assign(currency="EUR")
    with pytest.raises(api.InputError, match=r"(?s)round=True.*options=ReadOptions"):
        analyse(euros, cash=cash)
    rounded = analyse(euros, cash=cash, options=api.ReadOptions(round=True))
    assert repr(rounded) == repr(analyse(api.read(euros, CASH)))
