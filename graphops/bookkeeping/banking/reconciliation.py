"""Reconciling: storing what banks report, and booking what follows from all that they have said."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from graphops.bank.accounts import Accounts
from graphops.bank.reports import BankReport, Statement, Status
from graphops.bookkeeping.banking.following import follow_evidence
from graphops.bookkeeping.banking.holders import Holders
from graphops.bookkeeping.banking.linking import Linker, ids_of
from graphops.bookkeeping.banking.other_payments import Seen, record_other_payments
from graphops.bookkeeping.banking.statements import (
    book_other_entries,
    book_statement,
    watch_centre,
)
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.drafts import follow_plans_of_drafts
from graphops.bookkeeping.evidence import BankEntry, StatusKind
from graphops.bookkeeping.exceptions import BANK_ENTRY, BANK_FILE
from graphops.bookkeeping.indexes import SHORT_ID, short_id
from graphops.bookkeeping.records import ExceptionRecord, Holder, Instruction, PlanRecord
from graphops.messages import counted

Outcome = Literal["settled", "returned", "rejected", "in flight", "in doubt", "known"]

_RECEIPTS: dict[str, StatusKind] = {
    **dict.fromkeys(("ACSC", "ACCC"), "executed"),
    **dict.fromkeys(("RVNM", "RVMC", "RVNA"), "name-mismatch"),
}
_NAME_CHECKS = {"RVNM": "no match", "RVMC": "a close match", "RVNA": "no check was possible"}


@dataclass
class Reconciliation:
    """What became of each payment that the reports concern. One that is `known` is as it was.

    `counts` has the outcomes, and how many entries are `pending`, `others` or `unclear`, and how
    many `balances` were set.
    """

    outcomes: list[tuple[Instruction, Outcome]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


def ids_in(reports: Sequence[BankReport]) -> set[str]:
    """All by which the reports may name our payments."""
    statements = (statement for report in reports for statement in report.statements)
    booked = (ids_of(booking) for statement in statements for booking in statement.bookings)
    statuses = (ids_of(status) for report in reports for status, _ in _statuses(report))
    return set[str]().union(*booked, *statuses)


def _read_ahead(book: Book, holders: Holders, reports: Sequence[BankReport]) -> None:
    statements = [statement for report in reports for statement in report.statements]
    names = (name for name in ids_in(reports) if len(name) >= SHORT_ID)
    book.instructions.read("short_id", map(short_id, names))
    others = (booking.other_account for statement in statements for booking in statement.bookings)
    holders.read_ahead([*(statement.account for statement in statements), *others])
    parties = {party for of in statements for party in holders.of(of.account, of.currency)}
    book.accounts.read("entity", parties & book.parties)
    book.flows.read("entity", parties)


def reconcile(
    book: Book,
    reports: Sequence[BankReport],
    accounts: Accounts | None,
    plan_of: Callable[[str], PlanRecord],
    centre: str = "",
    settles_up: bool = False,
) -> Reconciliation:
    """`centre` is the netting centre of the latest plan, which may have none, or settle up."""
    holders, done, had_cash = Holders(book, accounts), Reconciliation(), book.has_cash
    _read_ahead(book, holders, reports)
    linker = Linker(book, holders)
    others: dict[Holder, list[BankEntry]] = defaultdict(list)
    transfers: list[Seen] = []
    for report in reports:
        for note in report.notes:
            book.note(f"{report.source}: {note}")
        for status, kind in _statuses(report):
            if not linker.link_status(status, kind) and kind in ("rejected", "duplicate"):
                done.counts["others"] += 1
                place, name = f"{report.source}, {status.place}", ids_of(status)[0]
                book.note(f"{place}: the book has no payment {name!r}.")
        for statement in report.statements:
            entries = linker.link_statement(statement, report.source)
            done.counts["pending"] += sum(booking.is_pending for booking in statement.bookings)
            done.counts["others"] += len(entries)
            transfers += _with_parties(holders, statement, entries)
            if holder := _book_balances(book, holders, statement, report.source, done):
                others[holder] += entries
    watch_centre(book, centre)
    cases = follow_evidence(book, linker.named)
    before = {case.sent.id: case.sent for case in cases}
    book_other_entries(book, others)
    record_other_payments(book, transfers, centre, settles_up)
    sent = [book.instructions[case.sent.id] for case in cases]
    gone_out = [
        payment
        for payment in sent
        if before[payment.id].status == "draft" and payment.status != "draft"
    ]
    follow_plans_of_drafts(book, gone_out, plan_of)
    if linker.named or others:
        book.modes = book.modes._replace(is_told=True)
    if book.has_cash and not had_cash:
        book.note(
            "The book now has balances, so cash is no longer assumed. A party with none has 0."
        )
    _add_outcomes(book, done, [(before[after.id], after) for after in sent], linker.named)
    return done


def _statuses(report: BankReport) -> Iterator[tuple[Status, StatusKind]]:
    for status in report.rejections:
        yield status, "duplicate" if status.is_duplicate else "rejected"
    for status in report.doubts:
        yield status, "may-be-rejected"
    for status in report.receipts:
        kind = _RECEIPTS.get(status.code, "received")
        finding = ": ".join(filter(None, (_NAME_CHECKS.get(status.code), status.reason)))
        yield status._replace(reason=finding if kind == "name-mismatch" else ""), kind


def _with_parties(
    holders: Holders, statement: Statement, entries: Sequence[BankEntry]
) -> Iterator[Seen]:
    """The entries with their parties, but for those whose other account is known not to be ours."""
    currency = statement.currency
    own = holders.of(statement.account, currency)
    for entry in entries:
        others = holders.of(entry.other_account, currency) if entry.other_account else set()
        if entry.other_account and not others and holders.are_listed:
            continue
        for party in sorted(own) or [""]:
            yield from (((party, currency), other, entry) for other in sorted(others) or [""])


def _book_balances(
    book: Book, holders: Holders, statement: Statement, source: str, done: Reconciliation
) -> Holder | None:
    """Returns the holder whose cash the statement is, if it is anyone's."""
    currency = statement.currency
    about = f"The statement {statement.id!r} of the account {statement.account}"
    if statement.faults:
        detail = f"{about} is not used as cash. {' '.join(statement.faults)}"
        book.raise_exception(ExceptionRecord("", BANK_FILE, about, detail))
        book.note(f"{source}: {detail}")
        return None
    if currency not in book.decimals:
        book.note(f"{source}: {about} is in {currency}, in which the book has nothing.")
        return None
    parties = holders.with_cash_in(statement.account, currency)
    if len(parties) == 1:
        holder = parties.pop(), currency
        done.counts["balances"] += book_statement(book, holder, statement, source, is_current=True)
        return holder
    owners = counted(len(parties), "party", "parties")
    book.note(f"{source}: {about} belongs to {owners}, so it is not used as cash.")
    for account in [] if parties else book.accounts.where("has_gaps", True):
        if account.currency == currency:
            book_statement(book, (account.entity, currency), statement, source, is_current=False)
    return None


def _add_outcomes(
    book: Book,
    done: Reconciliation,
    changes: Sequence[tuple[Instruction, Instruction]],
    named: set[str],
) -> None:
    doubts = [
        record
        for record in book.open_exceptions([BANK_ENTRY])
        if named.intersection(record.instructions)
    ]
    in_doubt = {name for record in doubts for name in record.instructions}
    for before, after in changes:
        outcome: Outcome = "known"
        if after.id in in_doubt:
            outcome = "in doubt"
        elif after.status == "released":
            outcome = "in flight"
        elif after.status != before.status and after.status in ("settled", "returned", "rejected"):
            outcome = after.status
        if after.id in named or after.status != before.status:
            done.outcomes.append((after, outcome))
            done.counts[outcome] += 1
    done.counts["unclear"] = len(doubts)
