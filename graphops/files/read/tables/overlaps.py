"""Rows that several files have, other than as the two sides of a debt."""

import numpy as np
import pandas as pd
import pyarrow as pa

from graphops.accounting import number_keys
from graphops.files.read.formats.arrow_text import cast_to_text, to_series
from graphops.files.read.table import Table
from graphops.files.read.tables.directions import NO_SIDE, PAYABLES
from graphops.files.read.tables.liabilities import (
    FILES_DIFFER,
    SUM_OF_OTHER_FILE,
    TWIN_IN_OTHER_FILE,
)

_PAIR = ["debtor", "creditor"]
_AMOUNT = ["currency", "amount_minor"]


def without_overlaps(rows: pd.DataFrame, tables: list[Table]) -> pd.DataFrame:
    """Count an invoice once that two files have. If they differ, the later `as_of` wins.

    Without such dates the lower amount is kept, and held. So is the twin of a row with no number.
    """
    is_plain = rows["side"] == NO_SIDE
    # A plain list of debts may overlap with either side.
    for side in rows["side"][~is_plain].unique() if not is_plain.all() else [PAYABLES]:
        is_among = rows["side"].isin([side, NO_SIDE])
        if rows["file"][is_among].nunique() < 2:
            continue
        among = rows[is_among]
        pair = among.groupby(_PAIR, sort=False).ngroup()
        shared = among.assign(pair=pair)[_in_several_files(among, pair)]
        if len(shared):
            rows = _resolved(rows, shared, tables)
    return rows


def _in_several_files(rows: pd.DataFrame, key: "pd.Series[int]") -> "pd.Series[bool]":
    files = rows["file"].groupby(key)
    return files.transform("min") != files.transform("max")


def _resolved(rows: pd.DataFrame, shared: pd.DataFrame, tables: list[Table]) -> pd.DataFrame:
    numbers = shared["number"].mask(shared["number"] == "", shared["reference"])
    key = to_series(number_keys(cast_to_text(pa.array(numbers)))).set_axis(shared.index)
    shared = shared.assign(key=key, is_credit=(shared["whole"] < 0) | (shared["fraction"] < 0))
    unnumbered = shared[(key == "") & (shared["amount_minor"] != 0)]
    content = ["pair", *_AMOUNT, "due_date", "invoice_date", "arrival_period", "arrival_date"]
    first_file = unnumbered.groupby(content, dropna=False)["file"].transform("min")
    rows.loc[unnumbered.index[unnumbered["file"] != first_file], "doubt"] = TWIN_IN_OTHER_FILE
    rows.loc[_summaries(shared), "doubt"] = SUM_OF_OTHER_FILE

    numbered = shared[key != ""]
    invoice = numbered.groupby(["pair", "key", "is_credit"], sort=False).ngroup()
    copies = numbered.assign(invoice=invoice)[_in_several_files(numbered, invoice)]
    kept_file, differs = _choose_files(copies)
    is_kept = copies["file"] == copies["invoice"].map(kept_file)
    is_doubtful = is_kept & copies["invoice"].isin(differs) & (copies["amount_minor"] != 0)
    rows.loc[copies.index[is_doubtful], "doubt"] = FILES_DIFFER
    is_held = copies["invoice"].isin(copies["invoice"][copies["hold"] & copies["as_of"].isna()])
    rows.loc[copies.index[is_held], "hold"] = True
    for at, table in enumerate(tables):
        dropped = copies["row"][~is_kept & (copies["file"] == at)].to_numpy()
        table.findings.note_rows(np.sort(dropped), "skipped {} that another file has too")
    return rows.drop(copies.index[~is_kept])


def _summaries(shared: pd.DataFrame) -> "pd.Index[int]":
    """The rows without a number that are the sum of their pair's rows in another file."""
    by_file = shared.groupby(["pair", "currency", "file"])
    files = shared.assign(total=by_file["amount_minor"].transform("sum"))
    is_summary = (by_file["key"].transform("size") == 1) & (files["key"] == "")
    totals = pd.MultiIndex.from_frame(files[["pair", "currency", "total"]])
    return files.index[is_summary & totals.isin(totals[~is_summary]) & (files["total"] != 0)]


def _choose_files(copies: pd.DataFrame) -> tuple["pd.Series[int]", "pd.Series[int]"]:
    """The file that counts for each invoice, and the invoices on which the files differ."""
    by_file = copies.groupby(["invoice", "file"], as_index=False).agg(
        currency=("currency", "first"), amount_minor=("amount_minor", "sum"), as_of=("as_of", "max")
    )
    dates = by_file.groupby("invoice")["as_of"]
    is_dated = dates.transform("count") == dates.transform("size")
    by_file = by_file[~(is_dated & (by_file["as_of"] < dates.transform("max")))]
    versions = by_file.drop_duplicates(["invoice", *_AMOUNT])["invoice"]
    by_file = by_file.assign(is_closed=by_file["amount_minor"] == 0)
    best = by_file.sort_values(["is_closed", "amount_minor", "file"]).drop_duplicates("invoice")
    return best.set_index("invoice")["file"], versions[versions.duplicated()]
