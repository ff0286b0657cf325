"""Read liabilities, cash and outside flows into one ledger."""

from dataclasses import dataclass, replace

import pandas as pd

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
from graphops.files.read.tables.liabilities import read_liabilities
from graphops.files.read.tables.parties import Parties
from graphops.files.read.values.currencies import (
    Money,
    choose_decimals,
    read_money,
    with_default_currency,
)
from graphops.ledger import Ledger, make_ledger


@dataclass(frozen=True)
class Reading:
    """A ledger as it was read. `notes` tell the user what was skipped, inferred or suspect."""

    ledger: Ledger
    notes: list[str]


@dataclass(frozen=True)
class Inspection:
    """What was found in each file, and the ledger if no file has a problem."""

    ledger: Ledger | None
    files: list[Findings]


def read_ledger(
    liabilities: Source | None,
    cash: Source | None = None,
    cash_flows: Source | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> Reading:
    """Read files or DataFrames in major units. Raises InputError with the first problems."""
    inspection = inspect_ledger(liabilities, cash, cash_flows, options)
    if inspection.ledger is None:
        raise problems_error(inspection.files, "`clearing check` lists them all.")
    return Reading(inspection.ledger, [note for file in inspection.files for note in file.notes])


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
    owed = _read_owed(money, decimals) if LIABILITIES in money else None
    balances = read_cash(money[CASH], decimals) if CASH in money else None
    flows = read_cash_flows(money[CASH_FLOWS], decimals) if CASH_FLOWS in money else None
    files = [table.findings for table in tables.values()]
    if any(file.problem_count for file in files):
        return Inspection(None, files)
    ledger = make_ledger(pd.DataFrame(), balances, flows, decimals=decimals)
    # The liabilities have passed all of make_ledger's checks, which are slow to repeat.
    return Inspection(ledger if owed is None else replace(ledger, liabilities=owed), files)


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
    parties = Parties.of(money[LIABILITIES].table)
    owed = read_liabilities(money[LIABILITIES], decimals, parties)
    for kind in (CASH, CASH_FLOWS):
        if kind in money:
            note_unused_rows(money[kind], parties.names, money[LIABILITIES])
    if CASH in money:
        note_parties_without_cash(money[CASH].table, parties.names)
    return owed
