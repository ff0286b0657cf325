"""The notes and problems that reading a file gives."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.messages import counted, quoted, some

_SHOWN_PROBLEMS = 10

# Reading options by name, to be put on top of those that were given.
Choice = Mapping[str, Any]


class Caution(str):
    """A note that warns: the ledger may be wrong, and a person should look."""


@dataclass(frozen=True)
class Answer:
    """One reading of a table, which has been tried. `flags` spells its `options` for a shell.

    `totals` is what is then owed in each currency, and `held` the part of it on hold. `totals` is
    None if the table is still refused. `result` says all this in words.
    """

    options: Choice
    flags: str
    result: str
    totals: Mapping[str, Decimal] | None = None
    held: Mapping[str, Decimal] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"With {self.flags}, {self.result}."


class Question(InputError):
    """A refusal that one of the `answers` settles. `text` is its message without them."""

    def __init__(self, text: str, answers: Sequence[Answer] = (), code: str = "") -> None:
        super().__init__("\n  ".join([text, *map(str, answers)]), code)
        self.text, self.answers = text, tuple(answers)


class ValueTotal(NamedTuple):
    """One value of a column, the number of open rows that have it, and what they owe."""

    value: str
    rows: int
    owed: str

    def __str__(self) -> str:
        value = quoted(self.value) if self.value else "empty"
        return f"{value} has {self.owed} in {counted(self.rows, 'row')}"


class Tally(NamedTuple):
    """A column that was not read, and its totals by value."""

    column: str
    values: tuple[ValueTotal, ...]

    def __str__(self) -> str:
        return "; ".join(map(str, self.values))


@dataclass(frozen=True)
class _Fault:
    """Rows with one cause. A message is written only when it is shown."""

    rows: Ints
    describe: Callable[[int], str]
    remedies: tuple[Choice, ...] = ()

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return ((int(row), self.describe(at)) for at, row in enumerate(self.rows))


class Origin(NamedTuple):
    """Where a table came from, and its reading options. `sheet` is set if the file had several."""

    path: Path | None
    sheet: str
    options: BaseModel


@dataclass
class Findings:
    """How one source was read (`facts`), what its user should know, and its faulty rows.

    For liabilities, `reporters` holds each party whose export this is, with its side. `inferred`
    holds the options that the values have settled, and that other values might leave open.
    `row_name` tells a row by its content, where its number would not help. `file` is the file's
    name and its SHA-256.

    `census` adds up the unread columns that have few values, and `try_remedies` reads the table
    again with each choice.
    """

    source: str
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _faults: list[_Fault] = field(default_factory=list)
    origin: Origin | None = None
    inferred: dict[str, Any] = field(default_factory=dict)
    reporters: set[tuple[str, str]] = field(default_factory=set)
    row_name: Callable[[int], str] | None = None
    file: tuple[str, str] | None = None
    census: Callable[[], Iterable[Tally]] = tuple
    try_remedies: Callable[[Sequence[Choice]], tuple[Answer, ...]] | None = None

    def copy(self, source: str = "") -> "Findings":
        found = dict(self.facts), [*self.notes], [*self._faults]
        return Findings(source or self.source, *found, row_name=self.row_name, file=self.file)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}")

    def warn(self, text: str) -> None:
        self.notes.append(Caution(f"{self.source}: {text}"))

    def note_rows(self, rows: Ints, text: str) -> None:
        """Note something about some rows, if there are any. `{}` stands for their count."""
        if len(rows):
            listed = some(map(self._row, rows), len(rows))
            where = f"{'row' if len(rows) == 1 else 'rows'} {listed}"
            self.note(f"{text.replace('{}', counted(len(rows), 'row'), 1)} ({where}).")

    def refuse(self, rows: Ints, describe: Callable[[int], str], *remedies: Choice) -> None:
        """Record a problem on ascending `rows`; `describe` takes a position among them."""
        if len(rows):
            self._faults.append(_Fault(rows, describe, remedies))

    @property
    def remedies(self) -> tuple[Choice, ...]:
        """Those of the first problem that has any."""
        return next((fault.remedies for fault in self._faults if fault.remedies), ())

    def answers(self) -> tuple[Answer, ...]:
        """What each of the `remedies` leads to."""
        return self.try_remedies(self.remedies) if self.try_remedies else ()

    @property
    def problem_count(self) -> int:
        return sum(len(fault.rows) for fault in self._faults)

    def problems(self) -> Iterator[str]:
        """Every problem, by row."""
        return (f"{self.source}, {cause}" for cause in self.causes())

    def causes(self) -> Iterator[str]:
        for row, cause in heapq.merge(*self._faults, key=lambda problem: problem[0]):
            yield f"row {self._row(row)}: {cause}"

    def _row(self, row: int) -> str:
        name = self.row_name(row) if self.row_name else ""
        return f"{row} with {name}" if name else str(row)


class AmbiguityError(InputError):
    """A file can be read in several ways. Each of `choices` holds the options for one of them.

    If they all give the same debts, the reader takes the first and raises nothing, unless it
    `must_ask` because there may be other ways.
    """

    def __init__(self, cause: str, *choices: Choice, must_ask: bool = False) -> None:
        super().__init__(cause)
        self.choices, self.must_ask = choices, must_ask


def problems_error(files: list[Findings], code: str = "") -> InputError:
    """One error with the first problems of these files. It has the `code` if there are more."""
    count = sum(file.problem_count for file in files)
    lines = list(islice((line for file in files for line in file.problems()), _SHOWN_PROBLEMS))
    if more := count - len(lines):
        lines.append(f"... and {more:,} more.")
    cause = lines[0] if count == 1 else "\n  ".join([f"{count:,} problems:", *lines])
    faulty = next(file for file in files if file.problem_count)
    if answers := faulty.answers():
        return Question(cause, answers, code if more else "")
    return InputError(cause, code if more else "")
