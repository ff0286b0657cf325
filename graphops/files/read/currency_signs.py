"""Currency signs and codes."""

import re
import unicodedata

from graphops.money import iso_decimals

# Signs that name one currency.
_CODES = {
    "€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB",
    "₺": "TRY", "₪": "ILS", "₴": "UAH", "₦": "NGN", "₫": "VND", "₱": "PHP", "฿": "THB",
    "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "KSH": "KES", "円": "JPY", "US$": "USD", "R$": "BRL",
    "A$": "AUD", "AU$": "AUD", "CA$": "CAD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD",
}  # fmt: skip
# Signs that several currencies use, and a pattern for their codes.
_SHARED = {
    "$": "..D|MXN|ARS|CLP|COP|UYU|BRL|CUP|DOP",
    "C$": "CAD|NIO",
    "£": "..P",
    "¥": "JPY|CNY",
    "元": "CNY|TWD",
    "KR": "SEK|NOK|DKK|ISK",
    "FR": "..F",
    "RS": "..R",
    "R": "ZAR",
}


def known_sign(text: str) -> str | None:
    """The standard spelling of a currency sign or ISO code, or None for other text."""
    sign = text.upper().removesuffix(".")
    return sign if sign in _CODES or sign in _SHARED or iso_decimals(sign) is not None else None


def named_currency(sign: str) -> str:
    """The currency that a known sign names, or nothing when several share it."""
    return _CODES.get(sign, "" if sign in _SHARED else sign)


def sign_fits(sign: str, currency: str) -> bool:
    return currency == named_currency(sign) or bool(re.fullmatch(_SHARED.get(sign, ""), currency))


def currency_code(text: str) -> str:
    """Read a cell of a currency column. Codes outside ISO 4217 are allowed."""
    code = unicodedata.normalize("NFKC", text).strip().upper()
    code = _CODES.get(code, code)
    if code in _SHARED:
        raise ValueError("stands for several currencies. Write the ISO code.")
    if code and not re.fullmatch("[A-Z][A-Z0-9]{1,11}", code):
        raise ValueError("is not a currency code such as EUR.")
    return code
