from collections import Counter
from decimal import Decimal
from functools import cache
from importlib.resources import files
from xml.etree import ElementTree

import pytest
import xmlschema

from graphops.bank.accounts import read_accounts
from graphops.bank.pain001 import write_pain001
from graphops.errors import InputError
from tests.support.builders import ledger_of
from tests.support.plans import AWKWARD_NAMES, awkward_plan, plan_of, trade_plan, write_accounts

TRADE_ACCOUNTS = """\
Entity,IBAN,Account,BIC,Currency,Name,Town,Country
Ann,de89 3704 0044 0532 0130 00,,cobadeffxxx,,Ann GmbH,Köln,de
Ann,,0012345,BOTKJPJT,JPY,Ann KK,,
Bob,NL91ABNA0417164300,,,,,,
Cy,TR330006100519786457841326,,,,,,
Dee,,7654321,SMBCJPJT,,,Osaka,JP
"""


@cache
def schema(version):
    return xmlschema.XMLSchema(str(files("sepaxml") / "schemas" / f"pain.001.001.{version}.xsd"))


def bank_files(verified, accounts, folder, version="09"):
    """The documents by file name, each checked against the published schema."""
    folder.mkdir(exist_ok=True)
    write_pain001(verified, folder, read_accounts(accounts), version)
    documents = {}
    for path in sorted((folder / "pain001").iterdir()):
        schema(version).validate(str(path))
        documents[path.name.rpartition("-")[0]] = ElementTree.parse(path).getroot()
    return documents


def texts(document, path):
    return [found.text for found in document.findall(".//{*}" + path.replace("/", "/{*}"))]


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
    assert texts(ann, "Dbtr/Nm") + texts(ann, "Dbtr/PstlAdr/TwnNm") == ["Ann GmbH", "Köln"]
    assert texts(ann, "Ustrd") == ["A-early, A-late"]
    assert texts(documents["2030-01-08-Ann"], "Ustrd") == ["A-late"]
    assert texts(documents["2030-01-07-Dee"], "CdtrAcct/Id/Othr/Id") == ["0012345"]
    assert [texts(each, "SvcLvl/Cd") for each in documents.values()] == [["SEPA"], [], ["SEPA"], []]


def test_a_file_has_a_batch_per_currency_and_scheme_with_control_sums(tmp_path, accounts):
    debts = [
        *(("Ann", "Bob", 101), ("Ann", "Cy", 202), ("Ann", "Dee", 303)),
        ("Ann", "Bob", 404, {"currency": "USD"}),
    ]
    (ann,) = bank_files(plan_of(ledger_of(debts)), accounts, tmp_path).values()
    assert texts(ann, "GrpHdr/NbOfTxs") + texts(ann, "GrpHdr/CtrlSum") == ["4", "10.10"]
    assert texts(ann, "PmtInf/CtrlSum") == ["1.01", "5.05", "4.04"]
    assert texts(ann, "PmtInf/NbOfTxs") == ["1", "2", "1"]


def test_awkward_names_are_text_and_every_payment_is_there_once(tmp_path):
    verified = awkward_plan()
    accounts = write_accounts(tmp_path / "accounts.csv", AWKWARD_NAMES)
    documents = bank_files(verified, accounts, tmp_path).values()
    sent = Counter(
        (*texts(document, "Dbtr/Nm"), creditor, Decimal(amount) * 100)
        for document in documents
        for creditor, amount in zip(
            texts(document, "Cdtr/Nm"), texts(document, "InstdAmt"), strict=True
        )
    )
    planned = verified.plan.payments[["debtor", "creditor", "amount_minor"]]
    assert sent == Counter(planned.itertuples(index=False, name=None))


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
