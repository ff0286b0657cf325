"""`clearing backup` and `clearing restore`."""

from contextlib import closing
from pathlib import Path

from flows.cli.flags import Switch
from flows.servers.neo4j_backup import back_up, replaced_data, restore_backup
from flows.servers.web import web_server
from flows.settings import load_settings
from flows.web.state import State


def backup(file: Path, /) -> None:
    """Write the product's own database to a file. Neo4j stops for the time it takes.

    Args:
        file: A new file, such as clearing-2030-01-07.dump.
    """
    print(f"Backed up {_books_text(back_up(load_settings(), file))} to {file}.")


def restore(file: Path, /, *, replace: Switch = False) -> None:
    """Bring the product's own database back from a backup.

    Args:
        file: A file that `clearing backup` wrote.
        replace: Replace the database that is there. Its data is kept aside until the next restore.
    """
    settings = load_settings()
    books = restore_backup(settings, file, replace=replace)
    with closing(State(web_server(settings).folder)) as state:
        state.end_all_sessions()
    print(f"Restored {_books_text(books)} from {file}.")
    if replaced_data(settings).exists():
        print(f"The data that it replaced is in {replaced_data(settings)}.")
    print(
        "Each book takes back its later payments from the release log, before its next change. "
        "On a new machine, first set `release_log` to the old one's."
    )


def _books_text(books: list[str]) -> str:
    if not books:
        return "a database with no books"
    return f"the {'books' if len(books) > 1 else 'book'} {', '.join(map(repr, books))}"
