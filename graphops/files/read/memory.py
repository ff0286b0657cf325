"""How a book has read each of its sources, so that a later file is read the same way.

Tomorrow's file may be too short to show its date order or its signs, or may have changed its form.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from graphops.errors import InputError
from graphops.files.read.formats.delimited import HEADER_SEARCH_ROWS
from graphops.files.read.formats.files import File
from graphops.files.read.formats.grid import Grid
from graphops.files.read.headers import fold
from graphops.files.read.options import ReadOptions, as_flags
from graphops.files.read.problems import Findings
from graphops.files.read.sources import DATE_IN_NAME, Input
from graphops.files.read.table import Table
from graphops.files.read.tables.liabilities import Entries
from graphops.files.read.values.meanings import read_types
from graphops.messages import quoted, some
from graphops.validation import StrictModel

_REMEMBERED = {"columns", "date_order", "decimal_mark", "invoice_sign", "side", "meanings"}
RELEARN = "If the source has changed its form, load it with --relearn."
# Files that were loaded by name may never come again.
_MOST_SOURCES = 500


class Habits(StrictModel):
    """One source's `options`, whether given or inferred, and the header of each role."""

    headers: dict[str, str]
    options: dict[str, Any]


Memory = Mapping[str, Habits]
_MEMORY = TypeAdapter(dict[str, Habits])


def parse_memory(text: str) -> Memory:
    return _MEMORY.validate_json(text or "{}")


def memory_text(earlier: Memory, learnt: Memory) -> str:
    sources = list({**earlier, **learnt}.items())[-_MOST_SOURCES:]
    return _MEMORY.dump_json(dict(sources)).decode() if sources else ""


def source_key(given: Input, file: File, sheet: str, owner: str, is_alone: bool) -> str:
    """A configured source goes by its pattern, and any other file by its path, less any date."""
    if not file.path:
        return ""
    place = str(file.path.absolute())
    if given.source:
        pattern = Path(given.source.file).name
        place = f"{given.source.title} {pattern if is_alone else file.path.name}"
    inside = file.name.rpartition("/")[2] if file.is_packed else ""
    return re.sub(DATE_IN_NAME, "", " ".join(filter(None, (place, inside, sheet, owner))))


class Recall:
    """One table's reading by its source's habits. `options` are those to read it with.

    A file that was given by name may be any export, so with other columns it is read afresh.
    """

    def __init__(
        self,
        habits: Habits | None,
        given: ReadOptions,
        grid: Grid,
        findings: Findings,
        is_configured: bool,
    ) -> None:
        rows = [grid.header] if grid.header else grid.top(HEADER_SEARCH_ROWS)
        self._cells = {fold(cell) for row in rows for cell in row} - {""}
        self._given, self.options = given, given
        if not habits:
            return
        needed = (header for role, header in habits.headers.items() if role not in given.columns)
        if lost := [header for header in needed if fold(header) not in self._cells]:
            cause = f"it lacks {some(map(quoted, lost), len(lost))}, which it had before"
            if is_configured:
                raise InputError(f"{findings.source}: {cause}. {RELEARN}")
            findings.note(f"{cause}, so it was read afresh.")
            return
        taken = {fold(header) for header in given.columns.values()} - {""}
        columns = habits.options.get("columns", {}).items()
        free = {"columns": {role: name for role, name in columns if fold(name) not in taken}}
        self.options = given.updated(habits.options | free).updated(_chosen(given))

    @property
    def flags(self) -> str:
        """The remembered date order and decimal mark, which a row may contradict."""
        own, given = _chosen(self.options), _chosen(self._given)
        names = (name for name in ("date_order", "decimal_mark") if name not in given)
        return as_flags({name: own[name] for name in names if name in own})

    def require_same_signs(self, entries: Entries) -> None:
        """If the system has turned its signs round, the remembered one makes invoices credits."""
        table, sign = entries.money.table, self.options.invoice_sign
        if sign == self._given.invoice_sign:
            return
        is_posted = (entries.money.amounts["amount"].polarity != 0) & ~entries.is_payment
        signs = entries.directions.sign[is_posted & ~read_types(table).are("credit")]
        if len(signs) > 1 and signs.sum() < 0:
            raise InputError(
                f"{table.findings.source}: its invoices were {sign} before, and now most rows "
                f"have the other sign. {RELEARN}"
            )

    def habits(self, table: Table) -> Habits:
        """Call it once the rows are read, since their dates show their order only then.

        A question that made no difference today is not remembered as answered.
        """
        inferred = {name: value for name, value in table.findings.inferred.items() if value}
        used = ReadOptions().updated(inferred).updated(_chosen(self.options))
        headers = {role: name for role, name in table.headers.items() if fold(name) in self._cells}
        return Habits(headers=headers, options=_chosen(used))


def _chosen(options: ReadOptions) -> dict[str, Any]:
    return options.model_dump(include=_REMEMBERED, exclude_defaults=True)
