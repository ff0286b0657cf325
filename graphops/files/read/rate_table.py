"""Exchange rates as exact decimals: `currency,per_base`, a column for each, or the ECB's files."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import pandas as pd

from graphops.errors import InputError
from graphops.files.encoding import marked_encoding, read_bytes
from graphops.files.limits import MAX_CURRENCIES, MAX_SETTINGS_BYTES, require_at_most
from graphops.files.read.currency_signs import currency_code
from graphops.files.read.formats.files import Source
from graphops.files.read.layout import read_table
from graphops.files.read.layout.non_data_rows import MENTIONS_TOTAL
from graphops.files.read.options import NO_OPTIONS, DecimalMark, ReadOptions
from graphops.files.read.values.dates import parse_date
from graphops.files.read.values.numbers import parse_number
from graphops.messages import printable, quoted
from graphops.netting_terms import Rates

_ECB_BASE = "EUR"
# The ECB quotes some thirty currencies, and one of them may stand at par for a day.
_MIN_ECB_CURRENCIES = 25
_ECB_DATA_PORTAL = {"obs_value": "per_base", "currency_denom": "base", "time_period": "date"}
_NOT_QUOTED = ("", "N/A", "-")
_RANGE = (Decimal("1e-12"), Decimal("1e12"))


class _Quote(NamedTuple):
    """One rate as text. `place` is its row or line, for messages."""

    place: str
    currency: str
    rate: str
    day: str = ""
    base: str = ""


def read_rates(source: Source, options: ReadOptions = NO_OPTIONS) -> Rates:
    """Read a table of rates. Of one with several days, the newest day counts."""
    name, label = "the rates table", "rates"
    if not isinstance(source, pd.DataFrame):
        name, label = printable(str(source)), printable(Path(source).name)
        content = read_bytes(Path(source), MAX_SETTINGS_BYTES, name)
        text = content.decode(marked_encoding(content) or "utf-8", "replace").lstrip(
            "\ufeff \t\r\n"
        )
        if text.startswith("<"):
            return _rates(_ecb_xml(text, name), name, label, ReadOptions(decimal_mark="point"))
    own, telling = ReadOptions(encoding=options.encoding), ("per_base", "obs_value", "usd", "eur")
    table = read_table(source, own, name="rates", telling=telling)
    return _rates(_quotes(table, name), name, label, options)


def _quotes(table: pd.DataFrame, name: str) -> Iterator[_Quote]:
    if _ECB_DATA_PORTAL.keys() <= set(table.columns):
        table = table[table["obs_value"] != ""].rename(columns=_ECB_DATA_PORTAL)
    for column in {"currency", "date"} & set(table.columns):
        table = table[~table[column].str.contains(MENTIONS_TOTAL)]
    rows = table.to_dict("index")
    if {"currency", "per_base"} <= set(table.columns):
        for row, cells in rows.items():
            base = cells.get("base", cells.get("base_currency", ""))
            yield _Quote(
                f"row {row}", cells["currency"], cells["per_base"], cells.get("date", ""), base
            )
        return
    codes = [column for column in table.columns if column not in ("date", "base")]
    if "date" not in table or not all(re.fullmatch("[a-z]{3}", code) for code in codes):
        raise InputError(
            f"{name}: rates need the columns 'currency' and 'per_base', which is the units of that "
            "currency for one of the base. The ECB's files are read as they are."
        )
    base = _base_of_columns(table[codes])
    for row, cells in rows.items():
        for code in codes:
            if cells[code].upper() not in _NOT_QUOTED:
                yield _Quote(
                    f"row {row}", code, cells[code], cells["date"], cells.get("base", base)
                )


def _base_of_columns(rates: pd.DataFrame) -> str:
    """The currency whose rate is always 1. With none, and no EUR, the table is the ECB's."""
    at_par = [str(code) for code in rates if rates[code].str.fullmatch("1([.,]0*)?").all()]
    if _ECB_BASE.lower() not in rates and (not at_par or rates.shape[1] >= _MIN_ECB_CURRENCIES):
        return _ECB_BASE
    return at_par[0] if len(at_par) == 1 else ""


def _ecb_xml(text: str, name: str) -> list[_Quote]:
    parser, quotes, days = expat.ParserCreate(), [], [""]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "Cube":
            days[0] = attributes.get("time", days[0])
            if "currency" in attributes:
                place, rate = f"line {parser.CurrentLineNumber}", attributes.get("rate", "")
                quotes.append(_Quote(place, attributes["currency"], rate, days[0], _ECB_BASE))

    def refuse_dtd(*_: object) -> None:
        raise InputError(f"{name}: a web page, or XML with a DTD. Give the ECB's file of rates.")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_dtd
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{name}, line {error.lineno}: not well-formed XML: {cause}.") from None
    return quotes


def _rates(quotes: Iterable[_Quote], name: str, label: str, options: ReadOptions) -> Rates:
    quotes = list(quotes)
    if not quotes:
        raise InputError(f"{name}: there is no rate in it.")
    days = _days(quotes, name, options.date_order)
    newest = max(filter(None, days.values()), default=None)
    is_by_day = len({each.currency.upper() for each in quotes}) < len(quotes) and newest
    if is_by_day:
        quotes = [each for each in quotes if days[each.day] in (newest, None)]
    mark = _decimal_mark(quotes) if options.decimal_mark == "auto" else options.decimal_mark
    per_base: dict[str, Decimal] = {}
    bases = set()
    for each in quotes:
        try:
            code, rate = _code(each.currency), _rate(each, mark)
            bases.add(_code(each.base) if each.base else "")
            if per_base.setdefault(code, rate) != rate:
                raise ValueError(f"{code} has the rate {per_base[code]} already.")
            if len(bases - {""}) > 1:
                raise ValueError("its base is not that of the rows above. Use one base.")
        except ValueError as error:
            raise InputError(f"{name}, {each.place}: {error}") from None
    require_at_most(len(per_base), MAX_CURRENCIES, "currencies", name)
    # A table is as old as its oldest rate.
    date = min(filter(None, (days[each.day] for each in quotes)), default=None)
    return Rates(per_base=per_base, base=max(bases), date=date, source=label)


def _code(text: str) -> str:
    try:
        code = currency_code(text)
    except ValueError as error:
        raise ValueError(f"the currency {quoted(text)} {error}") from None
    if not code:
        raise ValueError("the currency is missing.")
    return code


def _decimal_mark(quotes: list[_Quote]) -> DecimalMark:
    """The mark that some rate can only be read with, or `auto` if none shows it."""
    numbers = [parse_number(each.rate) for each in quotes]
    if any(each.point is not None and each.comma is None for each in numbers):
        return "point"
    if any(each.comma is not None and each.point is None for each in numbers):
        return "comma"
    return "auto" if any("," in each.rate for each in quotes) else "point"


def _rate(quote: _Quote, mark: DecimalMark) -> Decimal:
    number, what = parse_number(quote.rate), f"the rate of {printable(quote.currency.upper())}"
    if not quote.rate:
        raise ValueError(f"{what} is missing.")
    if mark == "auto" and number.point != number.comma:
        raise ValueError(
            f"{what} is {number.point} or {number.comma}. Say which with --decimal-mark."
        )
    rate = number.comma if mark == "comma" else number.point
    if rate is None:
        raise ValueError(f"{what} is {quoted(quote.rate)}, and not a number like the others.")
    if rate <= 0:
        raise ValueError(f"{what} is {quoted(quote.rate)}, and a rate must be above zero.")
    if not _RANGE[0] <= rate <= _RANGE[1]:
        raise ValueError(f"{what} is {quoted(quote.rate)}, and not from 1e-12 to 1e12.")
    return Decimal(f"{rate:f}")


def _days(quotes: list[_Quote], name: str, order: str) -> dict[str, dt.date | None]:
    """Each date's day, in the user's order of day and month or else in any that fits them all."""
    places = {each.day: f"{name}, {each.place}" for each in reversed(quotes) if each.day}
    readings = {}
    for text, place in places.items():
        try:
            readings[text] = parse_date(text)
        except ValueError as error:
            raise InputError(f"{place}: the date {quoted(text)} {error}") from None
    orders = [x for x in ("dmy", "mdy", "ymd") if all(x in each for each in readings.values())]
    days: dict[str, dt.date | None] = {"": None}
    for text, each in readings.items():
        found = {each[x] for x in orders if order in ("auto", x)}
        if len(found) != 1:
            raise InputError(
                f"{places[text]}: the order of day and month in {quoted(text)} is not clear. "
                "Give --date-order, or write it as YYYY-MM-DD."
            )
        days[text] = found.pop()
    return days
