"""Two amounts or two currencies, of which each row uses one: the foreign one, or else the local."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from graphops.arrays import Flags
from graphops.files.read import hints
from graphops.files.read.formats.arrow_text import cast_to_text, distinct, is_empty, matches
from graphops.files.read.formats.grid import Column
from graphops.files.read.headers import is_open_amount, split_unit
from graphops.files.read.layout.export_roles import holds_numbers
from graphops.files.read.layout.unread_columns import holds_currencies
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.table import Table, UnreadColumn
from graphops.messages import quoted

_SETTLEMENT_ROLES = ("open_amount", "paid_amount", "tax_amount")


def join_amounts(table: Table) -> None:
    """Make each row's amount the foreign one if it has one, and else the local one."""
    if table.is_free("local_amount") and table.is_free("foreign_amount"):
        _find_other_amount(table)
    for role in sorted(table.columns.keys() & {"local_amount", "foreign_amount"}):
        own, other = (_with_unit(table, name) for name in ("amount", role))
        foreign, local = (other, own) if role == "foreign_amount" else (own, other)
        is_foreign = _is_filled(foreign)
        table.columns["amount"] = _either(is_foreign, foreign, local)
        _join_settlements(table, is_foreign)


def fill_currencies(table: Table) -> None:
    """Where only foreign rows name their currency, the others are in the local one."""
    if "currency" not in table or table.options.currency:
        return
    is_blank = is_empty(table["currency"])
    for other in table.unread if is_blank.any() else []:
        is_local = hints.LOCAL_CURRENCY.is_in(other.header) or not hints.CURRENCY.without(
            other.header
        )
        if is_local and holds_currencies(table, other):
            table.columns["currency"] = _either(is_blank, other.column, table.columns["currency"])
            table.findings.note_rows(
                table.rows[is_blank], f"read the currency of {{}} from {other.name}"
            )
            return


def _is_filled(column: Column) -> Flags:
    return matches(column.text, "[1-9]")


def _either(is_first: Flags, first: Column, second: Column) -> Column:
    text = cast_to_text(pc.if_else(is_first, first.text, second.text))
    return Column(text, np.where(is_first, first.numeric, second.numeric))


def _with_unit(table: Table, role: str) -> Column:
    """The cells under `Amount (USD)` with their currency, which they keep in another column."""
    column, unit = table.columns[role], split_unit(table.headers[role])[1]
    if not unit:
        return column
    marked = pc.replace_substring_regex(column.text, r"^([-(\d.,' ]*[\d)-])$", rf"\1 {unit}")
    return replace(column, text=marked)


def _find_other_amount(table: Table) -> None:
    own = table.headers["amount"]
    rivals = [
        other
        for other in table.unread
        if other.cells and holds_numbers(other.column.text)
        if is_open_amount(other.header) == is_open_amount(own)
        if not any(h.is_in(other.header) for h in (hints.NOT_MONEY, hints.PAID, hints.AGEING))
        if not hints.PART_OF_AMOUNT.is_in(other.header) or hints.PART_OF_AMOUNT.is_in(own)
    ]
    if not rivals:
        return
    has_own = _is_filled(table.columns["amount"])
    for other in sorted(rivals, key=lambda other: not hints.AMOUNT.is_in(other.header)):
        has_other = _is_filled(other.column)
        if (has_other & ~has_own).any():
            _settle_gaps(table, other, has_own, has_other)
        elif has_other.any() and not has_other.all():
            _ask_if_foreign(table, other, has_own, has_other)
        if "local_amount" in table:
            return


def _are_foreign_rows(table: Table, rows: Flags, among: Flags) -> bool:
    """Whether a column of currencies has one value in the other rows, and never that in these."""
    named = [table["currency"]] if "currency" in table else []
    for text in [*named, *(o.column.text for o in table.unread if holds_currencies(table, o))]:
        _, index = distinct(text)
        local = np.unique(index[among & ~rows])
        if len(local) == 1 and local[0] not in index[rows]:
            return True
    return False


def _settle_gaps(table: Table, other: UnreadColumn, has_own: Flags, has_other: Flags) -> None:
    """Some rows have no amount, but one in the other column."""
    own = table.headers["amount"]
    is_foreign = hints.DOCUMENT_CURRENCY.is_in(own)
    is_amount = hints.AMOUNT.is_in(other.header) or is_open_amount(other.header)
    is_split = _are_foreign_rows(table, has_own, has_own | has_other)
    if is_amount and is_foreign and is_split:
        return table.adopt("local_amount", other)
    is_exclusive = not (has_own & has_other).any()
    cause = f"the column {other.name} has an amount in rows that have none under {quoted(own)}."
    if is_amount and (is_foreign or is_exclusive):
        choices = ({"columns": {"local_amount": label}} for label in ("", other.label))
        raise AmbiguityError(cause, *choices)
    if is_exclusive or is_split:
        table.findings.warn(f"{cause} If it is theirs, name it with --column local_amount=HEADER.")
    return None


def _ask_if_foreign(table: Table, other: UnreadColumn, has_own: Flags, has_other: Flags) -> None:
    """Some rows have a second amount. It may be the one in their own currency."""
    is_named = hints.DOCUMENT_CURRENCY.is_in(other.header)
    is_copy = pc.all(pc.equal(other.column.text, table["amount"]).filter(has_other)).as_py()
    if is_copy or split_unit(other.header)[1] or hints.LOCAL_CURRENCY.is_in(other.header):
        return
    if not (is_named or _are_foreign_rows(table, has_other, has_own)):
        return
    cause = f"the column {other.name} may hold the amount of the rows in a foreign currency."
    if is_named or hints.AMOUNT.is_in(other.header):
        local, foreign = currency_choices(table)
        raise AmbiguityError(
            cause,
            {"columns": {"foreign_amount": ""} | local},
            {"columns": {"foreign_amount": other.label} | foreign},
        )
    table.findings.warn(f"{cause} If so, name it with --column foreign_amount=HEADER.")


def currency_choices(table: Table) -> tuple[dict[str, str], dict[str, str]]:
    """The columns of currencies that go with a local amount, and with a foreign one."""
    found = [other for other in table.unread if holds_currencies(table, other)]
    foreign = [other for other in found if hints.DOCUMENT_CURRENCY.is_in(other.header)]
    local = [other.label for other in found if other not in foreign]
    local = [table.headers["currency"]] if "currency" in table else local
    if len(foreign) != 1 or "currency" in table.options.columns:
        return {}, {}
    return {"currency": local[0] if local else ""}, {"currency": foreign[0].label}


def _join_settlements(table: Table, is_foreign: Flags) -> None:
    """What is paid or open comes in two columns too, such as `PaidToDate` and `PaidFC`."""
    read = [
        UnreadColumn(table.headers[role], role, table.columns[role])
        for role in _SETTLEMENT_ROLES
        if role in table
    ]
    numeric = [*read, *(o for o in table.unread if o.cells and holds_numbers(o.column.text))]
    for is_of_kind in (hints.PAID.is_in, is_open_amount, hints.TAX.is_in):
        found = [other for other in numeric if is_of_kind(other.header)]
        foreign = [other for other in found if hints.DOCUMENT_CURRENCY.is_in(other.header)]
        if len(found) != 2 or len(foreign) != 1:
            continue
        (local,) = (other for other in found if other not in foreign)
        joined = _either(is_foreign, foreign[0].column, local.column)
        table.unread = [other for other in table.unread if other not in found]
        if roles := [other.label for other in found if other in read]:
            table.columns |= dict.fromkeys(roles, joined)
        else:
            table.unread.append(replace(local, column=joined))
