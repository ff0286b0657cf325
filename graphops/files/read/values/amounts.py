"""A column of amounts as exact integers. No text passes through a float."""

from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphops.arrays import Flags, Floats, Ints
from graphops.files.read.formats.arrow_text import Text, distinct, is_empty, matches, text_of
from graphops.files.read.formats.grid import Column
from graphops.files.read.table import Table
from graphops.files.read.values.numbers import ParsedNumber, parse_number
from graphops.messages import quoted
from graphops.money import MAX_TOTAL_MINOR

FRACTION_DIGITS = 18
_MARKS = {"point": ".", "comma": ","}
MARK_REMEDIES = tuple({"decimal_mark": mark} for mark in _MARKS)
_SAMPLE_ROWS = 1000
_MARK_FLAG = "Say which with --decimal-mark point or --decimal-mark comma."


@dataclass(frozen=True)
class Amounts:
    """A column of amounts. Each is `whole + fraction / 10**18`, and both parts have its sign.

    `signs[sign]` is each row's currency sign. `doubtful` marks amounts like 1.500 that were read
    with a decimal point only because the format makes that usual.
    """

    whole: Ints
    fraction: Ints
    signs: list[str]
    sign: Ints
    doubtful: Flags

    @property
    def polarity(self) -> Ints:
        """1 for each positive amount, -1 for each negative one, and 0 for zero."""
        return np.asarray(np.sign(self.whole | self.fraction))

    def total(self, weights: Ints | int = 1) -> Decimal:
        whole, fraction = (sum((part * weights).tolist()) for part in (self.whole, self.fraction))
        exact = whole * 10**FRACTION_DIGITS + fraction
        return Decimal(f"{exact}e-{FRACTION_DIGITS}")


@dataclass(frozen=True)
class Numbers:
    """A column of numbers. `values[index]` is each row's, and 0 where it was refused."""

    values: list[Decimal]
    signs: list[str]
    index: Ints
    doubtful: Flags


def read_amounts(table: Table, role: str, *, optional: bool = False) -> Amounts:
    if plain := _read_plain(table, role, optional):
        return plain
    numbers = read_numbers(table, role, optional=optional)
    parts = np.array([_split(value) for value in numbers.values], dtype=np.int64).reshape(-1, 2)
    whole, fraction = parts[numbers.index].T
    signs, sign = np.unique(np.array(["", *numbers.signs]), return_inverse=True)
    return Amounts(whole, fraction, signs.tolist(), sign[1:][numbers.index], numbers.doubtful)


def _split(value: Decimal) -> tuple[int, int]:
    """The whole part and the fraction in int64. An amount too large or too fine stays so."""
    numerator, denominator = value.as_integer_ratio()
    scaled, rest = divmod(abs(numerator) * 10**FRACTION_DIGITS, denominator)
    whole, fraction = divmod(scaled | bool(rest), 10**FRACTION_DIGITS)
    whole = min(whole, MAX_TOTAL_MINOR + 1)
    return (-whole, -fraction) if numerator < 0 else (whole, fraction)


def _read_plain(table: Table, role: str, optional: bool) -> Amounts | None:
    """Read digits with one certain decimal mark in Arrow, ten times as fast as cell by cell."""
    text, mark, numeric = table[role], _settled_mark(table), table.columns[role].numeric
    if numeric.any() and not numeric.all():
        return None
    if mark == "auto" and not numeric.all() and matches(text, "[.,]").any():
        shown = [name for name in _MARKS if _shows_mark(text[:_SAMPLE_ROWS], name)]
        shown = shown or [name for name in _MARKS if _shows_mark(text, name)]
        if len(shown) != 1:
            return None
        (mark,) = shown
    separator = "," if mark == "comma" and not numeric.all() else "."
    plain = rf"^(?P<minus>-?)(?P<whole>\d{{1,18}})(?:[{separator}](?P<fraction>\d{{1,18}}))?$"
    parts = pc.extract_regex(pc.if_else(is_empty(text), "0", text) if optional else text, plain)
    if parts.null_count or not len(table):
        return None
    minus, whole, fraction = parts.flatten()
    sign = np.where(is_empty(minus), 1, -1)
    whole = whole.cast(pa.int64()).to_numpy() * sign
    fraction = pc.ascii_rpad(fraction, FRACTION_DIGITS, "0").cast(pa.int64()).to_numpy() * sign
    table.decimal_mark, size = mark, len(table)
    return Amounts(whole, fraction, [""], np.zeros(size, np.int64), np.zeros(size, np.bool_))


def _shows_mark(text: Text, mark: str) -> bool:
    """Whether a cell has this mark where it cannot be a thousands separator."""
    either = rf"^-?[1-9]\d{{0,2}}[{_MARKS[mark]}]\d{{3}}$"
    return bool((matches(text, f"[{_MARKS[mark]}]") & ~matches(text, either)).any())


def _settled_mark(table: Table) -> str:
    chosen = table.options.decimal_mark
    return table.decimal_mark if chosen == "auto" else chosen


def read_numbers(table: Table, role: str, *, optional: bool = False) -> Numbers:
    """Read numbers in any spelling. All text in a column must agree on the decimal mark."""
    cells, index = distinct(table[role])
    readings = [parse_number(cell or ("0" if optional else "")) for cell in cells]
    if (numeric := table.columns[role].numeric).any():
        # A cell stored as a number has a decimal point, whatever the text around it has.
        index = index + len(readings) * numeric
        readings += [ParsedNumber(point, point, sign) for point, _, sign in readings]

    def rows(by_cell: list[bool]) -> Flags:
        return np.array(by_cell, dtype=np.bool_)[index]

    point = rows([reading.point is not None for reading in readings])
    comma = rows([reading.comma is not None for reading in readings])
    either = point & comma & rows([reading.point != reading.comma for reading in readings])
    table.refuse_cells(~point & ~comma, role, "is not a number.")
    mark, reason = _choose_mark(table, role, point & ~comma, comma & ~point)
    doubtful = np.zeros(len(table), dtype=np.bool_)
    if mark == "auto":
        doubtful = _refuse_ambiguous(table, role, either, readings, index)
    else:
        wrong = comma & ~point if mark == "point" else point & ~comma
        table.refuse_cells(wrong, role, f"has no decimal {mark}, unlike {reason}.")
        if either.any() and table.options.decimal_mark == "auto":
            at = int(either.argmax())
            value = getattr(readings[index[at]], mark)
            table.findings.note(
                f"read {quoted(table.cell(role, at))} (row {table.rows[at]}) as {value:f}, "
                f"with a decimal {mark} like {reason}."
            )
        table.decimal_mark = mark
    values = [(reading.comma if mark == "comma" else reading.point) for reading in readings]
    signs = [reading.sign for reading in readings]
    return Numbers([value or Decimal(0) for value in values], signs, index, doubtful)


def _choose_mark(table: Table, role: str, only_point: Flags, only_comma: Flags) -> tuple[str, str]:
    """The column's decimal mark, and the evidence for it in words."""
    if table.options.decimal_mark != "auto":
        return table.options.decimal_mark, "what --decimal-mark says"
    if not (only_point.any() or only_comma.any()):
        return table.decimal_mark, "the other columns"
    mark = "comma" if only_comma.sum() > only_point.sum() else "point"
    at = int((only_comma if mark == "comma" else only_point).argmax())
    return mark, f"{quoted(table.cell(role, at))} in row {table.rows[at]}"


def _refuse_ambiguous(
    table: Table, role: str, either: Flags, readings: list[ParsedNumber], index: Ints
) -> Flags:
    """Refuse the numbers that depend on the decimal mark, when nothing shows which it is.

    In a format whose rule is the decimal point, 1.500 is let through. Returns those rows.
    """
    usual = either & matches(table[role], r"\d\.\d") & (table.delimiter in ("", ","))
    if "sheet" in table.findings.facts or (either & ~usual).any():
        usual = np.zeros_like(either)

    def describe(at: int) -> str:
        point, comma, _ = readings[index[at]]
        return table.describe_cell(role, at, f"is ambiguous: {point:f} or {comma:f}. {_MARK_FLAG}")

    table.refuse(either & ~usual, describe, *MARK_REMEDIES)
    return usual


def rough_numbers(table: Table, column: Column) -> Floats:
    """A column as floats, for judging what it holds. Empty is 0, and other text is NaN."""
    cells, index = distinct(column.text)
    sample = [*table[table.kind.money][:_SAMPLE_ROWS].to_pylist(), *cells[:_SAMPLE_ROWS]]
    mark = table.options.decimal_mark
    if mark == "auto" and any(p is None and c is not None for p, c, _ in map(parse_number, sample)):
        mark = "comma"
    if mark != "comma":
        with suppress(pa.ArrowInvalid):
            plain = text_of([cell or "0" for cell in cells]).cast(pa.float64()).to_numpy()
            return np.where(np.isinf(plain), np.nan, plain)[index]
    parsed = [parse_number(cell or "0") for cell in cells]
    point, comma = (np.array([number[at] for number in parsed], float)[index] for at in (0, 1))
    return np.where(((mark == "comma") & ~column.numeric) | np.isnan(point), comma, point)
