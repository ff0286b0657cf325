"""A partly read table gives the answers of the whole one, or refuses."""

import random
from collections import Counter

import pytest

from graphops.bookkeeping.indexes import INVOICES
from graphops.bookkeeping.records import Invoice
from graphops.bookkeeping.table import BookTable, PartlyReadError
from tests.support.simulator.hiding import Stored


def invoice(chance, name):
    debtor, creditor = chance.sample("ABC", 2)
    return Invoice(name, debtor, creditor, "EUR", name[0], 9, chance.choice([0, 4, 9]), 9)


def partly_read(stored):
    whole = BookTable(INVOICES, stored)
    return BookTable(INVOICES, source=Stored(whole), counts=whole.counts())


@pytest.mark.parametrize("go_through", [list, len, bool, dict, BookTable.values, BookTable.items])
def test_it_cannot_be_gone_through_until_all_is_read(go_through):
    table = partly_read({name: invoice(random.Random(0), name) for name in "12"})
    assert table["1"].id == "1"
    with pytest.raises(PartlyReadError):
        go_through(table)
    table.all()
    assert go_through(table)


@pytest.mark.parametrize("seed", range(30))
def test_it_answers_as_a_dictionary_would_and_knows_its_changes(seed):
    chance, names = random.Random(seed), [f"{n}{end}" for n in range(6) for end in ("", "#2")]
    stored = {name: invoice(chance, name) for name in chance.sample(names, 8)}
    table, model = partly_read(stored), dict(stored)
    for _ in range(25):
        name, pair = chance.choice(names), invoice(chance, "1").pair
        if chance.random() < 0.4:
            table[name] = model[name] = invoice(chance, name)
        elif chance.random() < 0.2:
            assert table.pop(name, None) == model.pop(name, None)
        elif chance.random() < 0.5:
            owed = [x for x in sorted(model.values()) if x.pair == pair and x.open_minor]
            assert table.where("open_pair", pair) == owed
        else:
            assert table.get(name) == model.get(name)
    old, new = table.changes()
    assert set(old) == set(stored.values()) - set(model.values())
    assert set(new) == set(model.values()) - set(stored.values())
    owed = [x.open_minor for x in model.values() if x.open_minor]
    counts = {
        ("records",): len(model),
        ("open", "EUR"): len(owed),
        ("open_minor", "EUR"): sum(owed),
    }
    assert table.counts() == Counter(counts)
    assert table.all() == sorted(model.values())
