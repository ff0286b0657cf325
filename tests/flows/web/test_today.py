"""What Today asks of a treasurer, as the day goes on."""

import re

from tests.support.web import ASH, BIRCH, CEDAR, link_to, text_of


def test_today_names_the_next_step_and_what_went_wrong(unserved):
    debts = [("1", ASH, BIRCH, "EUR", "100"), ("2", BIRCH, CEDAR, "EUR", "100")]
    portal = unserved.serve().load(debts, (), [(ASH, "EUR", "100")])
    portal.plan()
    portal.need_approvals()
    tina, abe = portal["Tina"], portal["Abe"]
    assert "ready to release" in tina.reads("/")

    request = portal.ask().url
    abe.post(f"{request}/decline", 422)
    abe.post(f"{request}/decline", reason="Too early")
    assert re.search("was declined, and nothing was sent.*Too early", tina.reads("/"))

    assert "In 1 payment." in text_of(abe.post(f"{portal.ask().url}/approve"))
    today = tina.reads("/")
    assert ("no bank has reported yet" in today, "declined" in today) == (True, False)
    assert "upload the banks' reports" in text_of(tina.follow("/", "Review the release"))
    assert "You receive from Ash 100.00 EUR" in portal["Bea"].reads("/")

    payment = tina.follow("/payments", "100.00")
    assert "day 1 of the plan, asked by" in text_of(payment)
    tina.post(str(payment.url).replace("/one", "/cancel"), unsent="yes")
    assert "1 payment for Tue 5 Mar 2030" in text_of(tina.follow("/", "Send again"))

    tina.post("/invoices/hold?id=2", hold="A question")
    undone = tina.post(link_to(tina.get("/trail"), "Hold") + "/undo", reason="Answered")
    assert "Hold: 2 is void." in text_of(undone)
    assert str(portal.folder) not in tina.reads("/trail")
