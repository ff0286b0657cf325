import datetime as dt
from decimal import Decimal

import networkx as nx
import openpyxl
import pyarrow.parquet as pq

from graphops.files.write import workbook
from graphops.files.write.graphml import write_graphml
from graphops.files.write.parquet import write_parquet
from graphops.files.write.workbook import write_workbook
from tests.support.builders import ledger_of
from tests.support.plans import AWKWARD_NAMES, awkward_plan, plan_of, trade_plan

HUGE = 12_345_678_901_234_567


def huge_plan():
    return plan_of(ledger_of([("A", "B", HUGE), ("B", "A", 1)]), solver="none")


def sheets_of(verified, folder):
    write_workbook(verified, folder)
    return openpyxl.load_workbook(folder / "plan.xlsx")


def test_the_workbook_has_numbers_and_dates_in_each_currencys_format(tmp_path):
    book = sheets_of(trade_plan(), tmp_path)
    assert book.sheetnames == [
        *("Summary", "Periods", "Statement", "Payments", "Injections", "Positions")
    ]
    assert list(book["Summary"].values)[1][:5] == ("EUR", 189.99, 90, 85, 14.99)
    assert list(book["Periods"].values)[2] == (2, dt.datetime(2030, 1, 8), "EUR", 35, 5)
    assert list(book["Payments"].values)[1] == (1, dt.datetime(2030, 1, 7), "Ann", "Bob", "EUR", 50)
    assert [book["Payments"][cell].number_format for cell in ("F2", "F5")] == ["#,##0.00", "#,##0"]


def test_awkward_names_are_text_cells_and_no_cell_is_a_formula(tmp_path):
    book = sheets_of(awkward_plan(), tmp_path)
    names = [openpyxl.utils.escape.unescape(cell.value) for cell in book["Positions"]["A"][1:]]
    assert sorted(names) == sorted(AWKWARD_NAMES)
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert "f" not in {cell.data_type for cell in cells}
    assert {cell.quotePrefix for cell in cells if cell.value == "=1+1"} == {True}


def test_a_column_with_more_digits_than_excel_keeps_is_text(tmp_path):
    rows = list(sheets_of(huge_plan(), tmp_path)["Statement"].values)
    assert [row[4:6] for row in rows[1:]] == [("123456789012345.67", 0.01), ("0.01", 0.01)]


def test_a_long_table_goes_on_in_more_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    book = sheets_of(trade_plan(), tmp_path)
    parts = [list(book[name].values) for name in book.sheetnames if name.startswith("Statement")]
    assert [[row[0] for row in part] for part in parts] == [
        ["id", "A-early", "A-late"],
        ["id", "B-1", "C-1"],
        ["id", "C-held", "D-1"],
    ]


def test_parquet_has_exact_decimals_and_dates(tmp_path):
    write_parquet(trade_plan(), tmp_path)
    *_, yen = pq.read_table(tmp_path / "parquet" / "payments.parquet").to_pylist()
    assert yen == {
        **{"period": 1, "date": dt.date(2030, 1, 7), "debtor": "Dee", "creditor": "Ann"},
        **{"currency": "JPY", "amount": Decimal(1200), "amount_minor": 1200},
    }
    assert pq.read_table(tmp_path / "parquet" / "injections.parquet").num_rows == 0


def test_parquet_and_graphml_keep_every_digit(tmp_path):
    write_parquet(huge_plan(), tmp_path)
    write_graphml(huge_plan(), tmp_path)
    first, _ = pq.read_table(tmp_path / "parquet" / "statement.parquet").to_pylist()
    assert first["amount"] == Decimal("123456789012345.67")
    graph = nx.read_graphml(tmp_path / "graphml" / "EUR.graphml")
    assert graph.edges["n0", "n1"]["amount_minor"] == HUGE


def labelled(path):
    graph = nx.read_graphml(path)
    return nx.relabel_nodes(graph, dict(graph.nodes(data="label")))


def test_graphml_has_a_file_per_currency_and_an_edge_per_pair(tmp_path):
    write_graphml(trade_plan(), tmp_path)
    euros, yen = (labelled(tmp_path / "graphml" / f"{code}.graphml") for code in ("EUR", "JPY"))
    edge = euros.edges["Ann", "Bob"]
    assert [edge[name] for name in ("amount", "set_off", "paid", "remaining")] == [100, 30, 65, 5]
    assert euros.nodes["Ann"]["cash_minor"] == 5000
    assert (list(yen.edges), yen.graph["currency"]) == ([("Dee", "Ann")], "JPY")


def test_graphml_keeps_awkward_names(tmp_path):
    write_graphml(awkward_plan(), tmp_path)
    assert set(labelled(tmp_path / "graphml" / "EUR.graphml")) == set(AWKWARD_NAMES)
