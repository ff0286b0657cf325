"""The files of one book's release log. Each appears whole, and is on the disk when it does."""

import gzip
import os
import re
import zlib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from graphops.bookkeeping.release_log import LogEntry
from graphops.errors import ClearingError
from graphops.store.plans.copies import RunHead

_ENTRY = re.compile(r"(E\d+-[0-9a-f]+)\.json\.gz")


@cache
def _adapter(record: type) -> TypeAdapter[Any]:
    return TypeAdapter(record, config=ConfigDict(ser_json_inf_nan="constants"))


class LogError(ClearingError):
    """The release log cannot be listed or written."""


class LogFolder:
    """It has a file for each entry, and under `runs` each run's head and packed plan."""

    def __init__(self, root: Path, book_id: str) -> None:
        self.path = root / book_id

    def names(self) -> list[str]:
        try:
            files = [path.name for path in self.path.iterdir()]
        except FileNotFoundError:
            return []
        except OSError as error:
            raise self._error("read", error) from error
        return [found[1] for file in files if (found := _ENTRY.fullmatch(file))]

    def read(self, name: str) -> LogEntry | None:
        """The entry, or None if its file is damaged."""
        try:
            content = gzip.decompress((self.path / f"{name}.json.gz").read_bytes())
            entry: LogEntry = _adapter(LogEntry).validate_json(content)
        except (gzip.BadGzipFile, EOFError, zlib.error, ValidationError):
            return None
        except OSError as error:
            raise self._error("read", error) from error
        return entry if entry.events and entry.name == name else None

    def append(self, entry: LogEntry) -> None:
        content = gzip.compress(_adapter(LogEntry).dump_json(entry), compresslevel=1)
        self._write(self.path / f"{entry.name}.json.gz", content)

    def has_run(self, run_id: str) -> bool:
        return self._of_run(run_id, "json").exists()

    def keep_run(self, head: RunHead, packed_plan: bytes | None) -> None:
        if packed_plan:
            self._write(self._of_run(head.run.id, "zip"), packed_plan)
        self._write(self._of_run(head.run.id, "json"), _adapter(RunHead).dump_json(head))

    def read_head(self, run_id: str) -> RunHead | None:
        try:
            head: RunHead = _adapter(RunHead).validate_json(
                self._of_run(run_id, "json").read_bytes()
            )
        except (FileNotFoundError, ValidationError):
            return None
        return head

    def read_plan(self, run_id: str) -> bytes | None:
        path = self._of_run(run_id, "zip")
        return path.read_bytes() if path.exists() else None

    def forget_plan(self, run_id: str) -> None:
        self._of_run(run_id, "zip").unlink(missing_ok=True)

    def _of_run(self, run_id: str, suffix: str) -> Path:
        return self.path / "runs" / f"{run_id}.{suffix}"

    def _write(self, path: Path, content: bytes) -> None:
        unfinished = path.with_name(f".{path.name}.part")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
        except OSError as error:
            raise self._error("written", error) from error

    def _error(self, verb: str, error: OSError) -> LogError:
        return LogError(f"The release log in {self.path} cannot be {verb}: {error.strerror}.")
