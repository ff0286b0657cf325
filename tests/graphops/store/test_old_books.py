"""An event reads the open invoices, and of the closed ones only those that it may concern."""

import pytest

from graphops.files.read import ReadOptions, read_ledger
from graphops.store import book_lock, pull_ledger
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


def test_a_paid_invoice_is_not_loaded_again_and_keeps_its_id(store, book, load):
    loaded = load("INV-007,A,B,7", "1,A,D,4")
    assert (loaded.added, loaded.unchanged) == (1, 1)
    assert open_amounts(store, book) == CLOSED | {"open": 900, "1#3": 400}


def test_a_paid_invoice_under_a_new_spelling_of_its_party_is_questioned(store, book, load):
    assert load("INV-007,A,B Ltd,7").added == 0
    assert [each.kind for each in pull_ledger(store, book).exceptions] == ["respelling"]


def test_an_export_is_old_beside_one_whose_invoices_are_all_paid(store, book, load):
    assert load("late,A,B,3", replace=True, as_of="2030-01-01").added == 0


def test_a_first_night_pulls_from_memory_what_it_would_read(store, book, tmp_path, monkeypatch):
    file = tmp_path / "export.csv"
    file.write_text("id,debtor,creditor,amount\n1,B,C,5\n2,C,D,6\n3,D,A,9\ncredit,D,A,-2")
    with book_lock(store, book):
        load_ledger(store, book, read_ledger(file, options=ReadOptions(currency="EUR")).export)
        with monkeypatch.context() as patch:
            patch.delattr("graphops.store.plans.pull.read_frame")
            remembered = pull_ledger(store, book, MONDAY)
    assert remembered.ledger.liabilities["amount_minor"].sum() == 500 + 600 + 700
    assert_same_ledger(remembered.ledger, pull_ledger(store, book, MONDAY).ledger)
