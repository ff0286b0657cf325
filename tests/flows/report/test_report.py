import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from flows.report import invoice_search, payment_search, report_html
from flows.report.currency_view import cash_use, currency_views
from flows.report.html import percent, percent_at_most
from flows.report.network_picture import network_picture
from flows.report.shortfalls import shortfalls
from graphops.calendar import with_fixed_days
from graphops.plan import empty_plan
from graphops.policy import Policy
from graphops.synthetic import random_ledger
from graphops.verify import verify
from tests.support.builders import MONDAY, ledger_of
from tests.support.netting import HOMES, THREE_CURRENCIES, group_of, netted
from tests.support.plans import AWKWARD_NAMES, awkward_plan, plan_of, trade_plan

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a report offline, and fails the test on any error or further request."""
    context = browser.new_context(offline=True)
    context.set_default_timeout(PATIENCE_MS)
    page, faults = context.new_page(), []
    path = tmp_path / "report.html"
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def open_report(verified, title=""):
        path.write_text(report_html(verified, title), encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield open_report
    context.close()
    assert faults == []


def test_the_report_shows_each_currencys_figures(open_report):
    page = open_report(trade_plan(), "book trade")
    shown = page.locator("article:visible")
    figures = ["189.99", "90.00", "85.00", "14.99", "65.00"]
    expect(shown.locator(".headline .value")).to_have_text(figures)
    expect(shown.locator(".ratio")).to_contain_text("2.69")
    expect(shown.locator(".progress polyline")).to_have_count(2)
    expect(shown.locator(".arrows figure:first-child .debt")).to_have_count(4)
    expect(shown.locator(".arrows figure:last-child .debt")).to_have_count(3)
    expect(shown.locator(".short")).to_contain_text("Owes 5.00 more than it has and is owed.")
    expect(shown.locator(".short")).to_contain_text("9.99 remains because it is on hold.")
    expect(page.locator("header")).to_contain_text("book trade")
    page.get_by_role("button", name="JPY").click()
    expect(shown.locator(".headline .value")).to_have_text(["1,200", "0", "1,200", "0"])
    expect(shown.locator(".schedule td")).to_have_text(["Mon 7 Jan 2030", "Dee", "Ann", "1,200"])


def test_the_schedule_is_searched_by_party_side_and_day(open_report):
    section = open_report(trade_plan()).locator("article:visible .schedule")
    amounts = section.locator("td.num")
    expect(amounts).to_have_text(["50.00", "15.00", "20.00"])
    section.get_by_label("Order").select_option("amount")
    expect(amounts).to_have_text(["50.00", "20.00", "15.00"])
    section.get_by_label("Party").fill("BÓ")
    section.get_by_label("Side").select_option("creditor")
    expect(section.locator("output")).to_contain_text("of 2, worth 65.00 in all")
    section.get_by_label("Date").select_option("2")
    expect(amounts).to_have_text(["15.00"])
    section.get_by_label("Party").fill('"Bo"')
    expect(section.locator("output")).to_have_text("No payment matches.")


def test_awkward_names_are_shown_as_text(open_report):
    verified = awkward_plan()
    page = open_report(verified, AWKWARD_NAMES[2])
    payments = verified.plan.payments
    for name in set(payments["debtor"]):
        page.get_by_label("Party").fill(f'"{name}"')
        expect(page.locator(".schedule bdi").get_by_text(name, exact=True).first).to_be_visible()
    nodes = page.locator(".arrows figure:first-child g > title").all_text_contents()
    assert {title.rpartition(": net")[0] for title in nodes} == set(AWKWARD_NAMES)
    assert page.title() == "Clearing plan"
    assert (page.locator("img, r").count(), page.locator("script").count()) == (0, 3)


def test_amounts_past_a_floats_digits_are_exact(open_report):
    page = open_report(plan_of(ledger_of([("A", "B", 12_345_678_901_234_567)])))
    expect(page.locator(".schedule td.num")).to_have_text("123,456,789,012,345.67")


def test_a_long_schedule_is_paged_and_says_when_it_is_cut(open_report, monkeypatch):
    monkeypatch.setattr(payment_search, "MAX_PAYMENTS", 20)
    monkeypatch.setattr(payment_search, "_ALWAYS_LISTED", 1)
    page = open_report(plan_of(ledger_of([("A", f"B{n}", 100 * n) for n in range(1, 31)])))
    expect(page.locator(".schedule")).to_contain_text("Only the largest 20 payments")
    expect(page.locator(".schedule output")).to_contain_text("of 20, worth 410.00 in all")
    page.get_by_role("button", name="Next").click()
    expect(page.locator(".schedule tbody tr")).to_have_count(5)
    expect(page.get_by_role("button", name="Next")).to_be_disabled()


@pytest.mark.slow
def test_the_report_stays_small_and_whole_at_100_000_liabilities(open_report, tmp_path):
    verified = plan_of(random_ledger(20_000, 100_000, "starved"), periods=10, gap=0.01)
    page = open_report(verified)
    expect(page.locator(".schedule output")).to_contain_text(f"of {len(verified.plan.payments):,}")
    assert (tmp_path / "report.html").stat().st_size < 1_500_000
    assert page.locator("*").count() < 4000


@pytest.mark.parametrize(
    ("debts", "settings", "phrase"),
    [
        ([("A", "B", 5), ("B", "A", 5)], {}, "Nothing remains."),
        ([("A", "B", 5, {"hold": True})], {}, "0.05 remains because it is on hold."),
        ([("A", "B", 5, {"arrival_period": 9})], {}, "arises after the last day"),
        ([("A", "B", 5)], {"solver": "none", "periods": 1}, "The plan makes no payment."),
        ([("A", "B", 5)], {"periods": 400}, "No cash was given"),
        ([("A", "B", 0)], {}, "Nothing remains."),
    ],
)
def test_unusual_plans_have_a_report(debts, settings, phrase):
    assert phrase in report_html(plan_of(ledger_of(debts), **settings))


def test_injections_are_listed():
    verified = plan_of(ledger_of([("A", "B", 500)], {"A": 123}), bailout={"allowed": True})
    assert "3.77" in report_html(verified).partition("Cash to inject")[2].partition("</table>")[0]


def test_cash_that_is_passed_on_counts_once():
    chain = ledger_of([("A", "B", 100), ("B", "C", 100), ("C", "D", 130)], {"A": 500, "C": 30})
    verified = plan_of(chain)
    (view,) = currency_views(verified)
    use = cash_use(view, verified.plan)
    assert (use.settled_minor, use.drawn_minor, use.opening_minor) == (330, 130, 530)


def test_each_shortfall_is_put_down_to_its_cause():
    debts = [("A", "B", 100), ("B", "C", 100), ("E", "F", 50)]
    rules = {"min_cash": [{"entity": "E", "amount": "0.20"}]}
    (view,) = currency_views(plan_of(ledger_of(debts, {"A": 30, "E": 50}), constraints=rules))
    assert {row.name: (*row.causes[1:], row.worst_debtor) for row in shortfalls(view).largest} == {
        "A": (70, 0, 0, ""),
        "B": (0, 70, 0, "A"),
        "E": (0, 0, 20, ""),
    }


def test_a_share_is_never_rounded_to_nothing_or_everything():
    shares = [percent(part, 10**6) for part in (0, 1, 500_000, 10**6 - 1, 10**6)]
    assert shares == ["0%", "<0.1%", "50.0%", ">99.9%", "100%"]


def test_a_proven_gap_is_rounded_up():
    assert [percent_at_most(gap) for gap in (1e-4, 1.01e-4, 0.5)] == ["0.01%", "0.011%", "50%"]


def test_a_large_network_is_drawn_by_its_core_and_whole_as_a_matrix():
    (view,) = currency_views(plan_of(random_ledger(200, 2000, "hubs"), solver="none"))
    picture, summary = network_picture(view), view.summary
    assert len(picture.parties) == 24
    assert len(picture.after.debts) < len(picture.before.debts) == 90
    assert sum(map(sum, picture.before.matrix)) == summary.gross_minor
    assert sum(map(sum, picture.after.matrix)) == summary.gross_minor - summary.set_off_minor


def test_an_invoice_is_found_by_either_sides_number(open_report, monkeypatch):
    debts = [
        ("A", "B", 9000, {"id": "a", "number": "1001", "debtor_number": "<K-77>"}),
        ("B", "A", 1000, {"id": "b", "number": "100"}),
        ("C", "A", 4000, {"id": "c", "number": "2100"}),
        ("C", "B", 5, {"id": "d", "number": "small"}),
    ]
    monkeypatch.setattr(invoice_search, "MAX_INVOICES", 3)
    verified = plan_of(ledger_of(debts, {"A": 3000, "C": 4000}), periods=2)
    section = open_report(verified).locator(".find-invoice")
    expect(section).to_contain_text("Only the largest 3 invoices")
    section.get_by_label("Invoice number").fill("<k-7")
    days = "Mon 7 Jan 2030: 30.00 EUR\nTue 8 Jan 2030: 40.00 EUR"
    cells = ["1001 / <K-77>", "A", "B", "90.00 EUR", "10.00 EUR", days, "10.00 EUR"]
    expect(section.locator("td")).to_have_text(cells)
    section.get_by_label("Invoice number").fill("100")
    expect(section.locator("td:first-child")).to_have_text(["100", cells[0], "2100"])
    section.get_by_label("Invoice number").fill("small")
    expect(section.locator("output")).to_have_text("No invoice of this plan has that number.")


@pytest.mark.parametrize("is_netted", [False, True])
def test_the_report_fits_a_phone_and_axe_finds_nothing_serious(browser, is_netted):
    long = "Aktiengesellschaft für Anlagenbau und Rohrleitungstechnik"
    debts = [(long, "B", 98_765_432_109_876), ("B", "C", 12_345_678_901), ("C", long, 77)]
    verified = netted(group_of(THREE_CURRENCIES, homes=HOMES)) if is_netted else None
    verified = verified or plan_of(ledger_of(debts, {long: 5_000_000_000_000}), periods=3)
    page = browser.new_page(viewport={"width": 390, "height": 800}, bypass_csp=True)
    page.set_content(report_html(verified))
    page.get_by_label("Invoice number").fill(verified.statement["id"][0])
    expect(page.locator(".find-invoice td").first).to_be_visible()
    boxes = "[...document.querySelectorAll('html, section')]"
    too_wide = f"{boxes}.filter(x => x.scrollWidth > x.clientWidth)"
    assert page.evaluate(f"{too_wide}.map(x => x.className)") == []
    faults = Axe().run(page).response["violations"]
    assert [fault["id"] for fault in faults if fault["impact"] in ("serious", "critical")] == []
    page.close()


def test_a_plan_with_no_invoice_has_a_report():
    ledger, plan = ledger_of([]), empty_plan(with_fixed_days(Policy(start_date=MONDAY), []))
    assert "Nothing is left" in report_html(verify(plan, ledger, plan.policy))
