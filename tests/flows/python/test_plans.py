from xml.etree import ElementTree

import pandas as pd
import pytest

from flows.api import InputError, Policy, VerifiedPlan, read, solve

MARKUP = "<img src=x onerror=alert(1)>"


def chain(start="2030-01-07", periods=2, amount="100", **more):
    invoices = {"debtor": ["A", "B"], "creditor": ["B", "C"], "amount": [amount, "40"], **more}
    return solve(pd.DataFrame(invoices), {"A": 100}, Policy(periods=periods, start_date=start))


def test_a_plan_prints_its_summary_and_draws_what_is_still_owed(tmp_path):
    plan = chain()
    assert isinstance(plan, VerifiedPlan) and "140.00  in 2 payments" in str(plan)
    assert repr(plan.draw()).splitlines() == [
        "Still owed     this plan  paying pro rata",
        "after set-off     140.00           140.00  " + 30 * "#",
        "2030-01-07         40.00            40.00  " + 9 * "#",
        "2030-01-08          0.00             0.00",
    ]
    plan.draw().save(tmp_path / "plan.svg")
    dots = ElementTree.parse(tmp_path / "plan.svg").findall(".//{*}circle/{*}title")
    assert [dot.text for dot in dots] == ["140.00", "40.00", "0.00"]


def test_a_notebook_shows_names_as_text():
    invoices = pd.DataFrame({"debtor": [MARKUP], "creditor": ["B"], "amount": [5]})
    short, paid = solve(invoices, {MARKUP: 1}), solve(invoices, {MARKUP: 5})
    for shown in (short, short.compare(paid)):
        cell = ElementTree.fromstring(shown._repr_html_())
        assert MARKUP in cell.find("pre").text
        assert not cell.findall(".//{*}img") and cell.find("{*}svg") is not None


def test_plans_are_compared_by_date_whatever_their_decimals():
    comparison = chain().compare(chain(start="2030-01-08", periods=1, amount="100.0001"))
    assert comparison.differing.values.tolist() == [
        ["2030-01-07", "A", "B", "XXX", "100.0000", "0.0000"],
        ["2030-01-08", "A", "B", "XXX", "0.0000", "100.0000"],
        ["2030-01-08", "B", "C", "XXX", "40.0000", "0.0000"],
    ]
    assert "Payments that differ: 3" in repr(comparison)
    assert chain().compare(chain()).differing.empty


def test_plans_in_other_currencies_are_drawn_apart():
    shown = chain(currency=["EUR", "EUR"]).compare(chain(currency=["USD", "USD"]))._repr_html_()
    assert "Still owed, in EUR" in shown and "Still owed, in USD" in shown


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"amount": ["1.001"], "currency": ["EUR"]}, r"Give round=True or decimals=\.\.\."),
        ({"x": ["p"], "y": ["q"]}, r"columns=\{'amount': HEADER\}"),
        ({"amount": ["a --round b"]}, "'a --round b'"),
    ],
)
def test_the_readers_errors_name_pythons_options_and_leave_cells_alone(table, message):
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame({"debtor": ["A"], "creditor": ["B"], **table}))


def test_a_plans_minor_units_are_not_read_back_as_major_ones():
    with pytest.raises(InputError, match="'amount_minor' counts minor units"):
        read(chain().payments)
    both = chain().payments.assign(amount=[100, 40])
    assert read(both).liabilities["amount_minor"].tolist() == [10000, 4000]


def test_whole_invoices_and_a_gross_party_from_tables():
    rows = [("1", "A", "B", 900), ("2", "A", "B", 80), ("3", "B", "A", 30)]
    invoices = pd.DataFrame(rows, columns=["id", "debtor", "creditor", "amount"])
    policy = {"constraints": {"whole_invoices": True}}
    parties = pd.DataFrame({"entity": ["B"], "netting": ["gross"]})
    plan = solve(invoices, {"A": 50, "B": 30}, policy, parties=parties)
    assert plan.statement[["period", "obstacle"]].to_numpy().tolist() == [
        [0, "too-large"],
        [2, ""],
        [1, ""],
    ]
