"""`clearing runs`: list, show, compare, export and prune."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import pandas as pd
from cyclopts import App, Parameter, validators

from flows.cli.flags import NO_OUTPUT_FLAGS, OutputFlags, Switch, acting_user, print_note
from flows.export import check_destination
from flows.nightly.run_folder import without_drafts_if_outbox, write_run_folder
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.outstanding import Outstanding
from flows.text.summary import summary_text
from flows.text.tables import Format, print_rows
from graphops.errors import InputError
from graphops.messages import counted, printable
from graphops.money import format_minor
from graphops.store import Run, Store, get_run, list_runs, prune_runs, rebuild_plan, run_recipe
from graphops.store.payments.corrections import read_state
from graphops.store.runs import LATEST, run_summaries
from graphops.store.runs.prune import prunable_runs

_AMOUNTS = ("gross", "set_off", "paid", "remaining", "injected")
_DIFFERENCES_SHOWN = 40

app = App(name="runs", help="List, show, compare, export and prune the runs of a book.")


@app.command(name="list")
def list_(*, book: str = DEFAULT_BOOK, format: Format = "table") -> None:
    """List a book's runs, the newest first."""
    with open_store(load_settings()) as store:
        _print_runs(list_runs(store, book), format)


@app.command
def show(run: str = LATEST, /, *, book: str = DEFAULT_BOOK) -> None:
    """Show a run's summary, its policy and its confirmations.

    Args:
        run: The run's id, the start of it, or `latest`.
    """
    with open_store(load_settings()) as store:
        found = get_run(store, run, book)
        print(f"Run {found.id} of the book {printable(found.book)}: {_state(found)}")
        print(f"Business date {found.business_date}, published {found.published_at:%F %T} UTC")
        print(f"Policy: {found.policy.model_dump_json(exclude_defaults=True)}\n")
        if found.status == "published":
            print(summary_text(rebuild_plan(store, found).plan))
        else:
            print_rows(_figures(store, found, "value"), "table")
        confirmations = run_recipe(store, "confirmations", found.book, {})
    confirmations = confirmations[confirmations["run"] == found.id]
    if len(confirmations):
        print("\nConfirmed:")
        print_rows(confirmations.drop(columns="run"), "table")


@app.command
def compare(run: str, other: str = LATEST, /, *, book: str = DEFAULT_BOOK) -> None:
    """Set two runs' figures side by side, and list the payments that differ.

    Args:
        run: The run's id, the start of it, or `latest`.
        other: The run to hold it against.
    """
    with open_store(load_settings()) as store:
        first, second = get_run(store, run, book), get_run(store, other, book)
        print(f"run:   {first.id} ({first.business_date}, {_state(first)})")
        print(f"other: {second.id} ({second.business_date}, {_state(second)})\n")
        sides = _figures(store, first, "run"), _figures(store, second, "other")
        figures = pd.concat([side.set_index(["currency", "figure"]) for side in sides], axis=1)
        print_rows(figures.fillna("").reset_index(), "table")
        if "pruned" in (first.status, second.status):
            return
        differing = run_recipe(store, "compare", book, {"run": first.id, "other": second.id})
    print(f"\nPayments that differ: {len(differing):,}")
    if len(differing):
        print_rows(differing.head(_DIFFERENCES_SHOWN), "table")
    if len(differing) > _DIFFERENCES_SHOWN:
        print(f"For all: clearing query compare --param run={first.id} --param other={second.id}")


@app.command
def export(
    run: str = LATEST,
    /,
    *,
    out: Path,
    book: str = DEFAULT_BOOK,
    outputs: OutputFlags = NO_OUTPUT_FLAGS,
) -> None:
    """Rebuild a run's plan from the graph, verify it again, and write its folder.

    Args:
        run: The run's id, the start of it, or `latest`.
        out: The folder to write.
    """
    settings, options = load_settings(), check_destination(out, outputs.options())
    with open_store(settings) as store:
        found = get_run(store, run, book)
        options = without_drafts_if_outbox(options, settings.book(found.book), print_note)
        verified, state = rebuild_plan(store, found), read_state(store, found.book)
        # An exception may have come or gone since, so only the latest plan is shown with today's.
        outstanding = Outstanding(state.decimals, state.open_exceptions() if found.latest else ())
        notes = write_run_folder(
            store, found, verified, out, options, by=acting_user(), outstanding=outstanding
        )
    for note in notes:
        print_note(note)
    if not found.latest:
        print_note(f"this is not the book's latest plan: {_state(found)}.")
    print(f"Verified the run {found.id} and wrote it to {out}.")


@app.command
def prune(
    *,
    keep: Annotated[int | None, Parameter(validator=validators.Number(gte=0))] = None,
    before: dt.date | None = None,
    book: str = DEFAULT_BOOK,
    dry_run: Switch = False,
) -> None:
    """Delete old plans. The latest plan and everything that was confirmed always stay.

    Args:
        keep: Keep this many of the newest runs.
        before: Prune only runs with an earlier business date, as YYYY-MM-DD.
        dry_run: List the runs that would go, and delete nothing.
    """
    if keep is None and before is None:
        raise InputError("Say which runs go: --keep N, --before DATE, or both.")
    with open_store(load_settings()) as store:
        runs = (prunable_runs if dry_run else prune_runs)(store, book, keep or 0, before)
    print(f"{'Would prune' if dry_run else 'Pruned'} {counted(len(runs), 'run')}.")
    for run in runs:
        print(f"  {run.id}  {run.business_date}")


def _print_runs(runs: list[Run], format: Format) -> None:
    columns = ["id", "business_date", "published_at", "state", "objective", "confirmed"]
    rows = [
        (
            run.id,
            run.business_date.isoformat(),
            run.published_at.isoformat(timespec="seconds"),
            _state(run),
            "set-off only" if run.policy.solver == "none" else run.policy.objective,
            _confirmed(run),
        )
        for run in runs
    ]
    print_rows(pd.DataFrame(rows, columns=columns), format)


def _confirmed(run: Run) -> str:
    if run.confirmed_period:
        return f"to period {run.confirmed_period}"
    return "set-off" if run.set_off_confirmed else ""


def _state(run: Run) -> str:
    if run.status == "pruned":
        return run.status
    return "what-if" if run.what_if else "latest" if run.latest else "superseded"


def _figures(store: Store, run: Run, heading: str) -> pd.DataFrame:
    rows = []
    for currency, summary in run_summaries(store, run).items():
        figures = {
            name: format_minor(getattr(summary, f"{name}_minor"), summary.decimals)
            for name in _AMOUNTS
        }
        figures |= {
            "non_cleared": str(summary.non_cleared),
            "objective": f"{summary.objective:.2f}",
        }
        rows += [(currency, name, value) for name, value in figures.items()]
    return pd.DataFrame(rows, columns=["currency", "figure", heading])
