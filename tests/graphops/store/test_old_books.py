"""An event reads the open invoices, and of the closed ones only those that it may concern."""

import datetime as dt

import pytest

from graphops.bookkeeping.book import Search
from graphops.files.read import ReadOptions, read_ledger
from graphops.store import book_lock, pull_ledger
from graphops.store.book import invoices
from graphops.store.book.directory import read_entities
from graphops.store.book.reading import read_book
from tests.support.books import assert_same_ledger, confirm, load_ledger, open_amounts, run_book
from tests.support.builders import MONDAY

CLOSED = {"INV-007": 0, "1": 0, "1#2": 0}


@pytest.fixture
def load(store, book, tmp_path):
    """Load rows into a book in which three invoices are paid, one is withdrawn and one is open."""

    def load(*rows, replace=False, as_of="2030-01-03"):
        file = tmp_path / "export.csv"
        lines = ["id,debtor,creditor,amount,as_of", *(f"{row},{as_of}" for row in rows)]
        file.write_text("\n".join(lines))
        export = read_ledger(file, options=ReadOptions(currency="EUR")).export
        return load_ledger(store, book, export, replace=replace)

    paid = "INV-007,A,B,7", "1,A,B,1", "1,A,C,2"
    load(*paid, "void,B,C,5", as_of="2030-01-01")
    load(*paid, replace=True, as_of="2030-01-02")
    confirm(store, run_book(store, book), by="test", periods=[1])
    load("open,D,A,9")
    assert open_amounts(store, book) == CLOSED | {"open": 900}
    return load


def test_a_search_finds_just_what_it_names(store, book, load, monkeypatch):
    def found(*searches):
        state = read_book(store, book, read_entities(store, book))
        for search in searches:
            state.recall(search)
        return set(state.invoices) - {"open"}

    assert found() == found(Search(names=["inv7", "open"])) == set()
    assert found(Search(names=["1"])) == found(Search(names=["1#2"])) == {"1", "1#2"}
    assert found(Search(names=["inv7", "VOID"], loosely=True)) == {"INV-007", "void"}
    assert found(Search(pairs=[("A", "C", "EUR"), ("B", "C", "EUR")])) == {"1#2", "void"}
    assert found(Search(after=dt.date(2030, 1, 1))) == {*CLOSED, "void"}
    assert found(Search(after=dt.date(2030, 1, 2))) == set()
    monkeypatch.setattr(invoices, "_MOST_PAIR_SEARCHES", 1)
    assert found(*(Search(pairs=[("D", x, "EUR")]) for x in "AB")) == {*CLOSED, "void"}


def test_a_paid_invoice_is_not_loaded_again_and_keeps_its_id(store, book, load):
    loaded = load("INV-007,A,B,7", "1,A,D,4")
    assert (loaded.added, loaded.unchanged) == (1, 1)
    assert open_amounts(store, book) == CLOSED | {"open": 900, "1#3": 400}


def test_a_paid_invoice_under_a_new_spelling_of_its_party_is_questioned(store, book, load):
    assert load("INV-007,A,B Ltd,7").added == 0
    assert [each.kind for each in pull_ledger(store, book).exceptions] == ["respelling"]


def test_an_export_is_old_beside_one_whose_invoices_are_all_paid(store, book, load):
    assert load("late,A,B,3", replace=True, as_of="2030-01-01").added == 0


def test_a_night_pulls_from_memory_what_it_would_read(store, book, load, monkeypatch):
    with book_lock(store, book):
        load("void,B,C,5", "new,C,D,6", "credit,D,A,-2")
        with monkeypatch.context() as patch:
            patch.delattr("graphops.store.plans.pull.read_frame")
            remembered = pull_ledger(store, book, MONDAY)
    assert remembered.ledger.liabilities["amount_minor"].sum() == 500 + 600 + 700
    assert_same_ledger(remembered.ledger, pull_ledger(store, book, MONDAY).ledger)
