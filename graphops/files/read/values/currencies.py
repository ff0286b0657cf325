"""Each row's currency, each currency's decimals, and amounts in minor units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.errors import InputError
from graphops.files import limits
from graphops.files.read.currency_signs import currency_code, named_currency, sign_fits
from graphops.files.read.formats.arrow_text import Text, text_of
from graphops.files.read.headers import LIABILITIES, split_unit
from graphops.files.read.options import ReadOptions
from graphops.files.read.table import Table
from graphops.files.read.values import words
from graphops.files.read.values.amounts import FRACTION_DIGITS, MARK_REMEDIES, Amounts, read_amounts
from graphops.files.read.values.control_totals import account_for_totals, compare_totals
from graphops.money import (
    MAX_INFERRED_DECIMALS,
    MAX_TOTAL_MINOR,
    MIN_INFERRED_DECIMALS,
    NO_CURRENCY,
    iso_decimals,
)

_THOUSANDS_DIGITS = 3
# No payment depends on equity, so it is rounded to whatever decimals the other amounts need.
_ROUNDED = "equity"
_OPTIONAL_AMOUNTS = (
    "min_cash",
    "credit_line",
    "open_amount",
    "paid_amount",
    "tax_amount",
    _ROUNDED,
)


@dataclass(frozen=True)
class Money:
    """A table's columns of amounts. `codes[index]` is each row's currency, "" while unknown."""

    table: Table
    amounts: dict[str, Amounts]
    codes: list[str]
    index: Ints
    signs: set[str]

    def currency_text(self) -> Text:
        return text_of(self.codes).take(self.index)

    def copy(self) -> "Money":
        return replace(self, table=self.table.copy())


def read_money(table: Table) -> Money:
    """Read a table's amounts, and each row's currency from its cell, its sign or the options."""
    amounts = {role: read_amounts(table, role) for role in table.kind.amounts}
    for role in _OPTIONAL_AMOUNTS:
        if role in table:
            amounts[role] = read_amounts(table, role, optional=True)
    if table.decimal_mark != "auto":
        table.findings.facts["numbers"] = f"decimal {table.decimal_mark}"
        table.findings.inferred["decimal_mark"] = table.decimal_mark
    account_for_totals(table, amounts[table.kind.money])
    codes, index = table.parse("currency", partial(_code_of, table.options.meanings), "")
    limits.require_at_most(len(codes), limits.MAX_CURRENCIES, "currencies", table.findings.source)
    all_signs: set[str] = set()
    for role, column in amounts.items():
        _, unit = split_unit(table.headers.get(role, ""))
        signs = [sign or unit for sign in column.signs]
        if any(signs):
            codes, index = _apply_signs(table, role, codes, index, signs, column.sign)
            all_signs.update(filter(None, signs))
    codes = [code or table.options.currency for code in codes]
    if any(codes) and not all(codes):
        unnamed = np.array([not code for code in codes])[index] & _is_not_zero(amounts.values())
        cause = "the currency is missing. Fill it in, or give --currency for such rows."
        table.refuse(unnamed & ~table.faulty, lambda _: cause)
        codes = [code or next(filter(None, codes)) for code in codes]
    unique = sorted(set(codes))
    if unique != codes:
        index = np.array([unique.index(code) for code in codes])[index]
    # The total of the liabilities depends on their types and signs, which are read later.
    if table.kind.name != LIABILITIES.name:
        compare_totals(table, amounts[table.kind.money], index)
    return Money(table, amounts, unique, index, all_signs)


def _code_of(meanings: Mapping[str, str], cell: str) -> str:
    try:
        return words.named_currency(meanings, cell) or currency_code(cell)
    except ValueError as error:
        raise ValueError(f"{error} Or say which it is with --meaning NAME=CODE.") from None


def _is_not_zero(columns: Iterable[Amounts]) -> Flags:
    return np.asarray(sum((part.whole | part.fraction) != 0 for part in columns), dtype=np.bool_)


def _apply_signs(
    table: Table, role: str, codes: list[str], index: Ints, signs: list[str], sign: Ints
) -> tuple[list[str], Ints]:
    """Give rows without a currency that of their sign. Refuse a sign that contradicts one."""
    pairs, index = np.unique(index * len(signs) + sign, return_inverse=True)
    used = {signs[pair % len(signs)] for pair in pairs} - {""}
    only_sign = next(iter(used)) if len(used) == 1 and not any(codes) else ""
    result = []
    for at, pair in enumerate(pairs):
        code, row_sign = codes[pair // len(signs)], signs[pair % len(signs)] or only_sign
        default = table.options.currency
        code = code or (default if sign_fits(row_sign, default) else "") or named_currency(row_sign)
        code = code or default
        if row_sign and code and not sign_fits(row_sign, code):
            table.refuse_cells(
                index == at, role, f"is marked {row_sign}, but its currency is {code}."
            )
        elif row_sign and not code and not only_sign:
            cause = f"is in {row_sign}, which several currencies use. Say which with --currency."
            table.refuse_cells(index == at, role, cause)
        result.append(code)
    if only_sign and not table.options.currency:
        meaning = named_currency(only_sign)
        table.findings.note(
            f"amounts are marked {only_sign}, "
            + (f"so they were read as {meaning}." if meaning else "and --currency can say which.")
        )
    return result or [""], index


def with_default_currency(tables: list[Money], options: ReadOptions) -> list[Money]:
    """Give a table that names no currency the only one that the others or the book name."""
    named = {code for money in tables if len(money.table) for code in money.codes} - {""}
    named = named or set(options.known_decimals)
    default = next(iter(named)) if len(named) == 1 else NO_CURRENCY
    for money in tables:
        findings = money.table.findings
        is_refused = "currency" in money.table and money.table.faulty.all()
        if money.codes != [""] or not len(money.table) or is_refused:
            continue
        if named and default not in named:
            raise InputError(
                f"{findings.source}: it names no currency, and could be in "
                f"{' or '.join(sorted(named))}. Add a currency column, or give --currency."
            )
        if default != NO_CURRENCY:
            for sign in money.signs:
                if not sign_fits(sign, default):
                    raise InputError(
                        f"{findings.source}: its amounts are marked {sign}, but the rest is in "
                        f"{default}. Say which currency that is with --currency."
                    )
            findings.note(f"it names no currency, so it was read as {default} like the rest.")
    return [replace(money, codes=[default]) if money.codes == [""] else money for money in tables]


def choose_decimals(tables: list[Money], options: ReadOptions) -> dict[str, int]:
    """Each currency's decimals: the user's, the book's, ISO 4217's, or the fewest that fit."""
    decimals: dict[str, int] = {}
    for money in tables:
        for code in money.codes if len(money.table) else []:
            if code not in decimals:
                stated = (options.decimals, options.known_decimals.get(code), iso_decimals(code))
                places = next((places for places in stated if places is not None), None)
                decimals[code] = _fewest_decimals(tables, code) if places is None else places
                if places is None and code != NO_CURRENCY:
                    money.table.findings.note(
                        f"ISO 4217 gives no decimals for {code}, so it has {decimals[code]}."
                    )
    return decimals


def _fewest_decimals(tables: list[Money], code: str) -> int:
    columns = [
        (amounts, money.index == money.codes.index(code))
        for money in tables
        if code in money.codes
        for role, amounts in money.amounts.items()
        if role != _ROUNDED
    ]
    total = sum(np.abs(amounts.whole[rows]).sum(dtype=float) for amounts, rows in columns)
    # Rounding a float's noise to the most decimals must not take large amounts past the limit.
    may_round = any(money.table.options.round for money in tables)
    fractions = [amounts.fraction[rows] for amounts, rows in columns]
    for places in range(MIN_INFERRED_DECIMALS, MAX_INFERRED_DECIMALS):
        step = 10 ** (FRACTION_DIGITS - places)
        if not any((column % step).any() for column in fractions):
            return places
    is_too_large = may_round and total * 10**MAX_INFERRED_DECIMALS > MAX_TOTAL_MINOR
    return MIN_INFERRED_DECIMALS if is_too_large else MAX_INFERRED_DECIMALS


def to_minor_units(money: Money, role: str, decimals: Mapping[str, int]) -> Ints:
    """A column in minor units. Refuses amounts too large, or too fine without --round."""
    table, amounts = money.table, money.amounts[role]
    units = np.array([10 ** decimals.get(code, 0) for code in money.codes])
    unit = units[money.index]
    step = 10**FRACTION_DIGITS // unit
    rounded = np.sign(amounts.fraction) * ((np.abs(amounts.fraction) + step // 2) // step)
    minor: Ints = amounts.whole * unit + rounded
    finer = rounded * step != amounts.fraction
    if finer.any():
        _report_finer(money, role, finer & ~table.faulty, decimals)
    _report_doubtful(money, role)
    beyond = (np.abs(amounts.whole) > MAX_TOTAL_MINOR // unit) | (np.abs(minor) > MAX_TOTAL_MINOR)
    table.refuse_cells(beyond, role, f"is past the limit of {MAX_TOTAL_MINOR:,} minor units.")
    minor[beyond] = 0
    return minor


def _report_finer(money: Money, role: str, finer: Flags, decimals: Mapping[str, int]) -> None:
    table = money.table
    if table.options.round or role == _ROUNDED:
        table.findings.note_rows(table.rows[finer], f"rounded the {role} in {{}}")
        return

    def describe(at: int) -> str:
        code = money.codes[money.index[at]]
        cause = f"is finer than the {decimals[code]} decimals of {code}. Give --round"
        cause += "." if code in table.options.known_decimals else " or --decimals."
        if money.amounts[role].doubtful[at]:
            cause += " If its point marks thousands, give --decimal-mark comma."
        return table.describe_cell(role, at, cause)

    is_doubtful = (money.amounts[role].doubtful & finer).any()
    table.refuse(finer, describe, {"round": True}, *(MARK_REMEDIES[1:] if is_doubtful else ()))


def _report_doubtful(money: Money, role: str) -> None:
    """Refuse 1.500 in a currency with cents, where it may be fifteen hundred. Else note it."""
    table, doubtful = money.table, money.amounts[role].doubtful
    if not doubtful.any():
        return
    if not table.options.round and table.options.decimals is None:
        coarse = [iso_decimals(code) in range(_THOUSANDS_DIGITS) for code in money.codes]
        cause = "is ambiguous: its point may mark thousands. Give --decimal-mark point or comma."
        is_ambiguous = doubtful & np.array(coarse)[money.index] & ~table.faulty
        table.refuse_cells(is_ambiguous, role, cause, *MARK_REMEDIES)
    table.findings.note_rows(
        table.rows[doubtful & ~table.faulty],
        "read a point before three digits as a decimal point in {}; "
        "--decimal-mark comma would read it as thousands",
    )
