"""CSV, TSV and space-separated text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from graphops.errors import InputError
from graphops.files import limits
from graphops.files.read.formats.grid import Column, Grid, columns_of_rows
from graphops.files.read.headers import Kind, best_header
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import Findings

HEADER_SEARCH_ROWS = 50
# Rarer characters first: a comma or a space may also be part of a name or an amount.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_BYTES = 2**18
_END_MARK = "\uffff"
_RULE_SEARCH_CHARACTERS = 5000
# The dashes under the headers of a list in fixed columns.
_COLUMN_RULE = re.compile(r"^ *[-=]{2,}(?: +[-=]{2,}){2,}(?= *\r?$)", re.MULTILINE)
_SEPARATOR_LINE = re.compile(rb'"?sep=([\t -~])"?[,;\t]*(\r\n|\r|\n)', re.IGNORECASE)


def read_delimited(
    content: bytes, kind: Kind | None, options: ReadOptions, findings: Findings
) -> Grid:
    chosen = options.delimiter
    first_row = 1
    if declared := _SEPARATOR_LINE.match(content):
        chosen, content, first_row = chosen or declared[1].decode(), content[declared.end() :], 2
    # Counting takes time, so it is left for files that may be near the limit.
    likely_rows = content.count(b"\n", 0, _SAMPLE_BYTES) * len(content) / _SAMPLE_BYTES
    if max(2 * likely_rows, len(content) / 10) > limits.MAX_ROWS:
        limits.require_at_most(content.count(b"\n"), limits.MAX_ROWS, "rows", findings.source)
    sample = content[:_SAMPLE_BYTES].decode(errors="ignore")
    if not chosen and (rule := _COLUMN_RULE.search(sample, 0, _RULE_SEARCH_CHARACTERS)):
        return _read_fixed_width(content.decode(), rule[0], findings)
    delimiter = chosen or _choose_delimiter(sample, kind, options)
    facts = {"format": f"text separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"}
    width = max(map(len, _sample_rows(sample, delimiter)), default=1)
    limits.require_table_size(1, width, findings.source)
    if columns := _read_regular(content, delimiter, width):
        count = len(columns[0].text)
        limits.require_table_size(count, width, findings.source)
        rows = np.arange(first_row, first_row + count)
        return Grid(columns, rows, delimiter=delimiter, facts=facts)
    cells, lines = _read_irregular(content.decode(), delimiter, first_row, findings)
    return Grid(
        columns_of_rows(cells, findings.source),
        np.array(lines, dtype=np.int64),
        delimiter=delimiter,
        widths=np.fromiter(map(len, cells), np.int64, len(cells)),
        facts=facts,
    )


def _read_fixed_width(text: str, rule: str, findings: Findings) -> Grid:
    """Cut each line where a run of the rule's dashes starts."""
    starts = [run.start() for run in re.finditer("[-=]+", rule)][1:]
    cuts = [0, *starts, None]
    lines = re.split(r"\r?\n", text)
    cells = [[line[start:end].strip() for start, end in pairwise(cuts)] for line in lines]
    rows = np.arange(1, len(lines) + 1)
    is_split = [
        bool(line.strip("-= ")) and any(" " not in line[at - 1 : at + 1].ljust(2) for at in starts)
        for line in lines
    ]
    below = next(at for at, line in enumerate(lines) if line.startswith(rule))
    overflowing = rows[below:][is_split[below:]]
    findings.refuse(overflowing, lambda _: "a cell runs over into the next column of the list.")
    facts = {"format": "text in fixed columns"}
    return Grid(columns_of_rows(cells, findings.source), rows, delimiter=" ", facts=facts)


def _choose_delimiter(sample: str, kind: Kind | None, options: ReadOptions) -> str:
    """The delimiter that reveals a header, or else that gives rows of one fitting width."""

    def merit(delimiter: str) -> tuple[int, bool, bool]:
        rows = [row for row in _sample_rows(sample, delimiter) if any(row)]
        widths = Counter(map(len, rows))
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        regular = width > 1 and (
            2 * count > len(rows) or (2 * count == len(rows) and delimiter != " ")
        )
        if kind is None:
            return count if regular and delimiter != " " else 0, regular, regular
        # Any sentence falls into words, so a header split at spaces must be as wide as the data.
        headers = [row for row in rows if len(row) > 1 and (delimiter != " " or len(row) == width)]
        _, named = best_header(headers, kind, options.columns, loosely=True)
        # Names hold spaces too, so those must give exactly the width of a table without a header.
        needed = len(kind.required)
        fits = width == needed if delimiter == " " else width >= needed
        return named if named > 1 else 0, regular and fits, regular

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS if delimiter in sample}
    best = max(merits, key=merits.__getitem__, default=",")
    return best if any(merits.get(best, ())) else ","


def _lines(text: str, delimiter: str) -> Iterator[str]:
    lines = io.StringIO(text, newline=None)
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if delimiter == " " else lines


def _sample_rows(sample: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader(_lines(sample, delimiter), delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):  # The full reading names the row.
        rows.extend(islice(reader, HEADER_SEARCH_ROWS))
    return rows


def _read_regular(content: bytes, delimiter: str, width: int) -> list[Column] | None:
    """Read with Arrow, if the text has one row to a line and equally many cells in each."""
    has_quotes = b'"' in content
    if has_quotes and (f'{delimiter} "'.encode() in content or content.count(b'"') % 2):
        return None
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and table.num_rows != content.count(b"\n") + (not content.endswith(b"\n")):
        return None
    return [Column.of(text) for text in table.columns]


def _read_irregular(
    text: str, delimiter: str, first_row: int, findings: Findings
) -> tuple[list[list[str]], list[int]]:
    """Each row's cells, and the line on which it starts."""
    # A quote that is never closed swallows the end mark.
    lines = chain(_lines(text, delimiter), [_END_MARK])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, starts = [], [first_row]
    with suppress(csv.Error):
        for row in islice(reader, limits.MAX_ROWS + 2):
            rows.append(row)
            starts.append(first_row + reader.line_num)
    limits.require_at_most(len(rows) - 1, limits.MAX_ROWS, "rows", findings.source)
    if not rows or rows[-1] != [_END_MARK]:
        start = starts[-2] if rows and rows[-1] and rows[-1][-1].endswith(_END_MARK) else starts[-1]
        raise InputError(
            f"{findings.source}, row {start}: a quotation mark is never closed, "
            "or a cell is far too long."
        )
    spanning = np.array(starts[:-1])[np.diff(starts) > 1]
    findings.note_rows(spanning, "a quoted cell runs over several lines in {}")
    return rows[:-1], starts[:-2]
