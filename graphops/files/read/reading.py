"""Read liabilities, cash and outside flows into one ledger."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from graphops.accounting import ROW_DETAILS, Doubt, Export
from graphops.errors import InputError
from graphops.files.read.combining import Debts, combine
from graphops.files.read.exports import Exports, read_exports
from graphops.files.read.formats.arrow_text import first_filled
from graphops.files.read.formats.files import Source
from graphops.files.read.headers import CASH, CASH_FLOWS, Kind
from graphops.files.read.layout import open_table
from graphops.files.read.memory import RELEARN, Memory
from graphops.files.read.options import NO_OPTIONS, ReadOptions
from graphops.files.read.party_list import PartyList, read_parties
from graphops.files.read.problems import Caution, Findings, problems_error
from graphops.files.read.rate_table import read_rates
from graphops.files.read.sources import Input, Sources, find_inputs, set_aside
from graphops.files.read.table import Table
from graphops.files.read.tables.cash import (
    note_parties_without_cash,
    note_unused_rows,
    read_cash,
    read_cash_flows,
    without_total,
)
from graphops.files.read.tables.credit_notes import deduct_credit_notes
from graphops.files.read.tables.expectations import check_expectations
from graphops.files.read.tables.parties import apply_aliases, note_near_names, note_unknown_gross
from graphops.files.read.values.currencies import (
    Money,
    choose_decimals,
    read_money,
    with_default_currency,
)
from graphops.ledger import LIABILITY_COLUMNS, Ledger, make_ledger
from graphops.messages import Note, counted

_SHOWN_DOUBTS = 5


@dataclass(frozen=True)
class Reading:
    """The files as a `ledger` to plan from, and as an `export` to load into a book.

    `notes` tell the user what was skipped, inferred or suspect. The ledger holds the invoices that
    one of the export's doubts holds, and those that are unconfirmed. `habits` are how each source
    was read, and `files` have each file's name and checksum.
    """

    ledger: Ledger
    notes: list[str]
    export: Export
    parties: PartyList = field(default_factory=PartyList)
    has_unlisted_doubts: bool = False
    habits: Memory = field(default_factory=dict)
    files: tuple[tuple[str, str], ...] = ()

    def coded_notes(self) -> tuple[Note, ...]:
        """The notes for a front end. If the last only counts doubts, it says where to see them."""
        notes = [Note(str(text), is_warning=isinstance(text, Caution)) for text in self.notes]
        if self.has_unlisted_doubts:
            notes[-1] = Note(self.notes[-1], "reading-doubts")
        return tuple(notes)


@dataclass(frozen=True)
class Inspection:
    """What was found in each file and across them, and the reading if no file has a problem.

    `faults` has the first problem of each input of liabilities, by its position.
    """

    reading: Reading | None
    files: list[Findings]
    notes: list[str]
    faults: dict[int, str] = field(default_factory=dict)


def read_ledger(
    liabilities: Sources | None,
    cash: Source | None = None,
    cash_flows: Source | None = None,
    options: ReadOptions = NO_OPTIONS,
    memory: Memory | None = None,
) -> Reading:
    """Read files or DataFrames in major units. Raises InputError with the first problems.

    A book gives its `memory`. A configured source with a problem is then set aside.
    """
    inputs, options = find_inputs([] if liabilities is None else liabilities, options)
    is_for_book = memory is not None
    while True:
        found = _inspect(inputs, cash, cash_flows, options, memory or {}, sets_aside=is_for_book)
        if found.reading:
            return found.reading
        unfit = {at: cause for at, cause in found.faults.items() if inputs[at].source}
        if not (is_for_book and unfit):
            break
        for at, cause in unfit.items():
            inputs[at] = set_aside(inputs[at], cause)
    if misfit := next((cause for cause in found.faults.values() if RELEARN in cause), ""):
        raise InputError(misfit)
    raise problems_error(found.files, code="reading-problems")


def inspect_ledger(
    liabilities: Sources | None,
    cash: Source | None = None,
    cash_flows: Source | None = None,
    options: ReadOptions = NO_OPTIONS,
    memory: Memory | None = None,
) -> Inspection:
    """Like `read_ledger`, but collects faulty rows. A fault of a whole file raises InputError."""
    inputs, options = find_inputs([] if liabilities is None else liabilities, options)
    return _inspect(inputs, cash, cash_flows, options, memory or {}, sets_aside=False)


def _inspect(
    inputs: list[Input],
    cash: Source | None,
    cash_flows: Source | None,
    options: ReadOptions,
    memory: Memory,
    *,
    sets_aside: bool,
) -> Inspection:
    parties = read_parties(options.parties, options.encoding)
    others = (cash, cash_flows, options.parties, options.rates)
    paths = [Path(other).resolve() for other in others if isinstance(other, str | Path)]
    exports = read_exports(inputs, parties.aliases, paths, memory, sets_aside)
    tables = _open_cash({CASH: cash, CASH_FLOWS: cash_flows}, exports, parties, options)
    priced = [*(entries.money for entries in exports.tables), *map(read_money, tables.values())]
    priced = with_default_currency(priced, options)
    decimals = choose_decimals(priced, options)
    owed = priced[: len(exports.tables)]
    exports.tables = [e.with_money(money) for e, money in zip(exports.tables, owed, strict=True)]
    money = dict(zip(tables, priced[len(owed) :], strict=True))
    debts = combine(exports, decimals, options) if owed else None
    if debts:
        _note_names(debts, owed, money, exports.notes)
        exports.notes += note_unknown_gross(debts.parties.names, parties.terms(None).gross)
    balances = read_cash(money[CASH], decimals) if CASH in money else None
    flows = read_cash_flows(money[CASH_FLOWS], decimals) if CASH_FLOWS in money else None
    files = [each.table.findings for each in priced]
    if any(file.problem_count for file in files):
        return Inspection(None, files, exports.notes, _first_faults(exports))
    export = Export.of(make_ledger(pd.DataFrame(), balances, flows, decimals=decimals))
    export = replace(export, doubts=tuple(exports.doubts), unreported=frozenset(exports.unreported))
    if debts:
        row_count = sum(len(each.table) for each in owed)
        exports.notes += check_expectations(debts.rows, row_count, decimals, options)
        export = _with_debts(export, debts, files[0].notes if len(owed) == 1 else exports.notes)
    elif options.expect_total or options.expect_rows:
        raise InputError("Control totals were given, but no liabilities were read.")
    if balances is not None:
        export = replace(export, cash_as_of=balances["as_of"])
    notes = [*(note for file in files for note in file.notes), *exports.notes]
    notes += [doubt.detail for doubt in exports.doubts]
    notes += _doubt_notes(debts.doubts) if debts else []
    netting = parties.terms(read_rates(options.rates, options) if options.rates else None)
    export = replace(export, ledger=replace(export.ledger, netting=netting))
    is_cut_short = bool(debts and len(debts.doubts) > _SHOWN_DOUBTS)
    habits = {
        origin.key: origin.recall.habits(entries.money.table)
        for origin, entries in zip(exports.origins, exports.tables, strict=True)
        if origin.key
    }
    read = tuple(dict.fromkeys(found.file for found in files if found.file and found.file[1]))
    reading = Reading(export.ledger, notes, export, parties, is_cut_short, habits, read)
    return Inspection(reading, files, exports.notes)


def _first_faults(exports: Exports) -> dict[int, str]:
    faults: dict[int, str] = {}
    for origin, entries in zip(exports.origins, exports.tables, strict=True):
        if cause := next(entries.money.table.findings.problems(), ""):
            flags = origin.recall.flags
            if any(flag in cause for flag in flags.split() if flag.startswith("--")):
                cause += f" The book remembers {flags} for this source. {RELEARN}"
            faults.setdefault(origin.input, cause)
    return faults


def _open_cash(
    sources: dict[Kind, Source | None], exports: Exports, parties: PartyList, options: ReadOptions
) -> dict[Kind, Table]:
    directions = [entries.directions for entries in exports.tables]
    names = [side for each in directions for side in (each.debtor, each.creditor)]
    tables: dict[Kind, Table] = {}
    for kind, source in sources.items():
        if source is not None:
            tables[kind] = table = without_total(open_table(source, kind, options), names)
            table.findings.facts["rows"] = f"{len(table):,} of {kind.name}"
            apply_aliases(table, parties.aliases)
    return tables


def _note_names(
    debts: Debts, owed: list[Money], money: dict[Kind, Money], notes: list[str]
) -> None:
    names = debts.parties.names
    notes += note_near_names(names)
    for cash in money.values():
        note_unused_rows(cash, names, {code for each in owed for code in each.codes})
    if CASH in money:
        note_parties_without_cash(money[CASH].table, names)


def _with_debts(export: Export, debts: Debts, notes: list[str]) -> Export:
    shared = [name for name in LIABILITY_COLUMNS if name not in ("credit_notes", *ROW_DETAILS)]
    columns = [*shared, "is_open_amount", "as_of", "reference", *ROW_DETAILS]
    rows = debts.rows[columns].reset_index(drop=True)
    is_open = rows["amount_minor"] != 0
    owed = rows if is_open.all() else rows[is_open]
    if held := [
        *(doubt.invoice for doubt in debts.doubts if doubt.holds),
        *debts.sides.unconfirmed,
    ]:
        owed = owed.assign(hold=owed["hold"] | owed["id"].isin(held))
    invoices, left_over = deduct_credit_notes(owed, export.ledger.decimals)
    notes += [doubt.detail for doubt in left_over]
    if invoices.empty:
        notes.append("there are no liabilities.")
    number = first_filled(invoices["creditor_number"], invoices["number"], invoices["id"])
    invoices = invoices.assign(number=number)[list(LIABILITY_COLUMNS)].reset_index(drop=True)
    return replace(
        export,
        # The liabilities have passed all of make_ledger's checks, which are slow to repeat.
        ledger=replace(export.ledger, liabilities=invoices),
        rows=rows,
        doubts=(*export.doubts, *debts.doubts),
        matching=debts.matching,
        sides=debts.sides,
    )


def _doubt_notes(doubts: list[Doubt]) -> list[str]:
    if len(doubts) <= _SHOWN_DOUBTS:
        return [doubt.detail for doubt in doubts]
    kinds = Counter(doubt.kind for doubt in doubts).most_common()
    shown = ", ".join(f"{kind} ({count:,})" for kind, count in kinds)
    return [f"{counted(len(doubts), 'exception')}: {shown}."]
