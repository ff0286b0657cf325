"""Lists: searched, sorted, paged and downloaded, and the same whether kept or read afresh."""

import csv
import io
import random

from flows.outcomes.lists import ListRequest
from flows.service import searching, views
from flows.service.caller import Login
from flows.service.cancel import CancelRequest, cancel
from flows.service.exception_list import list_exceptions
from flows.service.holds import HoldRequest, UnholdRequest, hold, unhold
from flows.service.item_history import invoice_history
from flows.service.listing import list_invoices, list_payments
from flows.service.release import ReleaseRequest, release
from flows.service.resolve import WriteOffRequest, write_off
from flows.service.today import position, today
from flows.service.users import list_users
from graphops.store.book import overview
from tests.support.web import ASH, BIRCH, CEDAR, STRANGER, link_to, text_of


def many_debts(count):
    chance, pairs = random.Random(1), [(ASH, BIRCH), (BIRCH, CEDAR), (CEDAR, STRANGER)]
    return [(f"N-{n}", *pairs[n % 3], "EUR", chance.randint(2, 30)) for n in range(count)]


def test_a_list_is_paged_searched_and_downloaded_with_its_text_inert(unserved):
    debts = [*many_debts(120), ("=2+2", ASH, BIRCH, "JPY", 31), ("Ünï/1?#", ASH, BIRCH, "EUR", 1)]
    tina = unserved.serve().load(debts, ())["Tina"]
    assert "101 to 122 of 122" in text_of(tina.follow("/invoices", "Next", "Next"))
    assert "Open 1.00 EUR" in text_of(tina.follow("/invoices?q=üNÏ", "Ünï/1?#"))
    assert "1 to 40 of 40" in tina.reads("/invoices?q=söhne")
    assert "Try a part of its number" in tina.reads("/invoices?q=1%00")
    assert "Choose from open, due" in text_of(tina.get("/invoices?sort=size", 422))
    sheet = tina.get(link_to(tina.get("/invoices?party=Ash&cursor=1"), "Download"))
    rows = list(csv.DictReader(io.StringIO(sheet.content.decode("utf-8-sig"))))
    assert (len(rows), rows[0]["number"], rows[0]["open"]) == (42, "'=2+2", "31")
    amounts = [float(row["open"]) for row in rows]
    assert amounts == sorted(amounts, reverse=True)


def test_what_is_kept_and_patched_equals_what_is_read_afresh(unserved, monkeypatch):
    monkeypatch.setattr(searching, "_FEW_HITS", 5)
    portal, chance = unserved.serve().load(many_debts(40)), random.Random(2)
    root, book = portal.administrator, portal.book
    portal.invite("Bea")
    bea = root.logged_in(Login(*list_users(root, book)[0]))
    orders = [("", "", ""), ("held", "due", ""), ("all", "-debtor", "n-1"), ("closed", "open", "")]

    def everything():
        lists = [
            list_invoices(who, ListRequest(book=book, status=x, sort=y, q=q, cursor=at, limit=7))
            for who in (root, bea)
            for x, y, q in orders
            for at in ("", "7")
        ]
        whole = ListRequest(book=book, limit=None)
        lists += [read(root, whole) for read in (list_invoices, list_payments, list_exceptions)]
        histories = [invoice_history(root, book, name) for name in (*names, "N-0")]
        return lists, histories, today(root, book), position(bea, book, BIRCH)

    def written_off(name, amount):
        request = WriteOffRequest(book=book, id=name, amount=amount, code="fee", reason="x")
        return lambda: write_off(root, request)

    def pay():
        portal.plan()
        everything()
        return release(root, ReleaseRequest(book=book, period=1))

    def cancel_one():
        cancel(root, CancelRequest(book=book, ids=[everything()[0][-2].items[0].id]))

    names = chance.sample([f"N-{n}" for n in range(40)], 4)
    small_changes = [
        lambda: hold(root, HoldRequest(book=book, ids=names[:2], reason="x")),
        written_off(names[2], "1"),
        written_off(names[3], None),
        lambda: unhold(root, UnholdRequest(book=book, ids=names[:1])),
        lambda: portal.load([("N-new", ASH, BIRCH, "USD", "99")], ()),
        pay,
        cancel_one,
    ]
    whole_reads, read = [], overview.open_invoices
    monkeypatch.setattr(overview, "open_invoices", lambda *x: whole_reads.append(x) or read(*x))
    party_hold = HoldRequest(book=book, party=CEDAR, reason="x")
    last = everything()
    for change in (*small_changes, lambda: hold(root, party_hold)):
        change()
        whole_reads.clear()
        kept = everything()
        assert kept != last
        assert bool(whole_reads) == (change not in small_changes)
        with monkeypatch.context() as patch:
            patch.setattr(views, "_parts", type(views._parts)())
            assert kept == (last := everything())
    assert [step.what for step in last[1][2].steps][:2] == ["loaded", "write-off"]
