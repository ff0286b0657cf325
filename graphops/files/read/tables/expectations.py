"""The control totals that the user gives: the sum of what is owed, and the number of rows."""

from collections.abc import Iterator, Mapping

import pandas as pd

from graphops.errors import InputError
from graphops.files.read.options import ReadOptions, TypedAmount
from graphops.messages import counted
from graphops.money import format_money


def check_expectations(
    rows: pd.DataFrame, row_count: int, decimals: Mapping[str, int], options: ReadOptions
) -> list[str]:
    """`rows` are the invoices and credit notes. Raises InputError, or notes the agreement."""
    if not options.expect_total and options.expect_rows is None:
        return []
    faults = list(_wrong_totals(rows, decimals, options))
    if options.expect_rows not in (None, row_count):
        faults.append(
            f"The files have {counted(row_count, 'row')} of liabilities, but --expect-rows says "
            f"{options.expect_rows:,}."
        )
    if faults:
        raise InputError(" ".join(faults), "control-total")
    return ["the liabilities agree with the control totals that were given."]


def _wrong_totals(
    rows: pd.DataFrame, decimals: Mapping[str, int], options: ReadOptions
) -> Iterator[str]:
    sums = rows[rows["amount_minor"] != 0].groupby("currency")["amount_minor"].sum()
    for amount, currency in map(TypedAmount.of, options.expect_total):
        if not currency and len(sums) > 1:
            yield (
                f"The liabilities are in {' and '.join(sums.index)}, so name the currency of the "
                f"total, as in --expect-total {amount:f}:{sums.index[0]}."
            )
            continue
        code = currency or next(iter(sums.index), "")
        if code not in sums.index:
            if amount:
                what = f"Nothing is owed in {code}" if code else "Nothing is owed"
                yield f"{what}, but --expect-total says {amount:,f}."
        elif excess := int(sums[code]) - amount.scaleb(decimals[code]):
            yield (
                f"The liabilities add up to {format_money(sums[code], code, decimals)}, but "
                f"--expect-total says {amount:,f}, which is "
                f"{abs(excess).scaleb(-decimals[code]):,f} {'less' if excess > 0 else 'more'}."
            )
