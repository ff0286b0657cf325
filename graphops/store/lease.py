"""One writer per book: a lease kept in the database, and checked by every write.

Unlike a lock held by an open transaction, a lease outlasts a restart of Neo4j. A holder that died
on this machine gives way at once, and one elsewhere when its lease runs out. Should a live holder
ever be taken for dead, its next commit fails, so two never write together.
"""

import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from neo4j import Transaction

from graphops.errors import ClearingError, InputError
from graphops.store.connection import HeldLock, Store
from graphops.store.errors import BookBusyError
from graphops.store.schema import ensure_schema

LEASE_SECONDS = 60
_RENEWALS_PER_LEASE = 6
_POLL_SECONDS = 0.25
_LONGEST_BOOK_NAME = 200
_log = logging.getLogger(__name__)

# Writing to the node first takes its lock, so what is read next cannot change before the commit.
_INSPECT = """
MERGE (w:BookWriter {book: $book}) SET w.touched = timestamp()
RETURN w.token IS NOT NULL AND w.expires > timestamp() AS is_taken, w.host AS host, w.pid AS pid
"""
_TAKEN = """
MATCH (w:BookWriter) WHERE w.expires > timestamp()
RETURN w.book AS book, w.host AS host, w.pid AS pid
"""
_TAKE = """
MATCH (w:BookWriter {book: $book})
SET w.token = $token, w.host = $host, w.pid = $pid, w.expires = timestamp() + 1000 * $seconds
"""
_TOUCH = "MATCH (w:BookWriter {book: $book}) SET w.touched = timestamp()\n"
_IF_OURS = _TOUCH + "WITH w WHERE w.token = $token\n"
_RENEW = _IF_OURS + "SET w.expires = timestamp() + 1000 * $seconds RETURN w.book"
_RELEASE = _IF_OURS + "REMOVE w.token, w.host, w.pid, w.expires"


@dataclass(frozen=True)
class Lease:
    store: Store
    book: str
    token: str

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """A write transaction that commits only if the book is still ours."""
        with self.store.session(write=True) as session, session.begin_transaction() as tx:
            yield tx
            if not tx.run(_RENEW, book=self.book, token=self.token, seconds=LEASE_SECONDS).value():
                raise BookBusyError(f"Another writer has taken over the book {self.book!r}.")

    def write(self, cypher: str, /, **parameters: Any) -> list[dict[str, Any]]:
        """Run one statement, which may use `$book`, in a transaction of its own."""
        with self.transaction() as tx:
            return [dict(record) for record in tx.run(cypher, parameters, book=self.book)]


@contextmanager
def hold_lease(store: Store, book: str, wait: float) -> Iterator[Lease]:
    """Wait up to `wait` seconds for the book, unless this thread holds it already.

    Either way the writer's node is written first. A transaction whose connection was lost after
    its COMMIT was sent has that node's lock, so it has committed or ended before anything is read.
    """
    if book in store.locks:
        with store.session(write=True) as session:
            session.run(_TOUCH, book=book).consume()
        yield Lease(store, book, store.locks[book].token)
        return
    require_book_name(book)
    with store.session(write=True) as session:
        ensure_schema(session)
    lease = Lease(store, book, uuid.uuid4().hex)
    _acquire(lease, wait)
    released = threading.Event()
    try:
        store.locks[book] = HeldLock(lease.token)
        threading.Thread(target=_keep_renewing, args=(lease, released), daemon=True).start()
        yield lease
    finally:
        released.set()
        del store.locks[book]
        # If Neo4j is down, the lease is left to run out.
        with suppress(ClearingError), store.session(write=True) as session:
            session.run(_RELEASE, book=book, token=lease.token).consume()


def require_book_name(book: str) -> None:
    if not book.strip() or len(book) > _LONGEST_BOOK_NAME or not book.isprintable():
        raise InputError(f"A book's name is 1 to {_LONGEST_BOOK_NAME} printable characters.")


def require_no_writers(store: Store) -> None:
    for writer in store.read(_TAKEN):
        if _may_be_alive(writer["host"], writer["pid"]):
            raise BookBusyError(f"The book {writer['book']!r} is being written. Try again later.")


def _acquire(lease: Lease, wait: float) -> None:
    deadline = time.monotonic() + wait
    holder = _try_to_take(lease)
    if holder and wait:
        _log.warning("Waiting for %s, which is writing to the book %r.", holder, lease.book)
    while holder:
        if time.monotonic() >= deadline:
            raise BookBusyError(f"The book {lease.book!r} is being written by {holder}.")
        time.sleep(_POLL_SECONDS)
        holder = _try_to_take(lease)


def _try_to_take(lease: Lease) -> str | None:
    """Take the book, or else say who has it."""
    here = _this_host()
    with lease.store.session(write=True) as session, session.begin_transaction() as tx:
        is_taken, host, pid = tx.run(_INSPECT, book=lease.book).values()[0]
        if is_taken and _may_be_alive(host, pid):
            return f"process {pid} on {host.partition(' ')[0]}"
        claim = {"token": lease.token, "host": here, "pid": os.getpid(), "seconds": LEASE_SECONDS}
        tx.run(_TAKE, claim, book=lease.book)
    return None


def _keep_renewing(lease: Lease, released: threading.Event) -> None:
    while not released.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
        with suppress(ClearingError), lease.transaction():
            pass


def _this_host() -> str:
    """The host's name with its process namespace, since containers may share a name."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"


def _may_be_alive(host: str, pid: int) -> bool:
    if host != _this_host():
        return True
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
