"""A run as it is kept outside the database, and putting it back into a book that has lost it."""

import datetime as dt
import io
import zipfile
from dataclasses import fields
from typing import NamedTuple

import pandas as pd

from graphops.ledger import Ledger, make_ledger
from graphops.netting_terms import Netting
from graphops.plan import CurrencySummary, Plan
from graphops.store.book.directory import book_decimals, read_entities
from graphops.store.book.saving import Step
from graphops.store.columnar import from_bytes, to_bytes
from graphops.store.connection import Store
from graphops.store.lease import Lease
from graphops.store.plans.publish import write_pruned_run, write_run
from graphops.store.runs import Run, run_summaries
from graphops.store.transactions import write_in_batches
from graphops.validation import StrictModel
from graphops.verify import verify

_LEDGER_TABLES = ("liabilities", "cash", "cash_flows")


class RunHead(NamedTuple):
    """What is left of a run when it is pruned."""

    run: Run
    summaries: dict[str, CurrencySummary]
    decimals: dict[str, int]


class _Terms(StrictModel):
    netting: Netting
    assumes_cash: bool


def read_head(store: Store, run: Run) -> RunHead:
    return RunHead(run, run_summaries(store, run), book_decimals(store, run.book))


def pack_plan(plan: Plan, ledger: Ledger) -> bytes:
    """A ZIP file with the plan's and the ledger's tables, as Parquet."""
    tables = {field.name: getattr(plan, field.name) for field in fields(plan)}
    tables |= {name: getattr(ledger, name) for name in _LEDGER_TABLES}
    terms = _Terms(
        netting=plan.netting or ledger.netting.under_pairs, assumes_cash=ledger.assumes_cash
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        packed.writestr("terms.json", terms.model_dump_json())
        for name, table in tables.items():
            if isinstance(table, pd.DataFrame):
                packed.writestr(f"{name}.parquet", to_bytes(table))
    return content.getvalue()


def restore_run(lease: Lease, head: RunHead, packed_plan: bytes | None) -> None:
    """Publish the run again, as the latest. Without its plan, it comes back as a pruned one."""
    run = head.run
    properties: dict[str, object] = {
        "id": run.id,
        "business_date": run.business_date,
        "what_if": False,
        "book_version": run.book_version,
        "book_period": run.book_period,
        "published_at": run.published_at.astimezone(dt.UTC),
    }
    if run.has_legacy_ids:
        properties["schema"] = None
    _add_currencies(lease, head.decimals)
    if packed_plan is None:
        properties |= {"policy": run.policy.model_dump_json(), "dates": list(run.dates)}
        write_pruned_run(lease, properties, head.summaries)
        return
    plan, ledger = _unpacked(head, packed_plan)
    _add_parties(lease, plan)
    write_run(lease, properties, verify(plan, ledger, run.policy))


def _unpacked(head: RunHead, packed_plan: bytes) -> tuple[Plan, Ledger]:
    with zipfile.ZipFile(io.BytesIO(packed_plan)) as packed:
        terms = _Terms.model_validate_json(packed.read("terms.json"))
        tables = {
            name.removesuffix(".parquet"): from_bytes(packed.read(name))
            for name in packed.namelist()
            if name.endswith(".parquet")
        }
    ledger = make_ledger(
        *(tables.pop(name) for name in _LEDGER_TABLES),
        decimals=head.decimals | terms.netting.decimals,
        netting=terms.netting,
        assumes_cash=terms.assumes_cash,
    )
    policy = head.run.policy
    netting = terms.netting if policy.settlement.is_net else None
    return Plan(policy, currencies=head.summaries, netting=netting, **tables), ledger


def _add_currencies(lease: Lease, decimals: dict[str, int]) -> None:
    codes = sorted(decimals.keys() - book_decimals(lease.store, lease.book).keys())
    rows = pd.DataFrame({"code": codes, "decimals": [decimals[code] for code in codes]})
    _add(lease, Step("add currencies", rows))


def _add_parties(lease: Lease, plan: Plan) -> None:
    names = {*plan.statement["debtor"], *plan.statement["creditor"], *plan.positions["entity"]}
    known = read_entities(lease.store, lease.book)["name"]
    _add(lease, Step("add entities", pd.DataFrame({"name": sorted(names.difference(known))})))


def _add(lease: Lease, step: Step) -> None:
    if len(step.rows):
        write_in_batches(lease, step, read_entities(lease.store, lease.book))
