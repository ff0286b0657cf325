"""Runs as stored: finding them, and reading their figures and edges."""

import datetime as dt
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from graphops.errors import InputError
from graphops.plan import CurrencySummary
from graphops.policy import Policy
from graphops.store.book.tables import require_book, with_names
from graphops.store.columnar import FLAG, IN_CHUNKS, INTEGER, TEXT, read_frame
from graphops.store.connection import Store

LATEST = "latest"
PAYMENT = ["currency", "period", "debtor", "creditor"]

_AS_RUNS = """
WITH r WHERE r.status IN ['published', 'pruned']
RETURN properties(r) AS run, EXISTS { (:Book)-[:LATEST]->(r) } AS latest
ORDER BY r.number DESC
"""
_SUMMARIES = """
MATCH (:Run {id: $run_id})-[s:SUMMARY]->(c:Currency)
RETURN c.code AS code, properties(s) AS figures ORDER BY code
"""
_PAYMENTS = f"""
MATCH ()-[x:PAYS {{run_id: $run_id}}]->()
{IN_CHUNKS}
    RETURN collect(id(x)) AS edge, collect(x.period) AS period,
        collect(id(startNode(x))) AS debtor, collect(id(endNode(x))) AS creditor,
        collect(x.currency) AS currency, collect(x.amount_minor) AS amount_minor,
        collect(coalesce(x.confirmed_minor, 0)) AS confirmed_minor
}}
RETURN edge, period, debtor, creditor, currency, amount_minor, confirmed_minor
"""
_PAYMENT_TYPES = {
    "edge": INTEGER,
    "period": INTEGER,
    "debtor": INTEGER,
    "creditor": INTEGER,
    "currency": TEXT,
    "amount_minor": INTEGER,
    "confirmed_minor": INTEGER,
}
_SET_OFFS = f"""
MATCH ()-[x:SETS_OFF {{run_id: $run_id}}]->()
{IN_CHUNKS}
    RETURN collect(x.liability_id) AS id, collect(x.amount_minor) AS amount_minor
}}
RETURN id, amount_minor
"""
_INJECTIONS = """
MATCH (:Run {id: $run_id})-[x:INJECTS]->(e)
RETURN collect(id(x)) AS edge, collect(x.period) AS period, collect(e.id) AS entity,
    collect(x.currency) AS currency, collect(x.amount_minor) AS amount_minor,
    collect(x.booked) AS booked
"""
_INJECTION_TYPES = {
    "edge": INTEGER,
    "period": INTEGER,
    "entity": TEXT,
    "currency": TEXT,
    "amount_minor": INTEGER,
    "booked": FLAG,
}


@dataclass(frozen=True)
class Run:
    """A published plan. Once `pruned`, only its summary and what was confirmed are left.

    `book_period` is the book's count of confirmed periods when the plan was made, and
    `confirmed_period` the last period of this plan that has a confirmation. `id_salt` keeps the
    ids in its bank files apart from another book's. A run of graph schema 1 has none.
    """

    id: str
    book: str
    business_date: dt.date
    status: str
    what_if: bool
    latest: bool
    policy: Policy
    published_at: dt.datetime
    dates: tuple[dt.date, ...]
    book_version: int
    book_period: int
    id_salt: str
    set_off_confirmed: bool
    confirmed_period: int


def find_run(store: Store, run_id: str) -> Run | None:
    """The run with exactly this id, if it has been published."""
    return next(iter(_runs(store, "MATCH (r:Run {id: $id})", id=run_id)), None)


def latest_run(store: Store, book: str) -> Run | None:
    found = _runs(store, "MATCH (:Book {name: $book})-[:LATEST]->(r:Run)", book=book)
    return next(iter(found), None)


def get_run(store: Store, name: str, book: str) -> Run:
    """Find a run of any book by its id or the start of it, or the `latest` of `book`."""
    run = latest_run(store, book) if name == LATEST else find_run(store, name)
    if run:
        return run
    if name == LATEST:
        require_book(store, book)
        raise InputError(f"The book {book!r} has no plan yet. `clearing run` makes one.")
    found = _runs(store, "MATCH (r:Run) WHERE r.id STARTS WITH $start", start=name) if name else []
    if len(found) != 1:
        trouble = "Several runs have an id that starts with" if found else "There is no run"
        raise InputError(f"{trouble} {name!r}. `clearing runs list` shows the ids.")
    return found[0]


def list_runs(store: Store, book: str) -> list[Run]:
    """The book's runs, newest first."""
    require_book(store, book)
    return _runs(store, "MATCH (r:Run {book: $book})", book=book)


def run_summaries(store: Store, run: Run) -> dict[str, CurrencySummary]:
    return {row["code"]: _summary(row["figures"]) for row in store.read(_SUMMARIES, run_id=run.id)}


def read_planned_payments(store: Store, run: Run, entities: pd.DataFrame) -> pd.DataFrame:
    """The planned payments, with how much of each has been confirmed."""
    payments = read_frame(store, _PAYMENTS, _PAYMENT_TYPES, run_id=run.id)
    return with_names(payments, entities).sort_values(PAYMENT, ignore_index=True)


def read_set_offs(store: Store, run: Run) -> pd.DataFrame:
    return read_frame(store, _SET_OFFS, {"id": TEXT, "amount_minor": INTEGER}, run_id=run.id)


def read_injections(store: Store, run: Run) -> pd.DataFrame:
    injections = read_frame(store, _INJECTIONS, _INJECTION_TYPES, run_id=run.id)
    return injections.sort_values(["currency", "period", "entity"], ignore_index=True)


def require_whole(run: Run) -> None:
    if run.status != "published":
        raise InputError(f"The run {run.id} was pruned: only what was confirmed of it is left.")


def _runs(store: Store, match: str, **parameters: Any) -> list[Run]:
    return [_run(row["run"], row["latest"]) for row in store.read(match + _AS_RUNS, **parameters)]


def _run(stored: dict[str, Any], latest: bool) -> Run:
    values: dict[str, Any] = stored | {
        "latest": latest,
        "id_salt": stored.get("id_salt", ""),
        "policy": Policy.model_validate_json(stored["policy"]),
        "business_date": stored["business_date"].to_native(),
        "published_at": stored["published_at"].to_native().astimezone(dt.UTC),
        "dates": tuple(day.to_native() for day in stored["dates"]),
    }
    return Run(**{field.name: values[field.name] for field in fields(Run)})


def _summary(figures: dict[str, Any]) -> CurrencySummary:
    values: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in figures.items()
    }
    return CurrencySummary(**values)
