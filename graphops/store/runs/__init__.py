"""Runs as stored: finding them, and reading their figures and edges."""

import datetime as dt
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from graphops.errors import InputError
from graphops.plan import CurrencySummary
from graphops.policy import Policy
from graphops.settlement.transfer_table import TRANSFER_ORDER
from graphops.store.book.directory import require_book
from graphops.store.book.tables import BETWEEN
from graphops.store.columnar import FLAG, INTEGER, TEXT, read_frame
from graphops.store.connection import Store

LATEST = "latest"

_AS_RUNS = """
WITH r WHERE r.status IN ['published', 'pruned']
RETURN properties(r) AS run, EXISTS { (:Book)-[:LATEST]->(r) } AS latest
ORDER BY r.number DESC
"""
_SUMMARIES = """
MATCH (:Run {id: $run_id})-[s:SUMMARY]->(c:Currency)
RETURN c.code AS code, properties(s) AS figures ORDER BY code
"""
_UNSENT = """
MATCH (:Book {name: $book})-[:LATEST]->(r:Run)
WHERE (NOT r.set_off_confirmed AND EXISTS { ()-[:SETS_OFF {run_id: r.id}]->() }) OR EXISTS {
    (d)-[p:PAYS {run_id: r.id}]->(c) WHERE p.amount_minor > coalesce(p.confirmed_minor, 0)
    AND NOT EXISTS {
        (d)-[x:INSTRUCTS {run_id: r.id, status: 'released'}]->(c)
        WHERE x.period = p.period AND x.currency = p.currency
    }
}
RETURN r.id
"""
_NEXT_UNRELEASED = """
MATCH ()-[p:PAYS|TRANSFERS {run_id: $run}]->()
WITH p.period AS period, max(coalesce(p.confirmed_minor, 0)) AS confirmed
WHERE confirmed = 0 AND NOT EXISTS {
    ()-[x:INSTRUCTS {run_id: $run, period: period}]->()
    WHERE NOT x.status IN ['draft', 'withdrawn', 'cancelled']
}
RETURN min(period) AS period
"""
_UNANSWERED_PERIODS = """
UNWIND $periods AS period
WITH period WHERE EXISTS { ()-[:PAYS {run_id: $run, period: period}]->() }
    AND NOT EXISTS { ()-[:PAID {run_id: $run, period: period}]->() }
    AND NOT EXISTS {
        ()-[x:INSTRUCTS {run_id: $run, period: period}]->()
        WHERE x.status IN ['cancelled', 'rejected']
    }
RETURN period, EXISTS { ()-[:INSTRUCTS {run_id: $run, period: period, status: 'released'}]->() }
    AS is_in_flight
"""
_ANY_INSTRUCTION = "MATCH ()-[x:INSTRUCTS {run_id: $run}]->() RETURN x.id LIMIT 1"
_AMOUNT = {"currency": ("o.currency", TEXT), "amount_minor": ("o.amount_minor", INTEGER)}
_PERIOD = {"period": ("o.period", INTEGER)}


@dataclass(frozen=True)
class Run:
    """A published plan. Once `pruned`, only its summary and what was confirmed are left.

    `book_period` is the book's count of confirmed periods when the plan was made, and
    `confirmed_period` the last period of this plan that has a confirmation. A run of graph schema 1
    `has_legacy_ids`: its bank files keep the ids that they may have been sent with.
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
    set_off_confirmed: bool
    confirmed_period: int
    has_legacy_ids: bool


def find_run(store: Store, run_id: str) -> Run | None:
    """The run with exactly this id, if it has been published."""
    return next(iter(_runs(store, "MATCH (r:Run {id: $id})", id=run_id)), None)


def latest_run(store: Store, book: str) -> Run | None:
    found = _runs(store, "MATCH (:Book {name: $book})-[:LATEST]->(r:Run)", book=book)
    return next(iter(found), None)


def latest_plan_asks_for_more(store: Store, book: str) -> bool:
    """Whether the latest plan has a set-off or a payment that is neither booked nor in flight."""
    return bool(store.read(_UNSENT, book=book))


def next_unreleased_period(store: Store, run: Run) -> int | None:
    """The first period with payments of which none has been sent or confirmed."""
    period: int | None = store.read(_NEXT_UNRELEASED, run=run.id)[0]["period"]
    return period


def unanswered_periods(store: Store, run: Run, periods: list[int]) -> list[tuple[int, bool]]:
    """Those with payments of which none is booked or has failed, and whether one is in flight."""
    found = store.read(_UNANSWERED_PERIODS, run=run.id, periods=periods)
    return [(row["period"], row["is_in_flight"]) for row in found]


def has_instructions(store: Store, run: Run) -> bool:
    return bool(store.read(_ANY_INSTRUCTION, run=run.id))


def get_run(store: Store, name: str, book: str) -> Run:
    """Find a run of any book by its id or the start of it, or the `latest` of `book`."""
    run = latest_run(store, book) if name == LATEST else find_run(store, name)
    if run:
        return run
    if name == LATEST:
        require_book(store, book)
        raise InputError(f"The book {book!r} has no plan yet.", "no-plan")
    found = _runs(store, "MATCH (r:Run) WHERE r.id STARTS WITH $start", start=name) if name else []
    if len(found) != 1:
        trouble = "Several runs have an id that starts with" if found else "There is no run"
        raise InputError(f"{trouble} {name!r}.", "unknown-run")
    return found[0]


def list_runs(store: Store, book: str) -> list[Run]:
    """The book's runs, newest first."""
    require_book(store, book)
    return _runs(store, "MATCH (r:Run {book: $book})", book=book)


def run_summaries(store: Store, run: Run) -> dict[str, CurrencySummary]:
    return {row["code"]: _summary(row["figures"]) for row in store.read(_SUMMARIES, run_id=run.id)}


def read_planned_payments(store: Store, run: Run) -> pd.DataFrame:
    parties = {side: (name, TEXT) for side, name in BETWEEN.items()}
    match = "MATCH ()-[x:PAYS {run_id: $run_id}]->()"
    payments = read_frame(store, match, _PERIOD | parties | _AMOUNT, run_id=run.id)
    return payments.sort_values(["currency", "period", "debtor", "creditor"], ignore_index=True)


def read_transfers(store: Store, run: Run) -> pd.DataFrame | None:
    """`Plan.transfers`, which is None under `pairs`."""
    if not run.policy.settlement.is_net:
        return None
    parties = {"payer": (BETWEEN["debtor"], TEXT), "payee": (BETWEEN["creditor"], TEXT)}
    columns = _PERIOD | parties | _AMOUNT | {"direct": ("o.direct", FLAG)}
    match = "MATCH ()-[x:TRANSFERS {run_id: $run_id}]->()"
    transfers = read_frame(store, match, columns, run_id=run.id)
    return transfers.sort_values(TRANSFER_ORDER, ignore_index=True)


def read_set_offs(store: Store, run: Run) -> pd.DataFrame:
    match = "MATCH ()-[x:SETS_OFF {run_id: $run_id}]->()"
    return read_frame(store, match, {"id": ("o.liability_id", TEXT)} | _AMOUNT, run_id=run.id)


def read_set_off_between(store: Store, run: Run) -> pd.DataFrame:
    """`debtor, creditor, currency, set_off_minor`. Pruning leaves only a confirmed set-off."""
    if not run.set_off_confirmed:
        require_whole(run)
    columns = {side: (name, TEXT) for side, name in BETWEEN.items()} | _AMOUNT
    rows = read_frame(store, "MATCH ()-[x:SETS_OFF {run_id: $id}]->()", columns, id=run.id)
    return rows.rename(columns={"amount_minor": "set_off_minor"})


def read_injections(store: Store, run: Run) -> pd.DataFrame:
    match, entity = "MATCH (:Run {id: $run_id})-[x:INJECTS]->()", ("endNode(x).id", TEXT)
    injections = read_frame(store, match, _PERIOD | {"entity": entity} | _AMOUNT, run_id=run.id)
    return injections.sort_values(["currency", "period", "entity"], ignore_index=True)


def require_whole(run: Run) -> None:
    if run.status != "published":
        raise InputError(f"The run {run.id} was pruned: only what was confirmed of it is left.")


def _runs(store: Store, match: str, **parameters: Any) -> list[Run]:
    return [_run(row["run"], row["latest"]) for row in store.read(match + _AS_RUNS, **parameters)]


def _run(stored: dict[str, Any], latest: bool) -> Run:
    values: dict[str, Any] = stored | {
        "latest": latest,
        "has_legacy_ids": "schema" not in stored,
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
