"""A party uploads its export and accepts a figure, and a change waits for a busy book."""

import html
import re

from graphops.store import book_lock
from tests.support.web import MARKERS, field_of, link_to, text_of

FILE = """invoice,customer,currency,open amount,due date
1001,Ash,EUR,1100.00,01/02/2030
<b>N-1</b>,Ash,EUR,75.00,01/03/2030
"""
KEPT = ("party", "side", "complete", "file_name", "checksum")


def test_an_upload_is_asked_about_shown_and_then_agreed_by_the_other_side(portal):
    bea, before = portal["Bea"], portal.version
    asked = bea.post("/upload", files={"file": ("<i>open.csv", FILE)}, side="receivables")
    assert "If the day comes before the month, 1,175.00 EUR" in text_of(asked)
    kept = {name: field_of(asked, name) for name in KEPT}
    shown = bea.post("/upload", choices=field_of(asked, "choices"), **kept)
    assert "1 would count at once, and 1 would wait" in text_of(shown)
    assert portal.version == before
    told = asked.text + shown.text
    assert [x for x in (*MARKERS, "<i>", "<b>N-1", "/tmp") if x in told] == []
    assert not re.search(r" --[a-z]", html.unescape(told))
    sent = bea.post("/upload/confirm", choices=field_of(shown, "choices"), **kept)
    assert "Made 1 change" in text_of(sent)
    assert "Accept" not in text_of(bea.follow("/exceptions", "New in an upload"))
    claim = link_to(portal["Al"].get("/exceptions"), "New in an upload")
    assert "75.00 EUR is left to pay" in portal["Al"].reads(claim)
    bea.post(claim.replace("/one", "/accept"), 422)
    assert "has 75.00 EUR left" in text_of(portal["Al"].post(claim.replace("/one", "/accept")))


def test_a_dispute_on_a_busy_book_is_pending_and_counts_before_the_release(portal):
    portal.plan()
    bea, tina = portal["Bea"], portal["Tina"]
    invoice = link_to(bea.get("/invoices"), "B-2")
    preview = link_to(tina.get("/release"), "Review the release")
    with book_lock(portal.store, portal.book):
        page = bea.post(invoice.replace("/one", "/dispute"), ground="price", text="Too dear")
        assert "Pending changes Dispute: Too dear" in text_of(page)
        assert "Too dear" in tina.reads("/")
        assert "Too dear" not in portal["Al"].reads("/")
    again = tina.post(preview.replace("/preview", "/plan-again"))
    assert "planned again" in text_of(again)
    bea.post(link_to(bea.get("/invoices"), "A-7").replace("/one", "/dispute"), ground="price")
    assert "Plan again and review" in tina.reads(str(again.url))
    assert "Pending changes" not in bea.reads("/")


def test_odd_amounts_and_names_are_pointed_out_and_the_trail_has_the_money(portal):
    bea, tina = portal["Bea"], portal["Tina"]
    rows = "invoice,customer,currency,open amount\nD-1,Ash,EUR,800\nN-1,Asch,EUR,5\n"
    shown = bea.post("/upload", files={"file": ("open.csv", rows)}, side="receivables")
    assert "You have had no invoice with Asch" in text_of(shown)
    assert 'value="receivables" required="" checked' in bea.get(link_to(shown, "another")).text
    bea.post("/upload/confirm", **{name: field_of(shown, name) for name in KEPT})
    claim = link_to(tina.get("/exceptions"), "New in an upload")
    assert "to agree would add it" in tina.reads(claim)
    assert "no party" not in bea.reads(claim)
    assert "Ended" in text_of(bea.post(claim.replace("/one", "/withdraw")))
    decide = link_to(tina.get("/exceptions"), "Amounts differ: D-1").replace("/one", "/decide")
    typed = {"decision": "amount", "amount": "9500"}
    assert "I mean this amount" in text_of(tina.post(decide, 422, **typed))
    tina.post(decide, above="yes", **typed)
    assert "At stake 8,700.00 EUR" in text_of(tina.follow("/exceptions", "Other amount in an"))
    al = portal["Al"]
    al.post(link_to(al.get("/exceptions"), "D-2").replace("/one", "/accept"))
    trail = tina.reads("/trail")
    assert "had 900.00 EUR to pay, and has 9,500.00 EUR" in trail
    assert "had 80.00 EUR to pay, and has 81.00 EUR" in trail
