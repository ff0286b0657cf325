"""The ways in which a bank's report names an account."""

import re
from functools import lru_cache
from typing import TYPE_CHECKING

from graphops.money import iso_decimals
from graphops.references import passes_mod_97

if TYPE_CHECKING:
    from graphops.bank.accounts import Account

_IBAN = re.compile(r"[A-Z]{2}\d\d[A-Z0-9]{11,30}")
_BIC = re.compile(r"[A-Z]{6}[A-Z0-9]{2}([A-Z0-9]{3})?")
_BANK_OF_BIC = 8
_CACHED = 2**16


@lru_cache(maxsize=_CACHED)
def normal_account(text: str) -> str:
    """The IBAN if the text has one, else `NUMBER` or `BANK/NUMBER`, with no currency after it."""
    parts = [re.sub("[^A-Z0-9]", "", part) for part in text.upper().split("/")]
    for part in parts:
        # Some countries' IBANs end with a currency of their own.
        for iban in (part, _without_currency(part)):
            if is_iban(iban):
                return iban
    return "/".join(filter(None, map(_without_currency, parts)))


@lru_cache(maxsize=_CACHED)
def is_iban(text: str) -> bool:
    return bool(_IBAN.fullmatch(text)) and passes_mod_97(text)


def is_account(reported: str, account: "Account") -> bool:
    """Whether a report means this account. A number without its bank may fit several accounts."""
    key = account_key(reported)
    return "" != key == account.iban or key in account_keys(account)


@lru_cache(maxsize=_CACHED)
def account_key(reported: str) -> str:
    """What to look up in an index of `account_keys`."""
    *banks, number = normal_account(reported).split("/")
    banks = [bank[:_BANK_OF_BIC] if _BIC.fullmatch(bank) else bank for bank in banks]
    return "/".join(part.lstrip("0") for part in (*banks, number))


@lru_cache(maxsize=_CACHED)
def account_keys(account: "Account") -> frozenset[str]:
    """The keys of an account's IBAN and of its national forms."""
    from schwifty import IBAN

    if not account.iban:
        number, code = account.number, account.bank_code
        return frozenset(
            map(account_key, (number, f"{account.bic}/{number}", f"{code}/{number}", code + number))
        )
    iban = IBAN(account.iban, allow_invalid=True)
    bank, branch, number = iban.bank_code, iban.branch_code, iban.account_code
    numbers = {str(iban.bban), number, branch + number, bank + branch + number}
    banks = {bank, branch, bank + branch, account.bic or str(iban.bic or "")}
    forms = {account.iban, account.iban[2:], f"{number}/{bank}", *numbers}
    forms |= {f"{bank}/{number}" for bank in banks for number in numbers if bank and number}
    return frozenset(map(account_key, forms)) - {""}


def _without_currency(part: str) -> str:
    is_suffix = len(part) == 3 or part[-4:-3].isdigit()
    return part[:-3] if is_suffix and iso_decimals(part[-3:]) is not None else part
