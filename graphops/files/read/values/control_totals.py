"""A table's own total rows, compared with the sum of its rows."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from graphops.arrays import Ints
from graphops.files.read.table import Table, Total
from graphops.files.read.values.amounts import Amounts
from graphops.files.read.values.numbers import parse_number
from graphops.messages import quoted

# A total of unrounded amounts is off by up to this for each row.
_ROUNDING = Decimal("0.005")


def account_for_totals(table: Table, amounts: Amounts) -> None:
    """A row without a party is a total if it says so, or holds the sum. Any other is refused."""
    if not table.totals:
        return
    exact = amounts.total()
    skipped = [t.row for t in table.totals if t.is_certain or exact in parse_number(t.amount)[:2]]
    table.findings.note_rows(np.array(skipped), "skipped {} of totals")
    stray = np.array([total.row for total in table.totals if total.row not in skipped])
    table.findings.refuse(stray, lambda _: "a party is missing, and the amount is not the total.")


def compare_totals(
    table: Table, amounts: Amounts, currency: Ints, weights: Sequence[Ints] = ()
) -> None:
    """Refuse a table whose total shows that rows are missing, or that some are sums of others.

    Each of `weights` is another way in which a system may add up the rows, with 1, -1 or 0 for
    each. A total over several currencies may be a converted one, so it only warns.
    """
    stated = {total: value for total in table.totals if (value := _value(table, total))}
    if not stated or table.options.ignore_totals or table.findings.problem_count:
        return
    sums = [amounts.total(), *map(amounts.total, weights)]
    # Several totals are those of pages or groups, which the last may sum up.
    values, (*_, last) = list(stated.values()), stated

    def is_among(found: Sequence[Decimal], wanted: Sequence[Decimal]) -> bool:
        return any(abs(abs(a) - abs(b)) <= _ROUNDING * len(table) for a in found for b in wanted)

    parts = [currency == code for code in np.unique(currency)]
    if is_among(sums, [*values, sum(values, Decimal(0))]) or (
        len(parts) > 1 and all(is_among([amounts.total(part * 1)], values) for part in parts)
    ):
        table.findings.facts["total"] = f"that of row {last.row} agrees with the rows"
        return
    exact = format(sums[0], "f").rstrip("0").rstrip(".")
    cause = f"is {quoted(last.amount)}, but the rows add up to {exact}."
    if len(parts) > 1:
        table.findings.warn(f"the total in row {last.row} {cause} They are in several currencies.")
        return
    table.findings.refuse(
        np.array([last.row]),
        lambda _: f"the total {cause} If no row is missing or counted twice, give --ignore-totals.",
        {"ignore_totals": True},
    )


def _value(table: Table, total: Total) -> Decimal | None:
    """A total of 0 is a formula that was never worked out, or a balance, and so has none."""
    if total.is_partial:
        return None
    point, comma, _ = parse_number(total.amount)
    is_comma = table.decimal_mark == "comma" and not total.is_numeric
    return (comma or point if is_comma else point or comma) or None
