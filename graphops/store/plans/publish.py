"""Publishing: write a plan in batches as a `writing` run, then show it in one transaction."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from graphops.cycles import cycles_if_few
from graphops.errors import InputError
from graphops.instalments import payment_shares
from graphops.plan import CurrencySummary, Plan
from graphops.store.access import book_lock
from graphops.store.book.directory import book_version, read_entities
from graphops.store.book.saving import Step
from graphops.store.connection import Store
from graphops.store.errors import BookChangedError
from graphops.store.lease import Lease
from graphops.store.plans.prune import discard_unfinished
from graphops.store.plans.pull import Snapshot
from graphops.store.runs import LATEST, Run, find_run, get_run
from graphops.store.runs.archive import write_archive
from graphops.store.schema import SCHEMA_VERSION
from graphops.store.transactions import write_in_batches
from graphops.verify import VerifiedPlan

_RUN_ID = re.compile(r"[A-Za-z0-9_-]{1,100}")
_BEGIN = """
CREATE (r:Run {book: $book, status: 'writing', set_off_confirmed: false, confirmed_period: 0})
SET r += $run
WITH r UNWIND keys($summaries) AS code
MATCH (c:Currency {book: $book, code: code})
CREATE (r)-[s:SUMMARY]->(c) SET s = $summaries[code]
"""
_CENTRE = "MERGE (e:Entity {book: $book, id: $name}) SET e.is_centre = true"
_PUBLISH = """
MATCH (b:Book {name: $book}), (r:Run {id: $run_id})
SET b.runs = coalesce(b.runs, 0) + 1
SET r.status = 'published', r.number = b.runs,
    r.published_at = coalesce(r.published_at, datetime({timezone: 'Z'}))
WITH b, r WHERE NOT r.what_if
OPTIONAL MATCH (b)-[superseded:LATEST]->()
DELETE superseded
CREATE (b)-[:LATEST]->(r)
"""
_PUBLISH_PRUNED = """
MATCH (b:Book {name: $book}), (r:Run {id: $run_id})
SET b.runs = coalesce(b.runs, 0) + 1
SET r.status = 'pruned', r.number = b.runs
WITH b MATCH (b)-[superseded:LATEST]->() DELETE superseded
"""


def publish(
    store: Store,
    verified: VerifiedPlan,
    snapshot: Snapshot,
    *,
    run_id: str,
    business_date: dt.date,
    what_if: bool = False,
) -> Run:
    """Store the plan as the book's latest, or as a what-if. A run id is published only once."""
    if not _RUN_ID.fullmatch(run_id) or run_id == LATEST:
        raise InputError(f"The run id {run_id!r} is not 1 to 100 letters, digits and hyphens.")
    book = snapshot.book
    with book_lock(store, book) as lease:
        published = find_run(store, run_id)
        if published and published.book != book:
            raise InputError(f"The run id {run_id!r} is taken by the book {published.book!r}.")
        if published:
            return published
        # With the lock held, no load or confirmation can come between this check and the end.
        if not what_if and book_version(store, book) != snapshot.version:
            raise BookChangedError(f"The book {book!r} changed while the plan was being made.")
        discard_unfinished(lease)
        run = {
            "id": run_id,
            "business_date": business_date,
            "what_if": what_if,
            "book_version": snapshot.version,
            "book_period": snapshot.period,
        }
        write_run(lease, run, verified)
        return get_run(store, run_id, book)


def write_run(lease: Lease, properties: Mapping[str, object], verified: VerifiedPlan) -> None:
    """`properties` are those of the run's node that its plan does not give."""
    plan, run_id = verified.plan, str(properties["id"])
    of_plan = {"policy": plan.policy.model_dump_json(), "dates": plan.dates, **_settlement(plan)}
    run = {"schema": SCHEMA_VERSION, **of_plan, **properties}
    lease.write(_BEGIN, run=run, summaries=_summaries(plan.currencies))
    _write_edges(lease, run_id, plan)
    write_archive(lease, run_id, verified)
    lease.write(_PUBLISH, run_id=run_id)


def write_pruned_run(
    lease: Lease, properties: Mapping[str, object], summaries: Mapping[str, CurrencySummary]
) -> None:
    """A run whose plan is gone. It supersedes the latest, and cannot take its place."""
    lease.write(
        _BEGIN, run={"schema": SCHEMA_VERSION, **properties}, summaries=_summaries(summaries)
    )
    lease.write(_PUBLISH_PRUNED, run_id=properties["id"])


def _settlement(plan: Plan) -> dict[str, object]:
    """The mode and the rates, for queries. Rates are text, since Neo4j has no decimals."""
    properties: dict[str, object] = {"settlement": plan.policy.settlement.mode}
    if plan.netting and (rates := plan.netting.rates):
        properties |= {
            "base_currency": rates.base,
            "rates_date": rates.date,
            "rate_currencies": list(rates.per_base),
            "rates_per_base": [f"{rate:f}" for rate in rates.per_base.values()],
        }
    return properties


def _summaries(summaries: Mapping[str, CurrencySummary]) -> dict[str, dict[str, object]]:
    """The figures as Python's own numbers and lists, whatever the solvers gave."""
    return {
        code: {name: np.asarray(value).tolist() for name, value in asdict(summary).items()}
        for code, summary in summaries.items()
    }


def _write_edges(lease: Lease, run_id: str, plan: Plan) -> None:
    if plan.policy.settlement.mode == "centre":
        lease.write(_CENTRE, name=plan.policy.settlement.centre)
    entities = read_entities(lease.store, lease.book)
    statement, positions = plan.statement, plan.positions
    set_offs = statement.loc[
        statement["set_off_minor"] > 0, ["id", "debtor", "creditor", "currency"]
    ]
    short = positions[positions["unpaid_minor"] > 0]
    shares, amounts = (
        pd.Series(lists, plan.payments.index, dtype=object) for lists in payment_shares(plan)
    )
    tables = {
        "add set-offs": set_offs.assign(amount_minor=statement["set_off_minor"][set_offs.index]),
        "add payments": plan.payments.assign(shares=shares, shares_minor=amounts),
        "add injections": plan.injections,
        "add shortfalls": short[["entity", "currency", "unpaid_minor", "net_worth_minor"]],
    }
    if (cycles := cycles_if_few(plan)) is not None:
        tables["add cycles"] = cycles
    if plan.transfers is not None:
        ends = {"payer": "debtor", "payee": "creditor"}
        tables["add transfers"] = plan.transfers.rename(columns=ends)
    shared = {
        "run_id": run_id,
        "times": plan.settlement_times,
        "units": {code: 10.0**decimals for code, decimals in plan.decimals.items()},
    }
    for name, table in tables.items():
        # Neo4j writes fastest when each node's edges come together.
        rows = table.sort_values("debtor") if "debtor" in table else table
        write_in_batches(lease, Step(name, rows), entities, **shared)
