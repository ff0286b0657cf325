"""A table whose columns have roles, and whose rows are all data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.files.read.formats.arrow_text import Text, distinct
from graphops.files.read.formats.grid import Column
from graphops.files.read.headers import Kind
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import Findings
from graphops.messages import quoted

_Value = TypeVar("_Value")


class Total(NamedTuple):
    """A row that looks like a total. Unless it is certain, it must be the sum to be skipped."""

    row: int
    amount: str
    is_certain: bool


@dataclass
class Table:
    """Columns of text by role, with the row numbers that the user sees.

    `headers` holds each role's header, `totals` the total rows that were taken out, and
    `decimal_mark` what the user or an earlier column has settled. `faulty` marks the rows that
    have a problem, so that later checks can pass them over.
    """

    kind: Kind
    columns: dict[str, Column]
    rows: Ints
    options: ReadOptions
    findings: Findings
    delimiter: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    totals: list[Total] = field(default_factory=list)
    decimal_mark: str = "auto"
    faulty: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.faulty = np.zeros(len(self.rows), dtype=np.bool_)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> Text:
        return self.columns[role].text

    def cell(self, role: str, at: int | np.integer) -> str:
        return str(self[role][int(at)].as_py())

    def where(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        columns = {role: column[keep] for role, column in self.columns.items()}
        kept = replace(self, columns=columns, rows=self.rows[keep])
        kept.faulty = self.faulty[keep]
        return kept

    def refuse(self, faulty: Flags, describe: Callable[[int], str]) -> None:
        """Record a problem on some rows; `describe` takes a position in the table."""
        if faulty.any():
            found = np.flatnonzero(faulty)
            self.findings.refuse(self.rows[found], lambda at: describe(int(found[at])))
            self.faulty |= faulty

    def refuse_cells(self, faulty: Flags, role: str, cause: str) -> None:
        self.refuse(faulty, lambda at: self.describe_cell(role, at, cause))

    def describe_cell(self, role: str, at: int, cause: str) -> str:
        cell = self.cell(role, at)
        return f"the {role} {quoted(cell)} {cause}" if cell else f"the {role} is missing."

    def parse(
        self, role: str, parse: Callable[[str], _Value], default: _Value
    ) -> tuple[list[_Value], Ints]:
        """Parse each different cell once. Returns the values, and each row's position among them.

        Empty cells take the default. `parse` raises ValueError with the cause.
        """
        if role not in self:
            return [default], np.zeros(len(self), dtype=np.int64)
        cells, index = distinct(self[role])
        values, causes = [], {}
        for at, cell in enumerate(cells):
            try:
                values.append(parse(cell) if cell else default)
            except ValueError as error:
                values.append(default)
                causes[at] = str(error)
        if causes:
            faulty = np.isin(index, list(causes))
            self.refuse(faulty, lambda at: self.describe_cell(role, at, causes[index[at]]))
        return values or [default], index
