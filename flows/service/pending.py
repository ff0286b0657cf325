"""Changes that come while a book is busy: they are stored, and applied when it is free.

A change is checked when it is applied, as if its user made it then. Its event names it, so that it
acts once, also after a crash or a restore.
"""

import datetime as dt
import hashlib
import logging
import threading
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from flows.outcomes.uploads import Pending
from flows.service import disputes, holds, uploads
from flows.service.access import Right, may, require
from flows.service.caller import Caller, login_of
from flows.service.cancel import CancelRequest, cancel
from flows.service.deals import DealsRequest, enter_deals
from flows.service.reconcile import ReconcileRequest, reconcile
from flows.service.release_log import catch_up
from flows.service.resolve import ResolveRequest, WriteOffRequest, resolve, write_off
from flows.service.reverse import ReverseRequest, reverse
from flows.service.uploads import RequestOpenError
from graphops.errors import ClearingError, InputError
from graphops.store import book_lock
from graphops.store import pending as stored
from graphops.store.book.directory import require_book
from graphops.store.errors import BookBusyError
from graphops.store.users import SecretHolder

_SECONDS_TO_WAIT = 2
# Long enough for another user's approval of the same request to end.
_SECONDS_BEFORE_REFUSING = 5
_MOST_OF_A_USER = 50
_DAYS_REFUSALS_ARE_SHOWN = 7
_LONGEST_ABOUT = 200
_log = logging.getLogger(__name__)
_watched: set[tuple[int, str]] = set()
_watching = threading.Lock()
_Request = TypeVar("_Request")
_Outcome = TypeVar("_Outcome")


class _UseCase(NamedTuple):
    """`about` tells its user which change it is, and so has no opaque id."""

    request: type
    run: Callable[[Caller, Any], object]
    right: Right
    about: Callable[[Any], str] = lambda request: ""


_USE_CASES = {
    "resolve": _UseCase(ResolveRequest, resolve, Right.CHANGE, lambda x: ", ".join(x.names)),
    "write-off": _UseCase(WriteOffRequest, write_off, Right.CHANGE, lambda x: x.id),
    "hold": _UseCase(holds.HoldRequest, holds.hold, Right.CHANGE, lambda x: x.what),
    "unhold": _UseCase(holds.UnholdRequest, holds.unhold, Right.CHANGE, lambda x: x.what),
    "cancel": _UseCase(CancelRequest, cancel, Right.CHANGE, lambda x: ", ".join(x.ids)),
    "reverse": _UseCase(ReverseRequest, reverse, Right.CHANGE, lambda x: x.id),
    "reconcile": _UseCase(
        ReconcileRequest, reconcile, Right.CHANGE, lambda x: ", ".join(r.source for r in x.reports)
    ),
    "deals": _UseCase(DealsRequest, enter_deals, Right.CHANGE, lambda x: x.source),
    "dispute": _UseCase(disputes.DisputeRequest, disputes.dispute, Right.SPEAK, lambda x: x.text),
    "comment": _UseCase(disputes.CommentRequest, disputes.comment, Right.SPEAK, lambda x: x.text),
    "withdraw-dispute": _UseCase(disputes.WithdrawRequest, disputes.withdraw_dispute, Right.SPEAK),
    "upload": _UseCase(uploads.UploadRequest, uploads.upload, Right.SPEAK, lambda x: x.name),
    "accept": _UseCase(uploads.AcceptRequest, uploads.accept, Right.SPEAK),
}
_KINDS = {use_case.request: kind for kind, use_case in _USE_CASES.items()}


def can_wait(request: object) -> bool:
    """Whether `submit` takes it. A trial changes nothing, so there is nothing to keep."""
    return type(request) in _KINDS and not getattr(request, "dry_run", False)


def without_waiting(
    caller: Caller, use_case: Callable[[Caller, _Request], _Outcome], request: _Request
) -> _Outcome | Pending:
    """Make a user's change now, or keep it for later. One that cannot be kept is soon refused."""
    if can_wait(request):
        outcome: _Outcome | Pending = submit(caller, request)
        return outcome
    with book_lock(caller.store, caller.book, wait=_SECONDS_BEFORE_REFUSING):
        return use_case(caller, request)


def submit(caller: Caller, request: Any) -> Any:
    """The outcome of the request's use case, or a `Pending` if it has to wait."""
    kind, book = _KINDS[type(request)], request.book
    require(caller, book, _USE_CASES[kind].right)
    require_book(caller.store, book)
    try:
        with book_lock(caller.store, book, wait=_SECONDS_TO_WAIT):
            apply_pending(caller, book)
            return _USE_CASES[kind].run(caller, request)
    except RequestOpenError:
        return _keep(caller, kind, request)
    except BookBusyError:
        pending = _keep(caller, kind, request)
    apply_when_free(caller, book)
    return pending


def _keep(caller: Caller, kind: str, request: Any) -> Pending:
    """The same change, while it still waits, is kept once."""
    content = _adapter(kind).dump_json((request,)).decode()
    own = [x for x in _waiting(caller, request.book) if x.by == caller.name]
    digest = hashlib.sha256(content.encode()).hexdigest()
    if own and (own[-1].kind, own[-1].digest) == (kind, digest):
        return _shown(own[-1])
    if len(own) >= _MOST_OF_A_USER:
        raise InputError(f"{len(own)} of your changes wait already. Try again later.")
    change = stored.StoredChange(
        id=uuid.uuid4().hex,
        kind=kind,
        about=_USE_CASES[kind].about(request)[:_LONGEST_ABOUT],
        by=caller.name,
        added_by=caller.user.added_by if caller.user else None,
        at=dt.datetime.now(dt.UTC).isoformat(timespec="microseconds"),
        digest=digest,
    )
    stored.add_change(caller.store, request.book, change, content)
    return _shown(change)


def pending_changes(caller: Caller, book: str) -> list[Pending]:
    """What waits, and what was refused lately, the oldest first. A party's user sees its own."""
    require(caller, book, Right.READ_OWN)
    since = (dt.datetime.now(dt.UTC) - dt.timedelta(days=_DAYS_REFUSALS_ARE_SHOWN)).isoformat()
    return [
        _shown(change)
        for change in stored.read_changes(caller.store, book)
        if not change.refused or change.at > since
        if _is_own(caller, change) or (may(caller, Right.READ) and not change.refused)
    ]


def dismiss(caller: Caller, book: str, change_id: str) -> None:
    """Forget one of the caller's own changes that was refused."""
    require(caller, book, Right.SPEAK)
    refused = (x for x in stored.read_changes(caller.store, book) if x.refused)
    if not any(change.id == change_id and _is_own(caller, change) for change in refused):
        raise InputError("That change is no longer listed.")
    stored.remove_change(caller.store, book, change_id)


def apply_pending(caller: Caller, book: str) -> None:
    """Apply what waits, in its order. A party's upload or acceptance waits out an open request."""
    store = caller.store
    if not _waiting(caller, book):
        return
    with book_lock(store, book):
        catch_up(caller, book)
        for change in _waiting(caller, book):
            try:
                if not stored.is_applied(store, book, change.id):
                    _apply(caller, book, change)
            except RequestOpenError:
                continue
            except InputError as error:
                stored.refuse_change(store, book, change.id, error.cause)
            else:
                stored.remove_change(store, book, change.id)


def _apply(caller: Caller, book: str, change: stored.StoredChange) -> None:
    author = replace(caller, name=change.by, login=None, pending=change.id)
    if change.added_by is not None:
        holder = SecretHolder(book, change.by, change.added_by, may_approve=False)
        author = author.logged_in(login_of(caller.store, holder))
    try:
        (request,) = _adapter(change.kind).validate_json(
            stored.read_request(caller.store, book, change.id)
        )
    except ValidationError:
        raise InputError("This version cannot read the change. Make it again.") from None
    try:
        _USE_CASES[change.kind].run(author, request)
    except ClearingError:
        raise
    except Exception:
        # One change that cannot be applied must not stand before every release.
        _log.exception("A pending %s in the book %r failed.", change.kind, book)
        raise InputError("It failed for a reason that the server's log has.") from None


def apply_when_free(caller: Caller, book: str) -> None:
    """Wait for the book in a thread. If this process ends first, the next writer applies them."""
    key = id(caller.store), book
    with _watching:
        if key in _watched:
            return
        _watched.add(key)

    def watch() -> None:
        while True:
            try:
                with book_lock(caller.store, book):
                    with _watching:
                        _watched.discard(key)
                    return apply_pending(caller, book)
            except BookBusyError:
                continue
            except ClearingError as error:
                _watched.discard(key)
                return _log.warning("Changes of the book %r still wait: %s", book, error)

    threading.Thread(target=watch, name=f"pending {book}", daemon=True).start()


def _waiting(caller: Caller, book: str) -> list[stored.StoredChange]:
    return [change for change in stored.read_changes(caller.store, book) if not change.refused]


def _is_own(caller: Caller, change: stored.StoredChange) -> bool:
    added_by = caller.user.added_by if caller.user else None
    return (change.by, change.added_by) == (caller.name, added_by)


def _shown(change: stored.StoredChange) -> Pending:
    return Pending(change.id, change.kind, change.about, change.by, change.at, change.refused)


@cache
def _adapter(kind: str) -> TypeAdapter[Any]:
    """Pydantic takes no configuration for a dataclass itself, so the request is in a tuple."""
    config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
    request: Any = _USE_CASES[kind].request
    return TypeAdapter(tuple[request], config=config)
