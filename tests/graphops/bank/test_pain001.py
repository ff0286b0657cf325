import hashlib
import json
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import pytest
import xmlschema

from graphops.bank.accounts import Account, read_accounts
from graphops.bank.pain001 import Order, order_xml, orders_of
from graphops.bank.requirements import missing_fields
from graphops.bank.transfers import Transfer, remittance_text, transfers_of
from graphops.errors import InputError
from tests.support.builders import MONDAY, ledger_of, reference_data
from tests.support.pain001 import CREATED, bank_files, texts
from tests.support.plans import (
    AWKWARD_NAMES,
    awkward_plan,
    csv_rows,
    plan_of,
    trade_plan,
    write_accounts,
)

TRADE_ACCOUNTS = """\
Entity,IBAN,Account,BIC,Currency,Name,Town,Country,Street,Postcode
Ann,de89 3704 0044 0532 0130 00,,cobadeffxxx,,Ann GmbH,Köln,de,Ring 1,50667
Ann,,0012345,BOTKJPJT,JPY,Ann KK,,,,
Bob,NL91ABNA0417164300,,,,,,,,
Cy,TR330006100519786457841326,,,,,,,,
Dee,,7654321,SMBCJPJT,,,Osaka,JP,,
"""


GERMAN = Account("G", "DE89370400440532013000", in_sepa=True)
DUTCH = Account("N", "NL91ABNA0417164300", in_sepa=True)
SWISS = Account("S", "CH9300762011623852957", in_sepa=True)


def transfer(payer, payee, currency="EUR", remittance="1"):
    return Transfer("E", MONDAY, payer.name, payer, payee, currency, Decimal("1.00"), remittance)


@pytest.fixture
def accounts(tmp_path):
    (tmp_path / "accounts.csv").write_text(TRADE_ACCOUNTS, encoding="utf-8")
    return tmp_path / "accounts.csv"


@pytest.mark.parametrize("version", ["09", "03"])
def test_each_payer_and_date_has_a_valid_file(tmp_path, accounts, version):
    documents = bank_files(trade_plan(), accounts, tmp_path, version)
    assert {name: texts(document, "InstdAmt") for name, document in documents.items()} == {
        "2030-01-07-Ann": ["50.00"],
        "2030-01-07-Dee": ["1200"],
        "2030-01-08-Ann": ["15.00"],
        "2030-01-08-Bob": ["20.00"],
    }
    ann = documents["2030-01-07-Ann"]
    assert texts(ann, "ReqdExctnDt" if version == "03" else "ReqdExctnDt/Dt") == ["2030-01-07"]
    assert texts(ann, "DbtrAcct/Id/IBAN") == ["DE89370400440532013000"]
    assert texts(ann, "CdtrAcct/Id/IBAN") == ["NL91ABNA0417164300"]
    address = [field.text for field in ann.findall(".//{*}Dbtr/{*}PstlAdr/*")]
    assert address == ([] if version == "03" else ["Ring 1", "50667", "Koln", "DE"])
    assert texts(ann, "Dbtr/Nm") == ["Ann GmbH"]
    assert texts(ann, "Ustrd") == ["A-early, A-late"]
    assert texts(documents["2030-01-08-Ann"], "Ustrd") == ["A-late"]
    assert texts(documents["2030-01-07-Dee"], "CdtrAcct/Id/Othr/Id") == ["0012345"]
    assert [texts(each, "SvcLvl/Cd") for each in documents.values()] == [["SEPA"], [], ["SEPA"], []]


MIXED = [
    *(("Ann", "Bob", 101), ("Ann", "Cy", 202), ("Ann", "Dee", 303)),
    ("Ann", "Bob", 404, {"currency": "USD"}),
]


def test_each_scheme_has_a_file_with_a_batch_per_currency_and_control_sums(tmp_path, accounts):
    documents = bank_files(plan_of(ledger_of(MIXED)), accounts, tmp_path)
    other, sepa = documents.values()
    assert list(documents) == ["2030-01-07-Ann-other", "2030-01-07-Ann-sepa"]
    assert (texts(sepa, "CtrlSum"), texts(sepa, "SvcLvl/Cd")) == (["1.01", "1.01"], ["SEPA"])
    assert texts(other, "CtrlSum") == ["9.09", "5.05", "4.04"]
    assert texts(other, "NbOfTxs") == ["3", "2", "1"]
    assert texts(sepa, "BtchBookg") + texts(other, "BtchBookg") == ["false"] * 3


def test_awkward_names_are_in_sepas_characters_and_every_payment_is_there_once(tmp_path):
    verified = awkward_plan()
    accounts = write_accounts(tmp_path / "accounts.csv", AWKWARD_NAMES)
    party = {row["iban"]: row["entity"] for row in csv_rows(accounts)}
    documents = bank_files(verified, accounts, tmp_path).values()
    sent = Counter(
        (party[texts(document, "DbtrAcct/Id/IBAN")[0]], party[iban], Decimal(amount) * 100)
        for document in documents
        for iban, amount in zip(
            texts(document, "CdtrAcct/Id/IBAN"), texts(document, "InstdAmt"), strict=True
        )
    )
    planned = verified.plan.payments[["debtor", "creditor", "amount_minor"]]
    assert sent == Counter(planned.itertuples(index=False, name=None))
    written = [text for each in documents for tag in ("Nm", "Ustrd") for text in texts(each, tag)]
    assert "O'Neil '+ Sons', Ltd" in written
    assert re.fullmatch(r"[A-Za-z0-9/\-?:().,'+ ]+", "".join(written))


def test_invoice_numbers_are_transliterated_before_they_are_counted():
    assert remittance_text(["Ärger_1", "№ 2"]) == "Arger-1, No 2"
    assert remittance_text(["1", "Щ" * 100]) == "1 and 1 more"


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("dk_pain.001.001.03_GBIC_3", "03"),
        ("dk_pain.001.001.09_GBIC_5", "09"),
        ("sps_pain.001.001.09.ch.03", "09"),
    ],
)
def test_awkward_names_pass_the_banks_own_schemas(name, version):
    banks_schema = xmlschema.XMLSchema(reference_data("data", "bank", "schemas", f"{name}.xsd"))
    transfers = [
        transfer(
            replace(
                SWISS,
                name=each,
                town=each,
                country="CH",
                street=each,
                postcode=each,
                bic="UBSWCHZH",
            ),
            replace(GERMAN, name=each * 9, town=each * 9, country="DE"),
            currency,
            remittance=remittance_text([each]),
        )
        for each in AWKWARD_NAMES
        for currency in ("EUR", "USD")
    ]
    orders = [each for each in orders_of(transfers) if "sps" in name or "-sepa" in each.file_name]
    assert len(orders) >= len(AWKWARD_NAMES)
    for order in orders:
        banks_schema.validate(order_xml(order, version, CREATED).decode())


@pytest.mark.parametrize(
    ("payer", "payee", "currency", "missing"),
    [
        (GERMAN, DUTCH, "EUR", []),
        (GERMAN, SWISS, "EUR", ["'G' has no town and country"]),
        (replace(GERMAN, town="Bonn"), SWISS, "EUR", []),
        (replace(SWISS, town="Bern"), GERMAN, "EUR", ["'S' has no bic"]),
        (
            replace(GERMAN, town="Bonn"),
            replace(DUTCH, bic="ABNANL2A"),
            "USD",
            ["'G' has no bic", "'N' has no town and country"],
        ),
        (GERMAN, replace(DUTCH, name="*"), "EUR", ["'*' has no name"]),
    ],
)
def test_each_missing_field_is_named_once_with_its_party(payer, payee, currency, missing):
    sentences = missing_fields([transfer(payer, payee, currency)] * 2)
    assert [sentence.partition(" for its account")[0] for sentence in sentences] == missing


def test_an_export_warns_of_missing_fields(tmp_path, accounts, caplog):
    bank_files(trade_plan(), accounts, tmp_path)
    assert "'Bob' has no bic for its account NL91ABNA0417164300: the EUR transfer" in caplog.text


def test_a_corrected_account_or_another_book_gives_other_ids(accounts):
    (wrong,), (right,) = (orders_of([transfer(GERMAN, payee)]) for payee in (SWISS, DUTCH))
    assert wrong.message_id != right.message_id
    assert wrong.batch_ids != right.batch_ids
    known = read_accounts(accounts)
    books = [transfers_of(trade_plan().plan, known, salt) for salt in ("", "one", "two")]
    assert len({each.end_to_end_id for transfers in books for each in transfers}) == 12


def test_legacy_ids_are_kept_unless_the_folder_shows_that_an_account_changed(tmp_path, accounts):
    verified = plan_of(ledger_of(MIXED))

    def message_ids(name, earlier):
        options = {"legacy_folder": tmp_path / earlier}
        documents = bank_files(verified, accounts, tmp_path / name, **options).values()
        return [texts(document, "MsgId")[0] for document in documents]

    other, sepa = message_ids("first", "absent")
    ids = [each.end_to_end_id for each in transfers_of(verified.plan, read_accounts(accounts))]
    assert sepa == hashlib.sha256(json.dumps(["message", *ids]).encode()).hexdigest()[:35].upper()
    assert message_ids("second", "first") == [other, sepa]
    accounts.write_text(TRADE_ACCOUNTS.replace(DUTCH.iban, "NL20INGB0001234567"), encoding="utf-8")
    corrected = message_ids("third", "second")
    assert not {other, sepa} & set(corrected)
    assert message_ids("fourth", "third") == corrected


def test_an_order_rebuilt_from_text_in_any_order_gives_the_same_bytes(accounts):
    order = orders_of(transfers_of(plan_of(ledger_of(MIXED)).plan, read_accounts(accounts)))[-1]
    stored = [
        replace(
            each,
            payer=Account.from_json(each.payer.to_json()),
            payee=Account.from_json(each.payee.to_json()),
        )
        for each in reversed(order.transfers)
    ]
    rebuilt = Order(order.file_name, order.message_id, tuple(stored), order.batch_ids[::-1])
    assert len(stored) == 3
    assert order_xml(rebuilt, "09", CREATED) == order_xml(order, "09", CREATED)


def test_identifiers_are_unique_and_the_same_in_a_second_export(tmp_path, accounts):
    def identifiers(folder):
        documents = bank_files(trade_plan(), accounts, tmp_path / folder).values()
        tags = ("MsgId", "PmtInfId", "EndToEndId")
        return [text for document in documents for tag in tags for text in texts(document, tag)]

    first = identifiers("first")
    assert first == identifiers("second")
    assert len(set(first)) == len(first) == 12


def test_long_names_and_many_invoices_fit_the_schema(tmp_path):
    debts = [("A" * 200, "B", 1, {"id": f"INV-{number:04}"}) for number in range(50)]
    debts.append(("A" * 200, "C", 1, {"id": "X" * 200}))
    accounts = write_accounts(tmp_path / "accounts.csv", ["A" * 200, "B", "C"])
    (document,) = bank_files(plan_of(ledger_of(debts)), accounts, tmp_path).values()
    many, long = texts(document, "Ustrd")
    assert many.endswith("INV-0011, INV-0012 and 37 more")
    assert long == "See your clearing statement"


@pytest.mark.parametrize(
    ("ledger", "message"),
    [
        (ledger_of([("Ann", "Bob", 5)], currency="XXX"), "need an ISO 4217 currency"),
        (ledger_of([("Ann", "Bob", 1005)], decimals=3), "1.005 EUR, but banks take 2 decimals"),
        (ledger_of([("Ann", "Bobb", 5)]), "no account for 'Bobb' in EUR.*Did you mean 'Bob'"),
    ],
)
def test_payments_that_no_bank_could_make_are_refused(tmp_path, accounts, ledger, message):
    with pytest.raises(InputError, match=message):
        bank_files(plan_of(ledger), accounts, tmp_path)


def test_amounts_take_the_currencys_iso_decimals(tmp_path, accounts):
    verified = plan_of(ledger_of([("Ann", "Bob", 1_500_000)], decimals=6))
    (document,) = bank_files(verified, accounts, tmp_path).values()
    assert texts(document, "InstdAmt") == ["1.50"]


GOOD = "NL91ABNA0417164300"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("entity,iban\nA,NL91ABNA0417164301", "row 2: the IBAN 'NL91ABNA0417164301' is not valid"),
        ("entity,iban\nA,NL91ABNA04171643", "row 2: the IBAN .* is not valid"),
        ("entity,iban\nA,ÅÅ91", "row 2: the IBAN .* is not valid"),
        (f"entity,iban,bic\nA,{GOOD},ABNAZZ2A", "row 2: the BIC 'ABNAZZ2A' is not valid"),
        (f"entity,iban,bic\nA,{GOOD},ABNA", "row 2: the BIC 'ABNA' is not valid"),
        (f"entity,iban\nA,{GOOD}\nB,", "row 3: give either an IBAN or an account number"),
        ("entity,account\nA,123", "row 2: an account number needs a BIC"),
        (f"entity,iban\nA,{GOOD}\nA,DE89370400440532013000", "row 3: a second account for 'A'"),
        (f"entity,iban,currency\nA,{GOOD},EURO", "row 2: 'EURO' is not an ISO 4217 currency"),
        (f"entity,iban,town\nA,{GOOD},Delft", "row 2: an address needs a town and"),
        (f"entity,iban,curency\nA,{GOOD},EUR", "unknown column 'curency'. Did you mean 'currency'"),
        (f"name,iban\nA,{GOOD}", "needs the columns entity and iban"),
    ],
)
def test_a_faulty_accounts_file_is_refused_by_row(tmp_path, content, message):
    (tmp_path / "accounts.csv").write_text(content + "\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_accounts(tmp_path / "accounts.csv")


def test_usual_headers_are_read_and_other_columns_noted(tmp_path, caplog):
    (tmp_path / "accounts.csv").write_text(
        f"Party,IBAN,SWIFT,Ccy,Remarks\nA,{GOOD},ABNANL2A,eur,x\n"
    )
    accounts = read_accounts(tmp_path / "accounts.csv")
    assert [(*holder, each.bic) for holder, each in accounts.by_holder.items()] == [
        ("A", "EUR", "ABNANL2A")
    ]
    assert "columns not read: 'remarks'" in caplog.text
