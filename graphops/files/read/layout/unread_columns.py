"""Find the roles of unread columns from their values: currencies, words, codes and dates.

A column that could change what is owed is read, or raises `AmbiguityError`.
"""

import re
from collections.abc import Iterable

import pandas as pd
import pyarrow.compute as pc

from graphops.arrays import Flags
from graphops.files.read import hints
from graphops.files.read.currency_signs import known_sign
from graphops.files.read.formats.arrow_text import (
    distinct,
    flags,
    is_empty,
    matches,
    text_of,
    to_series,
)
from graphops.files.read.headers import split_unit
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.table import Table, UnreadColumn
from graphops.files.read.values import words
from graphops.files.read.values.dates import is_blank, is_date
from graphops.files.read.values.numbers import is_number
from graphops.messages import quoted, some
from graphops.money import NO_CURRENCY

_MAX_STATUSES = 8
_MAX_CODE_LENGTH = 3
# ISO 4217 codes that are also words or abbreviations.
_WORDLIKE_CODES = {
    "ALL",
    "TOP",
    "TRY",
    "PEN",
    "CUP",
    "BOB",
    "MAD",
    "SOS",
    "GEL",
    "MOP",
    "AMD",
    "PHP",
}
_STRUCTURED = r"^((?i:RF) ?\d\d|(\d ?){27}$)"


def find_identifying_columns(table: Table) -> None:
    """Find the due date, and the number and date by which two sides' rows are matched."""
    dated = [other for other in table.unread if holds_dates(other)]
    due = [
        other
        for other in dated
        if hints.DUE.is_in(other.header) and not hints.NOT_YET.is_in(other.header)
    ]
    if due and table.is_free("due_date"):
        if len(due) > 1:
            choices = ({"columns": {"due_date": other.label}} for other in due)
            raise AmbiguityError(f"{_names(due)} could each be the due date.", *choices)
        table.adopt("due_date", due[0])
    _adopt_first(table, "invoice_date", (o for o in dated if hints.ISSUED.is_all_of(o.header)))
    named = (other for other in table.unread if hints.PAYMENT_REFERENCE.is_all_of(other.header))
    structured = (other for other in named if matches(other.column.text, _STRUCTURED).any())
    _adopt_first(table, "payment_reference", structured)
    for role, hint in (
        ("id", hints.INVOICE_NUMBER),
        ("id", hints.REFERENCE),
        ("reference", hints.REFERENCE),
        ("reference", hints.INVOICE_NUMBER),
    ):
        if role == "reference" or not table.has_standard_headers:
            found = (o for o in table.unread if hint.is_all_of(o.header) and not _counts_rows(o))
            _adopt_first(table, role, found)


def find_meaningful_columns(table: Table) -> None:
    """Find the currency, the side, the marks, the type, the holds and the statuses."""
    _find_currency(table)
    _find_side(table)
    _find_reporter(table)
    for other in table.unread:
        if other.cells:
            for find in (_find_marks, _find_type, _find_hold, _find_status):
                if find(table, other):
                    break


def find_plain_currency(table: Table) -> None:
    """Beside the liabilities, read a column of several currencies, or warn of one."""
    if not table.is_free("currency") or split_unit(table.headers[table.kind.money])[1]:
        return
    unfit = (hints.LOCAL_CURRENCY, hints.OTHER_SUBJECT)
    found = [other for other in table.unread if holds_currencies(table, other)]
    if len(found) == 1 < len(found[0].cells) and not any(h.is_in(found[0].header) for h in unfit):
        table.adopt("currency", found[0])
    elif found and not table.options.currency:
        table.findings.warn(
            f"{_names(found)} was not read, and may name the currency. If so, call it 'currency'."
        )


def find_cleared_date(table: Table) -> None:
    """Find the date, or the document, by which a row was settled. Open amounts say more."""
    if not table.is_free("cleared_date") or "open_amount" in table or "paid_amount" in table:
        return
    for other in table.unread:
        is_certain = hints.CLEARED.is_in(other.header)
        if hints.NOT_YET.is_in(other.header) or hints.OTHER_SUBJECT.is_in(other.header):
            continue
        is_document = is_certain and re.search("doc|beleg|augbl|lettrage", other.header.lower())
        if not (
            is_document
            or ((is_certain or hints.PAYMENT.is_in(other.header)) and holds_dates(other))
        ):
            continue
        cells, _ = distinct(other.column.text)
        some_are_open = any(map(is_blank, cells))
        if is_certain and some_are_open:
            table.adopt("cleared_date", other)
        elif is_certain or some_are_open:
            raise _read_or_ignore("cleared_date", other, "may say that a row has been paid")


def _adopt_first(table: Table, role: str, found: Iterable[UnreadColumn]) -> None:
    first = next((other for other in found if other.cells), None)
    if first and table.is_free(role):
        table.adopt(role, first)


def _counts_rows(other: UnreadColumn) -> bool:
    """Whether a column such as `No` only numbers the lines of a report."""
    is_plain = len(hints.plain_words(other.header)) <= len("num")
    return is_plain and other.cells == [str(at + 1) for at in range(len(other.cells))]


def holds_dates(other: UnreadColumn) -> bool:
    """Whether most cells are dates. A number counts only under a header that says `date`."""
    cells = [cell for cell in other.cells if not is_blank(cell)]
    takes_numbers = re.search("(?i)dat|dt|tag", other.header)
    dates = sum(is_date(cell) and bool(takes_numbers or not is_number(cell)) for cell in cells)
    return 2 * dates > len(cells)


def _names(columns: list[UnreadColumn]) -> str:
    return " and ".join(other.name for other in columns)


def _read_or_ignore(role: str, other: UnreadColumn, cause: str) -> AmbiguityError:
    choices = ({"columns": {role: label}} for label in ("", other.label))
    return AmbiguityError(f"the column {other.name} {cause}.", *choices)


def holds_currencies(table: Table, other: UnreadColumn) -> bool:
    if any(words.named_currency(table.options.meanings, cell) for cell in other.cells):
        return True
    codes = [cell for cell in other.cells if known_sign(cell) and len(cell) != 2 and cell != "R"]
    if hints.CURRENCY.is_in(other.header):
        return 2 * len(codes) > len(other.cells)
    is_certain = any(code.upper() not in _WORDLIKE_CODES and len(code) == 3 for code in codes)
    are_signs = len(set(codes)) > 1 and not any(map(str.isalpha, codes))
    return (is_certain or are_signs) and 2 * len(codes) > len(other.cells)


def _find_currency(table: Table) -> None:
    """The amount's currency is the local one if its header says so, and else the document's."""
    amount_header = table.headers["amount"]
    if "currency" in table.options.columns or split_unit(amount_header)[1]:
        return
    found = [other for other in table.unread if holds_currencies(table, other)]
    is_local = hints.LOCAL_CURRENCY.is_in(amount_header)
    fitting = [o for o in found if hints.LOCAL_CURRENCY.is_in(o.header) == is_local]
    about_debt = [o for o in fitting if not hints.OTHER_SUBJECT.is_in(o.header)]
    of_document = [o for o in fitting if hints.DOCUMENT_CURRENCY.is_in(o.header)]
    if "currency" in table:
        own = table.headers["currency"]
        if about_debt or of_document:
            raise _which_currency(table, of_document or about_debt, own)
        if is_local and not found and len(pc.unique(table["currency"])) > 1:
            cause = f"{quoted(amount_header)} may not be in the currency under {quoted(own)}."
            raise AmbiguityError(cause, *({"columns": {"currency": label}} for label in (own, "")))
        return
    is_sure = bool(of_document or about_debt)
    rivals = of_document or about_debt or ([] if table.options.currency else found)
    if list(table.options.known_decimals) == [NO_CURRENCY]:
        rivals = [other for other in rivals if len(other.cells) > 1]  # The book has no currencies.
    if len(rivals) == 1 and (is_sure or len(rivals[0].cells) == 1):
        table.adopt("currency", rivals[0])
    elif rivals:
        raise _which_currency(table, rivals, *([] if is_sure else [""]))


def _which_currency(table: Table, rivals: list[UnreadColumn], *labels: str) -> AmbiguityError:
    """`Original Currency` comes with `Original Amount`, if there is one."""
    choices = [{"currency": label} for label in labels]
    for rival in rivals:
        qualifier = hints.CURRENCY.without(rival.header)
        amounts = [
            {"amount": other.label}
            for other in table.unread
            if qualifier and hints.AMOUNT.is_in(other.header)
            if hints.AMOUNT.without(other.header) == qualifier
        ]
        is_paired = amounts and "amount" not in table.options.columns
        choices.append({"currency": rival.label} | (amounts[0] if is_paired else {}))
    cause = f"{_names(rivals)} may hold the currency of the amounts."
    return AmbiguityError(cause, *({"columns": columns} for columns in choices))


def _meanings(table: Table, other: UnreadColumn, vocabulary: words.Vocabulary) -> list[str]:
    """The meaning of each different cell, or "" for an unknown one."""
    given = table.options.meanings
    if not hints.subject_of(other.header):
        # The meaning of a type 1 says nothing about a quantity of 1.
        given = {word: meaning for word, meaning in given.items() if not word.isdigit()}
    vocabulary = words.with_meanings(vocabulary, given)
    return [words.look_up(vocabulary, cell) for cell in other.cells]


def _is_mostly_known(meanings: list[str]) -> bool:
    return any(meanings) and 2 * sum(map(bool, meanings)) >= len(meanings)


def _find_side(table: Table) -> None:
    is_needed = "counterparty" in table and not table.side and table.options.side == "auto"
    for other in table.unread if table.is_free("side") else []:
        sides = _meanings(table, other, words.PLAIN_SIDES)
        has_both = {"payables", "receivables"} <= set(sides)
        is_about_side = is_needed or hints.SIDE.is_in(other.header)
        if has_both and not is_about_side:
            # A column such as `Team` holds AP and AR too.
            is_payable = _rows_meaning(other, sides, "payables")
            is_about_side = (
                "counterparty" in table
                or hints.TYPE.is_in(other.header)
                or _has_twins(table, is_payable)
            )
        if (
            is_about_side
            and _is_mostly_known(sides)
            and not hints.OTHER_SUBJECT.is_all_of(other.header)
        ):
            return table.adopt("side", other)
    for other in table.unread if is_needed and table.is_free("side") else []:
        if not (hints.TYPE.is_in(other.header) or hints.SIDE.is_in(other.header)):
            continue
        sides, types = _meanings(table, other, words.SIDES), _meanings(table, other, words.TYPES)
        if sides and all(sides):
            # A type such as `in_refund` tells the side, and is read again as the type.
            table.columns["side"], table.headers["side"] = other.column, other.header
            return table.inferred.add("side")
        rest = {kind for side, kind in zip(sides, types, strict=True) if not side}
        if len(set(sides) - {""}) == 1 and rest <= {"credit", "payment"}:
            table.side = max(sides)
            return None
        if len(other.cells) == 2 and hints.SIDE.is_in(other.header):
            return table.adopt("side", other)
    return None


def _find_reporter(table: Table) -> None:
    """Ask about a column that names a debt's debtor in one row and its creditor in another."""
    if "debtor" not in table or "side" in table or not table.is_free("owner"):
        return
    for other in table.unread:
        is_debtor = flags(pc.equal(other.column.text, table["debtor"]))
        if not is_debtor.any():
            continue
        is_creditor = flags(pc.equal(other.column.text, table["creditor"]))
        if (is_debtor | is_creditor).all() and _has_twins(table, is_debtor):
            raise _read_or_ignore("owner", other, "may say which party reports each row")


def _has_twins(table: Table, is_payable: Flags) -> bool:
    """Whether two rows of one pair, on different sides, share a number or an amount."""
    for role in table.columns.keys() & {"id", "reference", "amount"}:
        debts = pd.MultiIndex.from_arrays(
            [to_series(table[r]) for r in ("debtor", "creditor", role)]
        )
        if debts[is_payable & ~is_empty(table[role])].isin(debts[~is_payable]).any():
            return True
    return False


def _find_marks(table: Table, other: UnreadColumn) -> bool:
    if not table.is_free("debit_credit"):
        return False
    marks = max((_meanings(table, other, pair) for pair in words.MARK_PAIRS), key=all)
    if hints.MARK.is_in(other.header) and any(_meanings(table, other, words.MARKS)):
        table.adopt("debit_credit", other)
        return True
    if all(marks) and len(set(marks)) == 2 and not hints.OTHER_SUBJECT.is_in(other.header):
        raise _read_or_ignore("debit_credit", other, "may mark debits and credits")
    return False


def _find_type(table: Table, other: UnreadColumn) -> bool:
    if not table.is_free("type"):
        return False
    if words.type_of_header(other.header) and _holds_flags(other):
        table.adopt("type", other)
        return True
    if hints.OTHER_SUBJECT.is_in(other.header) or hints.PAYMENT.is_in(other.header):
        return False
    types = _meanings(table, other, words.TYPES)
    has_codes = 1 < len(types) <= _MAX_STATUSES and max(map(len, other.cells)) <= _MAX_CODE_LENGTH
    if has_codes and hints.DOCUMENT_TYPE.is_all_of(other.header):
        table.adopt("type", other)
        return True
    is_named = hints.TYPE.is_in(other.header)
    has_most_invoices = "invoice" in types and _rows_meaning(other, types, "invoice").mean() > 1 / 2
    credits = [cell for cell, kind in zip(other.cells, types, strict=True) if kind == "credit"]
    # Alone, `Credit` may be a loan, `Payment` a transfer and `KG` a weight.
    has_credit_note = any(len(cell) > 2 and cell.lower() != "credit" for cell in credits)
    has_invoices = "invoice" in types and (
        is_named or len(set(types) - {""}) > 1 or has_most_invoices
    )
    is_lone_code = is_named and set(types) == {"credit"} and "counterparty" in table
    is_list = is_named or _is_mostly_known(types) or has_most_invoices
    if is_list and (has_credit_note or has_invoices or is_lone_code):
        table.adopt("type", other)
        return True
    if has_credit_note or (is_named and credits):
        raise _read_or_ignore("type", other, "may mark credit notes")
    return False


def _rows_meaning(other: UnreadColumn, meanings: list[str], meaning: str) -> Flags:
    cells = [cell for cell, its in zip(other.cells, meanings, strict=True) if its == meaning]
    return flags(pc.is_in(other.column.text, text_of(cells).combine_chunks()))


def _holds_flags(other: UnreadColumn) -> bool:
    return all(cell.casefold() in words.FLAGS for cell in other.cells)


def _find_hold(table: Table, other: UnreadColumn) -> bool:
    if not hints.BLOCK.is_in(other.header) or table.options.columns.get("hold") == "":
        return False
    is_about_payment = re.search("pay|pmnt|zahl|zlspr|hold|disput|pag|paiem", other.header.lower())
    has_codes = hints.BLOCK_CODE.is_in(other.header) and (
        is_about_payment or max(map(len, other.cells)) == 1
    )
    if re.search("(?i)dunn|mahn|deliver|liefer", other.header) or not (
        _holds_flags(other) or has_codes
    ):
        return False
    table.adopt("hold", other)
    return True


def _find_status(table: Table, other: UnreadColumn) -> bool:
    if table.options.columns.get("status") == "":
        return False
    statuses = _meanings(table, other, words.STATUSES)
    if hints.OTHER_SUBJECT.is_in(other.header) and not hints.PAYMENT.is_in(other.header):
        certain = [cell for cell, s in zip(other.cells, statuses, strict=True) if s == "paid"]
    else:
        certain = _cells_that_close(other)
        is_named = hints.STATUS.is_in(other.header) and not hints.OTHER_SUBJECT.is_in(other.header)
        says_open = any(words.word_key(cell) in words.CERTAINLY_OPEN for cell in other.cells)
        is_likely = _is_mostly_known(statuses)
        if (
            is_named
            or (_holds_flags(other) and words.status_of_header(other.header))
            or (any(statuses) and hints.STAGE.is_in(other.header))
            or (says_open and not all(statuses) and len(other.cells) <= _MAX_STATUSES)
            or (is_likely and certain and (all(statuses) or "open" in statuses))
        ):
            table.adopt("status", other)
            return True
        if all(statuses) and len(set(statuses)) > 1:
            raise _read_or_ignore("status", other, "may say which rows are open")
    certain = [cell for cell in certain if words.word_key(cell) in words.CERTAIN_STATUSES]
    if certain:
        raise AmbiguityError(
            f"the column {other.name} has {some(map(quoted, certain), len(certain))} in some rows.",
            {"columns": {"status": ""}},
            {"where": (f"{other.label}!={','.join(certain)}",)},
        )
    return False


def _cells_that_close(other: UnreadColumn) -> list[str]:
    """The cells, among all of a column's, that say a debt is not to be paid."""
    text = other.column.text
    is_short_word = (
        matches(text, r"^\pL[\pL _-]{2,20}[.!]?$") if len(other.cells) > 100 else ~is_empty(text)
    )
    cells = pc.unique(text.filter(is_short_word)).to_pylist()
    return [cell for cell in cells if words.word_key(cell) in words.CERTAIN_STATUSES]
