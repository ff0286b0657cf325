"""Finding the run that a job would only repeat, so that a retry or a rerun publishes once."""

import pandas as pd

from flows.service.caller import Caller
from flows.service.job import Job
from graphops.calendar import with_fixed_days
from graphops.ledger import Ledger
from graphops.policy import Policy
from graphops.settlement.terms import terms_in_force
from graphops.store import Run, Snapshot, find_run, list_runs, rebuild_plan
from graphops.verify import VerifiedPlan


def find_earlier_run(
    caller: Caller, job: Job, snapshot: Snapshot, run_id: str
) -> tuple[Run, VerifiedPlan] | None:
    """Find the run published under this id, or else one with the same day, policy and ledger."""
    store = caller.store
    if run := find_run(store, run_id):
        return run, rebuild_plan(store, run)
    policy = with_fixed_days(job.policy, snapshot.ledger.paid_currencies)
    for run in list_runs(store, job.book):
        if _answers_job(run, job, policy) and run.book_version == snapshot.version:
            verified = rebuild_plan(store, run)
            # The user's own Cypher can change a book without moving its version.
            has_same_terms = verified.plan.netting == terms_in_force(snapshot.ledger, policy)
            gross = {*verified.ledger.netting.gross} ^ {*snapshot.ledger.netting.gross}
            has_same_terms &= verified.plan.netting is not None or not gross
            if has_same_terms and _ledgers_are_equal(verified.ledger, snapshot.ledger):
                return run, verified
    return None


def _answers_job(run: Run, job: Job, policy: Policy) -> bool:
    if policy.objective == "fastest":
        # Such a plan is stored with the horizon that it needed.
        policy = policy.model_copy(update={"periods": max(policy.periods, run.policy.periods)})
    return (
        run.status == "published"
        and (run.what_if if job.what_if else run.latest)
        and (run.business_date, run.policy) == (job.business_date, policy)
    )


def _ledgers_are_equal(one: Ledger, other: Ledger) -> bool:
    return all(
        _sorted(getattr(one, table)).equals(_sorted(getattr(other, table)))
        for table in ("liabilities", "cash", "cash_flows")
    )


def _sorted(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["id"] if "id" in table else list(table.columns), ignore_index=True)
