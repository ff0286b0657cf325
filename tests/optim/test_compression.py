import itertools
from dataclasses import replace
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from graphops.arrays import sum_by
from graphops.errors import InputError
from graphops.policy import parse_policy
from graphops.synthetic import ledger_from_edges, paper_ledger, random_ledger
from optim.compression import compress, min_cost_flow
from optim.options import SolveOptions
from tests.support.builders import ledger_of, only_invoices, reference_data

EXACT = SolveOptions(gap=0)
SQUARES = {"objective": "squares"}
METHODS = [{"compression": "greedy"}, {}, {"set_off": SQUARES}]


def checked(invoices, options=EXACT, **settings):
    result = compress(invoices, parse_policy(settings), options)
    assert result.amounts.dtype == np.int64
    assert ((result.amounts >= 0) & (result.amounts <= invoices.compressible)).all()
    size = len(invoices.entities)
    given_up = sum_by(invoices.creditor, result.amounts, size)
    assert (sum_by(invoices.debtor, result.amounts, size) == given_up).all()
    return result


def set_offs(debts, **settings):
    """In the order of `debts`."""
    invoices = only_invoices(ledger_of(debts))
    return checked(invoices, **settings).amounts[np.argsort(invoices.row)].tolist()


def random_case(random, size, count, largest):
    """Invoices with weights and holds, each entity's cap, and those caps as policy rules."""
    debts = []
    for _ in range(count):
        debtor, creditor = random.choice(size, 2, replace=False)
        more = {"weight": random.integers(0, 40) / 10, "hold": random.random() < 0.1}
        debts.append((f"E{debtor}", f"E{creditor}", int(random.integers(1, largest + 1)), more))
    invoices = only_invoices(ledger_of(debts))
    caps = random.integers(0, 2 * largest, len(invoices.entities))
    caps[random.random(len(caps)) < 0.7] = count * largest
    rules = [
        {"entity": name, "amount": Decimal(int(cap)) / 100}
        for name, cap in zip(invoices.entities, caps, strict=True)
    ]
    return invoices, caps, rules


def incidence(invoices):
    entities = np.arange(len(invoices.entities))[:, None]
    owes = (entities == invoices.debtor).astype(int)
    return owes, owes - (entities == invoices.creditor)


def papers_optimum(invoices, caps):
    """The most weight that the linear program of §3.1 sets off."""
    owes, net = incidence(invoices)
    bounds = [(0, room) for room in invoices.compressible]
    return -linprog(-invoices.weight, owes, caps, net, np.zeros(len(net)), bounds).fun


@pytest.mark.parametrize("method", METHODS)
def test_published_examples(method):
    assert set_offs([("A", "B", 5), ("B", "C", 10), ("C", "A", 20)], **method) == [5, 5, 5]
    debts = [("A", "B", 100), ("B", "C", 100), ("C", "A", 200), ("D", "C", 100)]
    assert set_offs(debts, **method) == [100, 100, 100, 0]


@pytest.mark.parametrize(("case", "expected"), [("clearing", 2079200066), ("size", 3886686159)])
def test_the_papers_instances(case, expected):
    result = checked(only_invoices(paper_ledger(case)))
    assert (result.amounts.sum(), result.proven, result.timed_out) == (expected, True, False)


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("cases/hubs", "6833002.790"),
        ("data/bis-2022q4", "9045069.772"),
        ("data/interbank-2016q1", "742093258.290"),
        ("data/sarafu", "72671889.614"),
    ],
)
def test_reference_networks(folder, expected):
    table = pd.read_csv(reference_data(folder, "liabilities.csv"), dtype=str, na_filter=False)
    amounts = [int(Decimal(text).scaleb(3)) for text in table["amount"]]
    ledger = ledger_of(zip(table["debtor"], table["creditor"], amounts, strict=True), decimals=3)
    assert checked(only_invoices(ledger)).amounts.sum() == Decimal(expected).scaleb(3)


@pytest.mark.parametrize("patience", [0, 1, min_cost_flow._ROUNDS_BEFORE_SCALING])
def test_the_optimum_is_that_of_the_papers_linear_program(monkeypatch, patience):
    monkeypatch.setattr(min_cost_flow, "_ROUNDS_BEFORE_SCALING", patience)
    random = np.random.default_rng(patience)
    for _ in range(40):
        size = int(random.integers(2, 40))
        invoices, caps, rules = random_case(random, size, int(random.integers(1, 5 * size)), 1000)
        result = checked(invoices, set_off={"caps": rules})
        assert result.proven
        assert (incidence(invoices)[0] @ result.amounts <= caps).all()
        optimum = papers_optimum(invoices, caps)
        assert invoices.weight @ result.amounts == pytest.approx(optimum, abs=1e-6)


def test_squares_agree_with_brute_force():
    random = np.random.default_rng(1)
    for _ in range(60):
        invoices, caps, rules = random_case(random, 3, 7, 4)
        owes, net = incidence(invoices)
        choices = np.array(list(itertools.product(*map(range, invoices.compressible + 1))))
        choices = choices[~(choices @ net.T).any(1) & (choices @ owes.T <= caps).all(1)]
        result = checked(invoices, set_off=SQUARES | {"caps": rules})
        pairs = invoices.pair[:, None] == np.arange(len(invoices.pair))
        costs = (((invoices.compressible - np.vstack([result.amounts, choices])) @ pairs) ** 2).sum(
            1
        )
        assert result.proven
        assert (owes @ result.amounts <= caps).all()
        assert costs[0] == costs[1:].min()


def test_squares_leave_no_cycle_of_single_units_that_would_help():
    invoices = only_invoices(random_ledger(60, 400, "hubs"))
    exact, near = (checked(invoices, SolveOptions(gap), set_off=SQUARES) for gap in (0, 1e-4))
    graph = nx.MultiDiGraph()
    left = invoices.amount - exact.amounts
    for debtor, creditor, now, most in zip(
        invoices.debtor, invoices.creditor, left, invoices.amount, strict=True
    ):
        if now < most:
            graph.add_edge(debtor, creditor, weight=2 * now + 1)
        if now > 0:
            graph.add_edge(creditor, debtor, weight=1 - 2 * now)
    assert exact.proven and near.proven
    assert not nx.negative_edge_cycle(graph)
    assert np.square(invoices.amount - near.amounts).sum() <= 1.0001 * np.square(left).sum()


def test_weights_and_squares_choose_between_cycles():
    debts = [("A", "B", 10), ("B", "C", 10), ("C", "A", 10)]
    assert set_offs([*debts, ("B", "A", 10)]) == [10, 10, 10, 0]
    assert set_offs([*debts, ("B", "A", 10, {"weight": 2.5})]) == [10, 0, 0, 10]
    assert set_offs([*debts, ("B", "A", 10)], set_off=SQUARES) == [10, 7, 7, 3]


def test_a_pair_sets_off_its_heaviest_and_then_its_earliest_invoices():
    early, late = ({"due_date": pd.Timestamp(2030, month, 1)} for month in (2, 3))
    debts = [("A", "B", 5, late), ("A", "B", 5, early), ("A", "B", 5, {"weight": 2}), ("B", "A", 7)]
    assert set_offs(debts) == [0, 2, 5, 7]
    assert set_offs(debts, compression="greedy") == [0, 2, 5, 7]


def test_cycles_of_no_weight_are_cancelled_too():
    free = {"weight": 0.0}
    assert set_offs([("A", "B", 5, free), ("B", "A", 7, free), ("C", "A", 1)]) == [5, 5, 0]
    assert set_offs([("A", "B", 5, free), ("B", "A", 7, free)]) == [5, 5]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bar", [{"hold": True}, {"arrival_period": 1}])
def test_held_and_future_invoices_are_left_alone(method, bar):
    assert set_offs([("A", "B", 5, bar), ("A", "B", 2), ("B", "A", 9)], **method) == [0, 2, 2]
    assert set_offs([("A", "B", 5, bar)], **method) == [0]


@pytest.mark.parametrize("compression", ["greedy", "optimal"])
def test_the_least_cap_that_applies_counts(compression):
    caps = [
        {"amount": 3},
        {"amount": 2, "entity": "B", "currency": "EUR"},
        {"amount": 1, "currency": "USD"},
        {"amount": 1, "entity": "Elsewhere"},
    ]
    debts = [("A", "B", 900), ("B", "A", 900), ("C", "D", 900), ("D", "C", 900)]
    assert set_offs(debts, compression=compression, set_off={"caps": caps}) == [200, 200, 300, 300]


def test_a_cap_finer_than_the_currency_is_refused():
    with pytest.raises(InputError, match=r"set_off\.caps: 0\.001"):
        set_offs([("A", "B", 1)], set_off={"caps": [{"amount": "0.001"}]})


def test_none_sets_off_nothing():
    assert set_offs([("A", "B", 1), ("B", "A", 1)], compression="none") == [0, 0]


@pytest.mark.parametrize("method", METHODS)
def test_amounts_at_the_limit_stay_exact(method):
    big = 3 * 10**17 + 1
    debts = [("A", "B", big), ("B", "C", big + 2), ("C", "A", big + 4)]
    assert set_offs(debts, **method) == [big] * 3


def test_weights_that_must_be_rounded_are_proven_only_within_a_gap():
    invoices = only_invoices(random_ledger(50, 300))
    invoices = replace(invoices, weight=np.random.default_rng(0).lognormal(0, 3, 300))
    result = checked(invoices, SolveOptions(gap=1e-6))
    assert result.proven and not checked(invoices).proven
    optimum = papers_optimum(invoices, np.full(50, 1e12))
    assert invoices.weight @ result.amounts == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_long_cycle_with_sorted_amounts(direction):
    debtor = np.arange(20_000)
    ledger = ledger_from_edges(debtor, np.roll(debtor, direction), debtor + 3, 0 * debtor, 2)
    assert (checked(only_invoices(ledger)).amounts == 3).all()


@pytest.mark.parametrize("method", METHODS)
def test_row_order_changes_nothing(method):
    ledger = random_ledger(100, 600, "hubs")
    shuffled = replace(ledger, liabilities=ledger.liabilities.sample(frac=1, random_state=0))
    one, other = (
        checked(only_invoices(each), SolveOptions(), **method) for each in (ledger, shuffled)
    )
    assert (one.amounts == other.amounts).all()


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("checks", [0, 3])
def test_running_out_of_time_gives_a_valid_set_off(monkeypatch, method, checks):
    asked = itertools.count()
    monkeypatch.setattr(SolveOptions, "expired", property(lambda _: next(asked) >= checks))
    invoices = only_invoices(random_ledger(2000, 10_000))
    result = checked(invoices, **method)
    assert result.timed_out and not result.proven
    assert result.amounts.sum() >= checked(invoices, compression="greedy").amounts.sum() > 0


def test_the_listener_can_stop_the_work():
    def stop(stage, gap):
        raise InterruptedError(stage)

    with pytest.raises(InterruptedError, match="compressing"):
        checked(only_invoices(random_ledger(20, 100)), SolveOptions(progress=stop))
