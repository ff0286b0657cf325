"""Backing up and restoring the product's own Neo4j, which stops for the time it takes."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from flows.servers.neo4j import OWN_DATABASE, ensure_neo4j, neo4j_server, open_store, run_admin_tool
from flows.settings import Settings
from graphops.errors import ClearingError, InputError
from graphops.store import list_books
from graphops.store.lease import require_no_writers
from graphops.store.requests import void_after_restore

_DUMP = f"{OWN_DATABASE}.dump"


def back_up(settings: Settings, destination: Path) -> list[str]:
    """Write the whole database to one new file, and return the books that it holds."""
    server = neo4j_server(settings)
    _require_own_server(settings)
    if not (server.folder / "data").exists():
        raise InputError(f"There is no database under {settings.home} to back up.")
    if destination.exists():
        raise InputError(f"{destination} exists already. Give each backup a name of its own.")
    if not destination.parent.is_dir():
        raise InputError(f"There is no folder {destination.parent}.")
    with server.lock(), TemporaryDirectory(dir=destination.resolve().parent) as scratch:
        was_running = server.running()
        # A database that crashed cannot be dumped until a start has recovered it.
        with open_store(settings) as store:
            require_no_writers(store)
            books = list_books(store)
        server.stop()
        try:
            run_admin_tool(
                settings, server.folder, "database", "dump", OWN_DATABASE, f"--to-path={scratch}"
            )
            Path(scratch, _DUMP).chmod(0o600)
            Path(scratch, _DUMP).replace(destination)
        finally:
            if was_running:
                ensure_neo4j(settings)
    return books


def restore_backup(settings: Settings, source: Path, *, replace: bool) -> list[str]:
    """Replace the database with the backup, and return the books that it holds.

    The backup is unpacked in a scratch folder first. If it does not start, the old data returns.
    """
    server = neo4j_server(settings)
    data, replaced = server.folder / "data", replaced_data(settings)
    _require_own_server(settings)
    if not source.is_file():
        raise InputError(f"{source}: no such file.")
    if data.exists() and not replace:
        raise InputError(f"There is a database under {settings.home}. Add --replace to replace it.")
    with server.lock(), TemporaryDirectory(dir=server.folder) as scratch:
        _unpack(settings, source, Path(scratch))
        server.stop()
        previous = Path(server.folder, "data.restoring")
        if data.exists():
            shutil.rmtree(previous, ignore_errors=True)
            data.rename(previous)
        Path(scratch, "data").rename(data)
        try:
            with open_store(settings) as store:
                books = list_books(store)
                void_after_restore(store)
        except (ClearingError, KeyboardInterrupt):
            server.stop()
            shutil.rmtree(data)
            if previous.exists():
                previous.rename(data)
            raise
        if previous.exists():
            shutil.rmtree(replaced, ignore_errors=True)
            previous.rename(replaced)
    return books


def replaced_data(settings: Settings) -> Path:
    """Where the data that the last restore replaced is kept."""
    return neo4j_server(settings).folder / "data.replaced"


def _unpack(settings: Settings, source: Path, folder: Path) -> None:
    shutil.copyfile(source, folder / _DUMP)
    try:
        run_admin_tool(settings, folder, "database", "load", OWN_DATABASE, f"--from-path={folder}")
    except ClearingError as error:
        raise InputError(f"{source} could not be unpacked. Nothing was changed. {error}") from None


def _require_own_server(settings: Settings) -> None:
    if settings.neo4j_uri:
        raise InputError(
            "NEO4J_URI names a server of your own. Back it up and restore it with its neo4j-admin."
        )
