"""Writing the folder of a published run. Its bank files are drafts, which the book records."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from flows.export import ExportOptions, export_plan
from flows.report.statements import STATEMENTS_FOLDER
from flows.service.caller import Caller
from flows.service.deals import dealt_for
from flows.service.drafts import DraftFiles, record_drafts
from flows.service.release_log import needs_approval
from flows.text.outstanding import Outstanding
from graphops.bank.pain001 import warn_of_faults, write_pain001
from graphops.bank.schemes import PER_EURO
from graphops.bank.transfers import transfers_of
from graphops.bookkeeping.instructions import BankFile
from graphops.files.write import Extra
from graphops.files.write.folder import PAIN_FOLDER
from graphops.messages import Note
from graphops.store import Run
from graphops.store.book.overview import runs_acted_on
from graphops.verify import VerifiedPlan

_RELEASED = "released"


def write_run_folder(
    caller: Caller,
    run: Run,
    verified: VerifiedPlan,
    folder: Path,
    options: ExportOptions,
    outstanding: Outstanding,
) -> tuple[Note, ...]:
    """Record the drafts, and only then write the folder. Returns what to tell the user."""
    passed_over = []
    if options.accounts and (reason := _why_no_drafts(caller, run.book)):
        options = ExportOptions(**options.model_dump() | {"accounts": None})
        text = f"The book {reason}, so no drafts are written."
        passed_over.append(Note(text, "outbox-has-no-drafts"))
    bank_files, notes = _bank_files(caller, run, verified, folder, options)
    _keep_released_statements(caller, run, folder)
    export_plan(
        verified,
        folder,
        options,
        title=f"Book {run.book}, run {run.id}",
        outstanding=outstanding.with_notes(notes),
        bank_files=bank_files,
        dealt=dealt_for(caller.store, run),
    )
    return (*passed_over, *notes)


def _keep_released_statements(caller: Caller, run: Run, folder: Path) -> None:
    """The statements of a plan that has been paid from stay, though another takes its folder."""
    statements = folder / STATEMENTS_FOLDER
    if first := next(statements.glob("*.html"), None):
        # Each has its run in its title.
        page = first.read_text("utf-8", "replace")
        for run_id in runs_acted_on(caller.store, run.book) - {run.id, None, ""}:
            if f", run {run_id}" in page:
                shutil.copytree(statements, folder / _RELEASED / run_id, dirs_exist_ok=True)


def _why_no_drafts(caller: Caller, book: str) -> str:
    if needs_approval(caller, book):
        return "needs approvals"
    return "has an outbox" if caller.settings.book(book).outbox else ""


def _bank_files(
    caller: Caller, run: Run, verified: VerifiedPlan, folder: Path, options: ExportOptions
) -> tuple[Extra | None, Sequence[Note]]:
    accounts = options.bank_accounts()
    if not accounts:
        return None, ()
    if run.what_if:
        write = partial(
            write_pain001,
            accounts=accounts,
            version=options.pain_version,
            salt="" if run.has_legacy_ids else f"what-if {run.book}",
            legacy_folder=folder if run.has_legacy_ids else None,
        )
        text = "These bank files are of a what-if. The book does not know them: send none."
        return write, [Note(text)]
    references = verified.ledger.references
    transfers = transfers_of(verified.plan, accounts, references=references, without=PER_EURO)
    warn_of_faults(transfers, accounts, options.pain_version)
    files = DraftFiles(accounts, folder, options.pain_version)
    drafts, change = record_drafts(caller, run, verified, files)
    return partial(_write_drafts, drafts=drafts), change.remarks()


def _write_drafts(_: VerifiedPlan, folder: Path, drafts: Sequence[BankFile]) -> None:
    (folder / PAIN_FOLDER).mkdir()
    for draft in drafts:
        (folder / PAIN_FOLDER / draft.name).write_bytes(draft.content or b"")
