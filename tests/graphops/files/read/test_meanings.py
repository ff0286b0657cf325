"""What an export's columns mean. In a table, ` / ` ends a line."""

import re
import shlex

import pytest

from flows.cli import main

PLAIN = "Debtor,Creditor,Amount"


def lines(table):
    return table.replace(" / ", "\n")


@pytest.fixture
def owed(read):
    """The open invoices as `A>B 12.50 EUR`, with `held` after those on hold."""

    def describe(table, **options):
        invoices = read(lines(table), **options).ledger.liabilities
        return "; ".join(
            f"{row.debtor}>{row.creditor} {row.amount_minor / 100:g}"
            + (f" {row.currency}" if row.currency != "XXX" else "")
            + (" held" if row.hold else "")
            for row in invoices.itertuples()
            if row.amount_minor
        )

    return describe


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        # Currencies.
        (f"{PLAIN},Billed in / A,B,9,NOK / B,A,9,DKK", "A>B 9 NOK; B>A 9 DKK"),
        (f"{PLAIN},Local Currency,Txn Currency / A,B,9,EUR,CHF", "A>B 9 CHF"),
        ("Payer,Payee,Amount in LC,LCurr,Amount in DC,Crcy / A,B,8,EUR,9,USD", "A>B 9 USD"),
        (f"{PLAIN},Currency,Amount EUR / A,B,9,USD,8", "A>B 9 USD"),
        # Open and paid amounts.
        (f"{PLAIN},Nog te betalen / A,B,90,40 / A,C,20,0", "A>B 40"),
        (f"{PLAIN},Balance / A,B,90,40 / A,C,25,25", "A>B 40; A>C 25"),
        (f"{PLAIN},Paid to date / A,B,90,40 / A,C,20,", "A>B 50; A>C 20"),
        (f"{PLAIN},Paid,Due / A,B,45000,5000,40000", "A>B 40000"),
        ("Debtor,Creditor,Amount Due,Amount Paid / A,B,50,40", "A>B 50"),
        (f"{PLAIN},Open / A,B,90,90 / A,B,30,-10", "A>B 80"),
        # Statuses and clearing dates.
        (f"{PLAIN},Zustand / A,B,1,offen / A,B,2,storniert / A,B,3,gesperrt", "A>B 1; A>B 3 held"),
        (f"{PLAIN},x / A,B,1,Unpaid / A,B,2,PAID", "A>B 1"),
        (f"{PLAIN},Paid? / A,B,1,no / A,B,2,yes", "A>B 1"),
        (f"{PLAIN},Status,Payment Status / A,B,1,Draft,Not Paid / A,B,2,Posted,Not Paid", "A>B 2"),
        (f"{PLAIN},Id,Status / A,B,5,7,Open / A,B,5,7,Paid", "A>B 5 held"),
        (f"{PLAIN},Team,Open Orders / A,B,5,AP,2 / A,B,6,AR,0", "A>B 5; A>B 6"),
        (f"{PLAIN},Status / A,B,5,Partially paid", "A>B 5 held"),
        (f"{PLAIN},Open Amount,Status / A,B,5,5,Paid / A,B,6,0,Archived", "A>B 5 held"),
        (f"{PLAIN},Ausgleichsdatum / A,B,1,00.00.0000 / A,B,2,14.12.2029", "A>B 1"),
        (f"{PLAIN},Clearing Document / A,B,1, / A,B,2,1500000031", "A>B 1"),
        # Types, marks and signs.
        (f"{PLAIN},Nature / A,B,90,Facture / A,B,20,Avoir", "A>B 70"),
        (f"{PLAIN},Type / A,B,90,Invoice / A,B,-20,Credit Memo / A,B,-5,Journal", "A>B 65"),
        (f"{PLAIN},Is Credit Note / A,B,90,no / A,B,20,yes", "A>B 70"),
        ("Company,Customer,Amount,D/C / A,B,90,D / A,B,20,C", "B>A 70"),
        ("Company,Vendor,Amount,S/H / A,B,90-,H / A,B,20,S", "A>B 70"),
        ("Company,Vendor,Debit,Credit / A,B,,90 / A,B,20,", "A>B 70"),
        ("Company,Customer,Amount / A,B,90.00 / A,B,20.00 CR", "B>A 70"),
        ("Company,Vendor,Amount / A,B,-90 / A,C,-30 / A,B,20", "A>B 70; A>C 30"),
        ("Company,Vendor,Type,Amount / A,B,Bill,(90)", "A>B 90"),
        ("Entity,Partner,Amount,Dr/Cr / A,B,90,Dr / A,C,20,Dr", "B>A 90; C>A 20"),
        (
            "Entity,Partner,Amount,Ledger / A,B,90,AR / A,C,-20,AP / A,C,-5,AP",
            "B>A 90; A>C 20; A>C 5",
        ),
        # Holds.
        (f"{PLAIN},Zahlsperre / A,B,1, / A,B,2,R", "A>B 1; A>B 2 held"),
        (f"{PLAIN},Hold Reason / A,B,1, / A,B,2,Price", "A>B 1; A>B 2 held"),
    ],
)
def test_a_column_is_read_by_its_values(owed, table, expected):
    assert owed(table) == expected


@pytest.mark.parametrize(
    ("table", "column", "totals"),
    [
        (f"{PLAIN},Kvar / A,B,90,40 / A,C,20,20", "Kvar", ["110.00", "60.00", "50.00"]),
        ("Debtor,Creditor,Net Amount,VAT / A,B,100,19", "VAT", ["100.00", "119.00"]),
        (f"{PLAIN},Payments / A,B,500,2 / A,C,300,0", "Payments", ["800.00", "798.00"]),
        (f"{PLAIN},Balance / A,B,90,90 / A,B,-50,40", "Balance", ["40.00", "50.00"]),
        (f"{PLAIN},Books of / A,B,9,A / A,B,9,B", "Books of", ["18.00", "9.00"]),
        (f"{PLAIN},Tax,Gross / A,B,100,19,119", "Gross", ["100.00", "119.00"]),
        (f"{PLAIN},Status / A,B,1,Open / A,B,2,Zu", "Status", ["3.00", "1.00", "3.00", "3.00"]),
        (f"{PLAIN},Type / A,B,9,Invoice / A,B,2,Korekta", "Type", ["11.00", "7.00", "11.00"]),
        (f"{PLAIN},Note / A,B,9,rent / A,B,5,steel / A,B,2,Void", "Note", ["16.00", "14.00"]),
        ("Company,Vendor,Amount,K / A,B,9,H / A,B,2,S", "K", ["11.00", "7.00"]),
        ("Entity,Partner,Amount / A,B,9", "Partner", ["9.00", "9.00"]),
        ("Company,Buyer,Vendor,Amount / A,Desk,B,9", "Company", ["9.00", "9.00"]),
        (f"{PLAIN},Currency,FC Amount / A,B,8,USD,9", "FC Amount", ["8.00", "9.00"]),
        (f"{PLAIN},Ccy,Orig Amount,Orig Ccy / A,B,8,EUR,9,USD", "Orig Ccy", ["8.00", "9.00"]),
    ],
)
def test_a_refusal_gives_each_readings_total_and_a_flag_that_works(
    refusal, save, capsys, table, column, totals
):
    message = refusal(lines(table))
    offers = re.findall(r"With (.*?), (?:by the payables )?([\d.]+) ", message)
    assert repr(column) in message
    assert [total for _, total in offers] == totals
    for flags, total in offers:
        assert main(["check", str(save(lines(table))), *shlex.split(flags)]) == 0
        assert re.search(rf"liabilities: +\d, in all {total}", capsys.readouterr().out)


def test_negative_payables_alone_could_be_credit_notes(refusal, owed):
    table = "Company,Vendor,Amount / A,B,-9 / A,C,-2"
    assert "--invoice-sign negative, 11.00" in refusal(lines(table))
    assert owed(table, invoice_sign="negative") == "A>B 9; A>C 2"
    assert owed(table, invoice_sign="positive") == ""


def test_where_keeps_or_drops_rows_and_vouches_for_the_status_that_it_names(owed, refusal):
    table = f"{PLAIN},Status / A,B,1,Released / A,B,2,Parked / A,B,3,Open"
    assert owed(table, where=["status=released,Open"]) == "A>B 1; A>B 3"
    assert owed(table, where=["Status!=Released,Parked"]) == "A>B 3"
    assert "unknown status 'Parked'" in refusal(lines(table), where=["Status!=Released"])
    assert "Did you mean 'Status'" in refusal(lines(table), where=["Statos=Open"])


def test_a_payment_that_may_have_settled_a_paid_invoice_is_not_taken_off_again(refusal):
    table = f"{PLAIN},Type,Status / A,B,9,Invoice,Paid / A,B,9,Payment, / A,B,20,Invoice,Open"
    assert "row 3: a payment with no status" in refusal(lines(table))


def test_a_due_date_is_found_under_a_longer_header(read):
    due = read(lines(f"{PLAIN},Discount Due,Net due dt / A,B,1,2030-01-05,2030-02-01"))
    assert str(due.ledger.liabilities["due_date"][0].date()) == "2030-02-01"


def test_lines_of_one_invoice_and_its_direction_are_pointed_out(notes, owed):
    table = "Invoice,From,To,Amount,Item / 7,A,B,5,bolts / 7,A,B,5,nuts"
    assert "differs from the earlier one in 'Item'" in notes(lines(table))
    assert "an invoice goes from its creditor" in notes(lines(table))
    assert (owed(table), owed(table, sum_lines=True)) == ("A>B 5", "A>B 10")


def test_columns_that_are_now_read_leave_generated_ids_as_they_were(read):
    plain = read(lines(f"{PLAIN} / A,B,90")).ledger.liabilities["id"]
    rich = read(lines(f"{PLAIN},Num,Ref,Date,Open,Status / A,B,90,71,X,2030-01-02,40,Open"))
    assert rich.ledger.liabilities["id"].tolist() == plain.tolist()


def test_rounding_float_noise_does_not_take_large_amounts_past_the_limit(debts):
    table = f"{PLAIN} / A,B,2500000000000 / B,A,4100000.000000001"
    assert debts(lines(table), round=True) == [("A", "B", 25 * 10**13), ("B", "A", 41 * 10**7)]
