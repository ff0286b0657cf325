"""What a run was planned from, kept beside it as Parquet so that it can be verified again."""

from collections.abc import Callable
from functools import cache

import pandas as pd

from graphops.bookkeeping.planning import plan_record
from graphops.bookkeeping.records import PlanRecord
from graphops.ledger import Ledger, make_ledger
from graphops.netting_terms import Netting
from graphops.plan import Plan
from graphops.store.book.directory import book_decimals
from graphops.store.columnar import from_bytes, positions_in, to_bytes
from graphops.store.connection import Store
from graphops.store.errors import StoreError
from graphops.store.lease import Lease
from graphops.store.runs import (
    Run,
    get_run,
    read_injections,
    read_planned_payments,
    read_set_offs,
    read_transfers,
    require_whole,
    run_summaries,
)
from graphops.verify import VerifiedPlan, verify

_PART_BYTES = 2**22
_WRITE = """
MATCH (r:Run {id: $run_id})
CREATE (r)-[:ARCHIVED]->(:RunArchive {table: $table, part: $part, content: $content})
"""
_READ = """
MATCH (:Run {id: $run_id})-[:ARCHIVED]->(a:RunArchive {table: $table})
RETURN a.content AS content ORDER BY a.part
"""


def write_archive(lease: Lease, run_id: str, verified: VerifiedPlan) -> None:
    """Store the ledger, with each invoice's set-off and payment, in the statement's order."""
    ledger, statement = verified.ledger, verified.plan.statement
    invoices = ledger.liabilities.iloc[positions_in(ledger.liabilities["id"], statement["id"])]
    parts = ["set_off_minor", "paid_minor", *statement.columns.intersection(["period"])]
    shares = {name: statement[name].to_numpy() for name in parts}
    tables = {
        "invoices": invoices.assign(**shares),
        "cash": ledger.cash,
        "cash_flows": ledger.cash_flows,
        "positions": verified.plan.positions,
    }
    if (prices := verified.plan.prices) is not None:
        tables["prices"] = prices
    if verified.plan.netting or ledger.netting.gross:
        netting = verified.plan.netting or ledger.netting.under_pairs
        terms = {"terms": [netting.model_dump_json()], "assumes_cash": ledger.assumes_cash}
        tables["netting"] = pd.DataFrame(terms)
    for table, rows in tables.items():
        content = to_bytes(rows)
        for part, start in enumerate(range(0, len(content), _PART_BYTES)):
            piece = content[start : start + _PART_BYTES]
            lease.write(_WRITE, run_id=run_id, table=table, part=part, content=piece)


def read_archive(store: Store, run: Run, table: str) -> pd.DataFrame:
    require_whole(run)
    if (rows := _read_table(store, run, table)) is None:
        raise StoreError(f"The archive of the run {run.id} has been deleted.")
    return rows


def _read_table(store: Store, run: Run, table: str) -> pd.DataFrame | None:
    parts = store.read(_READ, run_id=run.id, table=table)
    return from_bytes(b"".join(part["content"] for part in parts)) if parts else None


def archived_ledger(store: Store, run: Run, invoices: pd.DataFrame) -> Ledger:
    netting, assumes_cash = Netting(), False
    read = read_archive if run.policy.settlement.is_net else _read_table
    if (table := read(store, run, "netting")) is not None:
        terms, assumes_cash = table.iloc[0]
        netting = Netting.model_validate_json(terms)
    return make_ledger(
        invoices,
        read_archive(store, run, "cash"),
        read_archive(store, run, "cash_flows"),
        decimals=book_decimals(store, run.book) | netting.decimals,
        netting=netting,
        assumes_cash=bool(assumes_cash),
    )


def rebuild_plan(store: Store, run: Run) -> VerifiedPlan:
    """Read the plan back from the graph's edges, and verify it against the ledger of its day."""
    plan, ledger = stored_plan(store, run)
    return verify(plan, ledger, run.policy)


def read_plan_record(store: Store, run: Run) -> PlanRecord:
    """The plan, to book what has happened. It is not verified again, as that must not fail."""
    plan, ledger = stored_plan(store, run)
    return plan_record(plan, ledger, run.id, has_legacy_ids=run.has_legacy_ids)


def record_of(run: Run, verified: VerifiedPlan) -> PlanRecord:
    return plan_record(verified.plan, verified.ledger, run.id, has_legacy_ids=run.has_legacy_ids)


def plan_reader(store: Store) -> Callable[[str], PlanRecord]:
    """A function that reads a run's plan by its id, once."""
    return cache(lambda run_id: read_plan_record(store, get_run(store, run_id, "")))


def stored_plan(store: Store, run: Run) -> tuple[Plan, Ledger]:
    invoices = read_archive(store, run, "invoices")
    set_off = read_set_offs(store, run).groupby("id")["amount_minor"].sum()
    statement = invoices[["id", "debtor", "creditor", "currency", "amount_minor"]].assign(
        set_off_minor=set_off.reindex(invoices["id"], fill_value=0).to_numpy(),
        paid_minor=invoices["paid_minor"],
        remaining_minor=pd.col("amount_minor") - pd.col("set_off_minor") - pd.col("paid_minor"),
    )
    if "period" in invoices:
        statement["period"] = invoices["period"]
    ledger = archived_ledger(store, run, invoices)
    plan = Plan(
        run.policy,
        statement,
        read_planned_payments(store, run),
        read_injections(store, run),
        read_archive(store, run, "positions"),
        run_summaries(store, run),
        _read_table(store, run, "prices"),
        read_transfers(store, run),
        ledger.netting if run.policy.settlement.is_net else None,
    )
    return plan, ledger
