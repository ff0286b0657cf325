"""ISO 20022 statements (camt.053), notifications (camt.054) and intraday reports (camt.052)."""

from collections.abc import Iterator
from typing import NamedTuple

from graphops.bank.camt_entries import account_at, entry_bookings, entry_status, sign_of
from graphops.bank.pages import Page, joined
from graphops.bank.reports import Balance, Statement
from graphops.bank.xml_records import Record
from graphops.messages import quoted

CAMT_MESSAGES = frozenset({"BkToCstmrStmt", "BkToCstmrDbtCdtNtfctn", "BkToCstmrAcctRpt"})
_FORMS = {"Stmt": "camt.053", "Ntfctn": "camt.054", "Rpt": "camt.052"}
_STATEMENTS = frozenset(_FORMS)
CAMT_RECORDS = CAMT_MESSAGES | _STATEMENTS | {"Bal", "Ntry", "TxDtls"}

_OPENING, _CLOSING, _INTERIM = ("OPBD", "PRCD"), ("CLBD",), ("ITBD",)
_PAGINATION = ("StmtPgntn", "NtfctnPgntn", "RptPgntn")


class _Stated(NamedTuple):
    """A balance with its kind. One between two pages is intermediate."""

    code: str
    is_intermediate: bool
    currency: str
    balance: Balance


class CamtReader:
    """Takes the records of camt messages as they end, and keeps only what it made of them."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._pages: list[Page] = []
        self._entry_number = 0
        self._details: list[Record] = []
        self._balances: list[_Stated] = []
        self._by_currency: dict[str, Page] = {}
        self._last_statement: list[Page] = []

    def read(self, record: Record) -> None:
        if record.kind == "TxDtls":
            _require_inside(record, {"Ntry"})
            self._details.append(record)
        elif record.kind == "Ntry":
            _require_inside(record, _STATEMENTS)
            self._read_entry(record)
        elif record.kind == "Bal" and record.parent.kind == "Stmt":
            self._balances.append(_stated(record))
        elif record.kind in _STATEMENTS and record.parent.kind in CAMT_MESSAGES:
            self._end_statement(record)
        elif record.kind in CAMT_MESSAGES:
            self._end_message(record)

    def statements(self) -> Iterator[Statement]:
        return joined(self._pages)

    def _read_entry(self, entry: Record) -> None:
        details, self._details = self._details, []
        self._entry_number += 1
        place = f"line {entry.line}, entry {self._entry_number}"
        status = entry_status(entry)
        if status == "INFO":
            self.notes.append(f"{place}: for information only, so it moves no money.")
            return
        if status not in ("BOOK", "PDNG", "FUTR"):
            self.notes.append(f"{place}: the status {quoted(status)} is taken as pending.")
        page = self._page(entry.parent, entry.money("Amt")[1])
        page.bookings += entry_bookings(entry, details, place, page.account)
        page.entry_count += 1

    def _page(self, statement: Record, currency: str) -> Page:
        if currency not in self._by_currency:
            account = account_at(statement, "Acct")
            if not account:
                raise statement.error("names no account before its entries")
            form = _FORMS[statement.kind]
            self._by_currency[currency] = Page(statement.text("Id"), account, currency, form)
        return self._by_currency[currency]

    def _end_statement(self, statement: Record) -> None:
        """An account without a currency of its own may have entries and balances in several."""
        own = statement.text("Acct/Ccy").upper().replace("XXX", "")
        stated: dict[str, list[_Stated]] = {}
        for each in self._balances:
            stated.setdefault(each.currency, []).append(each)
        for currency in [own] if own else _balanced_currencies(stated, self._by_currency):
            self._page(statement, currency)
        pages = list(self._by_currency.values())
        if not pages:
            self.notes.append(f"line {statement.line}: no entry and no booked balance.")
        currencies = {*stated, *self._by_currency}
        is_mixed = len(currencies) > (1 if own else len(pages))
        for page in pages:
            _set_position(page, statement)
            _set_balances(page, stated.get(page.currency, []))
            if is_mixed:
                page.faults.append(
                    f"The balances and entries are in {len(currencies)} currencies "
                    f"({', '.join(sorted(currencies))}), and do not add up."
                )
        self._pages += pages
        self._last_statement, self._balances, self._by_currency = pages, [], {}

    def _end_message(self, message: Record) -> None:
        """Of a message with more pages, only the last statement can be unfinished."""
        if message.text("GrpHdr/MsgPgntn/LastPgInd").lower() in ("false", "0"):
            for page in self._last_statement:
                page.is_last = False
        self._last_statement = []


def _require_inside(record: Record, kinds: set[str] | frozenset[str]) -> None:
    if record.parent.kind not in kinds:
        raise record.error(f"does not belong in {record.parent.kind}")


def _stated(record: Record) -> _Stated:
    amount, currency = record.money("Amt")
    day = record.day("Dt/Dt", "Dt/DtTm")
    if day is None:
        raise record.error("has no date")
    return _Stated(
        record.text("Tp/CdOrPrtry/Cd", "Tp/CdOrPrtry/Prtry").upper(),
        record.text("Tp/SubTp/Cd") == "INTM",
        currency,
        Balance(day, amount if sign_of(record) > 0 else -amount),
    )


def _balanced_currencies(stated: dict[str, list[_Stated]], entered: dict[str, Page]) -> list[str]:
    """The currencies that open and close. With no entries to go by, a closing balance will do."""
    needed = (_OPENING, _CLOSING) if entered else (_CLOSING,)
    return [
        currency
        for currency, balances in stated.items()
        if all(any(each.code in codes for each in balances) for codes in needed)
    ]


def _set_position(page: Page, statement: Record) -> None:
    number = statement.text(*(f"{name}/PgNb" for name in _PAGINATION))
    is_last = statement.text(*(f"{name}/LastPgInd" for name in _PAGINATION))
    page.is_first = number.lstrip("0") in ("", "1")
    page.is_last = is_last.lower() not in ("false", "0")


def _set_balances(page: Page, stated: list[_Stated]) -> None:
    """Only booked balances count: available ones include credit lines and value dates."""
    stated = sorted(stated, key=lambda each: each.balance.day)
    openings = [each for each in stated if each.code in _OPENING]
    closings = [each for each in stated if each.code in _CLOSING]
    interim = [each._replace(is_intermediate=True) for each in stated if each.code in _INTERIM]
    # An interim balance stands in where a page has no opening or no closing one.
    openings = openings or (interim[:1] if closings or len(interim) > 1 else [])
    closings = closings or interim[-1:]
    if openings:
        opening = max(openings, key=lambda each: each.is_intermediate)
        page.opening = opening.balance
        page.is_first &= not opening.is_intermediate
    if closings:
        closing = max(reversed(closings), key=lambda each: each.is_intermediate)
        page.closing = closing.balance
        page.is_last &= not closing.is_intermediate
