"""Each party downloads its own postings, advices and balances, and a treasurer enters deals."""

import csv

import pytest

from graphops.store import book_lock
from tests.support import books
from tests.support.web import ASH, MARKERS, text_of
from tests.support.web_browser import Visitor, browser  # noqa: F401
from tests.support.web_deals import DEALS, plan_with_dollars


def test_a_party_gets_its_own_and_nothing_of_the_others(portal):
    run, bea = plan_with_dollars(portal), portal["Bea"]
    for what in ("balances", "advices", "postings"):
        own, of_all = (x.get(f"/closing/{what}.csv").text for x in (bea, portal["Otto"]))
        assert "Quagga" in of_all
        assert [marker for marker in MARKERS if marker in own] == []
        rows = list(csv.DictReader(own.splitlines()))
        assert "A-7" in {row["invoice"] for row in rows}
        bea.get(f"/closing/{what}.csv?party={ASH}", 404)
        for _ in range(2 * (what == "balances")):
            portal.ask()
            books.confirm(portal.store, run, by="", periods=[1])
    assert "no event" in text_of(bea.get("/closing/postings.csv?since=x", 422))
    assert "YYYY-MM-DD" in text_of(bea.get("/closing?date=x", 422))


def test_the_pages_do_not_wait_while_a_large_change_is_written(portal):
    otto = portal["Otto"]
    changing = "MATCH (w:BookWriter {book: $book}) SET w.changing = $value"
    with book_lock(portal.store, portal.book), portal.store.session(write=True) as session:
        session.run(changing, book=portal.book, value=True).consume()
        pages = [text_of(otto.get(path)) for path in ("/closing", "/deals")]
        session.run(changing, book=portal.book, value=False).consume()
    for page in pages:
        assert "is being written" in page
    assert "Birch is owed by Ash" in text_of(otto.get("/closing"))


@pytest.mark.slow
def test_deals_and_balances_in_the_browser(browser, portal):  # noqa: F811
    plan_with_dollars(portal)
    tina, bea = (Visitor(browser, portal, x).accept(portal.invite(x)) for x in ("Tina", "Bea"))

    def upload(row):
        file = {"name": "deals.csv", "mimeType": "text/csv", "buffer": DEALS + row}
        tina.page.get_by_label("File", exact=True).set_input_files(file)
        return tina.press("Upload and store")

    tina.go("Closing", "The centre's deals").sees("buy", "2,538.13 USD")
    upload(b"1,2030-03-05,CHF,1,EUR,1").sees("deals.csv", "row 2")
    upload(b"<b>1,2030-03-05,USD,1000,EUR,810").sees("a loss of 10.00 EUR", "1,538.13 USD")
    tina.unfold("A deal is wrong").looks("deals").type("Reason", "Typed twice").press("Reverse it")
    tina.sees("Reversed 1 deal", "2,538.13 USD")
    upload(b"2,2030-03-05,USD,2600,EUR,2080").sees("is left with 61.87 USD").looks("excess")
    bea.go("Closing").sees("Birch is owed by Ash", "Birch owes Cedar").looks("closing")
    tina.go("Closing").type("At the end of", "2030-04-15").press("Show").looks("closing")
