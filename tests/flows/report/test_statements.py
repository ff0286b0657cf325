from collections import Counter
from decimal import Decimal
from html.parser import HTMLParser

import pytest

from flows.report.party_entries import party_statements
from flows.report.statements import write_statements
from graphops.synthetic import random_ledger
from tests.support.plans import AWKWARD_NAMES, awkward_plan, csv_rows, plan_of, trade_plan


class Page(HTMLParser):
    """A page's tags, and the text of each cell by table class."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.tables, self._row = set(), {}, None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "table":
            self._table = self.tables.setdefault(dict(attributes)["class"], [])
        elif tag == "tr":
            self._row = []
        elif tag in ("td", "th"):
            self._row.append("")

    def handle_data(self, data):
        if self._row:
            self._row[-1] += f" {data}"

    def handle_endtag(self, tag):
        if tag == "tr":
            self._table.append(" | ".join(" ".join(cell.split()) for cell in self._row))
            self._row = None


def statements_of(verified, folder):
    """Each party's files, without their suffix."""
    write_statements(verified, folder)
    index = csv_rows(folder / "statements" / "index.csv")
    return {row["entity"]: folder / "statements" / row["file"] for row in index}


def test_a_statement_can_be_checked_by_hand(tmp_path):
    tables = Page(statements_of(trade_plan(), tmp_path)["Ann"].with_suffix(".html")).tables
    dash = "\N{EN DASH}"
    assert tables["totals"][1:3] == [
        "You owe | 100.00 | 30.00 | 65.00 | 5.00",
        f"You are owed | 30.00 | 30.00 | {dash} | {dash}",
    ]
    assert tables["creditors"][1:3] == [
        f"A-early | Bob | 2030-01-10 | 60.00 | 30.00 | 2030-01-07 30.00 | {dash}",
        f"A-late | Bob | 2030-02-01 | 40.00 | {dash} | 2030-01-07 20.00 2030-01-08 15.00 | 5.00",
    ]
    assert tables["cash"][1:3] == [
        f"2030-01-07 | 50.00 | {dash} | 50.00 | {dash} | 0.00",
        f"2030-01-08 | 0.00 | 15.00 | 15.00 | {dash} | 0.00",
    ]
    assert f"2030-01-07 | Dee | {dash} | 1,200" in tables["transfers"]


def test_a_statement_names_only_the_partys_own_dealings(tmp_path):
    bob = statements_of(trade_plan(), tmp_path)["Bob"]
    for suffix in (".html", ".csv"):
        text = bob.with_suffix(suffix).read_text(encoding="utf-8")
        assert [word for word in ("Dee", "C-1", "C-held", "9.99", "JPY") if word in text] == []
        assert all(word in text for word in ("Ann", "Cy", "A-late", "B-1"))


def test_each_invoices_entries_add_up_to_its_open_amount(tmp_path):
    for stem in statements_of(trade_plan(), tmp_path).values():
        rows, balance = csv_rows(stem.with_suffix(".csv")), Counter()
        for row in rows:
            balance[row["invoice"]] += Decimal(row["amount"]) * (row["entry"] == "open" or -1)
        assert set(balance.values()) == {0}


@pytest.mark.parametrize("bailout", [False, True])
def test_cash_by_day_ends_at_the_verified_closing_cash(bailout):
    ledger = random_ledger(20, 80, "starved")
    verified = plan_of(ledger, periods=6, bailout={"allowed": bailout})
    assert verified.plan.injections.empty != bailout
    closing = {
        party: statement.cash_days(6)[-1].closing_minor
        for party, (statement,) in party_statements(verified).items()
    }
    assert closing == verified.plan.positions.set_index("entity")["closing_cash_minor"].to_dict()


def test_awkward_names_stay_text_inside_the_folder(tmp_path):
    stems = statements_of(awkward_plan(), tmp_path)
    assert set(stems) == set(AWKWARD_NAMES) - {"=1+1"} | {"'=1+1"}
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {tmp_path / "statements"}
    assert len(files) == 2 * len(AWKWARD_NAMES) + 1
    pages = [Page(stem.with_suffix(".html")) for stem in stems.values()]
    assert not {"script", "img", "r"} & set().union(*(page.tags for page in pages))
    creditors = {page.tables["creditors"][1].split(" | ")[1] for page in pages}
    assert creditors | {AWKWARD_NAMES[1]} == set(AWKWARD_NAMES)
    rows = [row for stem in stems.values() for row in csv_rows(stem.with_suffix(".csv"))]
    assert not [cell for row in rows for cell in row.values() if cell.startswith("=")]
