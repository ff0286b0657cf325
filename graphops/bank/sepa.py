"""What the Single Euro Payments Area asks of a transfer: its characters, limit and countries."""

import re
from decimal import Decimal

from anyascii import anyascii

MAX_AMOUNT = Decimal("999999999.99")

_EEA = re.compile(
    "AT|BE|BG|CY|CZ|DE|DK|EE|ES|FI|FR|GR|HR|HU|IE|IS|IT|LI|LT|LU|LV|MT|NL|NO|PL|PT|RO|SE|SI|SK"
    # Parts of Finland and France that have a country code of their own.
    "|AX|GF|GP|MF|MQ|RE|YT"
)
_EURO = re.compile(
    "AT|BE|BG|CY|DE|EE|ES|FI|FR|GR|HR|IE|IT|LT|LU|LV|MT|NL|PT|SI|SK|AD|MC|ME|SM|VA|XK"
    "|AX|GF|GP|MF|MQ|RE|YT"
)
# These have joined, and `schwifty` does not know that yet.
NEW_MEMBERS = ("AL", "MD", "ME", "MK")
_NEAREST_SIGN = str.maketrans('&_~"`;[{<]}>\\|', "+--'',((()))//")
_OTHER_SIGN = re.compile(r"[^A-Za-z0-9/\-?:().,'+ ]")


def in_eea(iban: str) -> bool:
    """Whether the account is held in the European Economic Area."""
    return bool(_EEA.match(iban))


def has_euro(country: str) -> bool:
    return bool(_EURO.fullmatch(country))


def sepa_text(text: str) -> str:
    """Transliterate into the characters that every bank takes. A sign with no twin is a point."""
    words = anyascii(" ".join(text.split())).translate(_NEAREST_SIGN).split()
    return _OTHER_SIGN.sub(".", " ".join(words))
