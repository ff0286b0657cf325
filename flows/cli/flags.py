"""The groups of flags that several commands share: input, policy and output."""

import datetime as dt
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from flows.export import ExportOptions
from flows.text.front_ends import COMMAND_LINE
from graphops.bank.pain001 import PainVersion
from graphops.errors import InputError
from graphops.files.policy_file import read_policy
from graphops.files.read import Reading, ReadOptions, Sources, read_ledger
from graphops.files.read.options import (
    DateOrder,
    DecimalMark,
    InvoiceSign,
    Match,
    MatrixRows,
    Side,
    parse_options,
)
from graphops.ledger import Ledger
from graphops.messages import Note, printable
from graphops.policy import Compression, Objective, Policy, SettlementMode, Solver, parse_policy

# A flag that is off unless it is given, and so needs no `--no-` form.
Switch = Annotated[bool, Parameter(negative=(), show_default=False)]
Count = Annotated[int, Parameter(validator=validators.Number(gte=1))]
# Files, folders, zip archives and lists of sources, which together make one ledger.
Files = Annotated[tuple[Path, ...], Parameter(negative=(), show_default=False)]


@Parameter(name="*", group="Input", negative=(), show_default=False)
@dataclass(frozen=True, kw_only=True)
class FormatFlags:
    """How a file is written. Commands that read no cash take these alone."""

    column: tuple[str, ...] = ()
    "ROLE=HEADER or ROLE=POSITION, such as debtor=Buyer. ROLE= leaves a role unread."
    currency: str = ""
    "The currency of rows that name none."
    round: bool = False
    "Round amounts that are finer than their currency, halves away from zero."
    decimal_mark: DecimalMark = "auto"
    "Whether 1,234 has a decimal comma, or 1.234 a decimal point."
    date_order: DateOrder = "auto"
    "The order of day, month and year in 03/04/2026."
    sheet: str = ""
    "The sheet of a workbook, or the key of a JSON object."
    delimiter: str = ""
    "The character between cells, or 'tab' or 'space'."
    encoding: str = ""
    "The code page of text that is not Unicode, such as cp1250."
    where: tuple[str, ...] = ()
    "HEADER=VALUE[,VALUE] keeps only those rows, and HEADER!=VALUE drops them."
    meaning: tuple[str, ...] = ()
    "WORD=MEANING for a word: open, paid, void, hold, invoice, credit or a currency's code."
    ignore_totals: bool = False
    "Read a file although its own total row differs from the sum of its rows."
    parties: Path | None = None
    "A file of entity, and any of alias, home_currency and netting. Aliases merge names."

    def options(self, known_decimals: Mapping[str, int] | None = None) -> ReadOptions:
        """The flags as options. `known_decimals` are those of a book's existing currencies."""
        flags = {name: v for name, v in asdict(self).items() if name in ReadOptions.model_fields}
        # A flow may run in another working directory.
        flags["parties"] = self.parties.absolute() if self.parties else None
        flags |= {"columns": _columns(self.column), "known_decimals": known_decimals or {}}
        pairs = (choice.rpartition("=") for choice in self.meaning)
        flags["meanings"] = {word.strip(): meaning.strip() for word, _, meaning in pairs}
        return parse_options(flags | self._more_options())

    def _more_options(self) -> dict[str, object]:
        return {}


@Parameter(name="*", group="Input", negative=(), show_default=False)
@dataclass(frozen=True, kw_only=True)
class InputFlags(FormatFlags):
    cash: Path | None = None
    "Opening cash: entity, cash, and optionally currency, min_cash and credit_line."
    cash_flows: Path | None = None
    "Outside cash flows: entity, amount, a period or date, and optionally currency."
    rates: Path | None = None
    "Exchange rates for net settlement: currency and per_base, or the ECB's XML or CSV."
    decimals: int | None = None
    "The decimals of every currency (ISO 4217's, or the fewest that hold every amount)."
    matrix_rows: MatrixRows = "auto"
    "Whether the rows of a liability matrix owe, or are owed."
    as_of: dt.date | None = None
    "The files include every payment up to this day, as YYYY-MM-DD."
    sum_lines: bool = False
    "Add up the rows that share their parties, number and due date: they are an invoice's lines."
    skip_repeats: bool = False
    "Count rows with one number, due date and amount once, though their other dates differ."
    expect_total: tuple[str, ...] = ()
    "AMOUNT or AMOUNT:CURRENCY. Refuse the liabilities unless so much is open, less credit notes."
    expect_rows: int | None = None
    "Refuse the liabilities unless they have so many rows, without headers and totals."
    skip_diagonal: bool = False
    "Leave out the amounts on the diagonal of a matrix."
    owner: str = ""
    "The company whose export this is. {file} or {sheet} takes the file's or the sheet's name."
    side: Side = "auto"
    "Whether the owner owes these amounts or is owed them. With signed, it owes the negative ones."
    invoice_sign: InvoiceSign = "auto"
    "The sign of an invoice in the export. Credit notes have the other."
    match: Match = "agreed"
    "Whose word counts where both sides report. With agreed, the lower amount does."
    tolerance: tuple[str, ...] = ()
    "AMOUNT or AMOUNT:CURRENCY. A smaller difference between the two sides is no exception."

    def _more_options(self) -> dict[str, object]:
        return {"rates": self.rates.absolute() if self.rates else None}

    def reading(
        self, liabilities: Sources | None, known_decimals: Mapping[str, int] | None = None
    ) -> Reading:
        reading = read_ledger(liabilities, self.cash, self.cash_flows, self.options(known_decimals))
        print_notes(reading.coded_notes())
        return reading

    def read(
        self, liabilities: Sources | None, known_decimals: Mapping[str, int] | None = None
    ) -> Ledger:
        return self.reading(liabilities, known_decimals).ledger


@Parameter(name="*", group="Policy")
@dataclass(frozen=True, kw_only=True)
class PolicyFlags:
    file: Annotated[Path | None, Parameter(name="--policy")] = None
    "A TOML policy. The other flags override it."
    periods: int | None = None
    "Payment periods (10)."
    compression: Compression | None = None
    "How cycles are cancelled (optimal)."
    objective: Objective | None = None
    "What the schedule minimises (liability)."
    solver: Solver | None = None
    "The scheduling method (auto)."
    gap: float | None = None
    "Stop once proven this close to the optimum (1e-4)."
    time_limit: float | None = None
    "Seconds after which the best plan so far is taken."
    start_date: dt.date | None = None
    "The first day of payments, as YYYY-MM-DD (the next business day)."
    settlement: SettlementMode | None = None
    "Whether each pair pays, or each party its net: to a centre, or to net receivers (pairs)."
    base_currency: str | None = None
    "The currency that the rates are per, and in which parties with no home currency settle."

    def policy(self, default_file: Path | None = None) -> Policy:
        """The policy of --policy, or else of `default_file`, overridden by the other flags."""
        file = self.file or default_file
        base = read_policy(file) if file else Policy()
        flags = {name: value for name, value in asdict(self).items() if value is not None}
        flags.pop("file", None)
        keys = {"settlement": "mode", "base_currency": "base_currency"}
        given = {key: flags.pop(flag) for flag, key in keys.items() if flag in flags}
        flags["settlement"] = base.settlement.model_dump() | given
        return parse_policy(base.model_dump() | flags, "flags")


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    report: bool = True
    "Write report.html."
    statements: Switch = False
    "Write a statement for each party."
    excel: Switch = False
    "Write plan.xlsx."
    parquet: Switch = False
    "Write the tables in Parquet."
    graphml: Switch = False
    "Write each currency's network in GraphML."
    accounts: Path | None = None
    "A file of entity,iban: write pain.001 bank files for each payer and date."
    pain_version: PainVersion = "09"
    "The version of pain.001.001 that the banks take."

    def options(self, encoding: str = "") -> ExportOptions:
        # A flow may run in another working directory.
        accounts = self.accounts.absolute() if self.accounts else None
        return ExportOptions(**asdict(self) | {"accounts": accounts, "encoding": encoding})


NO_FORMAT_FLAGS = FormatFlags()
NO_INPUT_FLAGS = InputFlags()
NO_POLICY_FLAGS = PolicyFlags()
NO_OUTPUT_FLAGS = OutputFlags()


def print_note(note: str, label: str = "note") -> None:
    print(f"{label}: {note}", file=sys.stderr)


def require_use_of_rates(inputs: InputFlags, policy: Policy) -> None:
    """Refuse rates that would be passed over: the user expects currencies to be converted."""
    if inputs.rates and not policy.settlement.is_net:
        raise InputError("--rates needs --settlement centre or --settlement settle-up.")


def print_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        print_note(COMMAND_LINE.note(note), "warning" if note.is_warning else "note")


def require_files(paths: list[Path]) -> None:
    """Refuse a missing file at once, so that a typing slip does not cost the start of a server."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{printable(str(path))}: no such file.")


def _columns(choices: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for choice in choices:
        role, equals, header = choice.partition("=")
        role = role.strip().lower().replace("-", "_")
        if not equals or role in columns:
            raise InputError(f"--column {choice!r}: give each role once, as in debtor=Buyer.")
        columns[role] = header.strip()
    return columns
