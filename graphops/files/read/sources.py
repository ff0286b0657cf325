"""The sources of the liabilities: files, and lists of file patterns with their own options."""

import glob
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field

from graphops.errors import InputError
from graphops.files.policy_file import read_toml
from graphops.files.read.formats.files import Source, is_table_file
from graphops.files.read.options import ReadOptions, TableOptions
from graphops.messages import counted, printable, some
from graphops.validation import StrictModel, parse_model

SOURCES_FILE = "sources.toml"

_HOUR_SECONDS = 3600
DATE_IN_NAME = r"\d(?:[-_.T ]?\d){5,}"


class ExportSource(TableOptions, StrictModel):
    """One export that is expected every time, and how it is read."""

    file: str = Field(min_length=1, title="A file, a folder or a pattern with * and ?")
    name: str = ""
    take: Literal["auto", "newest", "all"] = "auto"
    max_age_hours: float | None = Field(None, gt=0)

    @property
    def title(self) -> str:
        side = "export" if self.side in ("auto", "signed") else self.side
        is_named = self.owner and "{" not in self.owner
        return self.name or (f"{self.owner} {side}" if is_named else Path(self.file).name)

    def in_folder(self, folder: Path) -> "ExportSource":
        """The source with its relative paths starting at `folder`."""
        file = Path(glob.escape(str(folder)), Path(self.file).expanduser())
        own = {"parties": folder / self.parties.expanduser()} if self.parties else {}
        return self.model_copy(update={"file": str(file), **own})


class _SourceList(StrictModel):
    parties: Path | None = None
    sources: list[ExportSource] = Field(min_length=1)


Sources = Source | Sequence[Source | ExportSource]


@dataclass(frozen=True)
class Input:
    """Files that share their options. A `lapse` says why a configured source is not read."""

    files: list[Source]
    options: ReadOptions
    source: ExportSource | None = None
    lapse: str = ""


def set_aside(given: Input, cause: str) -> Input:
    return replace(given, lapse=f"is set aside: {' '.join(cause.split()).removesuffix('.')}")


def find_inputs(sources: Sources, options: ReadOptions) -> tuple[list[Input], ReadOptions]:
    """Also returns the options for all files, to which a list of sources may add the parties."""
    given = [sources] if isinstance(sources, str | Path | pd.DataFrame) else list(sources)
    files: list[Source] = []
    configured: list[ExportSource] = []
    for source in given:
        if isinstance(source, ExportSource):
            configured.append(source)
        elif not isinstance(source, pd.DataFrame) and (path := _source_list(Path(source))):
            listed = parse_model(_SourceList, read_toml(path), printable(str(path)))
            configured += [each.in_folder(path.parent) for each in listed.sources]
            if listed.parties and not options.parties:
                options = options.updated({"parties": path.parent / listed.parties.expanduser()})
        else:
            files.append(source)
    inputs = [Input(files, options)] if files else []
    return [*inputs, *(_input_of(source, options) for source in configured)], options


def _source_list(path: Path) -> Path | None:
    path = path / SOURCES_FILE if (path / SOURCES_FILE).is_file() else path
    return path if path.suffix.lower() == ".toml" else None


def _input_of(source: ExportSource, options: ReadOptions) -> Input:
    own = source.model_fields_set & TableOptions.model_fields.keys()
    options = options.updated({name: getattr(source, name) for name in own})
    paths = sorted(_matches(source.file))
    if not paths:
        return Input([], options, source, f"is missing: no file matches {Path(source.file).name!r}")
    if source.take == "newest":
        paths = [max(paths, key=lambda path: (path.stat().st_mtime, path))]
    elif source.take == "auto":
        _refuse_dated_copies(source, paths)
    limit = source.max_age_hours
    oldest = min(paths, key=lambda path: path.stat().st_mtime)
    lapse = ""
    if limit and time.time() - oldest.stat().st_mtime > limit * _HOUR_SECONDS:
        lapse = f"is old: {oldest.name!r} was written more than {limit:g} hours ago"
    return Input([*paths], options, source, lapse)


def _matches(pattern: str) -> Iterator[Path]:
    for path in map(Path, glob.glob(pattern)):  # noqa: PTH207 (Path.glob takes no absolute pattern)
        if path.is_dir():
            yield from (e for e in path.iterdir() if e.is_file() and is_table_file(e.name))
        elif path.is_file() and not path.name.startswith("~$"):
            yield path


def _refuse_dated_copies(source: ExportSource, paths: list[Path]) -> None:
    """Yesterday's export beside today's would bring back the invoices that were paid since."""
    if len({re.sub(DATE_IN_NAME, "", str(path)) for path in paths}) < len(paths):
        names = some((repr(path.name) for path in paths), len(paths))
        raise InputError(
            f"The source {source.title!r} has {counted(len(paths), 'file')} whose names hold "
            f'dates: {names}. Set take = "newest" if each replaces the last, or else take = "all".'
        )
