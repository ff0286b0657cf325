import numpy as np
import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.files.read import read_table

HEADER = "debtor,creditor,amount\n"
TWO = [("A", "B", 500), ("B", "C", 650)]


@pytest.mark.parametrize(
    "header",
    ["Payer,Payee,Value", "borrower,lender,exposure", "FROM,TO,Amt", "Entity,Supplier,Amount"],
)
def test_usual_headers_are_read_and_noted(debts, notes, header):
    content = f"{header}\nA,B,5\nB,C,6.5"
    assert debts(content) == TWO
    assert f"{header.split(',')[0]!r} as debtor" in notes(content)


def test_a_company_is_owed_by_its_customers(debts):
    assert debts("Company,Customer,Amount\nB,A,5") == TWO[:1]


def test_columns_are_mapped_by_header_or_position(debts, refusal):
    content = "x,y,z\nB,A,5"
    assert "no column 'debtor' among 'x', 'y', 'z'" in refusal(content)
    assert debts(content, columns={"debtor": "Y", "creditor": "x", "amount": "3"}) == TWO[:1]
    assert debts(HEADER + "B,A,5", columns={"debtor": "creditor", "creditor": "debtor"}) == TWO[:1]
    assert "no column 'Faellig'" in refusal(HEADER + "A,B,5", columns={"due_date": "Faellig"})


def test_a_choice_for_the_liabilities_leaves_the_cash_alone(read):
    owed, cash = "debtor,creditor,n,c\nA,B,5,EUR", "entity,cash,currency\nA,1,USD"
    reading = read(owed, cash, columns={"amount": "n", "currency": "c"})
    assert reading.ledger.cash["currency"].tolist() == ["USD"]


def test_two_columns_for_one_role_need_the_flag(refusal, debts):
    content = "debtor,creditor,amount,Amount\nA,B,9,5"
    assert "--column amount=3" in refusal(content)
    assert debts(content, columns={"amount": "4"}) == TWO[:1]


@pytest.mark.parametrize(
    "content",
    [
        "A B 5\nB C 6.5\n",
        "  A   B   5\n B C   6,5",
        "A;B;5\nB;C;6,5",
        "A\tB\t5\nB\tC\t6.5",
        "# made by hand\nA B 5\nB C 6.5",
        "# creditor debtor amount\nB A 5\nC B 6.5",
        "Debts\n\nA,B,5\nB,C,6.5",
        'debtor, creditor, amount\n"A", "B", "5.00"\n"B", "C", "6.50"',
    ],
)
def test_bare_and_loose_text(debts, content):
    assert debts(content) == TWO


def test_more_columns_without_a_header_need_positions(refusal, debts, read):
    assert "--column debtor=1" in refusal("1,10,20,100\n2,20,30,100")
    positions = {"id": "1", "debtor": "2", "creditor": "3", "amount": "4"}
    assert debts("1,2,3,4\n", columns=positions) == [("2", "3", 400)]
    assert "no column 'debtor' among '0', '1', '2'" in refusal("0,1,2\nA,B,5")
    assert read("A,B,5,EUR").ledger.currencies == ["EUR"]


@pytest.mark.parametrize("header", [HEADER, "debtor,creditor,amount,\n", ""])
def test_an_amount_split_by_its_comma_is_refused(refusal, header):
    assert "more than 3 cells" in refusal(f"{header}A,B,5\nA,C,1,234")


def test_a_quote_that_is_never_closed(refusal):
    assert "row 3: a quotation mark is never closed" in refusal(
        'debtor,creditor,amount,memo\nA,B,5,\nB,C,6,"oops\nC,D,7,\n'
    )


def test_rows_are_numbered_as_lines(refusal):
    assert "row 6" in refusal('Title\n\ndebtor,creditor,amount,memo\nA,B,5,"a\nb"\nA,B,x,\n')
    assert "row 4" in refusal(HEADER + "\nA,B,5\nA,B,x")


@pytest.mark.parametrize("total", ["Total,,11.5", ",Grand total:,11.50", ",,11.5", "B Total,,6.5"])
def test_total_rows_are_skipped(debts, notes, total):
    assert debts(f"{HEADER}A,B,5\nB,C,6.5\n{total}") == TWO
    assert "skipped 1 row of totals (row 4)" in notes(f"{HEADER}A,B,5\nB,C,6.5\n{total}")


@pytest.mark.parametrize("row", [",,12", "Total Energies,,12", "A,,12", "A", "Total,A,1\nTotal,,9"])
def test_a_broken_row_is_not_taken_for_clutter(refusal, row):
    assert "is missing" in refusal(f"{HEADER}A,B,5\n{row}")


def test_a_party_may_be_called_total(read):
    ledger = read(HEADER + "A,B,5\nTotal,A,5", "entity,cash\nA,5\nTotal,5").ledger
    assert (len(ledger.liabilities), len(ledger.cash)) == (2, 2)
    assert len(read(HEADER + "A,B,5", "entity,cash\nA,5\nTotal,5").ledger.cash) == 1


@pytest.mark.parametrize(
    "matrix",
    [
        "bank,A,B,C\nA,0,5,0\nB,0,0,6.5\nC,0,0,0",
        "Exposures\n\n;C;B;A\nA;;5;-\nB;6,5;;\nC;;;",
        "A B C\nA 0 5 0\nB 0 0 6.5\nC 0 0 0",
        "A,B,C\n0,5,0\n0,0,6.5\n0,0,0",
        ",a,b,c,Total\nA,0,5,0,5\nB,0,0,6.5,6.5\nC,0,0,0,0\nTotal,0,5,6.5,11.5",
        pd.DataFrame(np.diag([5, 6.5], 1), index=list("ABC"), columns=list("ABC")),
    ],
)
def test_a_matrix_is_read_either_way_but_never_guessed(debts, refusal, matrix):
    assert "--matrix-rows" in refusal(matrix)
    assert debts(matrix, matrix_rows="debtors") == TWO
    assert debts(matrix, matrix_rows="creditors") == [("B", "A", 500), ("C", "B", 650)]


def test_a_matrix_without_names_is_not_taken_for_a_list(debts, refusal):
    assert "--matrix-rows" in refusal("0 5 1\n2 0 3\n4 6 0")
    assert debts("0 5\n2 0", matrix_rows="debtors") == [("0", "1", 500), ("1", "0", 200)]
    assert len(debts("1 2 3\n2 3 1\n3 1 2")) == 3


def test_faults_of_a_matrix(refusal, debts):
    assert "row 3: 'B' owes itself" in refusal(",A,B\nA,0,5\nB,0,1", matrix_rows="debtors")
    assert "names 'B' twice" in refusal(",A,B\nA,0,5\nB,1,0\nB,2,0", matrix_rows="debtors")
    assert "not a matrix" in refusal("A,B,5\nB,C,6", matrix_rows="debtors")
    assert debts(",B,C\nA,5,0", matrix_rows="debtors") == TWO[:1]


def test_any_small_table_is_read_as_text(save):
    table = read_table(save("Accounts\n\n Entity ;Bank Name\n007; NA\n;\nB;\n"))
    assert table.to_dict("index") == {
        4: {"entity": "007", "bank_name": "NA"},
        6: {"entity": "B", "bank_name": ""},
    }
    with pytest.raises(InputError, match="two columns are named"):
        read_table(save("iban,IBAN\n1,2"))
