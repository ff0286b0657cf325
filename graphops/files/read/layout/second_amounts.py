"""Find what the unread columns of numbers are to the amount: open, paid, gross or converted."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from graphops.arrays import Flags, Floats
from graphops.files.read import hints
from graphops.files.read.formats.arrow_text import Text, byte_range, distinct, is_empty, matches
from graphops.files.read.formats.grid import Column
from graphops.files.read.headers import fold, is_open_amount, split_unit
from graphops.files.read.layout.export_roles import holds_numbers
from graphops.files.read.layout.foreign_amounts import currency_choices
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.table import Table, UnreadColumn
from graphops.files.read.values.amounts import rough_numbers
from graphops.files.read.values.dates import is_date
from graphops.files.read.values.words import MARK_AFTER_AMOUNT
from graphops.messages import quoted

_MIN_TAX_RATE, MAX_TAX_RATE = 0.05, 0.3
# Tax rates are whole tenths of a percent, and a tax is rounded to the cent.
_RATE_DECIMALS, _CENT = 3, 0.0101
_MAX_COUNT = 100
# In an open amount, at least this share of the rows is untouched or paid in full.
_MIN_SHARE_WHOLE_OR_NOTHING = 0.3


class _Second(NamedTuple):
    """An unread column of numbers, and their sizes without signs."""

    source: UnreadColumn
    sizes: Floats

    @property
    def header(self) -> str:
        return self.source.header


def split_marks(table: Table) -> None:
    """Move the `Dr` or `Cr` after each amount to a column of marks."""
    text = table["amount"]
    has_letters = byte_range(text)[1] >= ord("A")
    if not has_letters or "debit_credit" in table:
        return
    is_marked = matches(text, MARK_AFTER_AMOUNT)
    # Only the side of an export can tell what the rows without a mark are.
    if is_marked.any() and (is_marked.all() or "counterparty" in table):
        marks = pc.extract_regex(text, MARK_AFTER_AMOUNT)
        table.columns["debit_credit"] = Column.of(pc.struct_field(marks, "mark").fill_null(""))
        for role in table.columns.keys() & {"amount", "open_amount", "paid_amount", "tax_amount"}:
            table.columns[role] = _unmarked(table.columns[role])
        table.unread = [
            replace(other, column=_unmarked(other.column))
            if holds_numbers(other.column.text)
            else other
            for other in table.unread
        ]


def _unmarked(column: Column) -> Column:
    amounts: Text = pc.replace_substring_regex(column.text, MARK_AFTER_AMOUNT, r"\1")
    return replace(column, text=amounts)


def find_second_amounts(table: Table, *, by_headers_alone: bool = False) -> None:
    """Read an open or paid amount, and ask about any other column that may be what is owed."""
    _free_due_amounts(table)
    numeric = [o for o in table.unread if o.cells and holds_numbers(o.column.text)]
    numeric = [o for o in numeric if not hints.NOT_MONEY.is_in(o.header) or _is_open_or_paid(o)]
    if not numeric:
        return
    amounts = _sizes(table, table.columns["amount"])
    seconds = [_Second(other, _sizes(table, other.column)) for other in numeric]
    _ask_about_conversions(table, amounts, seconds)
    if "open_amount" in table or "paid_amount" in table:
        return
    if is_open_amount(table.headers["amount"]):
        _ask_if_paid_in_full(table, amounts, seconds)
        return
    if _find_open_amount(table, amounts, seconds):
        return
    _ask_about_tax(table, amounts, seconds)
    if _find_paid_amount(table, amounts, seconds) or by_headers_alone:
        return
    for second in seconds:
        if "amount" not in table.options.columns and _is_gross(second, amounts, seconds):
            raise _which_amount(table, second, "may be the amount with tax")
        if table.is_free("open_amount") and _behaves_as_open(second, amounts, seconds):
            raise _ask_if_open(second, "behaves like an open or a paid amount", may_be_paid=True)


def _is_open_or_paid(other: UnreadColumn) -> bool:
    """`Paid to date` and `Open item amount` hold money, despite a word that says otherwise."""
    is_money = hints.AMOUNT.is_in(other.header) or "to date" in hints.plain_words(other.header)
    return is_money and (hints.OPEN.is_in(other.header) or hints.PAID.is_in(other.header))


def _sizes(table: Table, column: Column) -> Floats:
    return np.nan_to_num(np.abs(rough_numbers(table, column)))


def _equal(first: Floats, second: Floats | float) -> Flags:
    return np.isclose(first, second, rtol=1e-12, atol=1e-4)


def _at_most(first: Floats, second: Floats) -> bool:
    return bool(((first < second) | _equal(first, second)).all())


def _free_due_amounts(table: Table) -> None:
    """Take the role of due date from a column `Due` that holds amounts. 46000 could be either."""
    if "due_date" in table.options.columns or fold(table.headers.get("due_date", "")) not in (
        "due",
        "paymentdue",
        "fallig",
    ):
        return
    header = table.headers["due_date"]
    due = UnreadColumn(header, header, table.columns["due_date"])
    if not due.cells or not holds_numbers(due.column.text):
        return
    sizes, amounts = _sizes(table, due.column), _sizes(table, table.columns["amount"])
    others = [_sizes(table, o.column) for o in table.unread if holds_numbers(o.column.text)]
    is_rest = any(_equal(amounts - paid, sizes).all() for paid in [np.zeros(len(table)), *others])
    if (
        is_rest
        or (_at_most(sizes, amounts) and not any(map(is_date, due.cells)))
        or _equal(sizes, amounts).mean() > _MIN_SHARE_WHOLE_OR_NOTHING
    ):
        del table.columns["due_date"], table.headers["due_date"]
        table.unread.append(due)


def _is_in_other_currency(table: Table, second: _Second) -> bool:
    """Whether the headers put a column and the amount in different currencies."""
    own = table.headers["amount"]
    unit = split_unit(second.header)[1]
    has_other_unit = bool(unit) and unit != split_unit(own)[1] and "currency" in table
    if has_other_unit:
        has_other_unit = pc.unique(table["currency"]).to_pylist() != [unit]
    return has_other_unit or hints.LOCAL_CURRENCY.is_in(
        second.header
    ) != hints.LOCAL_CURRENCY.is_in(own)


def _ask_about_conversions(table: Table, amounts: Floats, seconds: list[_Second]) -> None:
    """Ask where the amount may be in the company's currency, and another in the document's."""
    own = table.headers["amount"]
    if hints.DOCUMENT_CURRENCY.is_in(own) or not table.is_free("foreign_amount"):
        return
    for second in seconds:
        differs = ~_equal(second.sizes, amounts) & (second.sizes > 0)
        is_named = hints.DOCUMENT_CURRENCY.is_in(second.header)
        if (
            not differs.any()
            or _is_other_kind(second)
            or (_is_in_other_currency(table, second) and not is_named)
        ):
            continue
        if is_named or _differs_by_currency(
            table, differs, second.sizes / np.maximum(amounts, 1e-9)
        ):
            cause = f"the column {second.source.name} may be the amount in the document's currency."
            local, foreign = currency_choices(table)
            if "amount" not in table.options.columns:
                choices = ({"amount": own} | local, {"amount": second.source.label} | foreign)
                raise AmbiguityError(cause, *({"columns": columns} for columns in choices))
            if "currency" not in table.options.columns and not local:
                table.findings.warn(
                    f"{cause} If {quoted(own)} is that amount, give --column foreign_amount=."
                )


def _is_other_kind(second: _Second) -> bool:
    kinds = (hints.PART_OF_AMOUNT, hints.AGEING, hints.PAID, hints.OPEN, hints.BALANCE)
    return any(hint.is_in(second.header) for hint in kinds)


def _differs_by_currency(table: Table, differs: Flags, ratios: Floats) -> bool:
    """Whether the rows of one currency are equal, and those of each other differ by a rate."""
    if "currency" not in table or differs.all() or not ratios.all():
        return False
    _, currency = distinct(table["currency"])
    foreign = np.unique(currency[differs])
    rates = [ratios[currency == code] for code in foreign]
    is_split = not np.isin(currency[~differs], foreign).any()
    return is_split and all(rate.max() < 2 * rate.min() for rate in rates)


def _which_amount(table: Table, second: _Second, cause: str) -> AmbiguityError:
    labels = (table.headers["amount"], second.source.label)
    choices = ({"columns": {"amount": label}} for label in labels)
    return AmbiguityError(f"the column {second.source.name} {cause}.", *choices)


def _ask_if_open(second: _Second, cause: str, *, may_be_paid: bool = False) -> AmbiguityError:
    roles = ["open_amount", "paid_amount"] if may_be_paid else ["open_amount"]
    return AmbiguityError(
        f"the column {second.source.name} {cause}.",
        {"columns": {"open_amount": ""}},
        *({"columns": {role: second.source.label}} for role in roles),
    )


def _named(table: Table, seconds: list[_Second], *wanted: hints.Hint) -> list[_Second]:
    """The columns with one of these hints that could be all that is open, or paid, of a row."""
    return [
        second
        for second in seconds
        if any(hint.is_in(second.header) for hint in wanted)
        and not hints.AGEING.is_in(second.header)
        and (hints.AMOUNT.is_in(second.header) or not hints.OTHER_SUBJECT.is_in(second.header))
        and not hints.PART_OF_AMOUNT.is_in(second.header.lower().replace("net", ""))
    ]


def _find_open_amount(table: Table, amounts: Floats, seconds: list[_Second]) -> bool:
    named = (
        _named(table, seconds, hints.OPEN, hints.BALANCE) if table.is_free("open_amount") else []
    )
    # A balance above the amount is the account's, and not the row's.
    named = [s for s in named if hints.OPEN.is_in(s.header) or _at_most(s.sizes, amounts)]
    same_currency = [s for s in named if not _is_in_other_currency(table, s)]
    if not named:
        return False
    first, *others = same_currency or named
    if any(not _equal(first.sizes, other.sizes).all() for other in others):
        choices = ({"columns": {"open_amount": s.source.label}} for s in (first, *others))
        raise AmbiguityError("several columns could be the open amount.", *choices)
    is_whole = _equal(first.sizes, amounts)
    is_certain = is_whole.any() or (
        hints.OPEN.is_in(first.header) and not is_empty(first.source.column.text).any()
    )
    is_certain &= not (_is_count(first, amounts) or _is_running_balance(table, first, amounts))
    if not (same_currency and is_certain and _at_most(first.sizes / (1 + MAX_TAX_RATE), amounts)):
        raise _ask_if_open(first, "may be the amount that is still open")
    table.adopt("open_amount", first.source)
    return True


def _is_count(second: _Second, amounts: Floats) -> bool:
    """Whether a column such as `Payments` may say how many, and not how much."""
    is_small = 0 < second.sizes.max() < _MAX_COUNT < np.median(amounts)
    is_whole = all(cell.isdigit() for cell in second.source.cells)
    return bool(is_small and is_whole and not _equal(second.sizes, amounts).any())


def _is_running_balance(table: Table, second: _Second, amounts: Floats) -> bool:
    if hints.OPEN.is_in(second.header) or len(table) < 2:
        return False
    steps = np.abs(np.diff(rough_numbers(table, second.source.column)))
    return bool(_equal(steps, amounts[1:]).mean() > 1 / 2)


def _ask_about_tax(table: Table, amounts: Floats, seconds: list[_Second]) -> None:
    """An amount before tax is not all that is owed. Its header shows that, or the tax's rate."""
    own = table.headers["amount"]
    for tax in seconds if table.is_free("tax_amount") else []:
        is_named = hints.TAX.is_in(tax.header) and not hints.BEFORE_TAX.is_in(tax.header)
        if not (is_named or _behaves_as_tax(tax, amounts)):
            continue
        cause = f"the column {tax.source.name} may have to be added to {quoted(own)}."
        is_before_tax = is_named and hints.BEFORE_TAX.is_in(own)
        if not is_before_tax and _may_lack_tax(own, amounts, tax, seconds):
            # A fifth of the gross amount is a quarter of the net, and both rates are in use.
            is_before_tax = is_named and not _is_a_rate_of(tax.sizes, amounts - tax.sizes)
            if not is_before_tax:
                table.findings.warn(f"{cause} If so, name it with --column tax_amount=HEADER.")
        if is_before_tax:
            choices = ({"columns": {"tax_amount": label}} for label in ("", tax.source.label))
            raise AmbiguityError(cause, *choices)


def _behaves_as_tax(second: _Second, amounts: Floats) -> bool:
    """Whether a column with an unknown header is the same share of several amounts."""
    is_taxed = second.sizes > 0
    rates = np.round(second.sizes[is_taxed] / np.maximum(amounts[is_taxed], _CENT), _RATE_DECIMALS)
    is_shared = 0 < 2 * len(np.unique(rates)) <= len(np.unique(amounts[is_taxed]))
    return is_shared and rates.min() >= _MIN_TAX_RATE and not _is_other_kind(second)


def _may_lack_tax(header: str, amounts: Floats, tax: _Second, seconds: list[_Second]) -> bool:
    """Whether the tax is a rate of the amount, and no other column shows which one includes it."""
    has_third = any(_equal(np.abs(s.sizes - amounts), tax.sizes).all() for s in seconds)
    return not (has_third or hints.WITH_TAX.is_in(header)) and _is_a_rate_of(tax.sizes, amounts)


def _is_a_rate_of(tax: Floats, base: Floats) -> bool:
    rates = np.round(tax / np.maximum(base, _CENT), _RATE_DECIMALS)
    return bool(((np.abs(rates * base - tax) < _CENT) & (rates <= MAX_TAX_RATE)).all())


def _find_paid_amount(table: Table, amounts: Floats, seconds: list[_Second]) -> bool:
    named = _named(table, seconds, hints.PAID) if table.is_free("paid_amount") else []
    for paid in named:
        if set(paid.source.cells) <= {"0", "1"} and amounts.max() > 1:
            continue  # These are yes and no.
        if paid.sizes.any() and any(_equal(amounts + paid.sizes, s.sizes).all() for s in seconds):
            return True  # The amount is what is left of that other column.
        is_doubtful = _is_count(paid, amounts) or (
            len(named) > 1
            or _is_in_other_currency(table, paid)
            or any(_is_gross(s, amounts, seconds) for s in seconds)
        )
        if is_doubtful or not _at_most(paid.sizes, amounts):
            raise AmbiguityError(
                f"the column {paid.source.name} may be what has been paid of the amount.",
                *({"columns": {"paid_amount": label}} for label in ("", paid.source.label)),
            )
        table.adopt("paid_amount", paid.source)
        return True
    return False


def _ask_if_paid_in_full(table: Table, amounts: Floats, seconds: list[_Second]) -> None:
    """`Amount Due` is the full amount after all, if `Paid` equals it."""
    for paid in _named(table, seconds, hints.PAID) if table.is_free("paid_amount") else []:
        has_total = any(_equal(amounts + paid.sizes, s.sizes).all() for s in seconds)
        if not has_total and (_equal(paid.sizes, amounts) & (amounts > 0)).any():
            raise AmbiguityError(
                f"the column {paid.source.name} may still have to be taken off the amount.",
                *({"columns": {"paid_amount": label}} for label in ("", paid.source.label)),
            )


def _is_gross(second: _Second, amounts: Floats, seconds: list[_Second]) -> bool:
    extra = second.sizes - amounts
    is_taxed = _at_most(amounts, second.sizes) and _at_most(extra, amounts * MAX_TAX_RATE)
    is_sum = any(_equal(extra, tax.sizes).all() for tax in seconds if tax is not second)
    is_named = hints.GROSS.is_in(second.header) and not hints.LOCAL_CURRENCY.is_in(second.header)
    return is_taxed and not _equal(extra, 0).all() and (is_sum or is_named)


def _is_money(second: _Second, amounts: Floats) -> bool:
    """Whether a column is written with decimals, or has more than a count would."""
    has_decimals = any(re.search(r"[.,]\d\d\b", cell) for cell in second.source.cells)
    is_large = second.sizes.max() > np.median(amounts) * MAX_TAX_RATE > _MAX_COUNT
    return has_decimals or bool(is_large)


def _behaves_as_open(second: _Second, amounts: Floats, seconds: list[_Second]) -> bool:
    """Whether a column is never above the amount, often all of it or nothing, and no part of it."""
    kinds = (hints.PART_OF_AMOUNT, hints.AGEING, hints.LOCAL_CURRENCY, hints.DOCUMENT_CURRENCY)
    if any(hint.is_in(second.header) for hint in kinds) or split_unit(second.header)[1]:
        return False
    is_whole = _equal(second.sizes, amounts) & (amounts > 0)
    is_typical = (is_whole | (second.sizes == 0)).mean() >= _MIN_SHARE_WHOLE_OR_NOTHING
    parts = [s.sizes for s in seconds if hints.PART_OF_AMOUNT.is_in(s.header)]
    is_rest_of_part = any(_equal(second.sizes + part, amounts).all() for part in parts)
    is_below = _at_most(second.sizes, amounts) and not _equal(second.sizes, amounts).all()
    # A tax or a discount is zero as often, but never so large.
    is_large = (second.sizes > amounts * MAX_TAX_RATE).any() and _is_money(second, amounts)
    return bool(is_below and (is_whole.any() or is_large) and is_typical and not is_rest_of_part)
