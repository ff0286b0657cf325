"""`clearing run`: the flow, from files through Neo4j to a published plan."""

import dataclasses
import datetime as dt
from collections.abc import Mapping
from pathlib import Path

from flows.cli.flags import (
    NO_INPUT_FLAGS,
    NO_OUTPUT_FLAGS,
    NO_POLICY_FLAGS,
    Files,
    InputFlags,
    OutputFlags,
    PolicyFlags,
    Switch,
    print_note,
    require_use_of_rates,
)
from flows.cli.warm_up import start_servers
from flows.servers import addresses_text
from flows.servers.prefect import connect_prefect
from flows.service.access import login_for_flow
from flows.service.job import Job, job_on_demand, night_on_demand
from flows.service.sources import Reader, file_reader
from flows.settings import DEFAULT_BOOK, Settings, acting_user, load_settings
from flows.text.progress import terminal_progress
from flows.text.summary import summary_text
from graphops.errors import InputError
from graphops.files.read import Reading
from graphops.files.read.memory import Memory
from graphops.store import require_book_name, sample_query


def run(
    liabilities: Files = (),
    /,
    *,
    book: str = DEFAULT_BOOK,
    out: Path | None = None,
    replace: Switch = False,
    what_if: Switch = False,
    nightly: Switch = False,
    business_date: dt.date | None = None,
    inputs: InputFlags = NO_INPUT_FLAGS,
    policy_flags: PolicyFlags = NO_POLICY_FLAGS,
    outputs: OutputFlags = NO_OUTPUT_FLAGS,
) -> None:
    """Load files into a book in Neo4j, plan it in a Prefect flow, and publish the plan.

    Args:
        liabilities: Who owes whom: files, a folder or a zip of them, or a list of sources. Without
            any, the book is planned as it is stored.
        book: The ledger's name. Many books share one database.
        out: Also write the plan to this folder.
        replace: Withdraw what the book holds and the files lack. Without it, files add and update.
        what_if: Store the plan for queries, without making it the book's latest.
        nightly: Run the book's configured night: its inbox, its files and its folder.
        business_date: The day that is being closed, as YYYY-MM-DD (today). Payments start after it.
    """
    require_book_name(book)
    settings = load_settings()
    section = settings.book(book)
    policy = policy_flags.policy(section.policy)
    if nightly:
        has_flags = (inputs, outputs) != (NO_INPUT_FLAGS, NO_OUTPUT_FLAGS)
        if liabilities or out or replace or what_if or has_flags:
            raise InputError(
                "--nightly takes its files from the configuration, and none from flags."
            )
        night = night_on_demand(settings, book, policy, business_date, by=acting_user())
        _run_and_print(night, settings)
        return
    require_use_of_rates(inputs, policy)
    read = file_reader(liabilities, inputs.cash, inputs.cash_flows, inputs.options())
    if what_if and read:
        raise InputError("--what-if leaves the book as it is. Try new files in another --book.")
    if replace and not read:
        raise InputError("--replace needs the files that replace what the book holds.")
    if not out and outputs != NO_OUTPUT_FLAGS:
        raise InputError("The flags that choose the plan's files need --out.")
    job = job_on_demand(
        settings,
        book,
        policy,
        business_date,
        by=acting_user(),
        what_if=what_if,
        out=out,
        export=outputs.options(inputs.encoding),
        options=inputs.options(),
    )
    job = dataclasses.replace(
        job,
        read=_read_now(read, settings, book) if read else None,
        replace_liabilities=replace and bool(liabilities),
        replace_cash=replace,
    )
    if not what_if and (unread := section.configured_inputs()):
        print_note(
            f"the book's configured {' and '.join(unread)} {'was' if len(unread) == 1 else 'were'} "
            "not read. --nightly runs its configured night."
        )
    _run_and_print(job, settings)


def _read_now(read: Reader, settings: Settings, book: str) -> Reader:
    """Read the files at once, so that bad ones are refused before any server starts.

    Only a book that remembers its sources can know better. The reader that is returned reads them
    again only if the book has other decimals, or other habits for them.
    """
    try:
        reading = read({}, {})
    except InputError:
        from flows.service.check import memory_of

        if not (remembered := memory_of(settings, book, may_start=True)):
            raise
        reading = read({}, remembered)

    def read_for_book(known_decimals: Mapping[str, int], memory: Memory) -> Reading:
        same_decimals = not known_decimals or known_decimals == reading.ledger.decimals
        same_habits = all(memory.get(key, own) == own for key, own in reading.habits.items())
        # A source that was set aside may fit the book's habits.
        is_whole = not (memory and reading.export.unreported)
        is_same = same_decimals and same_habits and is_whole
        return reading if is_same else read(known_decimals, memory)

    return read_for_book


def _run_and_print(job: Job, settings: Settings) -> None:
    job = dataclasses.replace(job, login=login_for_flow(job.book))
    neo4j, prefect = start_servers(settings)
    with connect_prefect(prefect):
        from flows.deployments.in_process import run_here

        outcome = run_here(job, settings, terminal_progress())
    if outcome is None:
        print("Nothing is owed, so no plan was made.")
        return
    kind = "What-if run" if job.what_if else "Run"
    print(summary_text(outcome.verified.plan), end="\n\n")
    if outstanding := outcome.outstanding.text():
        print(outstanding, end="\n\n")
    print(f"{kind} {outcome.run.id} of the book {job.book!r} is in Neo4j. Try:\n")
    print(f'  clearing query "{sample_query(outcome.run)}"\n')
    if job.out:
        print(f"{'Files':<15}{job.out}")
    print(addresses_text(settings, neo4j, prefect, outcome.flow_run_id))
