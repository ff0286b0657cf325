"""Planning again before a release, so that one party's dispute does not stop everyone's money."""

import uuid
from dataclasses import replace
from typing import NamedTuple

from flows.service import planning
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.job import Job
from flows.service.pending import apply_pending
from flows.service.release_log import catch_up
from graphops.bookkeeping.controls.requests import begin_trial, open_requests
from graphops.bookkeeping.release import is_overtaken, require_period
from graphops.messages import Note
from graphops.store import Run, book_lock, rebuild_plan
from graphops.store.book.reading import read_book, read_events
from graphops.store.runs.archive import record_of
from graphops.verify import verify
from optim.clearing import clear

# A load that spoils a plan is followed by a plan of its own, or is the treasurer's to judge.
_BY_PEOPLE = ("hold", "dispute", "upload", "accept")


class Current(NamedTuple):
    """The run and period to release. If they are not those that were asked for, `notes` say so."""

    run: Run
    period: int
    notes: tuple[Note, ...] = ()


def why_overtaken(caller: Caller, run: Run, period: int) -> str:
    """How a hold, a dispute or an upload since stands in the way of that period, if one does.

    What has been asked for already stays as the approvers see it.
    """
    store, name = caller.store, run.book
    require(caller, name, Right.CHANGE)
    with book_lock(store, name):
        since = (x for x in read_events(store, name).values() if x.book_version > run.book_version)
        if run.what_if or not any(event.kind in _BY_PEOPLE for event in since):
            return ""
        plan = record_of(run, rebuild_plan(store, run))
        require_period(plan, period)
        book = read_book(store, name)
        is_asked_for = any(request.run_id == run.id for request in open_requests(book))
        begin_trial(book)
        return "" if is_asked_for else is_overtaken(book, plan, period)


def current_run(caller: Caller, run: Run, period: int) -> Current:
    """The run, or if it is overtaken a new one, with its policy and rates and from that day."""
    store, name = caller.store, run.book
    require(caller, name, Right.CHANGE)
    with book_lock(store, name):
        catch_up(caller, name)
        apply_pending(caller, name)
        if not (cause := why_overtaken(caller, run, period)):
            return Current(run, period)
        earlier = rebuild_plan(store, run)
        policy = run.policy.model_copy(update={"start_date": run.dates[period - 1]})
        job = Job(book=name, policy=policy, business_date=run.business_date, by=caller.name)
        snapshot, _ = planning.pull(caller, job)
        terms = earlier.ledger.netting
        rules = terms.rules | snapshot.ledger.netting.under_pairs.rules
        ledger = replace(snapshot.ledger, netting=terms.model_copy(update={"rules": rules}))
        snapshot = replace(snapshot, ledger=ledger)
        if ledger.liabilities.empty:
            new_plan = planning.plan_without_debts(caller, job, snapshot)
        else:
            new_plan = clear(ledger, policy)
        if new_plan is None:
            return Current(run, period)
        verified = verify(new_plan, ledger, policy)
        new = planning.publish(caller, job, verified, snapshot, str(uuid.uuid4()))
    text = f"The book was planned again, because {cause}. The new run is {new.id}."
    return Current(new, 1, (Note(text, "folder-unwritten", {"run": new.id}),))
