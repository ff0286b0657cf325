"""The rows of all the tables as one list of debts, in which each debt counts once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from graphops.accounting import ANY_PARTY, Doubt
from graphops.files.read.exports import Exports
from graphops.files.read.options import Match
from graphops.files.read.sides.comparison import (
    Comparison,
    compare_sides,
    has_other_side,
    leading_side,
)
from graphops.files.read.sides.outcomes import (
    carrying_rows,
    matching_table,
    mismatches,
    name_row,
    other_sides,
)
from graphops.files.read.tables.directions import NO_SIDE, SIDE_NAMES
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
    other_numbers: dict[str, str] = field(default_factory=dict)
    unconfirmed: frozenset[str] = frozenset()
    stand_ins: frozenset[str] = frozenset()


def combine(exports: Exports, decimals: Mapping[str, int], match: Match) -> Debts:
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
        comparison = compare_sides(rows[~is_plain], exports.reported, match)
        rows = pd.concat([rows[is_plain], carrying_rows(comparison)]).sort_index()
    parties = Parties.of(rows, source)
    debts = Debts(rows.assign(id=unique_ids(rows, parties)), parties, [])
    if comparison:
        _add_matching(debts, comparison, exports, decimals)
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
    rows = rows.assign(file=file, row=table.rows[rows["at"]])
    credits = rows["row"][(rows["amount_minor"] < 0) & ~rows["hold"]]
    table.findings.note_rows(credits.to_numpy(), "deducted {} of credit notes")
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
    numbers = other_sides(comparison, "number")
    numbers = numbers[(numbers != "") & (numbers != rows["number"].loc[numbers.index])]
    debts.other_numbers = dict(zip(ids.loc[numbers.index].tolist(), numbers.tolist(), strict=True))
    if exports.unreported:
        lapsed = exports.unreported | {
            (party, side)
            for side in SIDE_NAMES.values()
            if (ANY_PARTY, side) in exports.unreported
            for party in debts.parties.names.to_pylist()
        }
        is_alone = has_other_side(rows, debts.parties, lapsed - exports.reported)
        is_alone &= rows["side"].to_numpy() != NO_SIDE
        debts.unconfirmed = frozenset(ids[is_alone].tolist())
        is_stand_in = is_alone & (rows["side"].to_numpy() != leading_side(comparison.match))
        debts.stand_ins = frozenset(ids[is_stand_in].tolist())


def _row_doubts(rows: pd.DataFrame, decimals: Mapping[str, int]) -> Iterator[Doubt]:
    columns = ["doubt", "debtor", "creditor", "currency", "id", "amount_minor", "number"]
    doubtful = rows[columns].take(np.flatnonzero(rows["doubt"])).to_numpy().tolist()
    for doubt, debtor, creditor, currency, name, amount, number in doubtful:
        kind, predicate = DOUBTS[doubt]
        what = name_row(debtor, creditor, number, amount < 0)
        detail = f"{what}, for {format_money(abs(amount), currency, decimals)}, {predicate}."
        detail += " It is held." if amount > 0 else ""
        yield Doubt(kind, detail, debtor, creditor, currency, name, abs(amount), amount > 0)
