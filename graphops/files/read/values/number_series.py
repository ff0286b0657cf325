"""Invoice numbers as series, such as INV and CN, and placeholders that are no numbers."""

import re

import pyarrow.compute as pc

from graphops.accounting import NO_NUMBER
from graphops.files.read.formats.arrow_text import cast_to_text, flags, matches, text_of
from graphops.files.read.formats.grid import Column
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.table import Table, UnreadColumn
from graphops.files.read.values import words
from graphops.messages import quoted, some

_AROUND_A_SERIES = "0123456789-/_.# "
_SPELLINGS = [spell(word) for word in NO_NUMBER for spell in (str, str.upper, str.title)]


def clear_placeholders(table: Table) -> None:
    """Empty the cells such as `n/a`, which would make different invoices look like one."""
    for role in sorted(table.columns.keys() & {"id", "reference"}):
        is_placeholder = pc.is_in(table[role], text_of(_SPELLINGS).combine_chunks())
        if pc.any(is_placeholder).as_py():
            rows, first = table.rows[flags(is_placeholder)], table[role].filter(is_placeholder)[0]
            table.findings.note_rows(
                rows, f"read {{}} such as {quoted(first.as_py())} as no {role}"
            )
            table.columns[role] = Column.of(
                cast_to_text(pc.if_else(is_placeholder, "", table[role]))
            )


def number_series(table: Table) -> UnreadColumn | None:
    """Each row's number without the digits around it."""
    role = "id" if "id" in table else "reference"
    if role not in table or not len(table):
        return None
    header, text = table.headers[role], pc.ascii_trim(table[role], _AROUND_A_SERIES)
    return UnreadColumn(header, header, Column.of(text))


def find_credit_series(table: Table) -> None:
    """Where no type, mark or sign shows credit notes, their numbers may. The user must say so."""
    series = number_series(table) if table.is_free("type") and "debit_credit" not in table else None
    if series is None:
        return
    text = series.column.text
    is_one_series = pc.all(pc.equal(text, text[0])).as_py()
    names = text[:1] if is_one_series else pc.unique(text)
    given = {word.upper(): meaning for word, meaning in table.options.meanings.items()}
    suspects = names.filter(matches(names, words.CREDIT_SERIES)).to_pylist()
    unknown = [name for name in suspects if name.upper() not in given]
    if unknown and len(suspects) < len(names):
        raise AmbiguityError(
            f"the numbers in the series {some(map(quoted, unknown), len(unknown))} under "
            f"{series.name} look like those of credit notes.",
            *({"meanings": dict.fromkeys(unknown, kind)} for kind in ("invoice", "credit")),
        )
    credits = [re.escape(word) for word, meaning in given.items() if meaning == "credit"]
    if (
        credits
        and (is_credit := matches(series.column.text, f"(?i)^(?:{'|'.join(credits)})$")).any()
    ):
        types = text_of(["invoice", "credit"]).take(is_credit.astype(int))
        table.columns["type"] = Column.of(types)
        table.findings.note_rows(table.rows[is_credit], "read {} as credit notes by their numbers")
