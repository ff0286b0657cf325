from collections import Counter

import pandas as pd
import pytest

from graphops.cycles import cycles_in_plan, cycles_of
from graphops.errors import InputError, VerificationError
from graphops.synthetic import random_ledger
from tests.support.builders import ledger_of
from tests.support.plans import plan_of, trade_plan


def pairs_of(rows):
    pairs = pd.DataFrame(rows, columns=["debtor", "creditor", "set_off_minor"])
    return pairs.assign(currency="EUR").sort_values(["debtor", "creditor"])


def listed(cycles):
    return cycles[["amount_minor", "parties"]].to_numpy().tolist()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("compression", ["greedy", "optimal", "joint"])
def test_the_cycles_add_up_to_each_pairs_set_off(compression, seed):
    ledger = random_ledger(8 + 9 * seed, 40 + 50 * seed, ["uniform", "hubs"][seed % 2], seed)
    ledger.liabilities.loc[::7, "hold"] = True
    plan = plan_of(ledger, compression=compression).plan
    cycles, added = cycles_in_plan(plan).table, Counter()
    for amount, parties in listed(cycles):
        assert amount > 0
        assert len(set(parties)) == len(parties) > 1
        for pair in zip(parties, [*parties[1:], parties[0]], strict=True):
            added[pair] += amount
    set_off = plan.statement.groupby(["debtor", "creditor"])["set_off_minor"].sum()
    assert dict(added) == set_off[set_off > 0].to_dict() != {}
    assert len(cycles) <= len(added)
    assert cycles["amount_minor"].is_monotonic_decreasing
    party = cycles["parties"].iloc[-1][-1]
    own = cycles_in_plan(plan, party).table
    assert own["number"].tolist() == [n for n, _, _, names in cycles.values if party in names]
    assert {parties[0] for parties in own["parties"]} == {party}


def test_the_published_examples():
    three = ledger_of([("A", "B", 5), ("B", "C", 10), ("C", "A", 20)])
    assert listed(cycles_in_plan(plan_of(three).plan).table) == [[5, ["A", "B", "C"]]]
    assert cycles_in_plan(trade_plan().plan).table.values.tolist() == [
        [1, "EUR", 3000, ["Ann", "Bob", "Cy"]]
    ]


def test_mutual_debts_come_out_as_such_and_the_largest_amounts_stay_exact():
    large = 2**61 + 1
    pairs = pairs_of([("A", "B", large + 3), ("B", "A", 3), ("B", "C", large), ("C", "A", large)])
    assert listed(cycles_of(pairs)) == [[large, ["A", "B", "C"]], [3, ["A", "B"]]]


def test_a_long_ring_is_one_cycle():
    names = [f"{number:05}" for number in range(30_000)]
    ring = zip(names, [*names[1:], names[0]], [7] * len(names), strict=True)
    assert listed(cycles_of(pairs_of(ring))) == [[7, names]]


def test_a_party_on_no_cycle_has_none_and_an_unknown_one_is_refused():
    assert cycles_in_plan(trade_plan().plan, "Dee").table.empty
    with pytest.raises(InputError, match="Did you mean 'Ann'"):
        cycles_in_plan(trade_plan().plan, "Anne")


def test_a_set_off_that_is_no_circulation_is_refused():
    with pytest.raises(VerificationError, match="net position"):
        cycles_of(pairs_of([("A", "B", 2), ("B", "A", 1)]))
