"""Columns of words as their meanings: statuses, document types, marks and sides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.files.read.formats.arrow_text import distinct
from graphops.files.read.headers import fold
from graphops.files.read.options import Condition
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.table import Table
from graphops.files.read.values import words
from graphops.files.read.values.dates import is_blank
from graphops.messages import quoted, some

UNKNOWN = "unknown"
# Up to this many readings, each word is offered with each meaning.
_MAX_COMBINATIONS = 4


@dataclass(frozen=True)
class Meanings:
    """A column of words. `meanings[index]` is each row's: "" if empty, or else maybe UNKNOWN."""

    header: str
    cells: list[str]
    meanings: list[str]
    index: Ints

    def are(self, *wanted: str) -> Flags:
        return np.array([meaning in wanted for meaning in self.meanings], np.bool_)[self.index]

    def ask_about_unknown(self, matters: Flags, what: str, *meanings: str) -> None:
        """Raise `AmbiguityError` if one of the rows that matter has an unknown word."""
        found, counts = np.unique(self.index[self.are(UNKNOWN) & matters], return_counts=True)
        if not len(found):
            return
        unknown = [self.cells[at] for at in found[np.argsort(-counts, kind="stable")]]
        # With no known invoice or open row, the commonest word is the likeliest to mean that.
        has_usual = what == "side" or meanings[0] in self.meanings
        fixed = [] if has_usual or len(unknown) == 1 else [meanings[0]]
        free = len(unknown) - len(fixed)
        readings = [(meaning,) * free for meaning in meanings]
        if len(meanings) ** free <= _MAX_COMBINATIONS:
            readings = list(product(meanings, repeat=free))
        raise AmbiguityError(
            f"the column {quoted(self.header)} has the unknown {what} "
            f"{some(map(quoted, unknown), len(unknown))}. Give each word its meaning.",
            *({"meanings": dict(zip(unknown, [*fixed, *rest], strict=True))} for rest in readings),
            {"columns": {what: ""}},
        )


def read_statuses(table: Table) -> list[Meanings]:
    """Each column that says whether a row is `open`, `partly_paid`, `paid`, `void` or on `hold`."""
    columns = [_read_status(table, role) for role in table.roles_like("status")]
    return columns + [_read(table, role, _cleared) for role in table.roles_like("cleared_date")]


def read_types(table: Table) -> Meanings:
    """Whether each row is an `invoice`, a `credit`, a `payment` or `void`."""
    of_word = _reader(table, "type", words.TYPES, if_selected="invoice")
    if_yes = words.type_of_header(table.headers.get("type", ""))

    def meaning_of(cell: str) -> str:
        if if_yes and cell.casefold() in words.FLAGS:
            return if_yes if words.FLAGS[cell.casefold()] else "invoice"
        return of_word(cell).replace("charge", "invoice")

    return _read(table, "type", meaning_of)


def read_marks(table: Table) -> Meanings:
    """Whether each row is a `debit` or a `credit`."""
    return _read(table, "debit_credit", _reader(table, "debit_credit", words.MARKS))


def read_sides(table: Table) -> Meanings:
    """Whether each row is of the `payables` or the `receivables`."""
    return _read(table, "side", _reader(table, "side", words.SIDES))


def _read(table: Table, role: str, meaning_of: Callable[[str], str]) -> Meanings:
    if role not in table:
        return Meanings("", [""], [""], np.broadcast_to(np.int64(0), len(table)))
    cells, index = distinct(table[role])
    meanings = [meaning_of(cell) if cell else "" for cell in cells]
    return Meanings(table.headers.get(role, role), cells, meanings, index)


def _reader(
    table: Table, role: str, vocabulary: Mapping[str, str], if_selected: str = UNKNOWN
) -> Callable[[str], str]:
    """An unknown word that --where asks for by name means `if_selected`."""
    known = words.with_meanings(vocabulary, table.options.meanings)
    selected = {
        value
        for condition in map(Condition.of, table.options.where)
        if condition.keeps and fold(condition.header) == fold(table.headers.get(role, ""))
        for value in condition.values
    }

    def meaning_of(cell: str) -> str:
        if meaning := words.look_up(known, cell):
            return meaning
        return if_selected if cell.casefold() in selected else "" if cell == "-" else UNKNOWN

    return meaning_of


def _read_status(table: Table, role: str) -> Meanings:
    of_word = _reader(table, role, words.STATUSES, if_selected="open")
    if_yes = words.status_of_header(table.headers[role])

    def meaning_of(cell: str) -> str:
        if not if_yes or cell.casefold() not in words.FLAGS:
            return of_word(cell)
        return if_yes if words.FLAGS[cell.casefold()] else "paid" if if_yes == "open" else "open"

    column = _read(table, role, meaning_of)
    if if_yes == "open" and "" in column.cells:
        # Where an `X` marks the open rows, an empty cell is no.
        column.meanings[column.cells.index("")] = "paid"
    return column


def _cleared(cell: str) -> str:
    is_open = is_blank(cell) or words.FLAGS.get(cell.casefold()) is False
    return "open" if is_open or words.look_up(words.STATUSES, cell) == "open" else "paid"
