"""The configuration with which a book reads files every night as they were just read."""

import glob
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from graphops.files.read import ReadOptions
from graphops.files.read.problems import Findings

_FOR_ALL_FILES = {"decimals", "match", "parties"}
# Tomorrow's file has another date.
_FOR_ONE_NIGHT = {"as_of", "known_decimals", "expect_total", "expect_rows"}


def book_configuration(
    book: str, files: list[Findings], options: ReadOptions, cash: Mapping[str, Path | None]
) -> str:
    """`cash` holds the files of the keys `cash` and `cash_flows`."""
    heading = re.sub(r" = 0\n", "", tomli_w.dumps({"books": 0}) + "." + tomli_w.dumps({book: 0}))
    paths = {key: str(path.absolute()) for key, path in cash.items() if path}
    shared = options.model_dump(mode="json", exclude_defaults=True, exclude=_FOR_ONE_NIGHT)
    if not paths:
        shared = {key: value for key, value in shared.items() if key in _FOR_ALL_FILES}
    for key in ("owner", "side"):
        shared.pop(key, None)
    tables = [f"[{heading}]\n{_keys(paths)}"]
    tables += [f"[{heading}.input]\n{_keys(shared)}"] if shared else []
    tables += [f"[[{heading}.sources]]\n{_keys(source)}" for source in _sources(files, shared)]
    return "\n".join(tables).rstrip()


def _sources(files: list[Findings], shared: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A source for each file or sheet. With its owner and side, a missing one can be told apart."""
    tables: dict[tuple[Path, str], list[Findings]] = {}
    sources = {}
    for file in files:
        if file.origin and file.origin.path:
            path, sheet, options = file.origin
            own = options.model_dump(mode="json", exclude_defaults=True, exclude=_FOR_ONE_NIGHT)
            own = {key: value for key, value in own.items() if shared.get(key) != value}
            own = {key: value for key, value in own.items() if key not in ("decimals", "match")}
            own |= {"sheet": sheet} if sheet else {}
            sources[file.origin.path, sheet] = {"file": glob.escape(str(path)), **own}
            tables.setdefault((file.origin.path, sheet), []).append(file)
    return [_with_inferred(source, tables[key]) for key, source in sources.items()]


def _with_inferred(source: dict[str, Any], tables: list[Findings]) -> dict[str, Any]:
    """State what today's values showed, since tomorrow's may not."""
    reporters = {reporter for table in tables for reporter in table.reporters}
    for name, values in zip(("owner", "side"), zip(*reporters, strict=True), strict=False):
        if len(set(values)) == 1 and source.get(name) != "signed":
            source[name] = values[0]
    for name, value in tables[0].inferred.items():
        if value and all(table.inferred.get(name) == value for table in tables):
            source[name] = value | source.get(name, {}) if name == "columns" else value
    return source


def _keys(table: Mapping[str, Any]) -> str:
    """The keys of one table. Those of a table inside it get a dotted name."""
    return "".join(
        "".join(f"{key}.{tomli_w.dumps({name: entry})}" for name, entry in value.items())
        if isinstance(value, Mapping)
        else tomli_w.dumps({key: value})
        for key, value in table.items()
    )
