"""A stored book in Python. Each method makes a request of its arguments, and calls the service."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from flows.export import ExportOptions, check_destination
from flows.outcomes.books import Audited, Comparison, Exported, Loaded, Pruned, RunDetails
from flows.outcomes.payments import (
    Cancelled,
    Confirmed,
    InboxRead,
    Reconciled,
    Released,
    Reversed,
)
from flows.python import inputs
from flows.python.closing import Closing
from flows.python.connection import use_case
from flows.python.controls import Controls
from flows.python.decisions import Decisions
from flows.python.inputs import Day, PathName, PolicyLike, Table
from flows.python.plans import ControlledPlan, PublishedRun, VerifiedPlan
from flows.servers.prefect import use_prefect
from flows.service import runs as stored_runs
from flows.service.access import Right, require
from flows.service.audit import audit
from flows.service.cancel import CancelRequest, cancel
from flows.service.check import inspect_book
from flows.service.configured_load import load_configured
from flows.service.confirm import ConfirmRequest, confirm
from flows.service.inbox import InboxRequest, reconcile_inbox
from flows.service.job import book_policy, job_on_demand, night_on_demand
from flows.service.load import LoadRequest, load
from flows.service.names import named_run
from flows.service.query import list_recipes, query
from flows.service.ranking import rank_book
from flows.service.reconcile import ReconcileRequest, reconcile
from flows.service.release import ReleaseRequest, release
from flows.service.release_log import needs_approval
from flows.service.reverse import ReverseRequest, reverse
from flows.service.sources import file_reader
from flows.text.front_ends import PYTHON
from flows.text.runs import runs_table
from graphops import verify
from graphops.bank import read_bank_report
from graphops.bank.accounts import Accounts, read_accounts
from graphops.bank.pain001 import PainVersion
from graphops.errors import InputError
from graphops.files.read import PartyList, ReadOptions, inspect_ledger
from graphops.messages import Note, printable
from graphops.policy import Policy
from graphops.ranking import Ranking
from graphops.shocks import Shocks, StressTest
from graphops.store import Run
from graphops.store.runs import LATEST
from optim.analysis.explain import explain_plan

RunName = str | PublishedRun

_log = logging.getLogger("flows.api")


class Book(Closing, Controls, Decisions):
    """A book in Neo4j, with a method for each command. Threads may share it."""

    @use_case
    def check(
        self,
        /,
        liabilities: Any = None,
        cash: Any = None,
        cash_flows: Table | None = None,
        *,
        entities: Sequence[object] | None = None,
        options: ReadOptions | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """Every faulty row, doubt and note of these tables, or else of the configured files."""
        tables = inputs.as_tables(liabilities, cash, cash_flows, entities)
        if tables.liabilities or cash is not None or cash_flows is not None:
            found = inspect_ledger(*tables, inputs.as_options(options, reading))
        else:
            found = inspect_book(
                self._caller.settings, self.name, inputs.as_options(options, reading)
            )
        doubts = found.reading.export.doubts if found.reading else ()
        notes = [*(note for file in found.files for note in file.notes), *found.notes]
        rows = [
            *(("problem", problem) for file in found.files for problem in file.problems()),
            *(("exception", doubt.detail) for doubt in doubts),
            *(("note", note) for note in notes),
        ]
        worded = [(kind, PYTHON.note(Note(text))) for kind, text in rows]
        return pd.DataFrame(worded, columns=["kind", "detail"])

    @use_case
    def load(
        self,
        /,
        liabilities: Any = None,
        cash: Any = None,
        cash_flows: Table | None = None,
        *,
        replace: bool = False,
        restate_cash: bool = False,
        relearn: bool = False,
        entities: Sequence[object] | None = None,
        parties: Table | None = None,
        options: ReadOptions | None = None,
        **reading: Any,
    ) -> Loaded:
        """Add or update invoices and cash, from whatever `read` takes, or as configured.

        With `replace`, each table is complete, and what it lacks is withdrawn. Any field of
        `ReadOptions`, such as `as_of`, may be given by name.
        """
        tables = inputs.as_tables(liabilities, cash, cash_flows, entities)
        if "rates" in reading or getattr(options, "rates", None):
            raise InputError("rates: they belong to a run. Give them to `book.run`.")
        options = inputs.as_options(options, reading, parties)
        read = file_reader(*tables, options)
        if read:
            request = LoadRequest(
                book=self.name,
                read=read,
                replace_liabilities=replace and bool(tables.liabilities),
                replace_cash=replace,
                restate_cash=restate_cash,
                relearn=relearn,
                parties=PartyList()
                if parties is None
                else inputs.as_parties(parties, options.encoding),
            )
            loaded = load(self._caller, request)
        else:
            loaded = load_configured(
                self._caller, self.name, options, restate_cash=restate_cash, relearn=relearn
            )
        _warn(loaded.reading_notes)
        return loaded

    @use_case
    def run(
        self,
        policy: PolicyLike | None = None,
        *,
        business_date: Day | None = None,
        what_if: bool = False,
        nightly: bool = False,
        rates: Any = None,
        parties: Table | None = None,
        out: PathName | None = None,
        export: ExportOptions | None = None,
    ) -> PublishedRun | None:
        """Plan the book as a Prefect flow, and publish the plan. Returns None if nothing is owed.

        `policy` defaults to the book's, and `business_date` to today. With `nightly`, the book's
        configured inbox and files are read first.
        """
        settings, chosen = self._caller.settings, self._policy(policy)
        day = inputs.as_date(business_date, "business_date")
        inputs.require_use_of_rates(rates, chosen)
        if nightly and (what_if or out or export):
            raise InputError("nightly: a night is no what-if, and writes its configured folder.")
        if export and not out:
            raise InputError("export: the plan's files need a folder, as out=...")
        if nightly:
            job = night_on_demand(settings, self.name, chosen, day, by=self._caller.name)
        else:
            job = job_on_demand(
                settings,
                self.name,
                chosen,
                day,
                by=self._caller.name,
                what_if=what_if,
                out=None if out is None else inputs.as_path(out, "out"),
                export=inputs.as_export(export, "export"),
            )
        job = replace(job, login=self._caller.login)
        if rates is not None:
            listed = inputs.as_rates(rates, ReadOptions())
            job = replace(job, rates=listed.with_base(chosen.settlement.base_currency))
        if parties is not None:
            job = replace(job, parties=inputs.as_parties(parties))
        with use_prefect(settings, "flows.deployments.in_process"):
            from flows.deployments.in_process import run_here

            result = run_here(job, settings, front_end=PYTHON)
        if result is None:
            return None
        return PublishedRun(result.run, self._plan(result.verified), result.outstanding)

    @use_case
    def plan(self, run: RunName = LATEST) -> VerifiedPlan:
        """A run's plan, rebuilt from the graph and verified again."""
        return self._plan(stored_runs.stored_plan(self._caller, self._run(run)))

    @use_case
    def runs(self) -> pd.DataFrame:
        """The book's runs, the newest first."""
        return runs_table(stored_runs.list_runs(self._caller, self.name))

    @use_case
    def show(self, run: RunName = LATEST) -> RunDetails:
        """A run's summary, its policy and its confirmations."""
        details = stored_runs.show_run(self._caller, self._run(run))
        return replace(details, plan=details.plan and self._plan(details.plan))

    @use_case
    def compare(self, run: RunName, other: RunName = LATEST) -> Comparison:
        """Two runs' figures side by side, and the payments that differ."""
        return stored_runs.compare_runs(self._caller, self._run(run), self._run(other))

    @use_case
    def export(
        self, run: RunName = LATEST, *, out: PathName, options: ExportOptions | None = None
    ) -> Exported:
        """Write a run's folder. Its bank files, if it has any, are recorded as drafts."""
        folder = inputs.as_path(out, "out")
        checked = check_destination(folder, inputs.as_export(options, "options"))
        exported = stored_runs.export_run(self._caller, self._run(run), folder, checked)
        _warn(exported.notes)
        return exported

    @use_case
    def prune(
        self, *, keep: int | None = None, before: Day | None = None, dry_run: bool = False
    ) -> Pruned:
        """Delete old plans. The latest plan and everything that was confirmed always stay."""
        request = stored_runs.PruneRequest(
            book=self.name,
            keep=None if keep is None else inputs.as_integer(keep, "keep"),
            before=inputs.as_date(before, "before"),
            dry_run=dry_run,
        )
        return stored_runs.prune_runs(self._caller, request)

    @use_case
    def query(
        self, /, cypher: str | None = None, parameters: Mapping[str, Any] | None = None, **more: Any
    ) -> pd.DataFrame:
        """Run read-only Cypher, where `$book` is this book, or a recipe. With none, list them."""
        if cypher is None:
            return list_recipes()
        given = {
            name: value.id if isinstance(value, PublishedRun) else value
            for name, value in {**(parameters or {}), **more}.items()
        }
        return query(self._caller, self.name, cypher, given).infer_objects()

    @use_case
    def release(
        self,
        run: RunName = LATEST,
        *,
        period: int,
        accounts: PathName | None = None,
        out: PathName | None = None,
        pain_version: PainVersion | None = None,
        dry_run: bool = False,
    ) -> Released:
        """Book a run's set-offs, put one period's payments in flight, and write their files."""
        if pain_version not in (None, "09", "03"):
            raise InputError(f"pain_version: {pain_version!r} is neither '09' nor '03'.")
        request = ReleaseRequest(
            book=self.name,
            run=_name_of(run),
            period=inputs.as_integer(period, "period"),
            accounts=_accounts(accounts),
            out=None if out is None else inputs.as_path(out, "out"),
            pain_version=pain_version,
            dry_run=dry_run,
        )
        return release(self._caller, request)

    @use_case
    def reconcile(
        self,
        *files: PathName | Iterable[PathName],
        accounts: PathName | None = None,
        dry_run: bool = False,
    ) -> Reconciled | InboxRead:
        """Book bank statements and status reports, or with no file those in the book's inbox."""
        known = _accounts(accounts)
        if not files:
            inbox = InboxRequest(book=self.name, accounts=known, dry_run=dry_run)
            return reconcile_inbox(self._caller, inbox)
        # An empty list, as from a folder with no report, is not a call to read the inbox.
        reports = [read_bank_report(inputs.as_path(x, "files")) for x in inputs.as_items(files)]
        request = ReconcileRequest(book=self.name, reports=reports, accounts=known, dry_run=dry_run)
        return reconcile(self._caller, request)

    @use_case
    def confirm(
        self,
        /,
        run: RunName = LATEST,
        *,
        period: int | Iterable[int] = (),
        payments: Table | None = None,
        set_off_only: bool = False,
        allow_superseded: bool = False,
        keep_cash: bool = False,
        unplanned: bool = False,
        without_set_off: bool = False,
        options: ReadOptions | None = None,
        **reading: Any,
    ) -> Confirmed:
        """Book a run's set-offs and the payments really made, each exactly once."""
        table = None if payments is None else inputs.as_source(payments, "payments")
        request = ConfirmRequest(
            book=self.name,
            run=_name_of(run),
            periods=[inputs.as_integer(each, "period") for each in inputs.as_items([period])],
            payments=table,
            options=inputs.as_options(options, reading),
            source=printable(str(table)) if isinstance(table, Path) else "payments",
            set_off_only=set_off_only,
            allow_superseded=allow_superseded,
            allow_unplanned=unplanned,
            keep_cash=keep_cash,
            without_set_off=without_set_off,
        )
        confirmed = confirm(self._caller, request)
        _warn(confirmed.reading_notes)
        return confirmed

    @use_case
    def cancel(self, *ids: str | Iterable[str]) -> Cancelled:
        """End a release, a bank file or a payment that never went out."""
        return cancel(self._caller, CancelRequest(book=self.name, ids=inputs.as_texts(ids)))

    @use_case
    def reverse(self, id: str, *, reason: str = "", date: Day | None = None) -> Reversed:
        """Undo a confirmation or a decision, or book that one payment came back on `date`."""
        day = inputs.as_date(date, "date")
        request = ReverseRequest(book=self.name, id=str(id), reason=reason, day=day)
        return reverse(self._caller, request)

    @use_case
    def audit(self) -> Audited:
        """Rebuild open amounts and cash from the entries. A difference is a `VerificationError`."""
        return audit(self._caller, self.name)

    @use_case
    def why(
        self, run: RunName = LATEST, *, cash_recovery: float = 1.0, receipt_recovery: float = 1.0
    ) -> pd.DataFrame:
        """Who must default under a run's plan, as `explain_plan` gives it."""
        return explain_plan(self.plan(run), cash_recovery, receipt_recovery)

    @use_case
    def stress(
        self, shocks: Shocks | Mapping[str, Any] | None = None, policy: PolicyLike | None = None
    ) -> StressTest:
        """Try shocks on the book, and store the results. By default its largest debtors fail."""
        require(self._caller, self.name, Right.CHANGE)
        shocks = inputs.as_shocks(shocks)
        chosen, settings = self._policy(policy), self._caller.settings
        with use_prefect(settings, "flows.deployments.stress"):
            from flows.deployments.stress import stress_here

            return stress_here(self.name, shocks.or_largest(), chosen, settings, front_end=PYTHON)

    @use_case
    def rank(
        self,
        policy: PolicyLike | None = None,
        *,
        after_set_off: bool = False,
        cash_recovery: float = 1.0,
        receipt_recovery: float = 1.0,
    ) -> Ranking:
        """Let every party fail in turn, rank them by the harm, and store the ranking."""
        options = inputs.as_rank_options(after_set_off, cash_recovery, receipt_recovery)
        ranking = rank_book(self._caller, self.name, self._policy(policy), options)
        _warn(ranking.notes)
        return ranking

    @use_case
    def cycles(self, run: RunName = LATEST, *, party: object = None) -> pd.DataFrame:
        """A run's set-off as cycles, or those through one party, the largest first."""
        name = None if party is None else str(party)
        return stored_runs.run_cycles(self._caller, self._run(run), name).table

    def _plan(self, verified: verify.VerifiedPlan) -> VerifiedPlan:
        is_controlled = needs_approval(self._caller, self.name)
        return (ControlledPlan if is_controlled else VerifiedPlan).of(verified)

    def _policy(self, policy: PolicyLike | None) -> Policy:
        section = self._caller.settings.book(self.name)
        return book_policy(section) if policy is None else inputs.as_policy(policy)

    def _run(self, run: RunName) -> Run:
        return named_run(self._caller, self.name, _name_of(run))


def _name_of(run: RunName) -> str:
    if not isinstance(run, str | PublishedRun):
        raise InputError(f"run: give a run, its id or 'latest', and not a {type(run).__name__}.")
    return run if isinstance(run, str) else run.id


def _accounts(path: PathName | None) -> Accounts | None:
    return None if path is None else read_accounts(inputs.as_path(path, "accounts"))


def _warn(notes: Iterable[Note]) -> None:
    for text in PYTHON.notes(notes):
        _log.warning(text)
