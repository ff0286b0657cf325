"""What the app remembers beside the books: sessions, attempts, and what was done once.

It is a SQLite file, and in no backup. So a restore brings back no session that has ended, and a
form can be answered while Neo4j is down.
"""

import hashlib
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from graphops.errors import ClearingError

IDLE_SECONDS = 3600
SESSION_SECONDS = 24 * 3600
ATTEMPT_SECONDS = 15 * 60
_FILE = "state.db"
_WAIT_FOR_TWIN_SECONDS = 120
_POLL_SECONDS = 0.05
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS sessions (
    id TEXT PRIMARY KEY, book TEXT, user TEXT, login TEXT, started REAL, seen REAL, notice TEXT
);
CREATE TABLE IF NOT EXISTS attempts (attempt TEXT, counter TEXT, at REAL);
CREATE INDEX IF NOT EXISTS attempts_by_counter ON attempts (counter);
CREATE TABLE IF NOT EXISTS claims (key TEXT PRIMARY KEY, outcome TEXT, expires REAL);
CREATE INDEX IF NOT EXISTS claims_by_age ON claims (expires);
"""


class Session(NamedTuple):
    """`login` says which password or binding the user signed in with."""

    id: str
    book: str
    user: str
    login: str


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


class State:
    """Threads may share it. Secrets and names that outsiders type are stored as hashes."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / _FILE).touch(mode=0o600)
        self.clock, self._lock = clock, threading.Lock()
        self._database = sqlite3.connect(folder / _FILE, timeout=30, check_same_thread=False)
        self._database.executescript(_SCHEMA)

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def start_session(self, book: str, user: str, login: str) -> str:
        """Returns the secret for the browser's cookie."""
        secret, now = new_secret(), self.clock()
        with self._transaction() as run:
            run("DELETE FROM sessions WHERE started < ?", (now - SESSION_SECONDS,))
            row = digest(secret), book, user, login, now, now
            run("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, '')", row)
        return secret

    def session(self, secret: str) -> Session | None:
        """The live session with this secret, which is thereby in use."""
        now = self.clock()
        live = digest(secret), now - IDLE_SECONDS, now - SESSION_SECONDS
        with self._transaction() as run:
            run("UPDATE sessions SET seen = ? WHERE id = ? AND seen > ?", (now, *live[:2]))
            row = run(
                "SELECT id, book, user, login FROM sessions "
                "WHERE id = ? AND seen > ? AND started > ?",
                live,
            ).fetchone()
        return Session(*row) if row else None

    def end_session(self, secret: str) -> None:
        with self._transaction() as run:
            run("DELETE FROM sessions WHERE id = ?", (digest(secret),))

    def end_sessions_of(self, book: str, user: str) -> None:
        with self._transaction() as run:
            run("DELETE FROM sessions WHERE book = ? AND user = ?", (book, user))

    def end_all_sessions(self) -> None:
        with self._transaction() as run:
            run("DELETE FROM sessions")

    def swap_notice(self, session_id: str, notice: str = "") -> str:
        """Leave this for the session's next page, and return what was waiting for it."""
        with self._transaction() as run:
            row = run("SELECT notice FROM sessions WHERE id = ?", (session_id,)).fetchone()
            run("UPDATE sessions SET notice = ? WHERE id = ?", (notice, session_id))
        return row[0] if row else ""

    def begin_attempt(self, limits: Mapping[str, int]) -> str | None:
        """Count an attempt against each counter, or return None if one is at its limit.

        It counts before it is checked, so that guesses sent at once cannot pass the limit.
        """
        attempt, now = new_secret(), self.clock()
        with self._transaction() as run:
            run("DELETE FROM attempts WHERE at < ?", (now - ATTEMPT_SECONDS,))
            for counter, limit in limits.items():
                counted = run("SELECT count(*) FROM attempts WHERE counter = ?", (counter,))
                if counted.fetchone()[0] >= limit:
                    return None
            for counter in limits:
                run("INSERT INTO attempts VALUES (?, ?, ?)", (attempt, counter, now))
        return attempt

    def forget_attempt(self, attempt: str) -> None:
        with self._transaction() as run:
            run("DELETE FROM attempts WHERE attempt = ?", (attempt,))

    def claim(self, key: str, seconds: float) -> bool:
        """Whether this is the first claim of the key in so many seconds."""
        now = self.clock()
        with self._transaction() as run:
            run("DELETE FROM claims WHERE expires < ?", (now,))
            added = run("INSERT OR IGNORE INTO claims VALUES (?, NULL, ?)", (key, now + seconds))
            return added.rowcount == 1

    def drop_claim(self, key: str) -> None:
        with self._transaction() as run:
            run("DELETE FROM claims WHERE key = ?", (key,))

    def once(self, key: str, act: Callable[[], str]) -> tuple[str, bool]:
        """The outcome of `act`, and whether this call made it. An `act` that raises may be retried.

        A second call with the key waits for the first, and gets its outcome, for a day.
        """
        deadline = time.monotonic() + _WAIT_FOR_TWIN_SECONDS
        while not self.claim(key, SESSION_SECONDS):
            with self._transaction() as run:
                row = run("SELECT outcome FROM claims WHERE key = ?", (key,)).fetchone()
            if row and row[0] is not None:
                return row[0], False
            if time.monotonic() > deadline:
                raise ClearingError(
                    "This was sent before, and has not finished. It was not repeated. "
                    "See what became of it before you start it anew."
                )
            time.sleep(_POLL_SECONDS)
        try:
            outcome = act()
        except Exception:
            self.drop_claim(key)
            raise
        with self._transaction() as run:
            run("UPDATE claims SET outcome = ? WHERE key = ?", (outcome, key))
        return outcome, True

    @contextmanager
    def _transaction(self) -> Iterator[Callable[..., sqlite3.Cursor]]:
        with self._lock, self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield self._database.execute
