"""Writing a plan's folder, with the extras that were asked for."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from pydantic import Field, PrivateAttr

from flows.report import REPORT_FILE, write_report
from flows.report.statements import STATEMENTS_FOLDER, write_statements
from flows.text.outstanding import NOTHING_OUTSTANDING, Outstanding
from graphops.bank.accounts import Accounts, read_accounts
from graphops.bank.pain001 import PainVersion, require_payable, write_pain001
from graphops.bank.schemes import PER_EURO
from graphops.errors import AccessError
from graphops.files.write import PLAN_FILES, Extra, write_plan_folder
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.escaping import inert_table
from graphops.files.write.folder import PAIN_FOLDER, check_folder
from graphops.files.write.graphml import GRAPHML_FOLDER, write_graphml
from graphops.files.write.net_tables import NET_FILES
from graphops.files.write.parquet import PARQUET_FOLDER, write_parquet
from graphops.files.write.plan_tables import as_text
from graphops.files.write.workbook import WORKBOOK_FILE, write_workbook
from graphops.policy import Policy
from graphops.validation import StrictModel
from graphops.verify import VerifiedPlan

EXCEPTIONS_FILE = "exceptions.csv"
MATCHING_FILE = "matching.csv"
NOTES_FILE = "plan-notes.txt"


class ExportOptions(StrictModel):
    """What to write beside the plan's CSV files."""

    report: bool = Field(True, title="HTML report")
    statements: bool = Field(False, title="A statement for each party")
    excel: bool = Field(False, title="Excel workbook")
    parquet: bool = Field(False, title="Parquet files")
    graphml: bool = Field(False, title="GraphML files")
    accounts: Path | None = Field(
        None, title="Accounts file", description="With one, pain.001 bank files are written."
    )
    encoding: str = Field("", title="Code page of the accounts file")
    pain_version: PainVersion = Field("09", title="Version of pain.001.001")
    _accounts: Accounts | None = PrivateAttr(None)

    def bank_accounts(self) -> Accounts | None:
        """The accounts as `check_destination` read them, or else as their file is now."""
        if self._accounts or not self.accounts:
            return self._accounts
        return read_accounts(self.accounts, self.encoding)


_DEFAULTS = ExportOptions()


def check_destination(
    folder: Path, options: ExportOptions = _DEFAULTS, policy: Policy | None = None
) -> ExportOptions:
    """Before the planning, refuse a folder or an accounts file that `export_plan` would refuse.

    Returns the options with the accounts read, so that every step of a run sees the same ones.
    """
    checked = options.model_copy()
    checked._accounts = options.bank_accounts()
    net_files = NET_FILES if policy and policy.settlement.is_net else ()
    check_folder(Path(folder), [*PLAN_FILES, *net_files, *_extras(checked)])
    return checked


def check_exportable(verified: VerifiedPlan, options: ExportOptions, *, as_drafts: bool) -> None:
    """Before publishing, refuse a plan for which the bank files could not be written.

    Drafts leave out a currency that banks no longer take, as the book holds those invoices.
    """
    if accounts := options.bank_accounts():
        require_payable(verified.plan, accounts, PER_EURO if as_drafts else ())


def export_plan(
    verified: VerifiedPlan,
    folder: Path,
    options: ExportOptions = _DEFAULTS,
    *,
    title: str = "",
    outstanding: Outstanding = NOTHING_OUTSTANDING,
    bank_files: Extra | None = None,
    dealt: Mapping[str, int] | None = None,
) -> None:
    """Write the plan folder and its extras, whole or not at all.

    `title` names the plan in them. `bank_files` writes those of a stored run, under their own ids.
    `dealt` is what its book's centre has bought and sold for it already.
    """
    if verified.needs_approval and options.bank_accounts():
        cause = "This plan's book needs approvals, so only an approved release writes bank files."
        raise AccessError(f"{cause} Nothing was written.")
    outstanding = outstanding.with_stranded(verified)
    extras = _extras(options, title, outstanding, bank_files)
    write_plan_folder(verified, folder, extras.values(), dealt)


def _extras(
    options: ExportOptions,
    title: str = "",
    outstanding: Outstanding = NOTHING_OUTSTANDING,
    bank_files: Extra | None = None,
) -> dict[str, Extra]:
    """The chosen writers, by the path that each writes. Bank files come first: they may fail."""
    extras: dict[str, Extra] = {}
    if accounts := options.bank_accounts():
        plain = partial(write_pain001, accounts=accounts, version=options.pain_version)
        extras[f"{PAIN_FOLDER}/"] = bank_files or plain
    if outstanding.exceptions:
        extras[EXCEPTIONS_FILE] = partial(_write_exceptions, outstanding=outstanding)
    if outstanding.matching is not None:
        extras[MATCHING_FILE] = partial(_write_matching, outstanding=outstanding)
    if outstanding.notes:
        extras[NOTES_FILE] = partial(_write_notes, outstanding=outstanding)
    if options.report:
        extras[REPORT_FILE] = partial(write_report, title=title, outstanding=outstanding)
    if options.statements:
        extras[f"{STATEMENTS_FOLDER}/"] = partial(
            write_statements, title=title, outstanding=outstanding
        )
    if options.excel:
        extras[WORKBOOK_FILE] = write_workbook
    if options.parquet:
        extras[f"{PARQUET_FOLDER}/"] = write_parquet
    if options.graphml:
        extras[f"{GRAPHML_FOLDER}/"] = write_graphml
    return extras


def _write_exceptions(_: VerifiedPlan, folder: Path, outstanding: Outstanding) -> None:
    write_csv(outstanding.exception_sheet(), folder / EXCEPTIONS_FILE)


def _write_matching(_: VerifiedPlan, folder: Path, outstanding: Outstanding) -> None:
    assert outstanding.matching is not None
    table = outstanding.matching
    texts = [str(name) for name, cells in table.items() if cells.dtype == "str"]
    table = table.assign(other_row=table["other_row"].astype("Int64").replace(0, None))
    write_csv(inert_table(as_text(table, outstanding.decimals), texts), folder / MATCHING_FILE)


def _write_notes(_: VerifiedPlan, folder: Path, outstanding: Outstanding) -> None:
    (folder / NOTES_FILE).write_bytes("".join(f"{note}\n" for note in outstanding.notes).encode())
