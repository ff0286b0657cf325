"""SWIFT customer statements (MT940), with the German and Dutch banks' SEPA fields."""

import calendar
import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from graphops.bank.account_numbers import normal_account
from graphops.bank.fields import exact_amount, reference
from graphops.bank.mt940_details import with_details
from graphops.bank.pages import Page, joined
from graphops.bank.reports import Balance, BankReport, Booking
from graphops.errors import InputError
from graphops.messages import quoted

_TAG = re.compile(r"[\0- \ufeff]*:(20|21|25P?|28C?|13D?|34F|6[02][FM]|61|6[45]|86|90[CD]|NS):")
_HEADER_TAGS = ("20", "21", "25", "25P", "28", "28C", "13", "13D", "34F")
# Some banks write a decimal point. Before three digits it could mark thousands.
_AMOUNT = r"(?P<amount>\d+(?:,\d*|\.\d{1,2})?)"
_BALANCE = re.compile(rf"(?P<mark>[CD])(?P<day>\d{{6}})(?P<currency>[A-Z]{{3}}) *{_AMOUNT}", re.A)
_MOVEMENT = rf"(?P<value_day>\d{{6}})(?:(?P<day>\d{{4}})| {{4}})?(?P<mark>R?[CD])[A-Z]? *{_AMOUNT}"
_ENTRY = re.compile(
    rf"{_MOVEMENT} *(?!NONREF)(?P<type>[NSF][A-Z0-9 ]{{3}})(?P<references>.*)", re.A
)
# Without a type code, only the decimals show that the amount is whole.
_UNTYPED_ENTRY = re.compile(
    rf"{_MOVEMENT}(?<=[,.]\d\d)(?P<type>)(?P<references>(?: *(?://|NONREF).*)?)", re.A
)
# Banks put these in the customer's reference to say that field 86 has the whole one.
_POINTERS = {"EREF", "KREF", "PREF", "MARF", "EREF+", "KREF+"}
_MAX_CUSTOMER_REFERENCE = 16


@dataclass
class _Field:
    tag: str
    source: str
    line: int
    lines: list[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {cause}.")

    def match(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if match := pattern.fullmatch(self.lines[0].strip()):
            return match
        raise self.error(f":{self.tag}: {quoted(self.lines[0])} is not {what}")


def is_mt940(text: str) -> bool:
    return bool(re.search(r"(?:^|[\0- :]|@@):(?:20|25|60[FM]):", text))


def read_mt940(text: str, source: str) -> BankReport:
    pages = []
    entries_before = 0
    for fields in _messages(text, source):
        pages.append(_page(fields, entries_before))
        entries_before += pages[-1].entry_count
    if not pages:
        raise InputError(f"{source}: no MT940 statement, which starts with a line :20:.")
    return BankReport(source, tuple(joined(pages)))


def _messages(text: str, source: str) -> Iterator[list[_Field]]:
    """The fields of each statement or page. An envelope ends up in lines that nobody reads."""
    fields: list[_Field] = []
    is_closed = False
    # Old German systems end lines with @@.
    lines = re.split(r"\r{0,2}\n|\r", text) if re.search("[\r\n]", text) else text.split("@@")
    for number, line in enumerate(lines, 1):
        if not fields or is_closed:
            line = line.rpartition("{4:")[2]
        match = _TAG.match(line)
        tag = match[1] if match else ""
        # A time such as 12:20:15 can be wrapped so that it looks like a tag.
        if tag in _HEADER_TAGS and fields and fields[-1].tag == "86" and not is_closed:
            match = None
        if not match:
            if fields:
                fields[-1].lines.append(line.rstrip())
            continue
        if is_closed and tag in ("20", "25", "25P", "60F", "60M", "61", "62F", "62M"):
            yield fields
            fields, is_closed = [], False
        fields.append(_Field(tag, source, number, [line[match.end() :].rstrip()]))
        is_closed |= tag.startswith("62")
    if fields:
        yield fields


def _page(fields: list[_Field], entries_before: int) -> Page:
    if not any(field.tag.startswith("60") for field in fields):
        for field in fields:
            if field.tag in ("34F", "90C", "90D"):
                raise field.error("this is an MT942, which has no balances. Give the day's MT940")
    has_name = any(field.tag == "20" for field in fields)
    name = _only(fields, "20", "reference").lines[0].strip() if has_name else ""
    account = normal_account(reference(_only(fields, "25", "account").lines[0].strip()))
    first, last = _only(fields, "60", "opening balance"), _only(fields, "62", "closing balance")
    if not account:
        raise fields[0].error("the statement names no account in :25:")
    (opening, currency), (closing, closing_currency) = _balance(first), _balance(last)
    number = next((each.lines[0].strip() for each in fields if each.tag.startswith("28")), "")
    page = Page(f"{name} {number}".strip(), account, currency, "MT940")
    page.opening, page.closing = opening, closing
    page.is_first, page.is_last = first.tag == "60F", last.tag == "62F"
    if closing_currency != currency:
        page.closing = None
        page.faults.append(f"It opens in {currency} and closes in {closing_currency}.")
    entries: list[tuple[_Field, list[str]]] = []
    for field in fields:
        if field.tag == "61":
            entries.append((field, []))
        elif field.tag == "86" and entries and field.line < last.line:
            entries[-1][1].extend(field.lines)
    for position, (entry, details) in enumerate(entries, entries_before + 1):
        _unwrap(entry)
        booking = _booking(entry, currency, f"line {entry.line}, entry {position}")
        page.bookings.append(with_details(booking, "".join(entry.lines[1:]), "".join(details)))
    page.entry_count = len(entries)
    return page


def _only(fields: list[_Field], tag: str, what: str) -> _Field:
    found = [field for field in fields if field.tag.startswith(tag)]
    if len(found) > 1:
        raise found[1].error("a statement starts here, but the one before has no closing balance")
    if not found:
        raise fields[0].error(f"the statement has no {what} (field {tag}). The file may be cut off")
    return found[0]


def _balance(field: _Field) -> tuple[Balance, str]:
    # The end of an envelope may follow on the same line.
    field.lines[0] = field.lines[0].partition("-")[0]
    match = field.match(_BALANCE, "a balance, such as C270131EUR1234,50")
    # A file that is cut off may end within the decimals.
    if not re.search(r",|\.\d\d", match["amount"]):
        raise field.error("the balance has no decimal comma. The file may be cut off")
    size = _amount(field, match["amount"], match["currency"])
    balance = Balance(_day(field, match["day"]), size if match["mark"] == "C" else -size)
    return balance, match["currency"]


def _unwrap(entry: _Field) -> None:
    """Join an entry that the bank has wrapped before its type code."""
    first, joined = entry.lines[0].strip(), "".join(line.strip() for line in entry.lines[:2])
    if _ENTRY.fullmatch(first):
        return
    if _UNTYPED_ENTRY.fullmatch(first) and not re.match("[NSF][A-Z0-9]{3}", joined[len(first) :]):
        return
    if _ENTRY.fullmatch(joined) or _UNTYPED_ENTRY.fullmatch(joined):
        entry.lines[:2] = [joined]


def _booking(field: _Field, currency: str, place: str) -> Booking:
    pattern = _UNTYPED_ENTRY if _UNTYPED_ENTRY.fullmatch(field.lines[0].strip()) else _ENTRY
    match = field.match(pattern, "an entry, such as 2701310131D1234,50NTRFNONREF")
    size = _amount(field, match["amount"], currency)
    value_day = _day(field, match["value_day"])
    customer, _, bank = (text.strip() for text in match["references"].partition("//"))
    customer = "" if customer in _POINTERS else reference(customer)
    return Booking(
        place,
        # RD reverses a debit, so it is a credit.
        size if match["mark"] in ("C", "RD") else -size,
        _booking_day(field, match["day"], value_day),
        value_day,
        is_return=match["mark"].startswith("R") or match["type"].endswith("RTI"),
        # Some banks ignore the field's length, and give the whole id.
        end_to_end_id=customer if len(customer) > _MAX_CUSTOMER_REFERENCE else "",
        bank_reference=reference(bank),
        customer_reference=customer[:_MAX_CUSTOMER_REFERENCE],
        is_charge=match["type"].endswith(("CHG", "COM")),
        has_day=bool(match["day"]),
    )


def _amount(field: _Field, text: str, currency: str) -> Decimal:
    try:
        return exact_amount(text.replace(",", "."), currency)
    except ValueError as error:
        raise field.error(str(error)) from None


def _booking_day(field: _Field, month_and_day: str | None, value_day: dt.date) -> dt.date:
    """The booking day has no year, and lies within half a year of the value day."""
    if not month_and_day:
        return value_day
    months_later = int(month_and_day[:2]) - value_day.month
    year = value_day.year + (months_later < -6) - (months_later > 6)
    return _day(field, f"{year % 100:02}{month_and_day}")


def _day(field: _Field, text: str) -> dt.date:
    year, month, day = int(text[:2]), int(text[2:4]), int(text[4:])
    year += 2000 if year < 80 else 1900
    # Banks that count interest in months of 30 days write 30 February.
    if month == 2 and day in (29, 30):
        day = 28 + calendar.isleap(year)
    try:
        return dt.date(year, month, day)
    except ValueError:
        raise field.error(f"{quoted(text)} is not a date in the form YYMMDD") from None
