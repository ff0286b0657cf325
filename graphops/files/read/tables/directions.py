"""Who owes whom in each row, and whether the row adds to that debt or reduces it."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from graphops.arrays import Flags, Ints
from graphops.errors import InputError
from graphops.files.read.formats.arrow_text import (
    Text,
    cast_to_text,
    flags,
    matches,
    to_series,
)
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.table import Table
from graphops.files.read.values.currencies import Money
from graphops.files.read.values.meanings import UNKNOWN, Meanings, read_marks, read_sides
from graphops.messages import quoted

# The side on which a party reports a row. Each is the sign of the row's debits.
PAYABLES, NO_SIDE, RECEIVABLES = -1, 0, 1
SIDE_NAMES = {PAYABLES: "payables", RECEIVABLES: "receivables"}
SIDE_OF = {name: side for side, name in SIDE_NAMES.items()}


@dataclass(frozen=True)
class Directions:
    """`sign` is 1 for an invoice and -1 for a credit or a payment, whatever the file's signs."""

    debtor: Text
    creditor: Text
    side: Ints
    sign: Ints


def read_directions(money: Money, types: Meanings, is_open: Flags) -> Directions:
    """Raises `AmbiguityError` unless the file shows its side and the sign of its invoices."""
    table = money.table
    written = money.amounts["amount"].polarity
    if "open_amount" in table:
        written = np.where(written == 0, money.amounts["open_amount"].polarity, written)
    side = _stated_sides(table, is_open)
    if "debit_credit" in table:
        written = _as_debits(table, written, side, is_open)
    if _is_signed(money, side, written):
        table.findings.facts["side"] = "debits are receivables, and credits are payables"
        sign = np.where(types.are("credit", "payment"), -1, 1)
        orientation = -1 if table.options.invoice_sign == "negative" else 1
        side = np.where(written == 0, RECEIVABLES, written * sign * orientation)
    else:
        if "debit_credit" in table:
            written = written * np.where(side == NO_SIDE, 1, side)
        sign = _signs(money, written, side, types, is_open)
    if "counterparty" not in table:
        return Directions(table["debtor"], table["creditor"], side, sign)
    owner, other, owes = table["owner"], table["counterparty"], side == PAYABLES
    debtor, creditor = pc.if_else(owes, owner, other), pc.if_else(owes, other, owner)
    return Directions(cast_to_text(debtor), cast_to_text(creditor), side, sign)


def _stated_sides(table: Table, is_open: Flags) -> Ints:
    """Each row's side by its own cell, its reporter, --side or the headers."""
    stated = table.side if table.options.side == "auto" else table.options.side
    side = np.full(len(table), SIDE_OF.get(stated, NO_SIDE))
    if "owner" in table and "debtor" in table:
        for role, own_side in (("debtor", PAYABLES), ("creditor", RECEIVABLES)):
            side[flags(pc.equal(table["owner"], table[role]))] = own_side
    if "side" in table:
        sides = read_sides(table)
        is_needed = is_open & ((side == NO_SIDE) | ("counterparty" in table))
        sides.ask_about_unknown(is_needed, "side", *SIDE_OF)
        for name, own_side in SIDE_OF.items():
            side[sides.are(name)] = own_side
        if "counterparty" in table:
            table.refuse_cells((side == NO_SIDE) & is_open, "side", "names no side.")
            side[side == NO_SIDE] = PAYABLES
    elif stated in SIDE_OF:
        table.findings.facts["side"] = stated
    return side


def _as_debits(table: Table, written: Ints, side: Ints, is_open: Flags) -> Ints:
    """1 for each debit and -1 for each credit."""
    marks = read_marks(table)
    matters = is_open & (written != 0)
    cause = "is neither a debit nor a credit. --meaning WORD=debit or WORD=credit says which."
    is_unknown = marks.are(UNKNOWN) & matters
    unknown = [marks.cells[at] for at in np.unique(marks.index[is_unknown])[:2]]
    readings = (zip(unknown, pair, strict=False) for pair in permutations(("debit", "credit")))
    remedies = ({"meanings": dict(reading)} for reading in readings)
    table.refuse_cells(is_unknown, "debit_credit", cause, *remedies)
    mark = marks.are("debit").astype(np.int64) - marks.are("credit")
    is_unmarked = marks.are("") & matters
    if is_unmarked.any():
        # Some lists mark only the rows that reduce a debt.
        is_usual = (side != NO_SIDE).all() and not (mark == side).any()
        table.refuse(is_unmarked & (not is_usual), lambda _: "no mark says debit or credit.")
        mark = np.where(is_unmarked, side, mark)
    for rows in (mark > 0, mark < 0):
        negative, positive = (rows & (written < 0)), (rows & (written > 0))
        if negative.sum() >= max(positive.sum(), 1) and not (negative & is_unmarked).any():
            # The minus only repeats the mark.
            cause = "has no minus, unlike the other amounts with its mark."
            table.refuse_cells(positive & matters, "amount", cause)
            written = np.where(negative, 1, written)
    return mark * written


def _is_signed(money: Money, side: Ints, written: Ints) -> bool:
    """Whether one list holds both sides, and only the signs tell them apart."""
    table = money.table
    if table.options.side == "signed" and "counterparty" not in table:
        raise InputError(f"{table.findings.source}: --side signed needs one company's export.")
    if "counterparty" not in table or "side" in table or table.options.side != "auto":
        return table.options.side == "signed"
    is_mirrored = _is_mirrored(money, written)
    if not table.side and (is_mirrored or not len(table)):
        return True
    if table.side and not is_mirrored:
        return False
    sides = [table.side] if table.side else [*SIDE_OF]
    if "debit_credit" in table and not table.side:
        sides = ["receivables" if written.sum() >= 0 else "payables"]
    sides += ["signed"] if (written < 0).any() or "debit_credit" in table else []
    raise AmbiguityError(
        f"it does not say whether each {quoted(table.headers['counterparty'])} owes or is owed.",
        *({"side": name} for name in sides),
    )


def _is_mirrored(money: Money, written: Ints) -> bool:
    """Whether most negative rows are positive ones as the counterparty reports them."""
    table = money.table
    if not ((written < 0).any() and (written > 0).any()):
        return False
    owner, other = to_series(table["owner"]), to_series(table["counterparty"])
    size = np.abs(money.amounts["amount"].whole)
    is_answerable = (written < 0) & other.isin(owner.unique()).to_numpy()
    positive = pd.MultiIndex.from_arrays([c[written > 0] for c in (owner, other, size)])
    negative = pd.MultiIndex.from_arrays([c[is_answerable] for c in (other, owner, size)])
    return bool(2 * negative.isin(positive).sum() >= max(len(negative), 1))


def _signs(money: Money, written: Ints, side: Ints, types: Meanings, is_open: Flags) -> Ints:
    table = money.table
    if "type" not in table and table.options.invoice_sign == "auto" and (written >= 0).all():
        return np.ones(len(table), dtype=np.int64)
    sign = written.copy()
    for own_side in (RECEIVABLES, PAYABLES, NO_SIDE):
        rows = (side == own_side) & (written != 0)
        if rows.any() and _invoices_are_negative(money, written, rows, own_side, types):
            sign[rows] *= -1
            if (side == own_side).all():
                table.findings.inferred["invoice_sign"] = "negative"
            if table.options.invoice_sign == "auto":
                what = "marks" if "debit_credit" in table else "signs"
                table.findings.note(
                    f"the {what} of the {SIDE_NAMES.get(own_side, 'invoices')} were turned round, "
                    "since the invoices are negative. --invoice-sign positive keeps them."
                )
    has_signs = "debit_credit" in table or bool((sign < 0).any())
    for kind in ("credit", "payment") if "type" in table else ():
        rows = types.are(kind)
        if "debit_credit" in table and (sign < 0).any():
            break  # The marks also show which credit notes are reversals.
        is_unsigned = rows & (sign > 0)
        for own_side in np.unique(side[rows & (sign < 0)]):
            cause = f"has the sign of an invoice, unlike other rows of the type {kind}."
            table.refuse_cells(is_unsigned & is_open & (side == own_side), "amount", cause)
        has_signs &= not is_unsigned.any()
        sign[rows] = -1
    if not has_signs:
        types.ask_about_unknown(is_open & (written != 0), "type", "invoice", "credit")
    return np.where(sign == 0, 1, sign)


def _invoices_are_negative(
    money: Money, written: Ints, rows: Flags, side: int, types: Meanings
) -> bool:
    table = money.table
    if table.options.invoice_sign != "auto":
        return table.options.invoice_sign == "negative"
    invoices = written[rows & types.are("invoice")]
    if len(invoices) and abs(invoices.sum()) > len(invoices) / 2:
        # In a plain list of debts, a lone negative invoice is a correction.
        is_plain = side == NO_SIDE and "debit_credit" not in table and len(invoices) == 1
        return bool(invoices.sum() < 0) and not is_plain
    rows = rows & ~types.are("credit", "payment")
    has_marks, signs = "debit_credit" in table, written[rows]
    if side == NO_SIDE and not has_marks:
        return False
    sizes = np.abs(money.amounts["amount"].whole[rows]) + 1.0
    if not len(signs) or signs.sum() > 0 or (signs * sizes).sum() >= 0:
        if side != NO_SIDE or (signs > 0).all():
            return False
    elif side == PAYABLES and not has_marks and signs.sum() < 0:
        # A list of nothing but negative amounts could be one of credit notes.
        is_ledger = "signed" in table.headers["amount"].lower()
        if is_ledger or (written > 0).any() or matches(table["amount"], "-$").any():
            return True
    elif side == NO_SIDE and (signs < 0).all():
        return True
    cause = "debits or credits" if has_marks else "positive or negative"
    choices = ({"invoice_sign": name} for name in ("positive", "negative"))
    raise AmbiguityError(f"it does not show whether its invoices are {cause}.", *choices)
