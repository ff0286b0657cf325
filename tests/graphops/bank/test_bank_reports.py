"""What holds for every kind of report, and the banks' own samples."""

import contextlib
import datetime as dt
import os
import random
import re
from decimal import Decimal

import pytest

from graphops.bank import read_bank_report
from graphops.errors import InputError
from graphops.files.limits import MAX_BANK_REPORT_BYTES
from tests.support.bank_reports import Account, Entry, camt053, mt940, pain002
from tests.support.builders import reference_data

DAY = dt.date(2030, 1, 7)
ACCOUNT = Account("DE89370400440532013000", DAY, [Entry("-1.50", DAY, "E1")], id="Jänner")
STATEMENT = camt053(ACCOUNT)
BODY = STATEMENT.partition("\n")[2]
REJECTION = pain002("M", DAY, "PART", [("B", "PART", [("E1", "RJCT")])])


@pytest.mark.parametrize(
    "content",
    [
        re.sub(' xmlns="[^"]*"', "", STATEMENT),
        re.sub(r"<(/?)(?=\w)", r"<\1n:", STATEMENT).replace("xmlns=", "xmlns:n="),
        f"<Envelope><AppHdr><Id>H</Id></AppHdr><Body>{BODY}</Body></Envelope>",
        "\r\n  " + STATEMENT.replace("><", ">\r\n\t<") + "\0\0",
        STATEMENT.replace("E1", "\n <![CDATA[E]]><!-- x -->&#49; "),
        *(STATEMENT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(STATEMENT.replace("UTF-8", name).encode(name) for name in ("ISO-8859-1", "cp850")),
        STATEMENT.replace("UTF-8", "UTF-16"),
    ],
    ids=lambda content: "",
)
def test_namespaces_envelopes_and_encodings_change_nothing(read, content):
    (found,) = read(content).statements
    assert (found.id, found.closing.amount) == ("Jänner", Decimal("-1.50"))
    assert [booking.end_to_end_id for booking in found.bookings] == ["E1"]


def test_an_envelope_may_hold_several_messages(read):
    rejection = REJECTION.partition("\n")[2]
    report = read(f"<Container>{BODY}{rejection}{BODY}{rejection}</Container>")
    assert (len(report.statements), len(report.rejections)) == (2, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f'<!DOCTYPE Document [<!ENTITY a "b">]>{BODY}', "line 1: the XML has a DTD"),
        (f'<!DOCTYPE Document SYSTEM "absent.dtd">{BODY}'.encode("utf-16"), "has a DTD"),
        (STATEMENT.replace("E1", "&a;"), "line 4: not well-formed XML: undefined entity"),
        ("<a>" * 100_000, "nested deeper than the limit of 64"),
        (f"<a b='{'c' * 2**21}'/>", "a tag or comment is longer than"),
        (STATEMENT[:-40], "line 4: not well-formed XML: the file is cut off"),
        (STATEMENT + STATEMENT, "junk after document element"),
        ("<Document><CstmrCdtTrfInitn/></Document>", "XML, but not a camt"),
        ("date,amount\n2030-01-07,1\n", "not a camt.052, camt.053, camt.054, pain.002 or MT940"),
        (b"PK\x03\x04", "an archive. Unpack it"),
        ("", "empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_sound_report_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"report.dat.*{message}"):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "large.xml").touch()
    os.truncate(tmp_path / "large.xml", MAX_BANK_REPORT_BYTES + 1)
    with pytest.raises(InputError, match="more than the limit of 536,870,912 bytes"):
        read_bank_report(tmp_path / "large.xml")


@pytest.mark.parametrize("text", [STATEMENT, REJECTION, mt940(ACCOUNT)], ids=["camt", "pain", "mt"])
def test_a_damaged_file_never_crashes_and_a_cut_one_never_passes(read, text):
    for length in range(0, len(text.rstrip("-\r\n0")), 3):
        with contextlib.suppress(InputError):
            assert read(text[:length]).statements[0].faults
    rng = random.Random(1)
    for _ in range(300):
        place = rng.randrange(len(text))
        with contextlib.suppress(InputError):
            read(text[:place] + rng.choice("<>/:,.09 \nAé") + text[place + rng.randrange(4) :])


def sample(name):
    return read_bank_report(reference_data("data", "bank", name))


@pytest.mark.parametrize(
    ("name", "entries", "bookings", "credits", "debits", "closings"),
    [
        ("abn-amro.camt053.xml", 13, 29, "28", "928", ["100.01"]),
        ("nordea.camt053.xml", 6, 6, "10100.50", "1500.50", ["8800.50"]),
        ("two-statements.camt053.xml", 2, 2, "8.85", "7", ["27.00", "20.00"]),
        ("v8.camt053.xml", 1, 1, "8.85", "0", []),
        ("v8.camt054.xml", 1, 3, "0", "200000", []),
        ("rabobank.mt940", 4, 4, "0", "70", ["965.00", "930.00"]),
    ],
)
def test_the_banks_sample_statements(name, entries, bookings, credits, debits, closings):
    statements = sample(name).statements
    amounts = [booking.amount for each in statements for booking in each.bookings]
    assert (sum(each.entry_count for each in statements), len(amounts)) == (entries, bookings)
    assert sum(amount for amount in amounts if amount > 0) == Decimal(credits)
    assert sum(amount for amount in amounts if amount < 0) == -Decimal(debits)
    assert [str(each.closing.amount) for each in statements if each.closing] == closings
    assert any(each.faults for each in statements) == (name == "v8.camt053.xml")


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("nordea-group", ["file"]),
        ("nordea-payment", ["batch"]),
        ("nordea-txn", ["payment"] * 2),
        ("cross-river", ["payment"] * 3),
    ],
)
def test_the_banks_sample_rejections(name, levels):
    assert levels == [
        "payment" if each.end_to_end_id else "batch" if each.batch_id else "file"
        for each in sample(f"{name}-reject.pain002.xml").rejections
    ]
