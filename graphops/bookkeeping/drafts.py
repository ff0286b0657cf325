"""Drafts: bank files that are written with a plan, of which nobody says whether they were sent."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Sequence

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.confirmed import confirmed_amounts, transfers_with_paid
from graphops.bookkeeping.instructions import (
    BankFile,
    Destination,
    bank_files,
    has_other_accounts,
    instructions_of,
    new_instruction,
    note_written,
    put_in_files,
)
from graphops.bookkeeping.movements import split_shares
from graphops.bookkeeping.netting.rounds import open_round
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import reserve
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    Instruction,
    PlannedPayment,
    PlanRecord,
)
from graphops.bookkeeping.release_check import PastReader, ReleaseCheck
from graphops.bookkeeping.set_offs import book_set_offs, set_off_obstacle
from graphops.bookkeeping.unsendable import hold_retired_currencies
from graphops.messages import counted, some


def write_drafts(
    book: Book, plan: PlanRecord, to: Destination, read_past: PastReader
) -> list[BankFile]:
    """Record a draft of each of the run's payments, and return the files of all its periods."""
    names, is_latest = Names.of(book.modes), book.runs[plan.id].is_latest
    plan, to = names.plan(plan), to._replace(accounts=names.accounts(to.accounts))
    book.decimals = {**plan.decimals, **book.decimals}
    if is_latest:
        withdraw_drafts(book)
    known = instructions_of(book, plan.id)
    accepted = {sent.message_id: sent.file for sent in known.values() if _is_accepted(sent)}
    days: dict[tuple[str, int], list[Instruction]] = defaultdict(list)
    passed = _checked(book, plan, to, read_past) if is_latest else plan.payments
    for planned, paid in transfers_with_paid(book, plan, passed):
        if not (draft := known.get(plan.slot_of(planned))):
            draft = new_instruction(book, plan, planned)
            draft = draft._replace(status="draft" if is_latest else "withdrawn", settled_minor=paid)
        if not draft.release and draft.status != "cancelled" and draft.message_id not in accepted:
            days[planned.debtor, planned.period].append(draft)
    unwritten, corrected = [], []
    for drafts in days.values():
        if any(has_other_accounts(draft, to.accounts) for draft in drafts):
            corrected += drafts
        elif not all(draft.message_id for draft in drafts):
            unwritten += drafts
    _note_corrected(book, corrected)
    written = [
        *put_in_files(book, unwritten, to, legacy_ids=plan.has_legacy_ids),
        *put_in_files(book, corrected, to),
    ]
    for draft in written:
        _record(book, draft)
    if any(planned.role == "pay-out" for planned in plan.payments):
        book.note(
            f"Send the files of {plan.centre!r} only once that day's pay-ins have arrived.",
            "drafted-pay-outs",
        )
    if not is_latest:
        book.note(
            f"The run {plan.id} is superseded. Send none of its bank files that have not gone out."
        )
    elif accepted:
        names_of_files = some(iter(sorted(accepted.values())), len(accepted))
        book.note(f"Not written again, as a bank has accepted them: {names_of_files}.")
    elif confirmed_amounts(book, plan.id):
        book.note("Some of these bank files are confirmed as paid. Do not send them again.")
    mine = [*instructions_of(book, plan.id).values(), *written]
    live = (book.instructions[sent.id] for sent in mine)
    wanted = [sent for sent in live if not (is_latest and sent.status == "withdrawn")]
    files = bank_files(book, (sent for sent in wanted if sent.message_id not in accepted))
    files = [file for file in files if file.content]
    note_written(book, files, to)
    return files


def _is_accepted(sent: Instruction) -> bool:
    """Whether a bank has booked the payment, or has taken its file and not rejected it since."""
    kinds = {status.kind for status in sent.statuses if status.message_id in ("", sent.message_id)}
    is_taken = "rejected" not in kinds and not kinds.isdisjoint(("received", "executed"))
    is_booked = any(seen.link in ("id", "sum") for seen in sent.sightings)
    return bool(sent.message_id) and (is_taken or is_booked)


def _checked(
    book: Book, plan: PlanRecord, to: Destination, read_past: PastReader
) -> Sequence[PlannedPayment]:
    """The payments that pass the check at release. The drafts of the others are withdrawn."""
    periods = range(1, len(plan.dates) + 1)
    check = ReleaseCheck(book, plan, periods, to.accounts, read_past)
    why = "may be paid already" if check.held else "is in a currency that banks no longer take"
    check.held |= hold_retired_currencies(book, plan, periods)
    if not check.held:
        return plan.payments
    # One debt that is paid already changes every set-off and every net.
    stops_all = check.stops_set_offs or any(check.holds_any(debt.shares) for debt in plan.netted)
    drafts = (sent for sent in instructions_of(book, plan.id).values() if sent.status == "draft")
    withdraw(book, [draft for draft in drafts if stops_all or check.holds_any(draft.shares)])
    passed = (
        []
        if stops_all
        else [planned for planned in plan.payments if not check.holds_any(planned.shares)]
    )
    left_out = counted(len(plan.payments) - len(passed), "payment")
    book.note(f"No bank file has {left_out}, as an invoice {why}. Plan again.")
    return passed


def _record(book: Book, draft: Instruction) -> None:
    taken = book.instructions.get(draft.id)
    if taken and taken.run_id != draft.run_id and draft.status != "draft":
        # A later plan has the very same payment, under this id.
        return
    if not taken or taken.run_id != draft.run_id:
        draft = draft._replace(shares=split_shares(draft.shares, draft.settled_minor)[1])
        if draft.settled_minor == draft.amount_minor:
            draft = draft._replace(status="settled")
    book.put_instruction(draft)


def _note_corrected(book: Book, corrected: list[Instruction]) -> None:
    if files := sorted({draft.file for draft in corrected}):
        book.note(
            f"An account has changed, so {some(iter(files), len(files))} now has a new message id. "
            "Send it only if the bank has not accepted the earlier one."
        )


def release_due_drafts(book: Book, today: dt.date, plan_of: Callable[[str], PlanRecord]) -> None:
    """Count the drafts whose day has come as released, with their run's set-offs."""
    due = [draft for draft in book.instructions.where("status", "draft") if draft.date <= today]
    book.read_ahead(due)
    follow_plans_of_drafts(book, due, plan_of)
    for draft in due:
        reserve(book, draft)
    if files := sorted({draft.file for draft in due}):
        book.note(
            f"{counted(len(due), 'payment')} in {some(iter(files), len(files))} now "
            f"count{'s' if len(due) == 1 else ''} as sent.",
            "drafts-sent",
        )


def follow_plans_of_drafts(
    book: Book, sent: Sequence[Instruction], plan_of: Callable[[str], PlanRecord]
) -> None:
    """A plan whose drafts have gone out is being followed, so its set-offs and nets hold."""
    names = Names.of(book.modes)
    for run_id in dict.fromkeys(draft.run_id for draft in sent):
        if book.runs[run_id].set_off_confirmed:
            continue
        plan = names.plan(plan_of(run_id))
        if obstacle := set_off_obstacle(book, plan):
            book.note(f"The set-offs of the run {run_id} are not booked. {obstacle}")
        else:
            book_set_offs(book, plan)
    for run_id, period in sorted(
        {(draft.run_id, draft.period) for draft in sent if draft.role in TRANSFER_ROLES}
    ):
        if (run_id, period) not in book.rounds:
            open_round(book, names.plan(plan_of(run_id)), period)


def withdraw_drafts(book: Book) -> list[Instruction]:
    """Withdraw the drafts of superseded plans, and say what to do if one has been sent."""
    drafts = book.instructions.where("status", "draft")
    return withdraw(book, [draft for draft in drafts if not book.runs[draft.run_id].is_latest])


def withdraw(book: Book, drafts: list[Instruction]) -> list[Instruction]:
    files = defaultdict(list)
    for draft in drafts:
        book.put_instruction(draft._replace(status="withdrawn"))
        files[draft.run_id].append(draft.file)
    for run_id, names in files.items():
        listed = sorted(set(names))
        book.note(
            f"Withdrawn, and not to be sent: {', '.join(listed)} of the run {run_id}.",
            "drafts-withdrawn",
            run=run_id,
        )
    return drafts
