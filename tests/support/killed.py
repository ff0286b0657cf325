"""Run a command, and kill its process just before it would make its n-th commit or bank file.

    python -m tests.support.killed COMMITS TRANSACTION_ROWS COMMAND...

Besides those of the command line, the command may be `publish BOOK RUN_ID`.
"""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from threading import current_thread, main_thread

from flows.cli import main
from flows.servers.neo4j import open_store
from flows.settings import load_settings
from graphops.bank import outbox
from graphops.store import Store
from graphops.store.lease import Lease


@contextmanager
def failing_at_commit(number, fail):
    """Call `fail` once the n-th write transaction has done its work but is not yet committed.

    Writing a bank file counts as a commit too.
    """
    real, real_put_file, commits = Lease.transaction, outbox.put_file, count(1)

    def put_file(*arguments):
        if next(commits) == number:
            fail()
        return real_put_file(*arguments)

    @contextmanager
    def transaction(lease):
        with real(lease) as tx:
            yield tx
            # The thread that renews the lease is not counted.
            is_writer = current_thread() is main_thread() or "writer" in current_thread().name
            if is_writer and next(commits) == number:
                fail()

    Lease.transaction, outbox.put_file = transaction, put_file
    try:
        yield
    finally:
        Lease.transaction, outbox.put_file = real, real_put_file


class Died(BaseException):
    pass


def dies_at(commit, work):
    """Whether `work` gets as far as that commit, where it is stopped within this process."""

    def die():
        raise Died

    try:
        with failing_at_commit(commit, die):
            work()
    except Died:
        return True
    return False


def is_killed_at(commit, rows, *command):
    """Whether the command gets as far as that commit, where its own process is killed."""
    arguments = [sys.executable, "-m", __name__, commit, rows, *command]
    root = Path(__file__).parents[2]
    result = subprocess.run(
        list(map(str, arguments)), cwd=root, capture_output=True, text=True, check=False
    )
    assert result.returncode in (0, -signal.SIGKILL), result.stderr
    return result.returncode != 0


def publish_book(book, run_id):
    from tests.support.books import run_book

    with open_store(load_settings()) as store:
        run_book(store, book, run_id=run_id)


if __name__ == "__main__":
    commit, rows, *command = sys.argv[1:]
    Store.transaction_rows = int(rows)
    with failing_at_commit(int(commit), lambda: os.kill(os.getpid(), signal.SIGKILL)):
        sys.exit(publish_book(*command[1:]) if command[0] == "publish" else main(command))
