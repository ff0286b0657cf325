"""A table of currency deals, whose two amounts each have their own currency."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from graphops.errors import InputError
from graphops.files.read import hints
from graphops.files.read.formats.arrow_text import distinct, to_series
from graphops.files.read.formats.files import Source
from graphops.files.read.headers import DEALS
from graphops.files.read.layout import open_table
from graphops.files.read.options import NO_OPTIONS, ReadOptions
from graphops.files.read.problems import Findings, problems_error
from graphops.files.read.table import Table
from graphops.files.read.values import words
from graphops.files.read.values.amounts import read_amounts
from graphops.files.read.values.currencies import read_money, to_minor_units
from graphops.files.read.values.dates import read_dates
from graphops.files.read.values.names_and_flags import ROUNDED, are_rounded, check_names


def read_deals(
    source: Source, decimals: Mapping[str, int], options: ReadOptions = NO_OPTIONS
) -> tuple[pd.DataFrame, Findings]:
    """Read `id, date, buy_currency, buy_minor, sell_currency, sell_minor, row`.

    `decimals` are those of the currencies that are known.
    """
    table = open_table(source, DEALS, options.model_copy(update={"known_decimals": dict(decimals)}))
    table = _only_dealt(table)
    # Beside a value date, the date is that of the trade.
    date = "value_date" if "value_date" in table and "date" not in options.columns else "date"
    if len(table) and date not in table:
        raise InputError(
            f"{table.findings.source}: no column has the day on which the bank books each deal. "
            "Call it 'date', or name it with --column date=HEADER."
        )
    check_names(table, "deal_id")
    table.refuse_cells(are_rounded(table["deal_id"]), "deal_id", f"is {ROUNDED}.")
    deals = pd.DataFrame({"id": to_series(table["deal_id"]), "date": read_dates(table, date)})
    table.refuse_cells(deals["date"].isna().to_numpy() & ~table.faulty, date, "is no date.")
    # What is sold may show the decimal mark that what is bought leaves open.
    read_amounts(trial := table.copy(), "sell_amount")
    table.decimal_mark = trial.decimal_mark
    for side in ("buy", "sell"):
        deals[f"{side}_currency"], deals[f"{side}_minor"] = _side(table, side, decimals)
    is_alike = (deals["buy_currency"] == deals["sell_currency"]).to_numpy()
    table.refuse(is_alike & ~table.faulty, lambda _: "it buys and sells the same currency.")
    is_other = (deals.duplicated("id") & ~deals.duplicated()).to_numpy()
    cause = "is that of another deal above. Give each leg of a swap an id of its own."
    table.refuse_cells(is_other & ~table.faulty, "deal_id", cause)
    if table.findings.problem_count:
        raise problems_error([table.findings])
    return deals.assign(row=table.rows), table.findings


def _only_dealt(table: Table) -> Table:
    """A dealing system lists quotes and cancelled deals too."""
    for other in table.unread:
        if hints.subject_of(other.header) == "status":
            table.adopt("status", other)
    known = words.with_meanings(words.DEAL_STATUSES, table.options.meanings)
    said = {}
    for role in table.roles_like("status"):
        cells, index = distinct(table[role])
        meanings = [_standing(known, table.headers[role], cell) for cell in cells]
        said[role] = np.array(meanings, np.str_)[index]
    is_void = np.zeros(len(table), dtype=np.bool_)
    for column in said.values():
        is_void |= column == "void"
    for role, column in said.items():
        cause = (
            "does not say whether the deal was made. Write 'done' or 'cancelled', or give "
            "--meaning WORD=open or WORD=void."
        )
        table.refuse_cells((column == "") & ~is_void, role, cause)
    text = "skipped {} as cancelled or not dealt. If the book has such a deal, reverse it"
    table.findings.note_rows(table.rows[is_void], text)
    return table.where(~is_void)


def _standing(known: words.Vocabulary, header: str, cell: str) -> str:
    """Whether the deal is `open`, `paid` or `void`, or "" if the word does not say."""
    if if_yes := words.status_of_header(header):
        is_marked = words.FLAGS.get(cell.casefold(), bool(cell))
        return "void" if if_yes == "void" and is_marked else "open"
    return words.look_up(known, cell) if words.word_key(cell) else "open"


def _side(
    table: Table, side: str, decimals: Mapping[str, int]
) -> tuple["pd.Series[str]", "pd.Series[int]"]:
    """Read the side as if it were the table's one amount. What is sold may have a minus."""
    amount, currency = f"{side}_amount", f"{side}_currency"
    kind = replace(table.kind, amounts=(amount,))
    part = replace(table, kind=kind, columns=table.columns | {"currency": table.columns[currency]})
    part.totals, part.faulty = [], table.faulty
    money = read_money(part)
    table.decimal_mark = part.decimal_mark
    is_unknown = np.array([code not in decimals for code in money.codes])[money.index]
    cause = f"is none of the book's, which are {', '.join(sorted(decimals))}."
    table.refuse_cells(is_unknown & ~table.faulty, currency, cause)
    minor = to_minor_units(money, amount, decimals)
    minor = np.abs(minor) if side == "sell" else minor
    table.refuse_cells((minor <= 0) & ~table.faulty, amount, "is not above zero.")
    return to_series(money.currency_text()), pd.Series(minor)
