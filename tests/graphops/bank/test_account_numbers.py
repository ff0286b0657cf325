import pytest

from graphops.bank.account_numbers import is_account, normal_account
from graphops.bank.accounts import Account

GERMAN = Account("A", "DE89370400440532013000")
BRITISH = Account("B", "GB29NWBK60161331926819", bic="NWBKGB2L")
MAURITIAN = Account("C", "MU17BOMM0101101030300200000MUR")
JAPANESE = Account("D", number="001-2345", bic="BOTKJPJT")


@pytest.mark.parametrize(
    ("text", "normal"),
    [
        ("de89 3704 0044 0532 0130 00 EUR", GERMAN.iban),
        (f"COBADEFFXXX/{GERMAN.iban}", GERMAN.iban),
        ("37040044/0532013000EUR", "37040044/0532013000"),
        ("BOTKJPJT/12345/JPY", "BOTKJPJT/12345"),
        (MAURITIAN.iban, MAURITIAN.iban),
    ],
)
def test_an_account_has_one_spelling(text, normal):
    assert normal_account(text) == normal


@pytest.mark.parametrize(
    ("reported", "account"),
    [
        *((text, GERMAN) for text in (GERMAN.iban, "37040044/532013000", "COBADEFF/0532013000")),
        *(
            (text, BRITISH)
            for text in ("60161331926819", "NWBKGB2LXXX/31926819", "601613/31926819")
        ),
        (MAURITIAN.iban, MAURITIAN),
        *((text, JAPANESE) for text in ("12345", "BOTKJPJTXXX/0012345JPY")),
        *((text, None) for text in ("", "0", "10010010/532013000", "SMBCJPJT/12345", "123456")),
        ("DE62370400440532013001", None),
    ],
)
def test_a_reported_account_is_known_in_its_national_forms(reported, account):
    fitting = [
        each for each in (GERMAN, BRITISH, MAURITIAN, JAPANESE) if is_account(reported, each)
    ]
    assert fitting == ([account] if account else [])
