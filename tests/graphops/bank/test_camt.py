import datetime as dt
import random
import re
from decimal import Decimal

import pytest

from graphops.bank.reports import Balance
from graphops.errors import InputError
from tests.support.bank_reports import Account, Entry, camt053, camt054, leaf, tag

OWN, OTHER = "DE89370400440532013000", "NL91ABNA0417164300"
DAY = dt.date(2030, 1, 7)


def money(amount, currency="EUR"):
    return f'<Amt Ccy="{currency}">{amount}</Amt>'


def balance(code, amount, direction="CRDT", currency="EUR", subtype=""):
    kind = tag("Tp", leaf("CdOrPrtry/Cd", code), leaf("SubTp/Cd", subtype))
    return tag(
        "Bal", kind, money(amount, currency), leaf("CdtDbtInd", direction), leaf("Dt/Dt", DAY)
    )


def entry(amount, direction, *more, status="BOOK", currency="EUR", day=f"<Dt>{DAY}</Dt>"):
    fields = money(amount, currency), leaf("CdtDbtInd", direction), leaf("Sts/Cd", status)
    return tag("Ntry", *fields, tag("BookgDt", day), *more)


def details(*transactions, batch=""):
    return tag("NtryDtls", tag("Btch", batch), *(tag("TxDtls", each) for each in transactions))


def paid(end_to_end_id, *more):
    return leaf("Refs/EndToEndId", end_to_end_id) + "".join(more)


def statement(*parts, pagination=""):
    return tag("Stmt", leaf("Id", "S"), pagination, leaf("Acct/Id/IBAN", OWN), *parts)


def document(*statements, header=""):
    created = leaf("CreDtTm", "2030-01-09T06:00:00")
    return tag("Document/BkToCstmrStmt", tag("GrpHdr", created, header), *statements)


@pytest.fixture
def only(read):
    def only(*parts):
        (found,) = read(document(statement(*parts))).statements
        return found

    return only


def amounts(found):
    return [(booking.end_to_end_id, str(booking.amount)) for booking in found.bookings]


@pytest.mark.parametrize("version", ["02", "04", "08", "13"])
def test_a_statement_gives_each_field_exactly(read, version):
    payment = Entry("-9007199254740993.01", DAY, "E1", OTHER, "B1", "M1", "R1")
    account = Account(OWN, DAY, [payment, Entry("0.10", DAY)], opening="-5.00", id="7")
    (found,) = read(camt053(account, version=version)).statements
    assert (found.id, found.account, found.currency, found.faults) == ("7", OWN, "EUR", ())
    assert found.opening == Balance(DAY, Decimal("-5.00"))
    assert found.closing == Balance(DAY, Decimal("-9007199254740997.91"))
    first, second = found.bookings
    assert first[:11] == (
        *("line 4, entry 1", Decimal(payment.amount), DAY, DAY, False, False),
        *("E1", "B1", "M1", "R1", OTHER),
    )
    assert (second.amount, second.end_to_end_id, second.instructed) == (Decimal("0.10"), "", None)


def test_notifications_and_intraday_reports_have_no_balances(read):
    account = Account(OWN, DAY, [Entry("-1.00", DAY, "E1")])
    intraday = (
        camt053(account).replace("BkToCstmrStmt", "BkToCstmrAcctRpt").replace("Stmt>", "Rpt>")
    )
    for text in (camt054(account), intraday):
        (found,) = read(text).statements
        assert (found.opening, found.closing, amounts(found)) == (None, None, [("E1", "-1.00")])


@pytest.mark.parametrize("version", ["02", "08"])
def test_a_batch_is_its_transactions_and_what_they_leave(read, version):
    parts = (Entry("-10.00", DAY, "E1"), Entry("-20.00", DAY, "E2"))
    batches = [
        Entry("-30.00", DAY, batch_id="B", details=parts),
        Entry("-30.40", DAY, batch_id="B", details=parts),
        Entry("-30.00", DAY, batch_id="B", message_id="M", count=2),
    ]
    (found,) = read(camt053(Account(OWN, DAY, batches), version=version)).statements
    itemised = [("E1", "-10.00"), ("E2", "-20.00")]
    assert amounts(found) == [*itemised, *itemised, ("", "-0.40"), ("", "-30.00")]
    assert [booking.batch_id for booking in found.bookings] == ["B", "B", "B", "B", "", "B"]
    assert (found.bookings[-1].message_id, found.entry_count, found.faults) == ("M", 3, ())


DEBIT, CREDIT = leaf("CdtDbtInd", "DBIT"), leaf("CdtDbtInd", "CRDT")


@pytest.mark.parametrize(
    ("batch", "expected"),
    [
        (
            details(paid("A", money("12"), DEBIT), paid("B", money("2"), CREDIT)),
            [("A", "-12"), ("B", "2")],
        ),
        (
            details(paid("A", money("4"), CREDIT), paid("B", money("6"), CREDIT)),
            [("A", "-4"), ("B", "-6")],
        ),
        (details(paid("A"), paid("B")), [("A", "0"), ("B", "0"), ("", "-10")]),
        (details(paid("A", money("4")), batch=leaf("NbOfTxs", 3)), [("A", "-4"), ("", "-6")]),
        (details(leaf("Refs/PmtInfId", "B"), batch=leaf("NbOfTxs", 3)), [("", "-10")]),
        (
            details(*(paid(name, money("1", "USD")) for name in "ABC")),
            [("A", "-3.33"), ("B", "-3.34"), ("C", "-3.33")],
        ),
        (
            details(paid("A", money("1", "USD")), paid("B", money("1", "JPY"))),
            [("A", "0"), ("B", "0"), ("", "-10")],
        ),
    ],
    ids=["netted", "opposite", "no amounts", "partly", "whole", "one rate", "two rates"],
)
def test_odd_batches_still_add_up(only, batch, expected):
    assert amounts(only(entry("10", "DBIT", batch))) == expected


def test_the_bookings_of_any_batch_add_up_to_it(only):
    rng = random.Random(1)
    totals = [Decimal(rng.randrange(1, 10**12)).scaleb(-2) for _ in range(200)]
    entries = []
    for total in totals:
        codes = rng.choice([["EUR"], ["USD"], ["EUR", "USD"]])
        parts = [
            paid("E", money(rng.randrange(10**9), rng.choice(codes)), rng.choice([DEBIT, CREDIT]))
            for _ in range(rng.randrange(6))
        ]
        entries.append(entry(total, "DBIT", details(*parts)))
    sums = [Decimal(0)] * len(totals)
    for booking in only(*entries).bookings:
        assert booking.amount.as_tuple().exponent >= -2
        sums[int(re.search(r"entry (\d+)", booking.place)[1]) - 1] -= booking.amount
    assert sums == totals


def charge(amount, included):
    return tag("Rcrd", money(amount), DEBIT, leaf("ChrgInclInd", included))


@pytest.mark.parametrize(
    ("direction", "detail", "instructed"),
    [
        ("DBIT", tag("AmtDtls/InstdAmt", money("110", "USD")), (110, "USD")),
        ("DBIT", tag("AmtDtls/TxAmt", money("98")), (98, "EUR")),
        ("DBIT", tag("Chrgs", money("2"), DEBIT), (98, "EUR")),
        ("CRDT", tag("Chrgs", charge("2", "true"), charge("5", "false")), (102, "EUR")),
        ("DBIT", tag("Chrgs", charge("2", "false")), (None, "")),
        ("DBIT", tag("Chrgs", charge("2", "")), (None, "")),
    ],
)
def test_charges_and_exchange_are_left_out_of_what_was_ordered(only, direction, detail, instructed):
    (booking,) = only(entry("100", direction, details(paid("E", detail)))).bookings
    assert abs(booking.amount) == 100
    assert (booking.instructed, booking.instructed_currency) == instructed


@pytest.mark.parametrize(
    ("of_entry", "of_detail", "is_return"),
    [
        (leaf("RvslInd", "true"), "", True),
        (leaf("RvslInd", "1"), "", True),
        ("", leaf("RtrInf/Rsn/Cd", "AC04"), True),
        (leaf("BkTxCd/Domn/Fmly/SubFmlyCd", "RRTN"), "", True),
        ("", leaf("BkTxCd/Prtry/Cd", "NTRF+159+9310"), True),
        (leaf("RvslInd", "false"), "<RtrInf/>" + leaf("BkTxCd/Prtry/Cd", "NTRF+166"), False),
    ],
)
def test_a_return_moves_money_the_way_that_its_own_indicator_says(
    only, of_entry, of_detail, is_return
):
    (booking,) = only(entry("5", "CRDT", of_entry, details(paid("E", of_detail)))).bookings
    assert (booking.amount, booking.is_return) == (5, is_return)
    assert booking.reason == ("AC04" if "AC04" in of_detail else "")


@pytest.mark.parametrize(("debtor", "creditor"), [(OWN, OTHER), (OTHER, OWN)])
def test_a_return_names_the_other_account_in_either_role(only, debtor, creditor):
    parties = leaf("DbtrAcct/Id/IBAN", debtor) + leaf("CdtrAcct/Id/IBAN", creditor)
    returned = entry("5", "CRDT", leaf("RvslInd", "true"), details(tag("RltdPties", parties)))
    assert only(returned).bookings[0].other_account == OTHER


def test_only_booked_entries_count_towards_the_balance(read):
    entries = [entry("1", "DBIT", status=each) for each in ("BOOK", "PDNG", "FUTR", "INFO", "ODD")]
    report = read(document(statement(balance("OPBD", "1"), balance("CLBD", "0"), *entries)))
    (found,) = report.statements
    assert [booking.is_pending for booking in found.bookings] == [False, True, True, True]
    assert found.faults == ()
    assert "entry 4: for information only" in report.notes[0]
    assert "entry 5: the status 'ODD' is taken as pending" in report.notes[1]


@pytest.mark.parametrize(
    ("booked", "value", "days"),
    [
        ("<DtTm>2030-01-07T23:30:00.5-05:00</DtTm>", "<Dt>2030-01-08+01:00</Dt>", (7, 8)),
        ("", "<DtTm>2030-01-08T00:00:00Z</DtTm>", (8, 8)),
        ("", "", (9, 9)),
    ],
)
def test_days_are_as_the_bank_wrote_them(only, booked, value, days):
    (booking,) = only(entry("1", "DBIT", tag("ValDt", value), day=booked)).bookings
    assert (booking.day.day, booking.value_day.day) == days


def test_available_and_interim_balances_are_no_closing_balance(only):
    others = [balance(code, "999") for code in ("OPAV", "CLAV", "FWAV", "ITBD", "ITAV")]
    found = only(*others, balance("PRCD", "3", "DBIT"), balance("CLBD", "3", "DBIT"))
    assert (found.opening.amount, found.closing.amount, found.faults) == (-3, -3, ())
    assert only(balance("OPBD", "3"), *others, entry("1", "DBIT")).closing is None


def test_balances_that_do_not_add_up_are_a_fault(only):
    (fault,) = only(balance("OPBD", "10"), balance("CLBD", "8.99"), entry("1", "DBIT")).faults
    assert "give 9 EUR, but the closing is 8.99" in fault
    found = only(balance("OPBD", "10"), balance("CLBD", "9", currency="SEK"), entry("1", "DBIT"))
    assert found.closing is None
    assert "2 currencies (EUR, SEK)" in found.faults[0]


def test_an_account_in_two_currencies_is_two_statements(read):
    parts = [
        balance(code, "1", currency=each) for code in ("OPBD", "CLBD") for each in ("EUR", "USD")
    ]
    statements = read(document(statement(*parts, entry("0", "DBIT", currency="USD")))).statements
    assert {(each.currency, len(each.bookings), each.faults) for each in statements} == {
        ("EUR", 0, ()),
        ("USD", 1, ()),
    }


def numbered(number, is_last):
    return tag("StmtPgntn", leaf("PgNb", number), leaf("LastPgInd", is_last))


@pytest.mark.parametrize(
    ("first_ends", "second_starts", "numbers"),
    [
        (balance("CLBD", "9", subtype="INTM"), balance("OPBD", "9", subtype="INTM"), ("", "")),
        (balance("ITBD", "9"), balance("ITBD", "9"), ("", "")),
        (balance("CLBD", "9"), balance("OPBD", "9"), (numbered(1, "false"), numbered(2, "true"))),
    ],
)
def test_pages_are_joined_and_only_the_last_closes(read, first_ends, second_starts, numbers):
    first = statement(balance("OPBD", "10"), first_ends, entry("1", "DBIT"), pagination=numbers[0])
    last = statement(second_starts, balance("CLBD", "7"), entry("2", "DBIT"), pagination=numbers[1])
    (whole,) = read(document(first, last)).statements
    assert (whole.opening.amount, whole.closing.amount, whole.faults) == (10, 7, ())
    assert (whole.entry_count, whole.is_continued) == (2, False)
    assert read(document(first)).statements[0].closing is None
    (rest,) = read(document(last)).statements
    assert (rest.is_continued, rest.closing.amount) == (True, 7)


def test_a_message_with_more_pages_leaves_its_last_statement_open(read):
    whole = statement(balance("OPBD", "1"), balance("CLBD", "1"))
    report = read(document(whole, whole, header=leaf("MsgPgntn/LastPgInd", "false")))
    assert [each.closing is None for each in report.statements] == [False, True]


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (entry("1,50", "DBIT"), "Ntry has a faulty Amt: '1,50' is not an amount"),
        *(
            (entry(amount, "DBIT"), "is not an amount")
            for amount in ("-1", "1e3", "NaN", "1_0", ".", "\u0661", "9" * 19)
        ),
        (entry("1.005", "DBIT"), "1.005 is finer than the 2 decimals of EUR"),
        (entry("1", "DBIT", currency=""), "'' is not a currency code"),
        (entry("1", "DBIT", money("2")), "'1 2' is not an amount"),
        (entry("", "DBIT"), "Ntry has no Amt"),
        (entry("1", "D"), "has the CdtDbtInd 'D', and needs CRDT or DBIT"),
        (entry("1", "DBIT", day="<Dt>07.01.2030</Dt>"), "has the date '07.01.2030'"),
        (entry("1", "DBIT", day="<Dt>2030-02-30</Dt>"), "has the date '2030-02-30'"),
        (balance("CLBD", "1", ""), "Bal has the CdtDbtInd ''"),
        (details(paid("E")), "TxDtls does not belong in Stmt"),
    ],
)
def test_a_faulty_value_is_refused_with_its_line(read, faulty, message):
    with pytest.raises(InputError, match=f"report.dat, line 3: .*{re.escape(message)}"):
        read("\n" + document(statement(entry("1", "DBIT"), "\n", faulty)))
