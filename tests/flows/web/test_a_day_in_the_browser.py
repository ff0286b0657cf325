"""Each role's work in Chromium, with no id typed."""

from decimal import Decimal

import pytest

from tests.support import bank_reports
from tests.support.treasury import debit_statement, sent_in
from tests.support.web import ASH, BIRCH, CEDAR, IBANS, STRANGER
from tests.support.web_browser import Visitor, browser  # noqa: F401

LONG = "Société Générale de Distribution Intercontinentale <script>alert(1)</script> " + "W" * 40


def visitors(chromium, portal, *names):
    return [Visitor(chromium, portal, name).accept(portal.invite(name)) for name in names]


def upload(visitor, **reports):
    files = [
        {"name": name, "mimeType": "text/xml", "buffer": text.encode()}
        for name, text in reports.items()
    ]
    visitor.go("Bank reports").page.get_by_label("Files").set_input_files(files)
    return visitor.press("Upload and book")


def test_a_day_under_pairs(browser, portal):  # noqa: F811
    portal.plan()
    portal.need_approvals()
    tina, abe, otto, bea = visitors(browser, portal, "Tina", "Abe", "Otto", "Bea")
    newcomer = Visitor(browser, portal, "newcomer")
    newcomer.page.goto(portal.url)
    newcomer.looks("sign-in").page.goto(portal.invite("Al"))
    newcomer.unfold("second factor").looks("invitation")

    bea.sees("On Tue 5 Mar 2030 you receive, net", "2,030.50 EUR").looks("overview")
    bea.go("Invoices").type("Number or party", "b-2").press("Search").sees("1 to 1 of 1")
    bea.go("B-2").unfold("Dispute this invoice").tick("The price is wrong").looks("invoice")
    bea.type("Details", "<b>Agreed</b> at 400").press("Dispute it").sees("<b>Agreed</b> at 400")
    bea.looks("dispute").go("Differences").sees("900.00 EUR", "950.00 EUR").looks("differences")
    bea.go("Statements").looks("statements").go("5 Mar").sees("A-7").looks("statement")

    claim = b"invoice,customer,currency,amount\nB-3,Cedar,EUR,75.00\n"
    file = {"name": "<i>.csv", "mimeType": "text/csv", "buffer": claim}
    bea.go("Upload").looks("upload").page.locator("[type=file]").set_input_files(file)
    bea.tick("receivables").press("Check the file").sees("<i>.csv", "75.00").looks("upload-preview")

    tina.page.keyboard.press("Tab")
    assert tina.page.evaluate("document.activeElement.textContent") == "Skip to the content"
    tina.go("Today").sees("4 exceptions wait").looks("today").go("Decide them").looks("exceptions")
    tina.tick("Select: Amounts differ: D-1").tick("Select: Amounts differ: D-2")
    tina.press("Decide the selected").sees("1,031.00 EUR").looks("decide-together")
    tina.tick("The creditor's figure counts").press("Decide them all").sees("Decided 2 exceptions")
    tina.go("QX-9").sees(STRANGER).tick("Another amount").type("Other amount", "4,350")
    tina.press("Decide").sees("decimal point").looks("difference")
    assert tina.page.get_by_label("Other amount", exact=True).input_value() == "4,350"
    tina.type("Other amount", "4350").press("Decide").sees("4,350.00 EUR left to pay")
    tina.go("Dispute: B-2").type("Your comment", "See the contract").press("Add the comment")
    tina.tick("It is owed as it stands").press("Decide").sees("Nothing waits")

    tina.go("Today").sees("decided after this plan was made")
    portal.plan()
    tina.go("Plan").sees("are set off without money").looks("plan")
    tina.go("Release", "Review the release").looks("preview")
    tina.page.get_by_role("button", name="Ask for approval").dblclick()
    tina.awaits("You have asked for the release").page.reload()
    abe.go("Today").looks("today").go("Review the request").sees(
        "D-1 (the creditor's figure counts)"
    ).looks("request")
    abe.unfold("Decline it").type("Reason", "Not yet").press("Decline").sees("Not yet")
    tina.go("Today", "Review the release").press("Ask for approval")
    assert sent_in(portal.folder / "outbox") == []
    abe.go("Today", "Review the request").press("Approve and send").sees("Released")
    sent = {each.payer: each for each in sent_in(portal.folder / "outbox")}
    assert sent[IBANS[ASH]].amount == Decimal("2431.50")
    bea.go("Overview").sees("2,081.50 EUR", "released to the bank")

    failed = sent[IBANS[BIRCH]]
    batch = failed.batch_id, "PART", [(failed.id, "RJCT", "AC01")]
    upload(tina, **{"<u>.xml": "no report"}).sees("<u>.xml: not a camt")
    paid = debit_statement(sent[IBANS[ASH]], 9000)
    upload(
        tina, paid=paid, failed=bank_reports.pain002(failed.message_id, failed.day, "PART", [batch])
    )
    tina.sees("1 payment settled, 1 payment rejected", "AC01").looks("bank")
    tina.go("2,431.50").unfold("It came back").looks("payment")
    tina.type("Day of the return", "2030-03-06").type("Reason", "Closed").press("Book the return")
    tina.sees("Returned").go("A-7").sees("300.50 EUR", "Closed").looks("invoice")
    tina.go("Payments").looks("payments").go("12,127.77").unfold("It never went out")
    tina.tick("No bank has this payment").press("Cancel the payment").sees("Cancelled 12,127.77")
    tina.go("Users").looks("users").go("Release").looks("release")

    otto.go("Trail").sees("Release declined", "Cancellation").looks("trail")
    with otto.page.expect_download() as download:
        otto.page.get_by_role("link", name="Download as CSV").press("Enter")
    assert "sha256:" in download.value.path().read_text()
    otto.go("Cancellation").looks("event").go("Invoices").looks("invoices").go("A-7")
    assert otto.page.locator("main form").count() == 0
    otto.go("auditor").looks("account")


@pytest.mark.slow
def test_a_day_under_a_centre_with_three_currencies(browser, unserved, prefect_env, monkeypatch):  # noqa: F811
    for name, value in prefect_env.items():
        monkeypatch.setenv(name, value)
    portal = unserved
    (portal.folder / "policy.toml").write_text('periods = 1\n[settlement]\nmode = "centre"\n')
    rates = ("currency", "per_base"), ("EUR", "1"), ("USD", "1.25"), ("JPY", "160")
    homes = ("entity", "home_currency"), (BIRCH, "USD"), (LONG, "JPY"), (ASH, "EUR")
    accounts = [(ASH, IBANS[ASH]), (BIRCH, IBANS[BIRCH]), (LONG, IBANS[CEDAR])]
    accounts.append(("Netting centre", IBANS[STRANGER]))
    rows = ((*account, "COBADEFFXXX", "Köln", "DE") for account in accounts)
    portal.write("accounts.csv", ("entity", "iban", "bic", "town", "country"), *rows)
    portal.section |= {
        "policy": str(portal.folder / "policy.toml"),
        "rates": str(portal.write("rates.csv", *rates)),
        "parties": str(portal.write("parties.csv", *homes)),
    }
    debts = [
        ("N" * 60, BIRCH, ASH, "EUR", "800000000.00"),
        ("U-1", ASH, BIRCH, "USD", "250.00"),
        ("J-1", BIRCH, LONG, "JPY", "16000000000"),
    ]
    differences = [("D-9", LONG, BIRCH, "80000000.00", "80000000.80")]
    portal.serve().load(debts, differences, [(BIRCH, "USD", "2000000000"), (ASH, "EUR", "0")])
    portal.need_approvals()
    tina, abe, bea = visitors(browser, portal, "Tina", "Abe", "Bea")
    for visitor in (tina, abe, bea):
        visitor.name += "-centre"

    tina.go("Make a plan").press("Plan now").sees("Now:").looks("planning")
    tina.awaits("The plan is ready").go("See the plan").sees("What netting saves").looks("plan")
    # 800 million euros and 100 million in yen, less 80 million euros and 250 dollars.
    bea.go("Overview").sees("you pay", "1,024,999,750.00 USD", "1.25 USD per EUR").looks("overview")
    bea.go("See the statement").looks("statement").go("Invoices").sees(LONG).looks("invoices")
    bea.go("Differences").looks("differences").go("D-9").looks("difference")
    tina.go("Today").looks("today").go("Review the release").press("Ask for approval")
    abe.go("Today", "Review the request").looks("request").press("Approve and send")
    (pay_in,) = sent_in(portal.folder / "outbox")
    assert (pay_in.payer, pay_in.amount) == (IBANS[BIRCH], Decimal("1024999750.00"))
    bea.go("Overview").sees("1,024,999,750.00 USD", "released to the bank", "1.25 USD per EUR")

    entry = bank_reports.Entry(pay_in.amount, pay_in.day, pay_in.id, pay_in.payer)
    arrived = bank_reports.Account(pay_in.payee, pay_in.day, [entry], currency="USD")
    upload(tina, centre=bank_reports.camt053(arrived)).sees("1 payment settled")
    tina.go("Today", "Review the release").sees("2 payments").looks("preview")
    tina.press("Ask for approval")
    abe.go("Today", "Review the request").press("Approve and send").sees("3,200,000,000 JPY")
    tina.go("Payments").looks("payments")
