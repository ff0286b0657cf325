"""A table whose columns have roles, and whose rows are all data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow.compute as pc

from graphops.arrays import Flags, Ints
from graphops.files.read.formats.arrow_text import Text, distinct
from graphops.files.read.formats.grid import Column
from graphops.files.read.headers import Kind
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import Choice, Findings
from graphops.messages import quoted

_Value = TypeVar("_Value")
_MAX_CODES = 300


class Total(NamedTuple):
    """A row that looks like a total. Unless it is certain, it must be the sum to be skipped.

    One that `is_partial` covers only some of the rows, such as one party's.
    """

    row: int
    amount: str
    is_certain: bool
    is_numeric: bool = False
    is_partial: bool = False


@dataclass(frozen=True, eq=False)
class UnreadColumn:
    """A column without a role. `label` names it in a flag: its header, or else its position."""

    header: str
    label: str
    column: Column

    @cached_property
    def cells(self) -> list[str]:
        """Its different cells that are not empty, up to a number that no list of codes reaches."""
        return [cell for cell in pc.unique(self.column.text)[:_MAX_CODES].to_pylist() if cell]

    @property
    def name(self) -> str:
        return quoted(self.header) if self.header else f"column {self.label}"


@dataclass
class Table:
    """Columns of text by role, with the row numbers that the user sees.

    `headers` holds each role's header, `totals` the total rows that were taken out, and
    `decimal_mark` what the user or an earlier column has settled. `faulty` marks the rows that
    have a problem, so that later checks can pass them over.

    In one company's export, `side` is the side that the headers imply, and `owner` the party
    that the user named. A table that
    `has_standard_headers` may have its generated ids in a book, so no inferred column alters them.
    """

    kind: Kind
    columns: dict[str, Column]
    rows: Ints
    options: ReadOptions
    findings: Findings
    delimiter: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    unread: list[UnreadColumn] = field(default_factory=list)
    inferred: set[str] = field(default_factory=set)
    side: str = ""
    owner: str = ""
    has_standard_headers: bool = True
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
        unread = [replace(other, column=other.column[keep]) for other in self.unread]
        kept = replace(self, columns=columns, unread=unread, rows=self.rows[keep])
        kept.faulty = self.faulty[keep]
        return kept

    def copy(self) -> "Table":
        """The same cells, with notes and problems of their own."""
        copy = replace(self, findings=self.findings.copy())
        copy.faulty = self.faulty.copy()
        return copy

    def adopt(self, role: str, other: UnreadColumn) -> None:
        """Give an unread column a role. A second status column plays `status 2`."""
        count = len(self.roles_like(role))
        role = f"{role} {count + 1}" if count else role
        self.columns[role], self.headers[role] = other.column, other.header or other.name
        self.unread = [column for column in self.unread if column is not other]
        self.inferred.add(role)

    def roles_like(self, role: str) -> list[str]:
        return [name for name in self.columns if name.partition(" ")[0] == role]

    def is_free(self, role: str) -> bool:
        """Whether no column has this role, and the user has not left it unread."""
        return role not in self and role not in self.options.columns

    def refuse(self, faulty: Flags, describe: Callable[[int], str], *remedies: Choice) -> None:
        """Record a problem on some rows; `describe` takes a position in the table."""
        if faulty.any():
            found = np.flatnonzero(faulty)
            self.findings.refuse(self.rows[found], lambda at: describe(int(found[at])), *remedies)
            self.faulty |= faulty

    def refuse_cells(self, faulty: Flags, role: str, cause: str, *remedies: Choice) -> None:
        self.refuse(faulty, lambda at: self.describe_cell(role, at, cause), *remedies)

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
