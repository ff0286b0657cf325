"""Read liabilities, cash and outside flows into one ledger."""

from dataclasses import dataclass, replace

import pandas as pd

from graphops.accounting import Export
from graphops.files.read.formats import Source, new_findings
from graphops.files.read.headers import CASH, CASH_FLOWS, LIABILITIES, Kind
from graphops.files.read.layout import open_table
from graphops.files.read.options import NO_OPTIONS, ReadOptions
from graphops.files.read.problems import Findings, problems_error
from graphops.files.read.table import Table
from graphops.files.read.tables.cash import (
    note_parties_without_cash,
    note_unused_rows,
    read_cash,
    read_cash_flows,
    without_total,
)
from graphops.files.read.tables.credit_notes import deduct_credit_notes
from graphops.files.read.tables.ids import unique_ids
from graphops.files.read.tables.liabilities import read_rows
from graphops.files.read.tables.parties import Parties, note_lookalikes
from graphops.files.read.tables.repeats import without_repeats
from graphops.files.read.values.currencies import (
    Money,
    choose_decimals,
    read_money,
    with_default_currency,
)
from graphops.ledger import LIABILITY_COLUMNS, Ledger, make_ledger
from graphops.money import require_within_limit


@dataclass(frozen=True)
class Reading:
    """The files as a `ledger` to plan from, and as an `export` to load into a book.

    `notes` tell the user what was skipped, inferred or suspect.
    """

    ledger: Ledger
    notes: list[str]
    export: Export


@dataclass(frozen=True)
class Inspection:
    """What was found in each file, and the reading if no file has a problem."""

    reading: Reading | None
    files: list[Findings]


def read_ledger(
    liabilities: Source | None,
    cash: Source | None = None,
    cash_flows: Source | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> Reading:
    """Read files or DataFrames in major units. Raises InputError with the first problems."""
    inspection = inspect_ledger(liabilities, cash, cash_flows, options)
    if inspection.reading is None:
        raise problems_error(inspection.files, "`clearing check` lists them all.")
    return inspection.reading


def inspect_ledger(
    liabilities: Source | None,
    cash: Source | None = None,
    cash_flows: Source | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> Inspection:
    """Like `read_ledger`, but collects faulty rows. A fault of a whole file raises InputError."""
    tables = _open_tables({LIABILITIES: liabilities, CASH: cash, CASH_FLOWS: cash_flows}, options)
    priced = with_default_currency([read_money(table) for table in tables.values()], options)
    decimals = choose_decimals(priced, options)
    money = dict(zip(tables, priced, strict=True))
    rows = _read_owed(money, decimals) if LIABILITIES in money else None
    balances = read_cash(money[CASH], decimals) if CASH in money else None
    flows = read_cash_flows(money[CASH_FLOWS], decimals) if CASH_FLOWS in money else None
    files = [table.findings for table in tables.values()]
    if any(file.problem_count for file in files):
        return Inspection(None, files)
    ledger = make_ledger(pd.DataFrame(), balances, flows, decimals=decimals)
    export = Export.of(ledger)
    if rows is not None:
        # The liabilities have passed all of make_ledger's checks, which are slow to repeat.
        ledger = replace(ledger, liabilities=_open_invoices(rows, decimals, files[0]))
        export = replace(export, ledger=ledger, rows=rows)
    if balances is not None:
        export = replace(export, cash_as_of=balances["as_of"])
    notes = [note for file in files for note in file.notes]
    return Inspection(Reading(ledger, notes, export), files)


def _open_tables(sources: dict[Kind, Source | None], options: ReadOptions) -> dict[Kind, Table]:
    tables: dict[Kind, Table] = {}
    for kind, source in sources.items():
        if source is not None:
            table = open_table(source, kind, options, new_findings(source, kind.name))
            if kind is not LIABILITIES:
                table = without_total(table, tables.get(LIABILITIES))
            table.findings.facts["rows"] = f"{len(table):,} of {kind.name}"
            tables[kind] = table
    return tables


def _read_owed(money: dict[Kind, Money], decimals: dict[str, int]) -> pd.DataFrame:
    table = money[LIABILITIES].table
    rows = without_repeats(table, read_rows(money[LIABILITIES], decimals))
    is_disputed_credit = rows["hold"] & (rows["amount_minor"] < 0)
    if is_disputed_credit.any():
        disputed = table.rows[rows["at"][is_disputed_credit]]
        table.findings.note_rows(disputed, "left out {} of credit notes that are on hold")
        rows = rows[~is_disputed_credit]
    credits = table.rows[rows["at"][rows["amount_minor"] < 0]]
    table.findings.note_rows(credits, "deducted {} of credit notes")
    for currency, amounts in rows.groupby("currency")["amount_minor"]:
        require_within_limit(amounts, f"{table.findings.source}: the {currency} liabilities")
    parties = Parties.of(rows, table.findings.source)
    note_lookalikes(parties.names, table.findings)
    if "id" in table:
        unnumbered = rows["at"][(rows["number"] == "") & (rows["amount_minor"] != 0)]
        table.findings.note_rows(table.rows[unnumbered], "generated an id for {}")
    else:
        table.findings.facts["ids"] = "generated from each row's content"
    rows = rows.assign(id=unique_ids(rows, parties))
    for kind in (CASH, CASH_FLOWS):
        if kind in money:
            note_unused_rows(money[kind], parties.names, money[LIABILITIES])
    if CASH in money:
        note_parties_without_cash(money[CASH].table, parties.names)
    return rows[[*LIABILITY_COLUMNS, "is_open_amount", "as_of"]].reset_index(drop=True)


def _open_invoices(
    rows: pd.DataFrame, decimals: dict[str, int], findings: Findings
) -> pd.DataFrame:
    is_open = rows["amount_minor"] != 0
    invoices, left_over = deduct_credit_notes(rows if is_open.all() else rows[is_open], decimals)
    for doubt in left_over:
        findings.note(doubt.detail)
    if invoices.empty:
        findings.note("there are no liabilities.")
    number = invoices["number"].mask(invoices["number"] == "", invoices["id"])
    return invoices.assign(number=number)[list(LIABILITY_COLUMNS)].reset_index(drop=True)
