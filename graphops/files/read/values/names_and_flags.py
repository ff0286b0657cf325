"""Columns of names, flags, periods, seniority and weights."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphops.arrays import Flags, Floats, Ints
from graphops.files import limits
from graphops.files.read import hints
from graphops.files.read.formats.arrow_text import (
    Text,
    byte_range,
    flags,
    is_empty,
    matches,
)
from graphops.files.read.table import Table
from graphops.files.read.values.amounts import read_numbers
from graphops.files.read.values.words import FLAGS
from graphops.messages import counted, quoted
from graphops.policy import MAX_PERIODS

_NOT_BLOCKED = ("", "none", "null", "n/a", "free", "free for payment", "not blocked", "frei")
_HOLD_CODE = r"\w{1,4}"
_SPREADSHEET_ERROR = r"^#(N/A|NV|(REF|VALUE|DIV/0|NUM|NULL|SPILL|WERT|BEZUG)!|NAME\?)$"
ROUNDED = "a long number that a spreadsheet has rounded"


def check_names(table: Table, role: str, *, optional: bool = False) -> None:
    """Refuse the cells that cannot be names. All others stay as typed."""
    text = table[role]
    if not optional:
        table.refuse_cells(is_empty(text), role, "")
    too_long = flags(pc.greater(pc.binary_length(text), limits.MAX_NAME_BYTES))
    cause = f"is longer than the limit of {limits.MAX_NAME_BYTES:,} bytes."
    table.refuse_cells(too_long, role, cause)
    low, high = byte_range(text)
    if low < ord(" ") or high > ord("~"):
        cause = "holds a control character, or one that was lost when the file was saved."
        table.refuse_cells(matches(text, r"[\p{Cc}\x{fffd}-\x{ffff}]"), role, cause)
    if low <= ord("#") and pc.any(pc.starts_with(text, "#")).as_py():
        table.refuse_cells(matches(text, _SPREADSHEET_ERROR), role, "is an error, not a name.")


def are_rounded(ids: Text) -> Flags:
    """Whether each looks like `1.23457E+11`. Such an id would pass for a new one."""
    has_exponent = flags(pc.match_substring(ids, "E+"))
    return matches(ids, r"^\d(?:[.,]\d+)?E\+\d\d$") if has_exponent.any() else has_exponent


def warn_of_rounded(table: Table, role: str) -> None:
    if len(found := np.flatnonzero(are_rounded(table[role]))):
        more = f", and so for {counted(len(found) - 1, 'more row')}" if len(found) > 1 else ""
        cause = table.describe_cell(role, found[0], f"is {ROUNDED}{more}.")
        table.findings.warn(f"row {table.rows[found[0]]}: {cause} It may count twice.")


def check_parties_differ(table: Table, is_debt: Flags, debtor: Text, creditor: Text) -> None:
    """Refuse the debts that a party owes to itself."""
    same = flags(pc.equal(debtor, creditor))
    if same.any():
        table.refuse(
            same & is_debt & ~is_empty(debtor),
            lambda at: f"{quoted(debtor[at].as_py())} owes itself.",
        )


def fold_names(names: Text) -> Text:
    """The names without their letter case, their spacing and a final point."""
    lower = pc.utf8_lower(pc.utf8_normalize(names, "NFKD"))
    return pc.replace_substring_regex(lower, r"[\p{Z}\p{Cf}]|\.$", "")


def read_flags(table: Table, role: str) -> Flags:
    """Read yes or no. An empty cell is no."""

    def parse(cell: str) -> bool:
        if cell.casefold() not in FLAGS:
            raise ValueError("is neither yes nor no.")
        return FLAGS[cell.casefold()]

    values, index = table.parse(role, parse, False)
    return np.array(values)[index]


def read_holds(table: Table, role: str) -> Flags:
    """Read yes or no. Any code is a hold under `Payment Block`, or if the other cells are empty."""
    if role not in table:
        return read_flags(table, role)
    codes, index = table.parse(role, str.casefold, "")
    given = {word.casefold(): meaning for word, meaning in table.options.meanings.items()}
    given = {code: given[code] for code in codes if given.get(code) in ("hold", "open")}
    codes = [{"hold": "yes", "open": "no"}.get(given.get(code, ""), code) for code in codes]
    unknown = [code for code in codes if code and code not in FLAGS]
    if unknown and not hints.BLOCK_CODE.is_in(table.headers.get(role, "")):
        are_codes = all(re.fullmatch(_HOLD_CODE, code) for code in unknown)
        if are_codes and "" in codes and all(FLAGS.get(code, True) for code in codes):
            is_coded = np.array([code in unknown and code not in _NOT_BLOCKED for code in codes])
            table.findings.note_rows(table.rows[is_coded[index]], "read the code of {} as a hold")
        else:
            remedies = ({"meanings": dict.fromkeys(unknown, word)} for word in ("hold", "open"))
            is_unknown = np.array([code in unknown for code in codes])[index]
            table.refuse_cells(is_unknown, role, "is neither yes nor no.", *remedies)
    # Among other codes, N and F are reasons for a block too.
    has_codes = any(len(code) == 1 and code not in FLAGS for code in codes)
    is_hold = [
        code not in _NOT_BLOCKED and (FLAGS.get(code, True) or (has_codes and code in "nf"))
        for code in codes
    ]
    return np.array(is_hold)[index]


def read_periods(table: Table, role: str) -> Ints:
    """Read period numbers. An empty cell is 0."""

    def parse(cell: str) -> int:
        whole = re.fullmatch(r"(\d{1,9})([.,]00?)?", cell)
        if not whole or int(whole[1]) > MAX_PERIODS:
            raise ValueError(f"is not a whole number up to the limit of {MAX_PERIODS:,} periods.")
        return int(whole[1])

    values, index = table.parse(role, parse, 0)
    return np.array(values, dtype=np.int64)[index]


def read_seniority(table: Table, role: str) -> Ints:
    """Read classes from 1. An empty cell is 1, and words alone do not say which comes first."""
    if role not in table:
        return np.ones(len(table), dtype=np.int64)
    is_blank = is_empty(table[role])
    if not (is_blank.all() or matches(table[role], r"^-?\d").any()):
        table.findings.note(
            "the seniority is not in numbers, so all debts rank alike. Write 1 for those that "
            "are paid first, 2 for the next, and so on."
        )
        return np.ones(len(table), dtype=np.int64)

    def parse(cell: str) -> int:
        whole = re.fullmatch(r"(\d{1,9})([.,]0+)?", cell)
        if not whole or not int(whole[1]):
            raise ValueError("is not a whole number from 1, which is paid first.")
        return int(whole[1])

    values, index = table.parse(role, parse, 1)
    if not is_blank.all():
        table.findings.note_rows(table.rows[is_blank], "read {} with no seniority as 1")
    return np.array(values, dtype=np.int64)[index]


def read_weights(table: Table, role: str) -> Floats:
    """Read weights from 0 up. An empty cell is 1."""
    if role not in table:
        return np.ones(len(table))
    weights = None
    if table.columns[role].numeric.all() or table.decimal_mark == "point":
        with suppress(pa.ArrowInvalid):
            weights = table[role].cast(pa.float64()).to_numpy()
    if weights is None:
        numbers = read_numbers(table, role, optional=True)
        weights = np.array(numbers.values, dtype=np.float64)[numbers.index]
        weights[is_empty(table[role])] = 1.0
    usable = np.isfinite(weights) & (weights >= 0)
    table.refuse_cells(~usable, role, "is not a number from 0 up.")
    return np.asarray(weights, dtype=np.float64)
