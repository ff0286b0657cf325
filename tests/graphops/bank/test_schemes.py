"""Bank files beyond SEPA, and structured references."""

from dataclasses import replace
from decimal import Decimal
from hashlib import sha256
from xml.etree import ElementTree

import pytest
import xmlschema

from flows.text.requests import account_text
from graphops.bank.account_numbers import is_account
from graphops.bank.accounts import Account, read_accounts
from graphops.bank.pain001 import order_xml, orders_of
from graphops.bank.requirements import missing_fields, warnings
from graphops.bank.transfers import Transfer, bank_amount
from graphops.bookkeeping.paid_before import is_same_account
from graphops.errors import InputError
from graphops.references import structured_reference
from tests.support.builders import MONDAY, ledger_of, reference_data
from tests.support.pain001 import CREATED, bank_files, schema, texts
from tests.support.plans import plan_of

RF, QR = "RF18539007547034", "210000000003139471430009017"
ACCOUNTS = """\
entity,iban,account,bic,routing_number,sort_code,scheme,town,state,country,purpose,company_id
Ohio,,000123456789,,021000021,,,Dayton,OH,US,,1234567890
Utah,,9876543,,011000015,,,Provo,UT,US,INTC,
Iowa,,55501,,026009593,,wire,Ames,IA,US,,
Kent,,01234567,,,20-00-00,,Dover,,GB,SUPP,
York,GB29NWBK60161331926819,,,,,,York,,GB,,
Bath,,31926819,,,601613,CHAPS,Bath,,GB,,
Bonn,DE89370400440532013000,,COBADEFFXXX,,,,Bonn,,DE,,
Lyon,FR1420041010050500013M02606,,PSSTFRPP,,,,Lyon,,FR,INTC,
Bern,CH9300762011623852957,,UBSWCHZH,,,,Bern,,CH,,
Chur,CH4431999123000889012,,POFICHBE,,,,Chur,,CH,,
"""


@pytest.fixture
def accounts(tmp_path):
    (tmp_path / "accounts.csv").write_text(ACCOUNTS)
    return read_accounts(tmp_path / "accounts.csv")


def transfer(accounts, story, reference="", text="INV-1"):
    debtor, creditor, amount, currency = story.split()
    both = accounts.of(debtor, currency), accounts.of(creditor, currency)
    about = currency, Decimal(amount), text, creditor, reference
    return Transfer("0123456789ABCDEF", MONDAY, debtor, *both, *about)


def document(sent, version="09"):
    (order,) = orders_of([sent])
    content = order_xml(order, version, CREATED).decode()
    schema(version).validate(content)
    return ElementTree.fromstring(content)


@pytest.mark.parametrize("version", ["09", "03"])
@pytest.mark.parametrize(
    ("story", "level", "system", "banks"),
    [
        ("Ohio Utah 5.00 USD", "NURG", "USABA", ["021000021", "011000015"]),
        ("Ohio Iowa 5.00 USD", "URGP", "USABA", ["021000021", "026009593"]),
        ("Ohio Utah 100000000.00 USD", "URGP", "USABA", ["021000021", "011000015"]),
        ("Kent York 5.00 GBP", "NURG", "GBDSC", ["200000", "601613"]),
        ("Kent Bath 5.00 GBP", "URGP", "GBDSC", ["200000", "601613"]),
        ("Kent York 20000000.01 GBP", "URGP", "GBDSC", ["200000", "601613"]),
    ],
)
def test_a_domestic_transfer_names_its_banks_by_their_codes(
    accounts, version, story, level, system, banks
):
    sent = transfer(accounts, story)
    file = document(sent, version)
    assert (texts(file, "SvcLvl/Cd"), texts(file, "MmbId")) == ([level], banks)
    assert texts(file, "ClrSysId/Cd") == [system] * 2
    assert (len(texts(file, "TwnNm")), texts(file, "AdrLine")) == (2, [])
    assert (missing_fields([sent]), warnings([sent], accounts, version)) == ([], [])


def test_an_ach_file_has_its_entry_class_company_state_and_purpose(accounts):
    file = document(transfer(accounts, "Ohio Utah 5.00 USD"))
    paths = "LclInstrm/Cd", "OrgId/Othr/Id", "CtrySubDvsn", "Purp/Cd", "DbtrAcct/Id/Othr/Id"
    found = [texts(file, path) for path in paths]
    assert found == [["CCD"], ["1234567890"] * 2, ["OH", "UT"], ["INTC"], ["000123456789"]]


def test_each_scheme_has_a_file_of_its_own(accounts):
    stories = "Ohio Utah 1.00 USD", "Ohio Iowa 1.00 USD", "Ohio Bonn 1.00 USD"
    orders = orders_of(transfer(accounts, story) for story in stories)
    assert sorted(x.file_name.split("-")[-1] for x in orders) == [
        "ach.xml",
        "other.xml",
        "wire.xml",
    ]


def test_a_text_that_bacs_would_cut_short_points_to_the_advice(accounts):
    sent = transfer(accounts, "Kent York 5.00 GBP", text="INV-1001, INV-1002, INV-1003")
    assert texts(document(sent), "Ustrd") == ["Advice 0123456789A"]


def test_the_same_number_at_another_bank_is_another_account(accounts):
    old = accounts.of("Kent", "GBP")
    new = replace(old, sort_code="601613")
    assert not is_same_account(old.to_json(), new)
    shown = [account_text(account.to_json()) for account in (old, new)]
    assert [text.partition(",")[0] for text in shown] == ["200000 01234567", "601613 01234567"]


def test_a_statement_may_give_the_code_and_the_number(accounts):
    assert is_account("20000001234567", accounts.of("Kent", "GBP"))
    assert is_account("021000021/000123456789", accounts.of("Ohio", "USD"))
    assert not is_account("60161301234567", accounts.of("Kent", "GBP"))


@pytest.mark.parametrize(
    ("story", "lacking", "missing"),
    [
        ("Ohio Utah 5.00 USD", {"routing_number": "", "bic": "CHASUS33"}, "routing_number"),
        ("Ohio Iowa 5.00 USD", {"town": ""}, "town and country"),
        ("Kent Bath 5.00 GBP", {"sort_code": "", "bic": "NWBKGB2L"}, "sort_code"),
        ("Bern Chur 5.00 CHF", {}, "payment_reference"),
    ],
)
def test_what_a_scheme_needs_is_named_with_its_payment(accounts, story, lacking, missing):
    sent = transfer(accounts, story)
    (sentence,) = missing_fields([replace(sent, payee=replace(sent.payee, **lacking))])
    assert sentence.startswith(f"{sent.creditor!r} has no {missing} for")
    assert f"transfer from {sent.debtor!r} to {sent.creditor!r}" in sentence


def test_pounds_between_british_ibans_are_offered_their_schemes(accounts):
    (sentence,) = missing_fields([transfer(accounts, "York York 5.00 GBP")])
    assert sentence.endswith("neither account has the scheme bacs or chaps.")


@pytest.mark.parametrize(
    ("story", "reference", "version", "warning"),
    [
        ("Bonn Bonn 5.00 EUR", "", "09", "into that same account"),
        ("Bonn Ohio 5.00 USD", "", "09", "its bank converts at its own rate"),
        ("Bern Lyon 5.00 CHF", QR, "09", "sent as plain text"),
        ("York Bath 5.00 GBP", "", "09", "from 'York' to 'Bath' has no purpose"),
        ("Bonn Bern 5.00 EUR", "", "03", "Use version 09"),
    ],
)
def test_what_may_go_wrong_is_warned_of(accounts, story, reference, version, warning):
    (sentence,) = warnings([transfer(accounts, story, reference)], accounts, version)
    assert warning in sentence


@pytest.mark.parametrize(
    ("name", "version", "story", "reference"),
    [
        ("dk_pain.001.001.03_GBIC_3", "03", "Bonn Lyon 5.00 EUR", RF),
        ("dk_pain.001.001.03_GBIC_3", "03", "Bonn Bern 5.00 EUR", ""),
        ("dk_pain.001.001.09_GBIC_5", "09", "Bonn Lyon 5.00 EUR", RF),
        ("sps_pain.001.001.09.ch.03", "09", "Bern Chur 5.00 CHF", QR),
        ("sps_pain.001.001.09.ch.03", "09", "Bern Chur 5.00 EUR", QR),
        ("sps_pain.001.001.09.ch.03", "09", "Bern Lyon 5.00 EUR", RF),
        ("sps_pain.001.001.09.ch.03", "09", "Bern Utah 5.00 USD", ""),
    ],
)
def test_the_banks_own_schemas_pass(accounts, name, version, story, reference):
    path = reference_data("data", "bank", "schemas", f"{name}.xsd")
    sent = transfer(accounts, story, reference)
    xmlschema.XMLSchema(path).validate(document(sent, version))
    assert (sent.is_sepa, missing_fields([sent])) == (reference != QR and "EUR" in story, [])


def test_an_invoice_with_a_reference_goes_alone(tmp_path, accounts):
    debts = [
        ("Bern", creditor, amount, {"payment_reference": reference})
        for creditor, amount, reference in (
            *(("Lyon", 100, RF), ("Lyon", 200, ""), ("Lyon", 400, "")),
            ("Chur", 800, QR),
        )
    ]
    files = bank_files(plan_of(ledger_of(debts)), tmp_path / "accounts.csv", tmp_path).values()
    entries = (entry for file in files for entry in file.findall(".//{*}CdtTrfTxInf"))
    found = {
        texts(x, "InstdAmt")[0]: (*texts(x, "CdOrPrtry/Cd"), *texts(x, "Prtry"), *texts(x, "Ref"))
        for x in entries
    }
    assert found == {"1.00": ("SCOR", RF), "6.00": (), "8.00": ("QRR", QR)}


def test_version_03_has_no_address_where_none_is_needed(accounts):
    assert texts(document(transfer(accounts, "Bonn Lyon 5.00 EUR"), "03"), "PstlAdr") == []


@pytest.mark.parametrize(
    ("version", "currency", "digest"),
    [
        ("03", "EUR", "5c1827e13669f4c5"),
        ("03", "GBP", "4815852cf532db0d"),
        ("09", "EUR", "229ebe28b0c46e15"),
        ("09", "GBP", "715c559ac448c7dd"),
    ],
)
def test_a_file_of_the_first_form_keeps_its_bytes(version, currency, digest):
    """The digests are of what the release with graph schema 2 wrote."""
    bonn = Account("Bonn", "DE89370400440532013000", "", "COBADEFFXXX", "Bonn", "DE", True)
    york = Account("York", "GB29NWBK60161331926819", "", "NWBKGB2L", "York", "GB", True)
    bonn = replace(bonn, street="Ring 1", postcode="53111")
    (order,) = orders_of(
        [Transfer("E", MONDAY, "Bonn", bonn, york, currency, Decimal("5.00"), "1")]
    )
    content = order_xml(replace(order, is_of_first_form=True), version, CREATED)
    assert sha256(content).hexdigest().startswith(digest)


def test_a_reference_is_known_by_its_form_and_checked():
    assert structured_reference("rf18 5390 0754 7034") == RF
    assert structured_reference("21 00000 00003 13947 14300 09017") == QR
    assert structured_reference("Order 17") == ""
    for wrong in ("RF19539007547034", f"{QR[:-1]}8"):
        with pytest.raises(ValueError, match="check digits"):
            structured_reference(wrong)


@pytest.mark.parametrize(
    "iban",
    [
        *("AL47212110090000000235698741", "ME25505000012345678951"),
        *("MK07250120000058984", "MD24AG000225100013104168"),
    ],
)
def test_sepas_newest_members_are_inside(tmp_path, iban):
    (tmp_path / "accounts.csv").write_text(f"entity,iban\nA,{iban}\n")
    assert read_accounts(tmp_path / "accounts.csv").of("A", "EUR").in_sepa


def test_a_currency_that_the_euro_replaced_is_refused_with_its_rate():
    with pytest.raises(InputError, match=r"1\.95583"):
        bank_amount(100, 2, "BGN")


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("account,routing_number", "1,21000021", "is not nine digits"),
        ("account,routing_number", "1,021000022", "is not nine digits that check"),
        ("account,sort_code", "1234567,200000", "its account eight"),
        ("iban,sort_code", "GB29NWBK60161331926819,200000", "not of one bank"),
        ("iban,scheme", "GB29NWBK60161331926819,ach", "needs a bank in US"),
        ("iban,scheme", "GB29NWBK60161331926819,swift", "none of ach, wire, bacs, chaps"),
        ("iban,town,country", "GB29NWBK60161331926819,York,UK", "Britain is GB"),
        ("iban,purpose", "GB29NWBK60161331926819,trade", "no ISO 20022 code"),
    ],
)
def test_a_faulty_account_is_refused_by_row(tmp_path, columns, cells, message):
    (tmp_path / "accounts.csv").write_text(f"entity,{columns}\nA,{cells}\n")
    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        read_accounts(tmp_path / "accounts.csv")
