"""Run a command, and kill its process just before it would make its n-th commit.

    python -m tests.support.killed COMMITS TRANSACTION_ROWS COMMAND...

Besides those of the command line, the command may be `publish BOOK RUN_ID`.
"""

import os
import signal
import sys
from contextlib import contextmanager
from itertools import count
from threading import current_thread, main_thread

from flows.cli import main
from flows.servers.neo4j import open_store
from flows.settings import load_settings
from graphops.store import Store
from graphops.store.lease import Lease


@contextmanager
def failing_at_commit(number, fail):
    """Call `fail` once the n-th write transaction has done its work but is not yet committed."""
    real, commits = Lease.transaction, count(1)

    @contextmanager
    def transaction(lease):
        with real(lease) as tx:
            yield tx
            # The thread that renews the lease is not counted.
            if current_thread() is main_thread() and next(commits) == number:
                fail()

    Lease.transaction = transaction
    try:
        yield
    finally:
        Lease.transaction = real


def publish_book(book, run_id):
    from tests.support.books import run_book

    with open_store(load_settings()) as store:
        run_book(store, book, run_id=run_id)


if __name__ == "__main__":
    commit, rows, *command = sys.argv[1:]
    Store.transaction_rows = int(rows)
    with failing_at_commit(int(commit), lambda: os.kill(os.getpid(), signal.SIGKILL)):
        sys.exit(publish_book(*command[1:]) if command[0] == "publish" else main(command))
