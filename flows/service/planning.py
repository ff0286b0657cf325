"""The steps of a run that read or change its book. `flows.nightly` makes each a Prefect task."""

from dataclasses import replace

import pandas as pd

from flows.outcomes.books import Loaded
from flows.outcomes.change import Change
from flows.outcomes.payments import InboxRead
from flows.service import drafts
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.inbox import InboxRequest, reconcile_inbox
from flows.service.job import Job
from flows.service.load import LoadRequest, load
from flows.service.own_graph import load_own_graph
from flows.service.pending import apply_pending
from flows.service.release_log import catch_up
from flows.text.outstanding import Outstanding
from graphops import store as graph
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.planning import note_stranded
from graphops.calendar import with_fixed_days
from graphops.files.read.options import NO_OPTIONS
from graphops.instalments import stranded
from graphops.plan import BELOW_LEAST_TRANSFER, Plan, empty_plan
from graphops.settlement.transfer_table import with_transfers
from graphops.store import Run, Snapshot
from graphops.store.book.reading import read_modes
from graphops.store.changing import REMAINDERS
from graphops.store.history import close_business_day
from graphops.store.runs import latest_plan_asks_for_more
from graphops.verify import VerifiedPlan


def open_day(caller: Caller, job: Job) -> Change:
    """Count the drafts whose day has come as released."""
    accounts = job.export.bank_accounts()
    if job.out and accounts and not caller.settings.book(job.book).outbox:
        files = drafts.DraftFiles(accounts, job.out, job.export.pain_version)
        drafts.adopt_released_drafts(caller, job.book, files)
    return drafts.open_day(caller, job.book, job.business_date)


def read_inbox(caller: Caller, job: Job) -> InboxRead | None:
    """Book the bank reports in the inbox, unless there is no book to book them in yet."""
    if job.book not in graph.list_books(caller.store):
        return None
    return reconcile_inbox(caller, InboxRequest(book=job.book))


def load_job(caller: Caller, job: Job) -> list[Loaded]:
    """Load the job's files, and then what the book's queries read from the user's own graph."""
    loads, today = [], job.business_date
    if job.read:
        request = LoadRequest(
            book=job.book,
            read=job.read,
            replace_liabilities=job.replace_liabilities,
            replace_cash=job.replace_cash,
            parties=job.parties,
            today=today,
        )
        loads.append(load(caller, request))
    if caller.settings.book(job.book).has_queries:
        # Beside files, the options are about those.
        options = NO_OPTIONS if job.read else job.query_options
        loads.append(load_own_graph(caller, job.book, options=options, today=today))
    if not job.read and job.parties.has_settings and job.book in graph.list_books(caller.store):
        with new_event(caller, job.book, "terms") as book:
            book.modes = book.modes.with_netting(job.parties.terms(None))
    return loads


def pull(caller: Caller, job: Job) -> tuple[Snapshot, pd.DataFrame | None]:
    """Read the book, and the remaining payments of its last plan if all has gone as planned."""
    store = caller.store
    require(caller, job.book, Right.CHANGE)
    catch_up(caller, job.book)
    if not job.what_if:
        apply_pending(caller, job.book)
    snapshot = graph.pull_ledger(store, job.book, job.policy.start_date, job.business_date)
    if not job.what_if:
        close_business_day(store, job.book, job.business_date, snapshot.version)
    modes = read_modes(store, job.book)
    terms = job.parties.terms(None) if job.parties.has_settings else modes.netting
    netting = Names.of(modes).netting(terms).model_copy(update={"rates": job.rates})
    if not job.policy.settlement.is_net:
        netting = netting.under_pairs
    snapshot = replace(snapshot, ledger=replace(snapshot.ledger, netting=netting))
    return snapshot, graph.kept_payments(store, snapshot, job.policy)


def outstanding_in(snapshot: Snapshot, loaded: Loaded | None) -> Outstanding:
    # An export's row may be in a currency in which the book holds nothing.
    exported_decimals = loaded.change.decimals if loaded else {}
    return Outstanding(
        {**exported_decimals, **snapshot.decimals},
        snapshot.exceptions,
        snapshot.in_flight,
        snapshot.rounds,
        snapshot.unsent,
        matching=loaded.matching if loaded else None,
    )


def list_stranded(
    caller: Caller, job: Job, verified: VerifiedPlan | None, outstanding: Outstanding
) -> Outstanding:
    """Bring the book's exceptions up to date with what the plan's least transfer strands."""
    doubts = stranded(verified) if verified else []
    was_listed = any(each.kind == BELOW_LEAST_TRANSFER for each in outstanding.exceptions)
    if job.what_if or not (doubts or was_listed):
        return outstanding
    with new_event(caller, job.book, REMAINDERS) as book:
        note_stranded(book, doubts)
    return replace(outstanding, exceptions=book.open_exceptions())


def plan_without_debts(caller: Caller, job: Job, snapshot: Snapshot) -> Plan | None:
    """A plan is still needed to return what a centre holds, or to supersede one that pays."""
    ledger = snapshot.ledger
    if ledger.cash["at_centre_minor"].any() or (
        not job.what_if and latest_plan_asks_for_more(caller.store, job.book)
    ):
        return with_transfers(empty_plan(with_fixed_days(job.policy, [])), ledger)
    return None


def publish(
    caller: Caller, job: Job, verified: VerifiedPlan, snapshot: Snapshot, run_id: str
) -> Run:
    return graph.publish(
        caller.store,
        verified,
        snapshot,
        run_id=run_id,
        business_date=job.business_date,
        what_if=job.what_if,
    )
