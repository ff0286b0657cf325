import pytest

from graphops.errors import InputError
from graphops.files.chart_of_accounts import read_chart
from graphops.files.read import ReadOptions, read_deals, read_ledger

DECIMALS = {"EUR": 2, "USD": 2, "JPY": 0}
HEADER = "id,date,buy_currency,buy_amount,sell_currency,sell_amount"


@pytest.fixture
def saved(tmp_path):
    def saved(*lines):
        (tmp_path / "file.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "file.csv"

    return saved


@pytest.mark.parametrize(
    "lines",
    [
        (HEADER, "007,2030-01-31,JPY,1600000,EUR,10010.50"),
        (HEADER, '007,2030-01-31,jpy,"1,600,000",eur,"-10,010.50"'),
        (
            "Ticket,Date,Settlement date,Buy ccy,Buy amt,Sell ccy,Sell amt,Status",
            "007,2030-01-29,2030-01-31,JPY,1600000,EUR,10010.50,Settled",
            "008,2030-01-29,2030-01-31,JPY,1600000,EUR,10010.50,Cancelled",
            "009,2030-01-29,2030-01-31,JPY,1600000,EUR,10010.50,Quoted",
        ),
        (
            f"{HEADER},cancelled",
            "007,2030-01-31,JPY,1600000,EUR,10010.50,no",
            "008,2030-01-31,JPY,1600000,EUR,10010.50,X",
        ),
        (
            "Deal ID;Trade date;Value date;Bought ccy;Bought amount;Sold ccy;Sold amount;Rate",
            "007;29.01.2030;31.01.2030;JPY;1.600.000;EUR;10.010,50;159,83",
        ),
    ],
)
def test_deals_are_read_as_people_save_them(saved, lines):
    (deal,) = read_deals(saved(*lines), DECIMALS)[0].itertuples(index=False)
    assert (deal.id, str(deal.date.date()), deal.row) == ("007", "2030-01-31", 2)
    assert deal[2:6] == ("JPY", 1_600_000, "EUR", 10_010_50)


def test_either_amount_may_show_the_decimal_mark(saved):
    file = saved(HEADER.replace(",", ";"), "1;31.01.2030;JPY;160.000;EUR;1.000,50")
    assert read_deals(file, DECIMALS)[0]["buy_minor"].tolist() == [160_000]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,2030-01-31,CHF,1,EUR,1", "none of the book's"),
        ("2,2030-01-31,EUR,1,EUR,1", "the same currency"),
        ("2,2030-01-31,USD,0,EUR,1", "not above zero"),
        ("2,2030-01-31,JPY,1.5,EUR,1", "1.5"),
        ("1.23457E+11,2030-01-31,USD,6,EUR,4", "a spreadsheet has rounded"),
        ("2,,USD,1,EUR,1", "date is missing"),
        ("1,2030-01-31,USD,6,EUR,4", "another deal above"),
    ],
)
def test_a_faulty_deal_is_refused_by_row(saved, row, message):
    with pytest.raises(InputError, match=f"row 3: .*{message}"):
        read_deals(saved(HEADER, "1,2030-01-31,USD,5,EUR,4", row), DECIMALS)


@pytest.mark.parametrize("status", ["Pending", "Amended", "Awaiting approval"])
def test_a_deal_that_may_not_have_been_made_is_refused(saved, status):
    rows = "1,2030-01-31,USD,5,EUR,4,Done", f"2,2030-01-31,USD,5,EUR,4,{status}"
    with pytest.raises(InputError, match=f"row 3: .*'{status}' does not say whether"):
        read_deals(saved(f"{HEADER},Deal status", *rows), DECIMALS)


def test_a_status_takes_the_meaning_that_it_is_given(saved):
    rows = "1,2030-01-31,USD,5,EUR,4,Amended", "2,2030-01-31,USD,5,EUR,4,Lapsed"
    options = ReadOptions(meanings={"amended": "open", "Lapsed": "void"})
    assert read_deals(saved(f"{HEADER},Status", *rows), DECIMALS, options)[0]["id"].tolist() == [
        "1"
    ]


@pytest.mark.parametrize(
    ("number", "is_rounded"),
    [("1.23457E+11", True), ("1,2E+15", True), ("1E+11", True), ("RE+11", False)],
)
def test_an_invoice_number_that_a_spreadsheet_has_rounded_is_warned_of(saved, number, is_rounded):
    reading = read_ledger(saved("id,debtor,creditor,amount", "7,A,B,5", f'"{number}",A,B,5'))
    warnings = [note for note in reading.coded_notes() if note.is_warning]
    assert [f"row 3: the id '{number}'" in str(note) for note in warnings] == [True] * is_rounded


def test_the_centres_cash_is_no_unknown_partys(saved, tmp_path):
    (cash := tmp_path / "cash.csv").write_text("entity,cash\nA,1\nB,1\nNetting centre,1\nZ,1\n")
    (note,) = read_ledger(saved("debtor,creditor,amount", "A,B,5"), cash).notes
    assert "matches 1 row: 'Z'" in note


def test_the_closest_row_of_a_chart_gives_the_code(saved):
    rows = "bank,1200,,", "bank,1210,A,", "Bank,1211,A,usd"
    chart = read_chart(saved("account,code,party,currency", *rows), ["bank", "payables"])
    asked = ("bank", "B", "", "USD"), ("bank", "A", "", "EUR"), ("bank", "A", "B", "USD")
    assert [chart.code(*x) for x in asked] == ["1200", "1210", "1211"]
    assert chart.code("payables", "A", "B", "USD") == "payables"
    with pytest.raises(InputError, match="row 2: there is no account 'bnak'"):
        read_chart(saved("account,code", "bnak,1"), ["bank"])
    assert read_chart(saved("account,code,remark", "bank,1,Giro"), ["bank"]).parties == set()
    with pytest.raises(InputError, match="unknown column 'entiti'"):
        read_chart(saved("account,code,entiti", "bank,1,A"), ["bank"])


def test_a_payment_reference_is_read_and_checked(saved):
    header = "id,debtor,creditor,amount,payment_reference"
    reading = read_ledger(saved(header, "1,A,B,5,RF18 5390 0754 7034", "2,A,B,5,", "3,A,B,5,PO 7"))
    assert reading.ledger.references == {"1": "RF18539007547034"}
    with pytest.raises(InputError, match=r"row 2: .*wrong check digits"):
        read_ledger(saved(header, "1,A,B,5,RF19539007547034"))
