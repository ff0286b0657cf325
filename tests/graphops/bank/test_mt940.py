import datetime as dt
import re
from decimal import Decimal

import pytest

from graphops.bank.reports import Balance
from graphops.errors import InputError
from tests.support.bank_reports import Account, Entry, mt940

OWN, OTHER = "DE89370400440532013000", "NL91ABNA0417164300"
DAY = dt.date(2030, 1, 7)
ID = "0123456789ABCDEF0123456789ABCDEF012"
DEBIT = ":61:300107D1,NTRFNONREF"


def statement(*lines, opening="F:C300107EUR10,", closing="F:C300107EUR9,", account=OWN):
    return "\n".join([":20:S", f":25:{account}", f":60{opening}", *lines, f":62{closing}", ""])


@pytest.fixture
def booking(read):
    def booking(*lines):
        ((found,),) = (each.bookings for each in read(statement(*lines)).statements)
        return found

    return booking


def test_statements_give_each_field_exactly(read):
    payment = Entry("-99999999999.01", DAY, ID, OTHER, ID[::-1], bank_reference="R1")
    text = mt940(Account(OWN, DAY, [payment], "1.00"), Account(OTHER, DAY, currency="USD"))
    first, second = read(text).statements
    assert (first.account, first.currency, first.faults) == (OWN, "EUR", ())
    assert first.closing == Balance(DAY, Decimal("-99999999998.01"))
    assert first.bookings[0][:11] == (
        *("line 5, entry 1", Decimal(payment.amount), DAY, DAY, False, False),
        *(ID, ID[::-1], "", "R1", OTHER),
    )
    assert (second.account, second.currency, second.bookings) == (OTHER, "USD", ())


@pytest.mark.parametrize(
    ("mark", "amount", "is_return"),
    [
        *(("C", 1, False), ("D", -1, False), ("RC", -1, True), ("RD", 1, True)),
        # The letter after the mark is the third of the currency.
        *(("CR", 1, False), ("DR", -1, False), ("RCR", -1, True), ("RDR", 1, True)),
    ],
)
def test_a_reversal_has_the_opposite_sign_of_what_it_reverses(booking, mark, amount, is_return):
    found = booking(f":61:300107{mark}1,00NTRFNONREF")
    assert (found.amount, found.is_return) == (amount, is_return)


@pytest.mark.parametrize(
    "details",
    [
        f"116?00SEPA?20EREF+{ID[:22]}?21{ID[22:]}?22KREF+B?23SVWZ+EREF+X?31{OTHER}?32Name",
        f"116~00SEPA~20KREF+B~21EREF+{ID[:22]}~60{ID[22:]}~38{OTHER}",
        f"116?20SVWZ+Invoice 1 KREF: B ?21EREF: {ID[:21]}?22{ID[21:]} IBAN: {OTHER} BIC: X",
        f"/TRTP/SEPA OVERBOEKING/IBAN/{OTHER}/NAME/A/S/PREF/B/REMI/1/EREF/{ID}",
        f"/PREF/B//EREF/{ID}//CNTP/{OTHER}/ABNANL2A/Name///REMI/USTD//1/",
        f"KREF+B IBAN+{OTHER} EREF+{ID} and free text",
    ],
)
def test_ids_are_found_wherever_the_lines_break(booking, details):
    for width in range(5, 66, 3):
        lines = re.findall(f".{{1,{width}}}", details)
        found = booking(DEBIT, ":86:" + "\n".join(lines))
        assert (found.end_to_end_id, found.batch_id, found.other_account) == (ID, "B", OTHER)


def test_words_for_no_id_are_none_and_a_short_reference_is_no_whole_id(booking):
    found = booking(DEBIT + "//NONREF", ":86:116?20EREF+NOTPROVIDED?21KREF+NONREF")
    assert not any((found.end_to_end_id, found.batch_id, found.bank_reference))
    assert found.customer_reference == ""
    cut, whole = (booking(f":61:300107D1,NTRF{text}") for text in (ID[:16], ID))
    assert (cut.customer_reference, cut.end_to_end_id, whole.end_to_end_id) == (ID[:16], "", ID)


@pytest.mark.parametrize(
    ("kind", "details", "reason"),
    [
        ("NTRF", f"159?00RETOURE?20EREF+{ID}?34902", "902"),
        ("NTRF", f"/RTRN/AC04//EREF/{ID}/", "AC04"),
        ("NRTI", f"/EREF/{ID}", ""),
    ],
)
def test_a_return_is_known_by_its_codes(booking, kind, details, reason):
    found = booking(f":61:300107C1,{kind}NONREF", f":86:{details}")
    assert (found.amount, found.is_return, found.end_to_end_id) == (1, True, ID)
    assert found.reason == reason


def test_the_original_amount_is_what_was_ordered(booking):
    found = booking(DEBIT, "/OCMT/USD1,10//CHGS/EUR0,05/")
    assert (found.instructed, found.instructed_currency) == (Decimal("1.10"), "USD")


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("3001021231", ("2029-12-31", "2030-01-02")),
        ("2912310102", ("2030-01-02", "2029-12-31")),
        ("3002300301", ("2030-03-01", "2030-02-28")),
        ("300107    ", ("2030-01-07", "2030-01-07")),
    ],
)
def test_the_booking_day_takes_the_nearest_year(booking, days, expected):
    found = booking(f":61:{days}D1,NTRFNONREF")
    assert (str(found.day), str(found.value_day)) == expected


def test_text_that_looks_like_a_tag_or_follows_the_closing_is_no_entry(read):
    text = statement(DEBIT, ":86:at 12", f":20:15 /EREF/{ID}") + ":64:C300107EUR5,\n:86:/RTRN/X"
    (found,) = read(text).statements
    assert [(each.end_to_end_id, each.is_return) for each in found.bookings] == [(ID, False)]
    assert found.closing.amount == 9


@pytest.mark.parametrize(
    "save",
    [
        lambda text: f"{{1:F01BANKDEFFAXXX}}{{2:I940X}}{{4:\n{text}-}}{{5:{{CHK:1}}}}" * 2,
        lambda text: f"\x01{{1:F01BANKDEFFAXXX}}{{4:{text.rstrip()}-}}\x03\n" * 2,
        lambda text: f"BANKDEFF\n940\n:940:\n{text}-XXX\n" * 2,
        lambda text: text.replace("\n", "\r") * 2,
        lambda text: text.replace("\n", "@@") * 2,
        lambda text: text.replace("\n", "  \r\n\r\n") * 2 + "\x1a",
        lambda text: f"\ufeff{text}" * 2,
        *(lambda text, name=name: (text * 2).encode(name) for name in ("cp850", "utf-16")),
    ],
)
def test_envelopes_line_ends_and_encodings_change_nothing(read, save):
    statements = read(save(statement(DEBIT, f":86:/NAME/Müller/EREF/{ID[:9]}", ID[9:]))).statements
    assert [(each.bookings[0].end_to_end_id, each.closing.amount) for each in statements] == [
        (ID, 9)
    ] * 2


def test_pages_are_joined_and_a_lost_one_is_a_fault(read):
    first = statement(DEBIT, closing="M:C300107EUR9,")
    middle = statement(DEBIT, opening="M:C300107EUR9,", closing="M:C300107EUR8,")
    last = statement(DEBIT, opening="M:C300107EUR8,", closing="F:C300107EUR7,")
    (whole,) = read(first + middle + last).statements
    assert (whole.opening.amount, whole.closing.amount, whole.faults) == (10, 7, ())
    assert read(first + middle).statements[0].closing is None
    assert "do not add up" in read(first + last).statements[0].faults[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (statement(":61:300107D1.000,00NTRFX"), "line 4: :61: '300107D1.000,00NTRFX' is not an"),
        (statement(":61:301307D1,NTRFX"), "line 4: '301307' is not a date"),
        (statement(":61:300107D1,005NTRFX"), "line 4: 1.005 is finer than"),
        (statement(DEBIT, opening="F:300107EUR1,"), "line 3: :60F: '300107EUR1,' is not a balance"),
        (statement(DEBIT, account=""), "line 1: the statement names no account"),
        (statement(DEBIT)[:-2], "line 5: the balance has no decimal comma"),
        (statement(DEBIT).partition(":62")[0], "line 1: the statement has no closing balance"),
        (statement(DEBIT, ":86:x").partition(":62")[0] + statement(), "line 8: a statement starts"),
        (statement() + DEBIT, "line 5: the statement has no account"),
        (f":20:S\n:25:{OWN}\n:34F:EUR0,\n{DEBIT}", "this is an MT942"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"report.dat.*{re.escape(message)}"):
        read(text)


@pytest.mark.parametrize(
    "entry",
    [
        ":61:300107D0000001.00NTRFNONREF//B1",
        ":61:3001070107DR1,00//B1",
        ":61:300107D1,00NONREF//B1",
        ":61:300107D1,00  N044NONREF//B1",
        ":61:3001070107\nD1,00NTRFNONREF//B1",
        ":61:300107D1,\n00NTRFNONREF//B1",
        ":61:300107D1,00\nNTRFNONREF//B1",
    ],
)
def test_an_entry_may_be_wrapped_lack_its_type_or_have_a_decimal_point(booking, entry):
    found = booking(entry)
    assert (found.amount, found.customer_reference, found.bank_reference) == (-1, "", "B1")


@pytest.mark.parametrize("amount", ["1.000NTRF", "1.000,00NTRF", "1,000.00NTRF", "1//B1"])
def test_an_amount_that_may_hold_thousands_or_be_cut_is_refused(booking, amount):
    with pytest.raises(InputError, match="is not an entry"):
        booking(f":61:300107D{amount}")


def test_statements_need_no_reference(read):
    first = statement(DEBIT, opening="F:C300107EUR10.00", closing="F:C300107EUR9.00")
    text = (first + statement(DEBIT, account=OTHER)).replace(":20:S", "BANKNL2A\n940")
    found = [(each.account, each.closing.amount, each.faults) for each in read(text).statements]
    assert found == [(OWN, 9, ()), (OTHER, 9, ())]


def test_several_interim_reports_are_named_as_such(read):
    with pytest.raises(InputError, match="this is an MT942"):
        read(f":20:S\n:25:{OWN}\n:34F:EUR0,\n{DEBIT}\n-\n" * 2)
