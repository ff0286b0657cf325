"""Dates as people write them. A time of day is ignored."""

import datetime as dt
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from graphops.files.read.table import Table
from graphops.messages import quoted

Dates = NDArray[np.datetime64]
# A date under each order of day, month and year that makes one of it.
DateReadings = Mapping[str, dt.date | None]

_ORDERS = ("dmy", "mdy", "ymd")
_NO_DATE: DateReadings = dict.fromkeys(_ORDERS)
_PLACEHOLDERS = (
    "-",
    "n/a",
    "na",
    "nan",
    "nat",
    "none",
    "null",
    "0000-00-00",
    "00.00.0000",
    "00000000",
)
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? +(?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
    r"(?:z|utc|gmt)? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
_FILLERS = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_SERIAL_ORIGIN = dt.date(1899, 12, 30)
_SERIALS = range(20_000, 80_000)
_DAY_MILLISECONDS = 86_400_000
_FIRST_YEAR = 1900
_LAST_SHORT_YEAR = 68
_MAX_LENGTH = 60


def parse_date(cell: str) -> DateReadings:
    """The cell's date under each order that fits it. `4 Mar 2026` is the same under all."""
    text = unicodedata.normalize("NFKD", cell[:_MAX_LENGTH]).casefold()
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    if text in _PLACEHOLDERS:
        return _NO_DATE
    text = _FILLERS.sub(" ", _TIME.sub("", _WEEKDAY.sub("", text)))
    parts = re.findall(r"\d+|[^-\d\s./,'年月日년월일]+", text)
    readings: DateReadings = {}
    with suppress(ValueError, OverflowError):
        certain = _certain_date(text, parts)
        readings = dict.fromkeys(_ORDERS, certain) if certain else _by_order(parts)
    if not readings or len(cell) > _MAX_LENGTH:
        raise ValueError("is not a date. Write it as YYYY-MM-DD.")
    return readings


def _certain_date(text: str, parts: list[str]) -> dt.date | None:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text) and int(text[:5]) in _SERIALS:
        return _SERIAL_ORIGIN + dt.timedelta(days=int(text[:5]))
    if re.fullmatch(r"\d{13}", text) and int(text) % _DAY_MILLISECONDS == 0:
        return dt.date(1970, 1, 1) + dt.timedelta(milliseconds=int(text))  # As pandas writes JSON.
    if re.fullmatch(r"\d{8}", text):
        return _date(text[:4], text[4:6], text[6:])
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        return _date(first, second, third)
    if not second.isdigit():
        return _date(third, second, first)
    return None if first.isdigit() else _date(third, first, second)


def _by_order(parts: list[str]) -> DateReadings:
    readings = {}
    for order in _ORDERS:
        with suppress(ValueError):
            readings[order] = _date(*(parts[order.index(letter)] for letter in "ymd"))
    return readings


def _date(year: str, month: str, day: str) -> dt.date:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number <= _LAST_SHORT_YEAR else 1900
    if number < _FIRST_YEAR or len(day) > 2 or len(year) > 4:
        raise ValueError(year)
    return dt.date(number, int(month) if month.isdigit() else _month(month), int(day))


def _month(word: str) -> int:
    (month,) = (
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    )
    return month


def is_date(cell: str) -> bool:
    try:
        return parse_date(cell) is not _NO_DATE
    except ValueError:
        return False


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds what systems write for no date or no document."""
    return cell.casefold() in _PLACEHOLDERS or bool(
        re.search("^[0./-]*$|^9999-|[./]9999$|^99991231|^(?:1900|1753|0001)-01-01", cell)
    )


def read_as_of(table: Table) -> Dates:
    """The day up to which each row includes every payment: its cell, or else --as-of."""
    dates = read_dates(table, "as_of")
    if table.options.as_of:
        dates[np.isnat(dates)] = np.datetime64(table.options.as_of)
    return dates


def read_dates(table: Table, role: str) -> Dates:
    """Read a column in one order of day and month: the user's, or the only one that fits it."""
    if role not in table:
        return np.full(len(table), "NaT", dtype="datetime64[s]")
    values, index = table.parse(role, parse_date, _NO_DATE)
    misfits = {order: sum(order not in value for value in values) for order in _ORDERS}
    orders = [order for order in _ORDERS if misfits[order] == min(misfits.values())]
    chosen = table.options.date_order
    orders = orders if chosen == "auto" else [chosen]
    order = orders[0]

    def rows(by_cell: list[bool]) -> NDArray[np.bool_]:
        return np.array(by_cell)[index]

    basis = "the other rows have" if chosen == "auto" else "--date-order says"
    misfit = rows([order not in value for value in values])
    table.refuse_cells(misfit, role, f"is not a date in the order {order}, which {basis}.")
    unsettled = rows([len({value[o] for o in orders if o in value}) > 1 for value in values])

    def describe(at: int) -> str:
        value = values[index[at]]
        offers = " or ".join(f"{o} for {value[o]}" for o in orders if o in value)
        return table.describe_cell(role, at, f"is ambiguous. Give --date-order {offers}.")

    table.refuse(unsettled, describe, *({"date_order": name} for name in orders))
    dates = np.array([value.get(order) for value in values], dtype="datetime64[D]")
    inferred = rows([len(set(value.values())) > 1 for value in values]) & ~misfit
    if len(orders) == 1 and chosen == "auto":
        table.findings.inferred["date_order"] = order
    if chosen == "auto" and inferred.any() and not unsettled.any():
        at = int(inferred.argmax())
        table.findings.note(
            f"read {quoted(table.cell(role, at))} (row {table.rows[at]}) as {dates[index[at]]}, "
            f"since only the order {order} fits the whole column."
        )
    return dates.astype("datetime64[s]")[index]
