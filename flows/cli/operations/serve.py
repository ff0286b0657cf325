"""`clearing serve`: register the deployments in Prefect, and run them until stopped."""

import datetime as dt
import os
import sys
import time

from flows.cli.operations.web import serving_web
from flows.cli.warm_up import start_servers
from flows.servers import addresses_text
from flows.servers.neo4j import Neo4jAddress, open_store
from flows.servers.prefect import PrefectAddress, connect_prefect, ensure_prefect
from flows.service.job import book_policy, book_time_zone, nightly_job
from flows.settings import DEFAULT_BOOK, Settings, load_settings
from graphops.errors import ClearingError, InputError
from graphops.store import list_books, require_book_name

_SECONDS_BEFORE_RECONNECTING = 10


def serve() -> None:
    """Serve each book's nightly run and on-demand runs in Prefect, and the web app, until stopped.

    The books are those of the configuration file or, if it names none, those in the database.
    """
    settings = load_settings()
    _check_nights(settings)
    neo4j, prefect = start_servers(settings)
    books = sorted(settings.books) or _stored_books(settings) or [DEFAULT_BOOK]
    # A folder named `flows` in the working directory must not stand in for our package.
    os.environ["PYTHONSAFEPATH"] = "1"
    with serving_web(settings):
        _serve_until_stopped(settings, books, neo4j, prefect)


def _serve_until_stopped(
    settings: Settings, books: list[str], neo4j: Neo4jAddress, prefect: PrefectAddress
) -> None:
    stopped = _serve(settings, books, neo4j, prefect)
    while not stopped:
        print("Prefect does not answer. Trying again ...", file=sys.stderr)
        time.sleep(_SECONDS_BEFORE_RECONNECTING)
        try:
            stopped = _serve(settings, books, neo4j, ensure_prefect(settings))
        except InputError:
            raise
        except ClearingError as error:
            print(error, file=sys.stderr)


def _check_nights(settings: Settings) -> None:
    """Refuse settings that would make a night fail. Input files need not exist yet."""
    now = dt.datetime.now(dt.UTC)
    for book in settings.books:
        try:
            require_book_name(book)
            nightly_job(settings, book, now, now)
        except InputError as error:
            raise InputError(f"The book {book!r}: {error}") from None


def _stored_books(settings: Settings) -> list[str]:
    with open_store(settings) as store:
        return list_books(store)


def _serve(
    settings: Settings, books: list[str], neo4j: Neo4jAddress, prefect: PrefectAddress
) -> bool:
    """Serve the books. Returns True when told to stop, and False on losing the Prefect server."""
    with connect_prefect(prefect):
        from flows.deployments.serving import register, run_until_stopped

        runner = register(settings, books)
        for book in books:
            section = settings.book(book)
            zone = book_time_zone(section, book_policy(section))
            when = f"at '{section.cron}' in {zone}, and on demand" if section.cron else "on demand"
            print(f"Serving {book!r} {when}.")
        print(addresses_text(settings, neo4j, prefect), flush=True)
        return run_until_stopped(runner)
