"""A book's requests as people see them, and the trail of all its events."""

from pathlib import Path

import pandas as pd

from flows.outcomes.controls import ShownRequest
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.sending import today_of
from graphops.bookkeeping.control_records import RequestedRelease
from graphops.bookkeeping.controls.requests import why_outdated
from graphops.errors import InputError, NotFoundError
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.escaping import inert_table
from graphops.store import latest_run
from graphops.store import requests as stored
from graphops.store.book.directory import require_book
from graphops.store.book.reading import read_events

# What the night and the banks do by rule. Every other event is a person's doing.
_ROUTINE = ("load", "reconcile", "night", "draft", "request", "approval", "release", "void")


def list_requests(caller: Caller, book: str, *, open_only: bool = False) -> list[RequestedRelease]:
    """The newest first."""
    require(caller, book, Right.READ)
    require_book(caller.store, book)
    found = stored.read_requests(caller.store, book, open_only=open_only)
    current = (_as_of_now(caller, book, request) for request in found)
    return [request for request in current if request.status == "requested" or not open_only]


def has_open_request(caller: Caller, book: str) -> bool:
    found = stored.read_requests(caller.store, book, open_only=True)
    return any(_as_of_now(caller, book, request).status == "requested" for request in found)


def find_request(caller: Caller, book: str, request_id: str) -> RequestedRelease:
    require(caller, book, Right.READ)
    request = stored.read_request(caller.store, book, request_id.strip().upper())
    if not request:
        raise NotFoundError(f"The book {book!r} has no request {request_id!r}.", "unknown-request")
    return _as_of_now(caller, book, request)


def show_request(caller: Caller, book: str, request_id: str) -> ShownRequest:
    """The request, what it fixes, and what people have done to the book since the last release."""
    store, request = caller.store, find_request(caller, book, request_id)
    events = stored.events_between(store, book, request.after_release, request.ended_by, _ROUTINE)
    content = stored.read_content(store, book, request.id)
    return ShownRequest(book, request, content, tuple(events), dict(content.decimals))


def trail(caller: Caller, book: str) -> pd.DataFrame:
    """Every event, the oldest first, with the requests that it ended and its files' checksums."""
    ended: dict[int, list[str]] = {}
    for request in reversed(list_requests(caller, book)):
        text = f"{request.id} {request.status}{': ' * bool(request.reason)}{request.reason}"
        ended.setdefault(request.ended_by, []).append(text)
    rows = [
        {
            "event": event.id,
            "at": event.at,
            "by": event.by,
            "checked": event.is_checked,
            "kind": event.kind,
            "what": event.what,
            "run": event.run_id,
            "request": event.request,
            "ended": "; ".join(ended.get(event.number, ())),
            "files": "; ".join(f"{name} sha256:{digest}" for name, digest in event.files),
        }
        for _, event in sorted(read_events(caller.store, book).items())
    ]
    return pd.DataFrame(rows)


def trail_sheet(caller: Caller, book: str) -> pd.DataFrame:
    """The trail for a spreadsheet, which must run none of its text."""
    return inert_table(trail(caller, book), ("by", "what", "ended", "files"))


def write_trail(caller: Caller, book: str, path: Path) -> int:
    """Returns the number of events."""
    events = trail_sheet(caller, book)
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"Cannot write the trail to {path}. Name a file in a folder that exists.")
    write_csv(events, path)
    return len(events)


def _as_of_now(caller: Caller, book: str, request: RequestedRelease) -> RequestedRelease:
    """A request lapses by the clock or by a new plan, and neither is an event."""
    latest = latest_run(caller.store, book) if request.status == "requested" else None
    if not latest:
        return request
    reason = why_outdated(request, today_of(caller, latest), is_latest=latest.id == request.run_id)
    return request._replace(status="void", reason=reason) if reason else request
