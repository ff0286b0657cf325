"""Writing the folder of a published run. Its bank files are drafts, which the book records."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from flows.export import ExportOptions, export_plan
from flows.settings import BookSettings
from flows.text.front_ends import COMMAND_LINE
from flows.text.outstanding import Outstanding
from graphops.bank.pain001 import PAIN_FOLDER, warn_of_missing_fields, write_pain001
from graphops.bank.transfers import transfers_of
from graphops.bookkeeping.instructions import BankFile
from graphops.files.write import Extra
from graphops.store import Run, Store
from graphops.store.payments.release import FileOptions, record_drafts
from graphops.verify import VerifiedPlan


def without_drafts_if_outbox(
    options: ExportOptions, section: BookSettings, note: Callable[[str], object]
) -> ExportOptions:
    """A book with an outbox gets its bank files from `release` alone."""
    if not (section.outbox and options.accounts):
        return options
    note("The book has an outbox, so no drafts are written. `clearing release` writes bank files.")
    return ExportOptions(**options.model_dump() | {"accounts": None})


def write_run_folder(
    store: Store,
    run: Run,
    verified: VerifiedPlan,
    folder: Path,
    options: ExportOptions,
    *,
    by: str,
    outstanding: Outstanding,
) -> list[str]:
    """Record the drafts, and only then write the folder. Returns what to tell the user."""
    bank_files: Extra | None = None
    notes = []
    if (accounts := options.bank_accounts()) and run.what_if:
        notes = ["These bank files are of a what-if. The book does not know them: send none."]
        bank_files = partial(
            write_pain001,
            accounts=accounts,
            version=options.pain_version,
            salt="" if run.has_legacy_ids else f"what-if {run.book}",
            legacy_folder=folder if run.has_legacy_ids else None,
        )
    elif accounts:
        warn_of_missing_fields(transfers_of(verified.plan, accounts), accounts)
        files = FileOptions(accounts, folder, options.pain_version)
        drafts, remarks = record_drafts(store, run, verified, files, by=by)
        notes = COMMAND_LINE.notes(remarks)
        bank_files = partial(_write_drafts, drafts=drafts)
    export_plan(
        verified,
        folder,
        options,
        title=f"Book {run.book}, run {run.id}",
        outstanding=replace(outstanding, notes=[*outstanding.notes, *notes]),
        bank_files=bank_files,
    )
    return notes


def _write_drafts(_: VerifiedPlan, folder: Path, drafts: Sequence[BankFile]) -> None:
    (folder / PAIN_FOLDER).mkdir()
    for draft in drafts:
        (folder / PAIN_FOLDER / draft.name).write_bytes(draft.content or b"")
