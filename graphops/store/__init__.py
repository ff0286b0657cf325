"""Books and their runs in Neo4j. All of the product's Cypher is in this package."""

from graphops.store.access import book_lock
from graphops.store.book.directory import book_decimals, list_books
from graphops.store.connection import Store, connect
from graphops.store.lease import require_book_name
from graphops.store.plans.prune import prune_runs
from graphops.store.plans.publish import publish
from graphops.store.plans.pull import Snapshot, kept_payments, pull_ledger
from graphops.store.query import run_query, run_recipe, sample_query
from graphops.store.runs import Run, find_run, get_run, latest_run, list_runs
from graphops.store.runs.archive import rebuild_plan

__all__ = [
    "Run",
    "Snapshot",
    "Store",
    "book_decimals",
    "book_lock",
    "connect",
    "find_run",
    "get_run",
    "kept_payments",
    "latest_run",
    "list_books",
    "list_runs",
    "prune_runs",
    "publish",
    "pull_ledger",
    "rebuild_plan",
    "require_book_name",
    "run_query",
    "run_recipe",
    "sample_query",
]
