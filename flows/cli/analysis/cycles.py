"""`clearing cycles`: the cycles of debts that a plan sets off."""

from pathlib import Path

from flows.cli.flags import Count
from flows.settings import DEFAULT_BOOK
from flows.text.cycles import cycles_text
from flows.text.tables import TextOrRows, print_rows
from graphops.cycles import SetOffCycles, cycles_in_plan
from graphops.errors import InputError
from graphops.files.audit import read_exported_plan
from graphops.files.read.options import NO_OPTIONS
from graphops.files.write.plan_tables import as_text


def cycles(
    run: str | None = None,
    /,
    *,
    book: str | None = None,
    plan: Path | None = None,
    party: str | None = None,
    top: Count = 20,
    format: TextOrRows = "text",
) -> None:
    """List the cycles of debts that a plan sets off, the largest first.

    Args:
        run: The run's id, the start of it, or `latest`, which is the default.
        book: The book whose latest run is meant (default).
        plan: Read this plan folder instead, with no server.
        party: List only the cycles through this party.
        top: How many cycles of each currency the text shows.
        format: csv and json give every cycle.
    """
    if plan and (run or book):
        raise InputError("Give either a run or --plan, not both.")
    if plan:
        found = cycles_in_plan(read_exported_plan(plan, NO_OPTIONS).plan, party)
    elif run and Path(run, "statement.csv").is_file():
        raise InputError(f"{run!r} is a plan folder. Give it as --plan.")
    else:
        found = _of_run(book or DEFAULT_BOOK, run or "latest", party)
    if format == "text":
        print(cycles_text(found, top))
    else:
        print_rows(as_text(found.table, found.decimals), format)


def _of_run(book: str, run: str, party: str | None) -> SetOffCycles:
    from flows.service.caller import connected
    from flows.service.names import named_run
    from flows.service.runs import run_cycles

    with connected() as caller:
        return run_cycles(caller, named_run(caller, book, run, any_book=True), party)
