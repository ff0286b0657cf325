"""The rows of all the tables as one list of debts, in which each debt counts once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from graphops.accounting import NO_SIDES, Doubt, Sides
from graphops.files.read.exports import Exports
from graphops.files.read.options import ReadOptions
from graphops.files.read.sides.comparison import (
    Comparison,
    Outcome,
    compare_sides,
)
from graphops.files.read.sides.outcomes import (
    carrying_rows,
    matching_table,
    mismatches,
    name_row,
    other_sides,
)
from graphops.files.read.tables.census import take_census
from graphops.files.read.tables.directions import NO_SIDE
from graphops.files.read.tables.ids import unique_ids
from graphops.files.read.tables.liabilities import DOUBTS, Entries, read_rows
from graphops.files.read.tables.overlaps import without_overlaps
from graphops.files.read.tables.parties import Parties
from graphops.files.read.tables.repeats import without_repeats
from graphops.money import format_money, require_within_limit


@dataclass
class Debts:
    """`rows` has the columns of `Export.rows`, and the other fields are those of `Export` too."""

    rows: pd.DataFrame
    parties: Parties
    doubts: list[Doubt]
    matching: pd.DataFrame | None = None
    sides: Sides = NO_SIDES


def combine(exports: Exports, decimals: Mapping[str, int], options: ReadOptions) -> Debts:
    tables = [entries.money.table for entries in exports.tables]
    parts = [_rows_of(entries, decimals, at) for at, entries in enumerate(exports.tables)]
    rows, source = parts[0], tables[0].findings.source
    if len(parts) > 1:
        rows, source = without_overlaps(pd.concat(parts, ignore_index=True), tables), "the files"
    for currency, amounts in rows.groupby("currency")["amount_minor"]:
        require_within_limit(amounts, f"{source}: the {currency} liabilities")
    comparison = None
    if len({side for _, side in exports.reported | exports.unreported}) > 1:
        is_plain = rows["side"] == NO_SIDE
        rules = options.match, options.tolerance_minor(decimals)
        comparison = compare_sides(rows[~is_plain], exports.reported, exports.unreported, *rules)
        rows = pd.concat([rows[is_plain], carrying_rows(comparison)]).sort_index()
    parties = Parties.of(rows, source)
    debts = Debts(rows.assign(id=unique_ids(rows, parties)), parties, [])
    debts.sides = Sides(frozenset(exports.reported))
    if comparison:
        _add_matching(debts, comparison, exports, decimals)
        if options.tolerance:
            limits = options.tolerance_minor(decimals)
            debts.doubts = [x._replace(tolerance_minor=limits[x.currency]) for x in debts.doubts]
    debts.doubts += _row_doubts(debts.rows, decimals)
    is_disputed_credit = debts.rows["hold"] & (debts.rows["amount_minor"] < 0)
    if is_disputed_credit.any():
        for at, disputed in debts.rows[is_disputed_credit].groupby("file")["row"]:
            text = "left out {} of credit notes that are on hold"
            tables[int(str(at))].findings.note_rows(disputed.to_numpy(), text)
        debts.rows = debts.rows[~is_disputed_credit]
    return debts


def _rows_of(entries: Entries, decimals: Mapping[str, int], file: int) -> pd.DataFrame:
    table = entries.money.table
    rows = without_repeats(table, read_rows(entries, decimals))
    take_census(table, rows, decimals)
    rows = rows.assign(file=file, row=table.rows[rows["at"]])
    credits = rows[(rows["amount_minor"] < 0) & ~rows["hold"]]
    for is_payment, kind in ((False, "credit notes"), (True, "payments")):
        of_kind = credits["row"][credits["is_payment"] == is_payment]
        table.findings.note_rows(of_kind.to_numpy(), f"deducted {{}} of {kind}")
    if "id" in table:
        unnumbered = rows["row"][(rows["number"] == "") & (rows["amount_minor"] != 0)]
        table.findings.note_rows(unnumbered.to_numpy(), "generated an id for {}")
    else:
        table.findings.facts["ids"] = "generated from each row's content"
    return rows


def _add_matching(
    debts: Debts, comparison: Comparison, exports: Exports, decimals: Mapping[str, int]
) -> None:
    rows, ids = debts.rows, debts.rows["id"]
    sources = [entries.money.table.findings.source for entries in exports.tables]
    debts.matching = matching_table(comparison, ids, sources)
    debts.doubts += mismatches(comparison, ids, decimals)
    # This comes after the ids, which must not depend on whether the other side has reported.
    rows["due_date"] = rows["due_date"].fillna(other_sides(comparison, "due_date"))
    second = rows["other_number"].fillna("")
    has_two = (second != "") & (second != rows["number"])
    numbers = dict(zip(ids[has_two].tolist(), second[has_two].tolist(), strict=True))
    renumbered = frozenset(ids[has_two & rows["is_renumbered"].eq(True)].tolist())
    is_unconfirmed = comparison.outcome[comparison.group] == Outcome.UNCONFIRMED
    unconfirmed = frozenset(ids.loc[comparison.rows.index[is_unconfirmed]].tolist())
    debts.sides = replace(
        debts.sides, other_numbers=numbers, renumbered=renumbered, unconfirmed=unconfirmed
    )


def _row_doubts(rows: pd.DataFrame, decimals: Mapping[str, int]) -> Iterator[Doubt]:
    columns = ["doubt", "debtor", "creditor", "currency", "id", "amount_minor", "number"]
    doubtful = rows[columns].take(np.flatnonzero(rows["doubt"])).to_numpy().tolist()
    for doubt, debtor, creditor, currency, name, amount, number in doubtful:
        kind, predicate = DOUBTS[doubt]
        what = name_row(debtor, creditor, number, amount < 0)
        detail = f"{what}, for {format_money(abs(amount), currency, decimals)}, {predicate}."
        detail += " It is held." if amount > 0 else ""
        yield Doubt(kind, detail, debtor, creditor, currency, name, abs(amount), amount > 0)
