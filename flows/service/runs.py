"""A book's runs: listing, showing, comparing, exporting and pruning them."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

from flows.export import ExportOptions
from flows.outcomes.books import Comparison, Exported, Pruned, RunDetails
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.outstanding import outstanding
from flows.service.release_log import log_of
from flows.service.run_folder import write_run_folder
from flows.text.outstanding import Outstanding
from graphops import store as graph
from graphops.cycles import SetOffCycles, cycles_of, set_off_by_pair
from graphops.errors import InputError
from graphops.store import Run
from graphops.store.plans.prune import prunable_runs
from graphops.store.query import require_entity
from graphops.store.runs import read_set_off_between, run_summaries
from graphops.verify import VerifiedPlan


@dataclass(frozen=True, kw_only=True)
class PruneRequest:
    """The runs that go are not among the `keep` newest, and have a business date `before` this."""

    book: str
    keep: int | None = None
    before: dt.date | None = None
    dry_run: bool = False

    def __post_init__(self) -> None:
        if self.keep is None and self.before is None:
            raise InputError("Say which runs go.", "which-runs")
        if self.keep is not None and self.keep < 0:
            raise InputError("The number of runs to keep cannot be negative.")


def list_runs(caller: Caller, book: str) -> list[Run]:
    """The book's runs, the newest first."""
    require(caller, book, Right.READ)
    return graph.list_runs(caller.store, book)


def stored_plan(caller: Caller, run: Run) -> VerifiedPlan:
    """The run's plan, rebuilt from the graph and verified again."""
    return graph.rebuild_plan(caller.store, run)


def show_run(caller: Caller, run: Run) -> RunDetails:
    confirmations = graph.run_recipe(caller.store, "confirmations", run.book, {})
    return RunDetails(
        run,
        run_summaries(caller.store, run),
        stored_plan(caller, run) if run.status == "published" else None,
        confirmations[confirmations["run"] == run.id].drop(columns="run"),
    )


def run_cycles(caller: Caller, run: Run, party: str | None = None) -> SetOffCycles:
    """The cycles that the run sets off, at any size, or those through one party."""
    store = caller.store
    if party is not None:
        require_entity(store, run.book, party)
    pairs = set_off_by_pair(read_set_off_between(store, run))
    return SetOffCycles(cycles_of(pairs, party), graph.book_decimals(store, run.book), party)


def compare_runs(caller: Caller, run: Run, other: Run) -> Comparison:
    store, differing = caller.store, None
    if "pruned" not in (run.status, other.status):
        differing = graph.run_recipe(store, "compare", run.book, {"run": run.id, "other": other.id})
    summaries = run_summaries(store, run), run_summaries(store, other)
    return Comparison(summaries, (run.dates, other.dates), differing, (run, other))


def export_run(caller: Caller, run: Run, folder: Path, options: ExportOptions) -> Exported:
    """Write the run's folder. Its bank files, if it has any, are recorded as drafts."""
    require(caller, run.book, Right.READ)
    verified, today = stored_plan(caller, run), outstanding(caller, run.book)
    # An exception may have come or gone since, so only the latest plan is shown with today's.
    shown = Outstanding(today.decimals, today.exceptions if run.latest else ())
    return Exported(run, folder, write_run_folder(caller, run, verified, folder, options, shown))


def prune_runs(caller: Caller, request: PruneRequest) -> Pruned:
    """Delete old plans. The latest plan and everything that was confirmed always stay."""
    require(caller, request.book, Right.CHANGE)
    prune = prunable_runs if request.dry_run else graph.prune_runs
    runs = prune(caller.store, request.book, request.keep or 0, request.before)
    for run in () if request.dry_run else runs:
        log_of(caller, request.book).forget_plan(run.id)
    return Pruned(tuple(runs), request.dry_run)
