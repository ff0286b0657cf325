"""`clearing runs`: list, show, compare, export and prune."""

import datetime as dt
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter, validators

from flows.cli.flags import NO_OUTPUT_FLAGS, OutputFlags, Switch, print_note, print_notes
from flows.export import check_destination
from flows.service import runs
from flows.service.caller import connected
from flows.service.names import named_run
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.runs import (
    DIFFERENCES_SHOWN,
    comparison_text,
    export_text,
    pruning_text,
    run_state,
    run_text,
    runs_table,
)
from flows.text.tables import Format, print_rows
from graphops.store.runs import LATEST

app = App(name="runs", help="List, show, compare, export and prune the runs of a book.")


@app.command(name="list")
def list_(*, book: str = DEFAULT_BOOK, format: Format = "table") -> None:
    """List a book's runs, the newest first."""
    with connected() as caller:
        print_rows(runs_table(runs.list_runs(caller, book)), format)


@app.command
def show(run: str = LATEST, /, *, book: str = DEFAULT_BOOK) -> None:
    """Show a run's summary, its policy and its confirmations.

    Args:
        run: The run's id, the start of it, or `latest`.
    """
    with connected() as caller:
        print(run_text(runs.show_run(caller, named_run(caller, book, run, any_book=True))))


@app.command
def compare(run: str, other: str = LATEST, /, *, book: str = DEFAULT_BOOK) -> None:
    """Set two runs' figures side by side, and list the payments that differ.

    Args:
        run: The run's id, the start of it, or `latest`.
        other: The run to hold it against.
    """
    with connected() as caller:
        first, second = (named_run(caller, book, name, any_book=True) for name in (run, other))
        comparison = runs.compare_runs(caller, first, second)
    print(comparison_text(comparison))
    if comparison.differing is not None and len(comparison.differing) > DIFFERENCES_SHOWN:
        print(f"For all: clearing query compare --param run={first.id} --param other={second.id}")


@app.command
def export(
    run: str = LATEST,
    /,
    *,
    out: Path,
    book: str = DEFAULT_BOOK,
    encoding: str = "",
    outputs: OutputFlags = NO_OUTPUT_FLAGS,
) -> None:
    """Rebuild a run's plan from the graph, verify it again, and write its folder.

    Args:
        run: The run's id, the start of it, or `latest`.
        out: The folder to write.
        encoding: The code page of the accounts file, if it is not Unicode, such as cp1250.
    """
    options = check_destination(out, outputs.options(encoding))
    with connected(acting_user()) as caller:
        found = named_run(caller, book, run, any_book=True)
        exported = runs.export_run(caller, found, out, options)
    print_notes(exported.notes)
    if not found.latest:
        print_note(f"this is not the book's latest plan: {run_state(found)}.")
    print(export_text(exported))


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
    request = runs.PruneRequest(book=book, keep=keep, before=before, dry_run=dry_run)
    with connected(acting_user()) as caller:
        print(pruning_text(runs.prune_runs(caller, request)))
