"""Changes that come while a book is busy, or while a request is open."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import pytest

from flows.outcomes.uploads import Pending
from flows.service import pending
from flows.service.caller import connected
from flows.service.holds import HoldRequest
from flows.service.pending import pending_changes, submit
from flows.service.reconcile import ReconcileRequest
from flows.service.resolve import WriteOffRequest
from flows.service.uploads import UploadRequest, preview_upload
from flows.settings import BookSettings
from graphops.bank import parse_bank_report
from graphops.errors import AccessError, InputError
from graphops.store import book_lock
from tests.support.treasury import debit_statement


@pytest.fixture(autouse=True)
def loaded(treasury, monkeypatch):
    monkeypatch.setattr(pending, "_SECONDS_TO_WAIT", 0)
    treasury.load("1,A,B,100", "2,C,D,50", cash=["A,500", "C,500"])


@pytest.fixture
def unwatched(monkeypatch):
    """As if the process that kept the change had ended."""
    monkeypatch.setattr(pending, "apply_when_free", lambda caller, book: None)


@contextmanager
def busy(treasury):
    """Yields a function that submits a request while another writer has the book."""
    with book_lock(treasury.store, treasury.book), ThreadPoolExecutor(1) as pool:
        yield lambda caller, request: pool.submit(submit, caller, request).result()


def write_off(treasury, amount):
    return WriteOffRequest(book=treasury.book, id="1", code="fee", reason="Bank", amount=amount)


def receivables(treasury, text, **fields):
    about = {"party": "B", "side": "receivables", "file_name": "open.csv"} | fields
    return UploadRequest(book=treasury.book, content=text.encode(), **about)


def test_changes_are_kept_in_order_and_checked_when_the_book_is_free(treasury, team):
    with connected(token=team.token("Tina")) as tina, connected(token=team.token("Bea")) as bea:
        with busy(treasury) as submitted:
            kept = [submitted(tina, write_off(treasury, x)) for x in ("60", "60", "70")]
            with pytest.raises(AccessError):
                submitted(bea, write_off(treasury, "1"))
            assert pending_changes(tina, treasury.book) == [kept[0], kept[2]]
            assert pending_changes(bea, treasury.book) == []
            (watcher,) = (x for x in threading.enumerate() if x.name == f"pending {treasury.book}")
        watcher.join()
        (refused,) = pending_changes(tina, treasury.book)
        assert "has 40.00 EUR to pay" in refused.refused
        pending.dismiss(tina, treasury.book, refused.id)
        assert (pending_changes(tina, treasury.book), treasury.open["1"]) == ([], 40)
    assert treasury.rows("query", "write-offs")[0]["by"] == "Tina"


def test_a_change_counts_before_a_release_and_once_after_a_restore(treasury, team, unwatched):
    treasury.plan()
    with connected(token=team.token("Tina")) as tina, busy(treasury) as submitted:
        submitted(tina, write_off(treasury, "10"))
        submitted(tina, HoldRequest(book=treasury.book, ids=["2"], reason="Wait"))
    changes = "MATCH (p:PendingChange {book: $book}) RETURN properties(p) AS p"
    backup = treasury.store.read(changes, book=treasury.book)
    treasury.release()
    assert treasury.in_flight == {"1": 90}
    with treasury.store.session(write=True) as session:
        session.run("UNWIND $all AS x CREATE (p:PendingChange) SET p = x.p", all=backup).consume()
    statement = parse_bank_report(debit_statement(*treasury.sent(), 500).encode(), "statement")
    with connected() as administrator:
        with busy(treasury) as submitted:
            section = {treasury.book: BookSettings(accounts=treasury.folder / "accounts.csv")}
            settings = replace(administrator.settings, books=section)
            administrator = replace(administrator, settings=settings)
            submitted(administrator, ReconcileRequest(book=treasury.book, reports=[statement]))
        pending.apply_pending(administrator, treasury.book)
        assert pending_changes(administrator, treasury.book) == []
    assert (treasury.open, len(treasury.rows("query", "write-offs"))) == ({"1": 0, "2": 50}, 1)


def test_a_disabled_users_change_is_refused(treasury, team, unwatched):
    with connected(token=team.token("Tina")) as tina, busy(treasury) as submitted:
        submitted(tina, write_off(treasury, "10"))
    treasury("users", "disable", "Tina")
    treasury.plan()
    treasury.release()
    assert treasury.in_flight == {"1": 100, "2": 50}


def test_an_upload_waits_out_a_request_and_affects_only_what_that_leaves(treasury, team):
    treasury.load("3,A,B,30")
    treasury("hold", "3", "--reason", "Later")
    treasury("controls", "--approvals", 1)
    treasury.plan()
    with team.acting("Tina"):
        treasury.release()
    with connected(token=team.token("Bea")) as bea:
        kept = submit(bea, receivables(treasury, "invoice,customer,open amount\n1,A,80\n3,A,20\n"))
        assert isinstance(kept, Pending)
        team("Abe", "approve", treasury.rows("requests")[0]["id"])
        assert pending_changes(bea, treasury.book) == []
    assert (treasury.in_flight, treasury.open["3"]) == ({"1": 100, "2": 50}, 20)


def test_an_upload_speaks_only_for_its_party_whatever_it_holds(treasury, team):
    rows = "1,A,B,100,9", "2,C,D,1,9", "5,B,A,1,9", "6,C,B,7,9", "7,Nobody,B,7,9"
    text = "\n".join(["id,debtor,creditor,amount,weight", *rows])
    with connected(token=team.token("Bea")) as bea:
        shown = preview_upload(bea, receivables(treasury, text))
        assert (shown.rows, shown.left_out, shown.unchanged, treasury.exceptions) == (3, 2, 1, [])
        assert submit(bea, receivables(treasury, text)) == shown
        assert [(x.counterparty, x.counts) for x in shown.changes] == [
            ("C", False),
            ("Nobody", False),
        ]
        with pytest.raises(AccessError):
            preview_upload(bea, receivables(treasury, text, party="D"))
        with pytest.raises(InputError, match="cannot set"):
            receivables(treasury, text, choices={"parties": "accounts.csv"})
        sources = f'[[sources]]\nfile = "{treasury.folder / "invoices.csv"}"\n'
        shown = preview_upload(bea, receivables(treasury, sources, file_name="sources.toml"))
        assert shown.problems and not shown.rows
    assert treasury.open == {"1": 100, "2": 50}
    names = "MATCH (e:Entity {book: $book}) RETURN e.id AS id"
    assert {row["id"] for row in treasury.rows("query", names)} == set("ABCD")
