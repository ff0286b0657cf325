"""Amounts and references, as every kind of bank report writes them."""

import re
from decimal import Decimal
from functools import lru_cache

from graphops.messages import quoted
from graphops.money import iso_decimals

# Sums of such amounts stay within the 28 digits of Decimal's arithmetic.
_AMOUNT = re.compile(r"\+?(?=\.?\d)0{0,20}\d{0,18}(?:\.(\d{0,5}?)0{0,20})?", re.ASCII)
_CURRENCY = re.compile("[A-Z]{3}")
_NO_REFERENCE = {"NOTPROVIDED", "NOT PROVIDED", "NONREF", "NOTAVAILABLE", "UNKNOWN", "N/A"}

# The German banks' business codes for a transfer or direct debit that comes back.
GERMAN_RETURN_CODES = ("108", "109", "159", "181", "184")

_decimals = lru_cache(maxsize=256)(iso_decimals)


def exact_amount(text: str, currency: str) -> Decimal:
    """Raises ValueError with the cause."""
    match = _AMOUNT.fullmatch(text)
    if not match:
        raise ValueError(f"{quoted(text)} is not an amount of up to 18 digits, such as 1234.50")
    if not _CURRENCY.fullmatch(currency):
        raise ValueError(f"{quoted(currency)} is not a currency code")
    decimals = _decimals(currency)
    if decimals is not None and len(match[1] or "") > decimals:
        raise ValueError(f"{text} is finer than the {decimals} decimals of {currency}")
    return Decimal(text)


def stated_count(text: str) -> int:
    """A number of transactions, or 0 if the text is none."""
    return int(text) if text.isdecimal() and len(text) <= 15 else 0


def reference(text: str) -> str:
    """An id, or "" for the words that banks write where there is none."""
    return "" if text.upper() in _NO_REFERENCE else text
