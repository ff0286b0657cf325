"""The pages of a book that pays whole invoices, in transfers of a least amount."""

import pytest

from tests.support.treasury import sent_in
from tests.support.web import ASH, BIRCH, CEDAR, STRANGER
from tests.support.web_browser import Visitor, browser  # noqa: F401

POLICY = """\
periods = 2
constraints = { whole_invoices = true, min_transfer = [{ amount = 5 }] }
costs = { per_transfer = 1 }
"""
DEBTS = (
    ("A-1", ASH, STRANGER, "EUR", "9000"),
    ("A-2", ASH, BIRCH, "EUR", "800"),
    ("A-3", ASH, BIRCH, "EUR", "70"),
    ("A-4", ASH, CEDAR, "EUR", "2"),
)


@pytest.mark.slow
def test_a_treasurer_plans_reads_what_is_left_and_releases_the_chosen_invoices(
    browser,  # noqa: F811
    unserved,
    prefect_env,
    monkeypatch,
):
    for name, value in prefect_env.items():
        monkeypatch.setenv(name, value)
    (policy := unserved.folder / "policy.toml").write_text(POLICY)
    unserved.section["policy"] = str(policy)
    portal = unserved.serve().load(DEBTS, (), [(ASH, "EUR", "100")])
    tina = Visitor(browser, portal, "Tina").accept(portal.invite("Tina"))
    tina.go("Exceptions").go("Plan").press("Plan now").awaits("The plan is ready")
    tina.page.goto(f"{portal.url}/plan")
    tina.sees("Against the divisible plan", "Too large to be paid whole", "9,000.00 EUR", STRANGER)
    tina.looks("whole-plan").go("Exceptions", "Below the least transfer").sees("'A-4'")
    tina.looks("remainder").go("Today").looks("whole-today")
    for page in ("/", "/exceptions"):
        assert "A-4" not in portal["Bea"].reads(page)
    tina.go("Review the release").press("Release")
    assert [each.amount for each in sent_in(portal.folder / "outbox")] == [70]
    tina.go("Payments", "70.00").sees("A-3")
