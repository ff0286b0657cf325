"""The flags of every command that reads files."""

import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from cyclopts import Parameter

from graphops.errors import InputError
from graphops.files.read import ReadOptions, read_ledger
from graphops.files.read.options import DateOrder, DecimalMark, MatrixRows, parse_options
from graphops.ledger import Ledger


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

    def options(self, known_decimals: Mapping[str, int] | None = None) -> ReadOptions:
        """`known_decimals` are those of the currencies that a book holds already."""
        flags = {name: v for name, v in asdict(self).items() if name in ReadOptions.model_fields}
        return parse_options(
            flags | {"columns": _columns(self.column), "known_decimals": known_decimals or {}}
        )


@Parameter(name="*", group="Input", negative=(), show_default=False)
@dataclass(frozen=True, kw_only=True)
class InputFlags(FormatFlags):
    cash: Path | None = None
    "Opening cash: entity, cash, and optionally currency and min_cash."
    cash_flows: Path | None = None
    "Outside cash flows: entity, amount, a period or date, and optionally currency."
    decimals: int | None = None
    "The decimals of every currency (ISO 4217's, or the fewest that hold every amount)."
    matrix_rows: MatrixRows = "auto"
    "Whether the rows of a liability matrix owe, or are owed."

    def read(
        self, liabilities: Path | None, known_decimals: Mapping[str, int] | None = None
    ) -> Ledger:
        reading = read_ledger(liabilities, self.cash, self.cash_flows, self.options(known_decimals))
        for note in reading.notes:
            print_note(note)
        return reading.ledger


NO_FORMAT_FLAGS = FormatFlags()
NO_INPUT_FLAGS = InputFlags()


def print_note(note: str) -> None:
    print(f"note: {note}", file=sys.stderr)


def _columns(choices: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for choice in choices:
        role, equals, header = choice.partition("=")
        role = role.strip().lower().replace("-", "_")
        if not equals or role in columns:
            raise InputError(f"--column {choice!r}: give each role once, as in debtor=Buyer.")
        columns[role] = header.strip()
    return columns
