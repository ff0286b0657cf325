from dataclasses import replace

import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.ledger import make_ledger
from graphops.money import MAX_TOTAL_MINOR
from graphops.store import list_books, pull_ledger, rebuild_plan, run_recipe
from graphops.store.errors import StoreError
from tests.support.books import (
    assert_same_ledger,
    balances,
    chain,
    confirm,
    load_ledger,
    open_amounts,
    run_book,
    tuples,
    version,
)
from tests.support.builders import ledger_of

HOSTILE = [
    'O\'Brien "& Sons"',
    "x'}) DETACH DELETE n //",
    "`$book` {id: 1} \\u0027",
    "two\nlines\x1b[31m",
    "same\x00one",
    "same\x00two",
    "Zoë 株式会社 😀",
    "007",
]


def rich_ledger():
    day = pd.Timestamp("2030-01-09")
    ledger = ledger_of(
        [
            ("A", "B", 10**17 + 1, {"due_date": day}),
            ("A", "B", 7, {"hold": True, "weight": 2.5}),
            ("B", "C", 1, {"pay_first": True}),
            ("C", "A", 9, {"arrival_period": 2, "currency": "USD"}),
            ("C", "B", 4, {"arrival_date": day}),
        ],
        cash={"A": 10**17 + 3, "Bystander": 0},
    )
    flows = pd.DataFrame(
        {"entity": ["A", "B"], "amount_minor": [-5, 6], "period": [2, 0], "date": [None, day]}
    )
    return make_ledger(
        ledger.liabilities,
        ledger.cash.assign(min_cash_minor=[2, 0]),
        flows.assign(currency="EUR"),
        decimals=ledger.decimals,
    )


@pytest.fixture(params=["one transaction", "journal"])
def any_store(request, store):
    if request.param == "journal":
        store.transaction_rows = 4
    return store


def test_everything_in_a_ledger_comes_back(any_store, book):
    load_ledger(any_store, book, rich_ledger())
    pulled = pull_ledger(any_store, book).ledger
    assert_same_ledger(pulled, rich_ledger())
    assert pulled.decimals == {"EUR": 2, "USD": 2}


def test_the_graph_has_the_documented_shape(store, book):
    load_ledger(store, book, ledger_of([("A", "B", 5)], cash={"A": 3}))
    (row,) = store.read(
        "MATCH (c:Currency)<-[h:HOLDS]-(a:Entity {book: $book})-[o:OWES]->(b:Entity) "
        "RETURN properties(c) AS c, h.cash_minor AS cash, properties(o) AS o, [a.id, b.id] AS ids",
        book=book,
    )
    assert row == {
        "c": {"book": book, "code": "EUR", "decimals": 2},
        "cash": 3,
        "o": {"id": "L0", "currency": "EUR", "amount_minor": 5, "open_minor": 5, "hold": False}
        | {"number": "L0", "in_flight_minor": 0},
        "ids": ["A", "B"],
    }


def test_loading_twice_changes_nothing(store, book):
    load_ledger(store, book, rich_ledger())
    again = load_ledger(store, book, rich_ledger())
    assert (again.added, again.updated, again.unchanged, again.cash_flows) == (0, 0, 5, 0)
    assert version(store, book) == 1


def test_a_new_file_adds_and_updates(any_store, book):
    dated = {"due_date": pd.Timestamp("2030-02-01")}
    load_ledger(any_store, book, ledger_of([("A", "B", 5, dated), ("B", "C", 6)], {"A": 1, "B": 2}))
    newer = ledger_of([("A", "B", 8), ("C", "D", 9, {"id": "new"})], cash={"A": 4, "D": 3})
    loaded = load_ledger(any_store, book, newer)
    assert (loaded.added, loaded.updated, loaded.balances) == (1, 1, 2)
    assert open_amounts(any_store, book) == {"L0": 8, "L1": 6, "new": 9}
    assert balances(any_store, book) == {"A": 4, "B": 2, "D": 3}
    assert pull_ledger(any_store, book).ledger.liabilities["due_date"].isna().all()


def test_old_files_reopen_nothing_and_bring_no_cash_back(store, book):
    load_ledger(store, book, chain())
    confirm(store, run_book(store, book), by="test", periods=[1])
    assert load_ledger(store, book, chain()).cash_repeated
    assert open_amounts(store, book) == {"L0": 0, "L1": 30, "L2": 0, "L3": 25}
    assert balances(store, book) == {"A": 0, "B": 80}
    load_ledger(store, book, chain(), restate_cash=True)
    assert balances(store, book) == {"A": 80, "B": 80}


def test_an_amended_invoice_keeps_what_was_settled(store, book):
    load_ledger(store, book, chain())
    confirm(store, run_book(store, book), by="test", periods=[1])
    load_ledger(store, book, ledger_of([("A", "B", 130)]))
    assert open_amounts(store, book)["L0"] == 30
    load_ledger(store, book, ledger_of([("A", "B", 99)]))
    snapshot = pull_ledger(store, book)
    assert [each.holds for each in snapshot.exceptions] == [("L0",)]
    assert snapshot.ledger.liabilities.set_index("id").loc["L0", "hold"]


def test_replacing_withdraws_what_is_missing_but_remembers_what_was_paid(store, book):
    load_ledger(store, book, chain())
    confirm(store, run_book(store, book), by="test", periods=[1])
    assert load_ledger(store, book, ledger_of([("A", "B", 100)]), replace=True).withdrawn == 2
    assert open_amounts(store, book) == {"L0": 0, "L1": 0, "L2": 0}
    load_ledger(store, book, chain())
    assert open_amounts(store, book) == {"L0": 0, "L1": 30, "L2": 0, "L3": 25}


def test_replacing_lets_an_unsettled_id_pass_to_other_parties(store, book):
    load_ledger(store, book, ledger_of([("A", "B", 5)], cash={"A": 1, "B": 1}))
    corrected = ledger_of([("A", "C", 6)], cash={"A": 2})
    load_ledger(store, book, corrected, replace=True, replace_cash=True)
    assert_same_ledger(pull_ledger(store, book).ledger, corrected)


def test_a_cash_flow_takes_the_place_of_the_one_expected(store, book):
    load_ledger(store, book, ledger_of([("A", "B", 5)], cash_flows=[("A", 1, 3), ("A", 2, 4)]))
    load_ledger(store, book, ledger_of([("A", "B", 5)], cash_flows=[("A", 2, 1), ("A", 2, 8)]))
    flows = pull_ledger(store, book).ledger.cash_flows
    assert dict(zip(flows["period"], flows["amount_minor"], strict=True)) == {1: 3, 2: 9}


@pytest.mark.parametrize(
    ("debts", "decimals", "message"),
    [
        ([("A", "B", MAX_TOTAL_MINOR, {"id": "big"})], 2, "more than the limit"),
        ([("A", "B", 1001)], 3, "finer than the 2 decimals"),
        ([("A", "B", MAX_TOTAL_MINOR)], 0, "some amounts pass"),
        ([("A" * 9000, "B", 1, {"id": "long"})], 2, "longer than"),
    ],
)
def test_a_refused_load_writes_nothing(store, book, debts, decimals, message):
    first = ledger_of([("A", "B", 5)])
    load_ledger(store, book, first)
    with pytest.raises(InputError, match=message):
        load_ledger(store, book, ledger_of(debts, decimals=decimals))
    assert_same_ledger(pull_ledger(store, book).ledger, first)
    assert tuples(store, "MATCH (e:Entity {book: $b}) RETURN e.id", b=book) == {("A",), ("B",)}


def test_a_book_keeps_its_decimals(store, book):
    load_ledger(store, book, ledger_of([("A", "B", 5)], decimals=3))
    load_ledger(store, book, ledger_of([("A", "B", 7, {"id": "coarse"})], {"A": 1}, decimals=2))
    load_ledger(store, book, ledger_of([("A", "B", 90, {"id": "fine"})], decimals=4))
    assert open_amounts(store, book) == {"L0": 5, "coarse": 70, "fine": 9}
    assert balances(store, book) == {"A": 10}


def test_books_do_not_mix(store, book):
    load_ledger(store, book, ledger_of([("A", "B", 5)]))
    load_ledger(store, book + "2", ledger_of([("A", "C", 6)], decimals=0))
    assert open_amounts(store, book) == {"L0": 5}
    assert {book, book + "2"} <= set(list_books(store))
    with pytest.raises(InputError, match=f"no book.*Did you mean '{book}"):
        pull_ledger(store, book[:-1])
    with pytest.raises(InputError) as raised:
        pull_ledger(store, "Q")
    assert raised.value.code == "other-book" and raised.value.facts["other"]


def test_a_book_with_nothing_owed_can_be_pulled(store, book):
    load_ledger(store, book, replace(chain(), liabilities=chain().liabilities[:0]))
    assert pull_ledger(store, book).ledger.currencies == []


def test_hostile_names_stay_text(store, book):
    book += "'}) RETURN 1 //"
    debts = [(name, "Z", 10 + n, {"id": name}) for n, name in enumerate(HOSTILE)]
    ledger = ledger_of(debts, cash={name: 20 + n for n, name in enumerate(HOSTILE)})
    load_ledger(store, book, ledger)
    assert_same_ledger(pull_ledger(store, book).ledger, ledger)
    run = run_book(store, book)
    assert set(rebuild_plan(store, run).plan.payments["debtor"]) == set(HOSTILE)
    due = run_recipe(store, "pays-tomorrow", book, {"entity": HOSTILE[1]})
    assert due["amount"].tolist() == ["0.11"]
    confirm(store, run, by=HOSTILE[1], periods=[1])
    assert open_amounts(store, book) == dict.fromkeys(HOSTILE, 0)
    assert balances(store, book) == dict.fromkeys(HOSTILE, 10) | {"Z": 108}


@pytest.mark.parametrize("edit", ["SET o.open_minor = 1.5", "REMOVE o.currency"])
def test_an_edge_edited_out_of_shape_is_not_misread(store, book, edit):
    load_ledger(store, book, chain())
    with store.session(write=True) as session:
        session.run(f"MATCH (:Entity {{book: $b, id: 'A'}})-[o:OWES]->() {edit}", b=book).consume()
    with pytest.raises(StoreError, match="was edited"):
        pull_ledger(store, book)
