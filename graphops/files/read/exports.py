"""Every table of liabilities in the sources, each read with its own options."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import NamedTuple

import pyarrow.compute as pc

from graphops.accounting import ANY_PARTY, Doubt
from graphops.errors import InputError
from graphops.files.read.formats import open_grids
from graphops.files.read.formats.files import File, open_files
from graphops.files.read.formats.grid import Grid
from graphops.files.read.headers import LIABILITIES
from graphops.files.read.interpretation import interpret
from graphops.files.read.layout import choose_sheets, find_table
from graphops.files.read.memory import Memory, Recall, source_key
from graphops.files.read.options import ReadOptions
from graphops.files.read.party_list import read_parties
from graphops.files.read.problems import Findings, Origin
from graphops.files.read.sources import Input, set_aside
from graphops.files.read.tables.directions import SIDE_NAMES, SIDE_OF
from graphops.files.read.tables.liabilities import Entries, read_entries
from graphops.files.read.tables.parties import apply_aliases, apply_owner
from graphops.messages import quoted, some


@dataclass
class Exports:
    """The tables that were read, and what is known of the sources that were not.

    `reported` and `unreported` hold a party and "payables" or "receivables". `origins` go with
    the `tables`.
    """

    tables: list[Entries] = field(default_factory=list)
    origins: list["TableOrigin"] = field(default_factory=list)
    reported: set[tuple[str, str]] = field(default_factory=set)
    unreported: set[tuple[str, str]] = field(default_factory=set)
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class TableOrigin(NamedTuple):
    """The position of a table's input, and how a book knows and has read that source."""

    input: int
    key: str
    recall: Recall


def read_exports(
    inputs: list[Input],
    aliases: dict[str, str],
    others: Collection[Path],
    memory: Memory,
    sets_aside: bool,
) -> Exports:
    """`others` are the files that a folder may hold for another purpose, such as the cash.

    With `sets_aside`, a configured source that cannot be read counts as missing.
    """
    exports, seen = Exports(), set[object]()
    for position, given in enumerate(inputs):
        has_own = given.source and given.source.parties
        own = read_parties(given.options.parties if has_own else None, given.options.encoding)
        names = aliases | own.aliases
        if given.lapse:
            _record_lapse(exports, given, names)
            continue
        first = len(exports.tables)
        try:
            files = list(_files(given, others, exports.notes))
            for file in files:
                # Two companies' files can be equal only if their options tell them apart.
                content = file.checksum, repr(_named(given.options, file, ""))
                if file.checksum and content in seen:
                    exports.notes.append(f"{file.name}: skipped as a copy of another file.")
                    continue
                seen.add(content)
                for entries, key, recall in _tables(file, given, names, len(files) == 1, memory):
                    exports.tables.append(entries)
                    exports.origins.append(TableOrigin(position, key, recall))
        except InputError as error:
            if not (sets_aside and given.source):
                raise
            del exports.tables[first:], exports.origins[first:]
            _record_lapse(exports, set_aside(given, str(error)), names)
    for entries in exports.tables:
        exports.reported |= _reporters(entries)
    return exports


def _files(each: Input, others: Collection[Path], notes: list[str]) -> Iterator[File]:
    for source in each.files:
        files = list(open_files(source, LIABILITIES.name, others))
        if skipped := [file.name for file in files if file.content is None]:
            notes.append(f"skipped what is not a table: {some(skipped, len(skipped))}.")
        if len(skipped) == len(files):
            raise InputError(f"{source}: it holds no table in text, Excel, Parquet or JSON.")
        yield from (file for file in files if file.content is not None)


def _tables(
    file: File, each: Input, aliases: dict[str, str], is_alone: bool, memory: Memory
) -> Iterator[tuple[Entries, str, Recall]]:
    findings = file.findings()
    grids = open_grids(file, LIABILITIES, each.options, findings)
    grids = choose_sheets(grids, LIABILITIES, each.options, findings)
    is_own = bool(each.source and each.source.owner) or (is_alone and len(grids) == 1)
    for grid in grids:
        own = findings.copy(f"{file.name}, sheet {quoted(grid.sheet)}" if grids[1:] else "")
        findings.notes = []
        read = partial(_read, grid, own, aliases, is_own or "{" in each.options.owner)
        options = _named(each.options, file, grid.sheet)
        sheet = grid.sheet if grids[1:] else ""
        key = source_key(each, file, sheet, options.owner, is_alone)
        recall = Recall(memory.get(key), options, grid, own, is_configured=bool(each.source))
        entries = interpret(read, recall.options, own.source)
        recall.require_same_signs(entries)
        path = file.path and file.path.absolute()
        origin = Origin(path, "" if file.is_packed else sheet, each.options)
        entries.money.table.findings.origin = origin
        yield entries, key, recall


def _named(options: ReadOptions, file: File, sheet: str) -> ReadOptions:
    """The options with the name of the file or the sheet as the owner, if they ask for that."""
    owner = options.owner.replace("{file}", PurePath(file.name).stem).replace("{sheet}", sheet)
    return options.updated({"owner": owner.strip()})


def _read(
    grid: Grid, findings: Findings, aliases: dict[str, str], is_own: bool, options: ReadOptions
) -> Entries:
    table = find_table(grid, findings.copy(), LIABILITIES, options)
    table.findings.facts["rows"] = f"{len(table):,} of {LIABILITIES.name}"
    apply_aliases(table, aliases)
    apply_owner(table, aliases.get(options.owner, options.owner), is_own)
    return read_entries(table)


def _reporters(entries: Entries) -> set[tuple[str, str]]:
    """Whose exports a table holds. An empty one says that its owner has nothing open."""
    table, directions = entries.money.table, entries.directions
    found = {
        (party, SIDE_NAMES[side])
        for side, names in zip(SIDE_NAMES, (directions.debtor, directions.creditor), strict=True)
        if (directions.side == side).any()
        for party in pc.unique(names.filter(directions.side == side)).to_pylist()
    }
    stated = table.side if table.options.side == "auto" else table.options.side
    if table.owner and not found:
        found |= {(table.owner, side) for side in SIDE_OF if stated in (side, "signed")}
    if found:
        owners = sorted({party for party, _ in found})
        table.findings.facts["owner"] = some(map(quoted, owners), len(owners))
        table.findings.reporters = found
    return found


def _record_lapse(exports: Exports, each: Input, aliases: dict[str, str]) -> None:
    """Without an owner in the configuration, the source may be that of any party."""
    assert each.source
    owner, side = each.options.owner, each.options.side
    party = ANY_PARTY if not owner or "{" in owner else aliases.get(owner, owner)
    exports.unreported |= {(party, name) for name in SIDE_OF if side not in SIDE_OF or side == name}
    detail = (
        f"The source {quoted(each.source.title)} {each.lapse}. It was not read, and a book keeps "
        "its invoices."
    )
    exports.doubts.append(Doubt("source-not-read", detail))
