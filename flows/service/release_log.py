"""Keeping a book and its release log in step, whichever of the two is behind."""

import logging
import zipfile
from collections.abc import Iterable

from flows.service.caller import Caller
from flows.service.log_folder import LogFolder
from graphops.bookkeeping import release_log as rules
from graphops.bookkeeping.exceptions import LOST_RELEASE
from graphops.bookkeeping.release_log import LogEntry
from graphops.errors import VerificationError
from graphops.ledger import Ledger
from graphops.messages import counted
from graphops.plan import Plan
from graphops.store import Run, book_lock, list_runs
from graphops.store.book.directory import book_version
from graphops.store.book.reading import read_book, read_events, read_modes
from graphops.store.changing import changing
from graphops.store.lease import Lease
from graphops.store.plans.copies import RunHead, pack_plan, read_head, restore_run
from graphops.store.plans.prune import discard_unfinished
from graphops.store.runs import find_run
from graphops.store.runs.archive import stored_plan

_log = logging.getLogger(__name__)


def log_of(caller: Caller, book: str) -> LogFolder:
    root = caller.settings.book(book).release_log or caller.settings.release_log
    return LogFolder(root, read_modes(caller.store, book).book_id)


def catch_up(caller: Caller, name: str) -> None:
    """Take back what the book lacks of its log, and then fill the log if that lags."""
    store = caller.store
    if not book_version(store, name) or _is_in_step(caller, name):
        return
    with book_lock(store, name) as lease:
        log = log_of(caller, name)
        if lacked := rules.lacked_by_book(read_events(store, name), log.names()):
            _recover(caller, lease, log, lacked)
        if rules.is_lagging(read_events(store, name), log.names()):
            append(caller, log, rules.whole_entry(read_book(store, name)))
            _log.warning(
                "warning: the release log in %s lacked payments of the book %r, and was filled "
                "from the book.",
                log.path,
                name,
            )


def needs_approval(caller: Caller, name: str) -> bool:
    """Whether the book has controls. A backup from before them takes them back first."""
    catch_up(caller, name)
    return bool(read_modes(caller.store, name).approvals)


def append(caller: Caller, log: LogFolder, entry: LogEntry) -> None:
    """The entry comes last, so that the log has every run that one of its entries names."""
    live = {x.run_id for x in entry.records.instructions if x.status in ("draft", "released")}
    for run_id in sorted(entry.run_ids):
        if not log.has_run(run_id) and (run := find_run(caller.store, run_id)):
            # A whole book may have years of plans, and only those in use are worth their room.
            is_needed = run.status == "published" and (run_id in live or run.latest)
            packed = pack_plan(*stored_plan(caller.store, run)) if is_needed else None
            log.keep_run(read_head(caller.store, run), packed)
    log.append(entry)


def keep_plan(caller: Caller, run: Run, plan: Plan, ledger: Ledger) -> None:
    """Log a plan that is at hand, so that its first event need not read it again."""
    log = log_of(caller, run.book)
    if not log.has_run(run.id):
        log.keep_run(read_head(caller.store, run), pack_plan(plan, ledger))


def _is_in_step(caller: Caller, name: str) -> bool:
    """It takes no lock, so that a what-if does not wait for the night."""
    if not read_modes(caller.store, name).book_id:
        return False
    events, names = read_events(caller.store, name), log_of(caller, name).names()
    return not rules.lacked_by_book(events, names) and not rules.is_lagging(events, names)


def _recover(caller: Caller, lease: Lease, log: LogFolder, lacked: list[str]) -> None:
    store, name = caller.store, lease.book
    entries = {entry_name: log.read(entry_name) for entry_name in lacked}
    known = {run.id for run in list_runs(store, name)}
    readable = [entry for entry in entries.values() if entry]
    wanted = {run_id for entry in readable for run_id in entry.run_ids} - known
    heads = {run_id: head for run_id in wanted if (head := log.read_head(run_id))}
    complete = (entry for entry in readable if entry.run_ids <= known | heads.keys())
    chain = rules.continuing(read_events(store, name), complete)
    _restore_runs(lease, log, (heads[x] for entry in chain for x in entry.run_ids - known))
    taken = {entry.name for entry in chain}
    others = {entry_name: entry for entry_name, entry in entries.items() if entry_name not in taken}
    what = f"{counted(len(chain), 'entry', 'entries')} of the release log"
    last_number = rules.number_of(lacked[-1])
    with changing(store, name, rules.RECOVERY, caller.name, what) as book:
        rules.recover(book, chain, others, last_number)
    held = [x for x in book.open_exceptions([LOST_RELEASE]) if x.raised_by > last_number]
    _log.warning(
        "warning: the book %r was behind its release log, and has taken back %s.%s",
        name,
        counted(len(chain), "event"),
        "".join(f" Exception {record.id}: {record.detail}" for record in held[:10]),
    )


def _restore_runs(lease: Lease, log: LogFolder, heads: Iterable[RunHead]) -> None:
    distinct = {head.run.id: head for head in heads}
    for head in sorted(distinct.values(), key=lambda head: head.run.published_at):
        discard_unfinished(lease)
        try:
            restore_run(lease, head, log.read_plan(head.run.id))
        except (zipfile.BadZipFile, VerificationError):
            restore_run(lease, head, None)
