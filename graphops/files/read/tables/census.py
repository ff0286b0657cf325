"""The census of unread columns: what is owed under each value of a column that has few.

No list of words knows every system's codes. So a column that may change what is owed, but was not
understood, is shown with its totals.
"""

import re
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from graphops.files.read import hints
from graphops.files.read.currency_signs import known_sign
from graphops.files.read.formats.arrow_text import distinct, is_empty, matches
from graphops.files.read.layout.unread_columns import holds_dates
from graphops.files.read.options import as_flags
from graphops.files.read.problems import Tally, ValueTotal
from graphops.files.read.table import Table, UnreadColumn
from graphops.files.read.values import words
from graphops.files.read.values.number_series import number_series
from graphops.messages import counted, quoted
from graphops.money import format_money

_MAX_VALUES = 12
# A column with no telling header or word may hold codes if it has no more values than this.
_MAX_CODES = 4
_SHORT_CODE = r"[^\W\d]\w{0,2}|\d\d?"
_MAX_CODE_WORDS = 3
_MEANINGS = {
    "side": "say which rows are payables and which are receivables",
    "type": "mark credit notes or payments",
    "status": "say which rows are open",
    "currency": "name the currency",
}


def sums_text(rows: pd.DataFrame, decimals: Mapping[str, int]) -> str:
    sums = rows.groupby("currency")["amount_minor"].sum()
    return " and ".join(format_money(sum_, str(code), decimals) for code, sum_ in sums.items())


def take_census(table: Table, rows: pd.DataFrame, decimals: Mapping[str, int]) -> None:
    """Warn of the suspect columns. The others are added up only if someone asks for them."""
    in_use = set(table.headers.values())
    columns = [o for o in table.unread if o.header not in in_use and _has_few_values(o)]
    table.findings.census = partial(_tallies, columns, rows, decimals)
    for other in columns:
        if role := _suspected_role(table, other):
            (tally,) = _tallies([other], rows, decimals)
            # To leave a role unread would also drop a column that has it.
            if_not = "" if role in table else f", and --column {role}= says that it does not matter"
            if len(tally.values) > (role != "currency"):
                table.findings.warn(
                    f"the column {other.name} was not read, and may {_MEANINGS[role]}: {tally}. "
                    f"{as_flags({'columns': {role: other.label}})} reads it{if_not}."
                )
    if "counterparty" in table:
        _warn_of_a_sum(table, rows)
    has_marks = not table.is_free("type") or "debit_credit" in table
    if not (has_marks or (rows["amount_minor"] < 0).any()):
        _warn_of_descriptions(table, rows, decimals)
        if "counterparty" in table:
            _warn_of_series(table, rows, decimals)


def _has_few_values(other: UnreadColumn) -> bool:
    if not 0 < len(other.cells) <= _MAX_VALUES or holds_dates(other):
        return False
    is_money = hints.AMOUNT.is_in(other.header) and not hints.subject_of(other.header)
    return not (is_money or any(re.search(r"\d[.,]\d", cell) for cell in other.cells))


def _tallies(
    columns: list[UnreadColumn], rows: pd.DataFrame, decimals: Mapping[str, int]
) -> Iterator[Tally]:
    owed = rows.loc[rows["amount_minor"] != 0, ["at", "currency", "amount_minor"]]
    for other in columns:
        cells, index = distinct(other.column.text)
        values = (
            ValueTotal(cells[int(str(at))], len(group), sums_text(group, decimals))
            for at, group in owed.groupby(index[owed["at"]])
        )
        yield Tally(other.name, tuple(values))


def _suspected_role(table: Table, other: UnreadColumn) -> str:
    """The role that a column's header suggests, or else its values."""
    role = hints.subject_of(other.header)
    if "counterparty" in table and hints.PARTY_KIND.is_all_of(other.header):
        role = "side"
    elif hints.OTHER_SUBJECT.is_in(other.header):
        return ""
    role = role or _role_by_values(table, other)
    has_role = role in table and role != "status"
    return "" if has_role or table.options.columns.get(role) == "" else role


def _role_by_values(table: Table, other: UnreadColumn) -> str:
    def meanings(vocabulary: words.Vocabulary) -> set[str]:
        return {words.look_up(vocabulary, cell) for cell in other.cells}

    if meanings(words.PLAIN_SIDES) - {""}:
        return "side"
    if hints.DESCRIPTION.is_in(other.header):
        return ""
    if meanings(words.TYPES) & {"credit", "payment", "void"}:
        return "type"
    if meanings(words.STATUSES) - {"", "open"}:
        return "status"
    if all(map(known_sign, other.cells)) and len(other.cells) > 1:
        return "currency"
    count = len(other.cells) + bool(is_empty(other.column.text).any())
    are_short = all(re.fullmatch(_SHORT_CODE, cell) for cell in other.cells)
    are_short &= other.cells != [str(row + 1) for row in range(max(len(other.cells), 3))]
    are_words = all(len(cell.split()) <= _MAX_CODE_WORDS for cell in other.cells)
    are_repeated_words = count < len(table) and are_words
    if count <= _MAX_CODES and (are_short or are_repeated_words):
        return "status" if "type" in table else "type"
    return ""


def _warn_of_a_sum(table: Table, rows: pd.DataFrame) -> None:
    """A last row that is the sum of the others may be a total, in a language that is not known."""
    amounts = rows["amount_minor"].to_numpy()
    if (
        np.count_nonzero(amounts) < 3
        or amounts[-1] != amounts[:-1].sum()
        or rows["number"].iloc[-1]
    ):
        return
    at = rows["at"].iloc[-1]
    name = table.cell("counterparty", at)
    if pc.index(table["counterparty"], name).as_py() == at:
        without = as_flags({"where": (f"{table.headers['counterparty']}!={name}",)})
        table.findings.warn(
            f"{quoted(name)} in row {table.rows[at]} was read as a party, but its amount is the "
            f"sum of the others. If it is their total, give {without}."
        )


def _warn_of_descriptions(table: Table, rows: pd.DataFrame, decimals: Mapping[str, int]) -> None:
    """Where nothing else marks credit notes, their text may."""
    for other in table.unread:
        credits = rows[matches(other.column.text, words.NAMES_A_CREDIT)[rows["at"]]]
        if credits["amount_minor"].any():
            table.findings.warn(
                f"the column {other.name} calls {counted(len(credits), 'row')} a credit note, from "
                f"row {table.rows[credits['at'].iloc[0]]}, but {sums_text(credits, decimals)} was "
                "read as owed. Give credit notes a minus, or say with --column type= that it is."
            )


def _warn_of_series(table: Table, rows: pd.DataFrame, decimals: Mapping[str, int]) -> None:
    """Where nothing else marks credit notes, a pair's second series of numbers may be theirs."""
    series = number_series(table)
    if series is None or not 1 < len(series.cells) <= _MAX_VALUES:
        return
    known = words.with_meanings(words.TYPES, table.options.meanings)
    is_unknown = [not words.look_up(known, cell) for cell in series.cells]
    _, index = distinct(series.column.text)
    by_pair = pd.Series(index[rows["at"]], rows.index).groupby([rows["debtor"], rows["creditor"]])
    if np.any(is_unknown) and (by_pair.nunique() > 1).any():
        (tally,) = _tallies([series], rows, decimals)
        table.findings.warn(
            f"the numbers under {series.name} form {counted(len(tally.values), 'series', 'series')}"
            f", all read as invoices: {tally}. If one is of credit notes, give "
            "--meaning SERIES=credit. If none is, give --column type=."
        )
