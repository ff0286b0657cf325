"""One number as people write it."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from graphops.files.read.currency_signs import known_sign

_DASHES = str.maketrans("\u2212\u2013\u2014\u2019\u066b\u066c", "---'.'")
_PARTS = re.compile(
    r"(?P<before>\D*?)(?P<body>(?:(?<![^\W\d])[.,])?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?:[eE](?P<exponent>[-+]?\d{1,3}))?(?P<after>\D*)"
)
_POLARITY = {"#": "", "+#": "", "#+": "", "-#": "-", "#-": "-", "(#)": "-"}
_MAX_LENGTH = 100


def _body_pattern(mark: str, other: str) -> re.Pattern[str]:
    """A pattern for digits with this decimal mark, grouped in threes or as in India (1,20,000)."""
    western = rf"[1-9]\d{{0,2}}(?P<group>[{other}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    indian = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if other == "," else ""
    return re.compile(rf"(?P<whole>\d*|{indian}{western})(?:[{mark}](?P<fraction>\d*))?")


_WITH_POINT = _body_pattern(".", ",")
_WITH_COMMA = _body_pattern(",", ".")
_NO_GROUPS = str.maketrans("", "", ".,' ")


class ParsedNumber(NamedTuple):
    """A number's value under each decimal mark (None if it has none), and its currency sign."""

    point: Decimal | None
    comma: Decimal | None
    sign: str = ""


_UNREADABLE = ParsedNumber(None, None)


def parse_number(text: str) -> ParsedNumber:
    """Read `1,234.50`, `1 234,5 €`, `($12)`, `12-`, `1.2E+3`, or a lone dash for zero."""
    if len(text) > _MAX_LENGTH:
        return _UNREADABLE
    if not text.isascii():
        # Only wide forms are fold_names: a raised 2 is a footnote mark, not a digit.
        text = re.sub("[\uff01-\uffe6]+", _narrow, text).translate(_DASHES)
    parts = _PARTS.fullmatch(text)
    if not parts:
        return _dash_for_zero(text)
    after = parts["after"]
    if parts["body"][-1] in ".," and after.startswith("-"):
        after = after.lstrip("-")  # `12,-` is twelve even.
    polarity, sign = _surroundings(parts["before"], after)
    if polarity is None or sign is None:
        return _UNREADABLE
    exponent = parts["exponent"]
    point, comma = (
        _value(pattern.fullmatch(parts["body"]), polarity, exponent)
        for pattern in (_WITH_POINT, _WITH_COMMA)
    )
    return ParsedNumber(point, comma, sign)


def is_number(text: str) -> bool:
    return parse_number(text)[:2] != (None, None)


def _narrow(wide: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", wide[0])


def _value(body: re.Match[str] | None, polarity: str, exponent: str | None) -> Decimal | None:
    if not body or (exponent and body["group"]):
        return None
    whole = body["whole"].translate(_NO_GROUPS)
    return Decimal(f"{polarity}{whole or 0}.{body['fraction'] or ''}e{exponent or 0}")


def _surroundings(before: str, after: str) -> tuple[str | None, str | None]:
    """The minus and the currency sign around a number; None for what cannot stand there."""
    if not before and not after:
        return "", ""
    around = f"{before}#{after}"
    words = re.findall(r"[^-+() ]+", f"{before} {after}")
    polarity = _POLARITY.get(re.sub(r"[^-+()#]", "", around))
    return polarity, ("" if not words else known_sign(words[0]) if len(words) == 1 else None)


def _dash_for_zero(text: str) -> ParsedNumber:
    rest = text.replace("-", "", 1).strip()
    sign = known_sign(rest) if rest else ""
    return (
        ParsedNumber(Decimal(0), Decimal(0), sign)
        if "-" in text and sign is not None
        else _UNREADABLE
    )
