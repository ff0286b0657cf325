"""The files behind a source: one file, the files in a folder, or those in a zip archive."""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath

import pandas as pd

from graphops.errors import InputError
from graphops.files import limits
from graphops.files.encoding import read_bytes
from graphops.files.read.problems import Findings
from graphops.messages import printable, quoted

Source = Path | str | pd.DataFrame

_TABLE_SUFFIX = r"(?i)\.(csv|tsv|tab|txt|dat|xls[xm]?|ods|parquet|json|jsonl|ndjson|zip)$"
_NOT_THE_USERS = r"(?i)(^|/)(\.|~\$|__MACOSX/|thumbs\.db$)"
_WORKBOOK_PARTS = ("[Content_Types].xml", "content.xml")
_LABEL = "clearing_source"


@dataclass(frozen=True, eq=False)
class File:
    """A file's bytes, or a DataFrame. `content` is None for a file that is skipped as no table."""

    name: str
    content: bytes | pd.DataFrame | None
    path: Path | None = None
    is_packed: bool = False

    @cached_property
    def checksum(self) -> str:
        return hashlib.sha256(self.content).hexdigest() if isinstance(self.content, bytes) else ""

    def findings(self) -> Findings:
        if isinstance(self.content, pd.DataFrame) and _LABEL in self.content.attrs:
            return Findings(self.name, row_name=partial(_row_name, self.content))
        return Findings(self.name, file=(self.name, self.checksum))


def labelled(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table whose rows nobody can see, such as a query's. Messages name them by their ids."""
    table.attrs[_LABEL] = name
    return table


def _row_name(table: pd.DataFrame, row: int) -> str:
    cells = table.iloc[row - 1]
    for columns in (["id"], ["entity"], ["debtor", "creditor"], list(table.columns[:2])):
        if all(cells.get(column) for column in columns):
            return " and ".join(f"{printable(name)} {quoted(cells[name])}" for name in columns)
    return ""


def open_files(source: Source, what: str, others: Collection[Path] = ()) -> Iterator[File]:
    """A DataFrame is named after `what` it holds. In a folder, `others` are passed over."""
    if isinstance(source, pd.DataFrame):
        yield File(source.attrs.get(_LABEL, f"the {what} table"), source)
        return
    path, name = Path(source), printable(str(source))
    if not path.is_dir():
        content = read_bytes(path, limits.MAX_FILE_BYTES, name)
        if _is_archive(content):
            yield from (replace(f, path=path, is_packed=True) for f in _unzipped(content, name))
        else:
            yield File(name, content, path)
        return
    for entry in sorted(path.iterdir()):
        if re.search(_NOT_THE_USERS, entry.name) or entry.resolve() in others:
            continue
        is_table = entry.is_file() and is_table_file(entry.name)
        yield from open_files(entry, what) if is_table else [File(printable(str(entry)), None)]


def is_table_file(name: str) -> bool:
    return bool(re.search(_TABLE_SUFFIX, name)) and not re.match(r"(?i)readme|\.|~\$", name)


def _is_archive(content: bytes) -> bool:
    """Whether this is a zip file other than a workbook."""
    if not content.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
    return not any(name in _WORKBOOK_PARTS or name.startswith("xl/") for name in names)


def _unzipped(content: bytes, source: str) -> Iterator[File]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        limits.require_at_most(len(members), limits.MAX_ARCHIVE_FILES, "files", source)
        # zipfile stops at a member's declared size, so these sizes can be trusted.
        unpacked = sum(member.file_size for member in members)
        limits.require_at_most(unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked", source)
        for member in members:
            name = f"{source}/{printable(member.filename)}"
            if member.is_dir() or re.search(_NOT_THE_USERS, member.filename):
                continue
            if not is_table_file(PurePosixPath(member.filename).name):
                yield File(name, None)
                continue
            try:
                inner = archive.read(member)
            except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
                raise InputError(f"{name}: it is damaged, or has a password.") from None
            if _is_archive(inner):
                raise InputError(f"{name}: an archive inside an archive. Unpack the outer one.")
            yield File(name, inner)
