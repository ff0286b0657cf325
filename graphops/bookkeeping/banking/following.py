"""Bringing payments into line with their evidence: their status, cash and exceptions."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from graphops.bookkeeping.banking.attribution import Case, attribute, sharing_evidence
from graphops.bookkeeping.banking.other_payments import record_other_payments
from graphops.bookkeeping.banking.payment_cash import follow_cash, with_cash_moves
from graphops.bookkeeping.banking.statements import book_other_entries
from graphops.bookkeeping.banking.verdict import Doubt, Verdict, judge
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import BankEntry, other_side
from graphops.bookkeeping.exceptions import BANK_ENTRY, FAILED_PAY_IN, PAYEE_NAME
from graphops.bookkeeping.instructions import describe
from graphops.bookkeeping.movements import joined_shares, split_shares
from graphops.bookkeeping.netting.rounds import netted_of
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import end_flight, payment_of, reserve, settle
from graphops.bookkeeping.records import (
    FAILED,
    TRANSFER_ROLES,
    ExceptionRecord,
    Holder,
    Instruction,
    Payment,
    Shares,
    Status,
)
from graphops.bookkeeping.undoing import book_return, take_back_payment
from graphops.messages import quoted

_PAYMENTS_NAMED = 5


def decide(book: Book, names: Iterable[str]) -> None:
    """A person has said what became of these payments. That answers the doubts about them."""
    known = (book.instructions.get(name) for name in set(names))
    reported = [sent for sent in known if sent and sent.has_evidence]
    for sent in reported:
        book.put_instruction(sent._replace(decided_by=book.event.number))
    follow_evidence(book, [sent.id for sent in reported])


def follow_evidence(book: Book, names: Collection[str]) -> list[Case]:
    """Judge these payments and those that share evidence with them, and book what follows."""
    if not names:
        return []
    group = _with_decisions(book, sharing_evidence(names, _neighbours(book, names)))
    paid = book.payments.among("instruction", (sent.id for sent in group))
    book.payments.read("reverses", (payment.id for payment in paid))
    book.read_ahead([*group, *paid])
    placed, doubts = attribute(group), []
    counted: set[object] = set()
    for case in placed.cases:
        name = case.sent.id
        book.put_instruction(with_cash_moves(book, book.instructions[name]))
        verdict = judge(case, _told(book, name))
        if not _is_decided(case, verdict):
            _book_verdict(book, case, verdict)
            doubts += [(doubt, name) for doubt in verdict.doubts]
        follow_cash(book, book.instructions[name], verdict, case.unplaced, counted)
    _raise_exceptions(book, placed.cases, doubts)
    _book_loose_entries(book, placed.cases)
    record_other_payments(
        book,
        [
            (sent.holder(sighting.side), sent.holder(other_side(sighting.side))[0], sighting.entry)
            for sighting, sent in placed.others
            if sighting.side and sighting.names_account
        ],
    )
    return placed.cases


def _neighbours(book: Book, names: Collection[str]) -> list[Instruction]:
    """These payments, and at least all that their evidence ties to them, directly or not.

    A batch or a file has one payer, and an entry with no id names the payers that it may mean.
    """
    own_names, found = Names.of(book.modes), dict[str, Instruction]()
    book.instructions.read_keys(names)
    reached = [book.instructions[name] for name in sorted(names)]
    while new := [sent for sent in reached if sent.id not in found]:
        found |= {sent.id: sent for sent in new}
        places, whole_runs = set[tuple[str, str]](), set[str]()
        for sent in new:
            for status in sent.statuses:
                places.update((sent.debtor, run) for run in status.runs or [sent.run_id])
            for seen in (seen for seen in sent.sightings if seen.link != "id"):
                runs, payers = seen.runs or [sent.run_id], seen.payers or [sent.debtor]
                places.update((own_names.party(payer), run) for payer in payers for run in runs)
                # An earlier version did not keep the payers.
                whole_runs.update(runs if seen.link == "amount" and not seen.payers else ())
        reached = book.instructions.among("debtor_and_run", places)
        reached += book.instructions.among("run_id", whole_runs)
    return list(found.values())


def _with_decisions(book: Book, group: list[Instruction]) -> list[Instruction]:
    """To resolve an exception is to decide the payments that it names."""
    resolved_by: Counter[str] = Counter()
    for record in book.exceptions.values():
        if (record.kind, record.status) == (BANK_ENTRY, "resolved"):
            resolved_by |= Counter(dict.fromkeys(record.instructions, record.ended_by))
    return [
        sent._replace(decided_by=max(sent.decided_by, resolved_by[sent.id]))
        if sent.id in resolved_by
        else sent
        for sent in group
    ]


def _told(book: Book, name: str) -> list[Payment]:
    """What a person, an export or an earlier release has booked, unless a person took it back."""
    told = []
    for payment in book.history_of(name):
        reversal = book.reversal_of(payment)
        was_mistake = reversal and not reversal.is_return and not reversal.by_evidence
        if not (payment.by_evidence or was_mistake) and payment.is_return == bool(payment.reverses):
            told.append(payment)
    return told


def _is_decided(case: Case, verdict: Verdict) -> bool:
    """Whether a person has had the last word."""
    events = [piece.event for piece in (*verdict.entries, *case.unplaced)]
    events += [status.event for status in case.statuses]
    return case.sent.decided_by > max(events, default=0)


def _book_verdict(book: Book, case: Case, verdict: Verdict) -> None:
    name = case.sent.id
    if verdict.status == "undecided":
        _take_back(book, [payment for payment in book.payments_of(name) if payment.by_evidence])
        sent = book.instructions[name]
        is_with_bank = bool(case.entries or case.statuses) and sent.status != "cancelled"
        if sent.status in FAILED or (is_with_bank and sent.status in ("draft", "withdrawn")):
            reserve(book, _to_pay_again(book, sent)._replace(reason=""))
    elif verdict.status == "settled":
        _settle(book, name, verdict)
    else:
        _fail(book, name, verdict)


def _settle(book: Book, name: str, verdict: Verdict) -> None:
    sent = book.instructions[name]
    if sent.status == "settled":
        return
    sent = _to_pay_again(book, sent)._replace(reason="")
    settle(book, sent, payment_of(sent, verdict.paid_on)._replace(by_evidence=True))
    failure = book.open_exception(FAILED_PAY_IN, sent.debtor)
    if failure and name in failure.instructions:
        book.clear_exception(failure.kind, failure.subject)


def _fail(book: Book, name: str, verdict: Verdict) -> None:
    if book.instructions[name].status not in FAILED:
        if verdict.status == "returned" or verdict.paid_on:
            _settle(book, name, verdict)
            for payment in book.payments_of(name):
                day = verdict.failed_on or payment.date
                book_return(book, payment, day, verdict.reason, by_evidence=True)
        else:
            _take_back(book, book.payments_of(name))
            if (sent := book.instructions[name]).status != "cancelled":
                end_flight(book, sent, "rejected", verdict.failed_on, verdict.reason)
    if (sent := book.instructions[name]).status in FAILED:
        status: Status = "returned" if verdict.status == "returned" else "rejected"
        book.put_instruction(sent._replace(status=status, reason=verdict.reason or sent.reason))


def _take_back(book: Book, payments: Sequence[Payment]) -> None:
    for payment in reversed(payments):
        take_back_payment(book, payment, by_evidence=True)


def _to_pay_again(book: Book, sent: Instruction) -> Instruction:
    """A payment that came back has its invoices again, for the bank may book it anew."""
    if sent.status not in FAILED or not sent.settled_minor or book.payments_of(sent.id):
        return sent
    returned = (payment for payment in book.history_of(sent.id) if payment.is_return)
    latest_first = [
        (name, -share) for payment in reversed(list(returned)) for name, share in payment.shares
    ]
    shares = split_shares(tuple(latest_first), min(sent.settled_minor, sent.amount_minor))[0]
    return sent._replace(shares=joined_shares(shares, sent.shares), settled_minor=0)


def _raise_exceptions(book: Book, cases: list[Case], doubts: list[tuple[Doubt, str]]) -> None:
    """Raise an exception for each subject of doubt, and clear those that the evidence has ended."""
    by_subject = defaultdict(list)
    for doubt, name in doubts:
        by_subject[doubt.subject].append((doubt, book.instructions[name]))
    raised = {_raise_doubt(book, alike) for alike in by_subject.values()}
    raised.update(_raise_name_mismatch(book, case) for case in cases)
    judged = {case.sent.id for case in cases}
    for record in book.open_exceptions([BANK_ENTRY, PAYEE_NAME]):
        is_answered = record.id not in raised and judged.issuperset(record.instructions)
        if record.source == "evidence" and is_answered:
            book.clear_exception(record.kind, record.subject)


def _in_words(book: Book, doubt: Doubt, sent: Instruction) -> str:
    if not doubt.entry:
        return doubt.problem
    entry, side = doubt.entry.entry, doubt.entry.side
    account = f" in the account of {sent.holder(side)[0]!r}" if side else ""
    amount = book.money(entry.amount_minor, sent.currency)
    return f"The entry of {amount} on {entry.day}{account} {doubt.problem}"


def _raise_doubt(book: Book, alike: list[tuple[Doubt, Instruction]]) -> str:
    """Raise one exception for doubts with one subject, and return its id."""
    doubt, found = alike[0][0], list(dict.fromkeys(sent for _, sent in alike))
    problems = sorted({_in_words(book, *about) for about in alike})
    listed = (f"{sent.id}, {describe(book, sent)}, {sent.status}" for sent in found)
    detail = (
        f"{'. '.join(problems)}: {'; '.join(list(listed)[:_PAYMENTS_NAMED])}. Ask the bank, and "
        "then confirm, cancel or reverse it."
    )
    holds = sorted({name for sent in found for name, _ in _invoices_of(book, sent)})
    record = ExceptionRecord(
        "",
        BANK_ENTRY,
        doubt.subject,
        detail,
        *found[0].pair,
        found[0].amount_minor,
        holds=tuple(holds),
        instructions=tuple(sent.id for sent in found),
        source="evidence",
    )
    old = _asked_by_schema_2(book, doubt, found)
    if old and old.status == "open":
        book.exceptions[old.id] = record._replace(
            id=old.id, subject=old.subject, raised_by=old.raised_by
        )
    return (old or book.raise_exception(record, problems)).id


def _asked_by_schema_2(
    book: Book, doubt: Doubt, found: list[Instruction]
) -> ExceptionRecord | None:
    """There, a subject had the entry's day or the status's id, and ended with a payment's id."""
    about = f"'{doubt.entry.entry.day}')" if doubt.entry else doubt.subject
    endings = tuple(f"{about} {sent.id}" for sent in found)
    asked = (old for old in book.exceptions.values() if old.status != "cleared")
    return next((old for old in asked if old.subject.endswith(endings)), None)


def _invoices_of(book: Book, sent: Instruction) -> Shares:
    """A transfer has no invoices of its own, so it has those of its round."""
    of_round = book.rounds.get((sent.run_id, sent.period))
    if sent.role in TRANSFER_ROLES and of_round:
        return tuple(share for netted in netted_of(book, of_round) for share in netted.shares)
    paid = (share for payment in book.history_of(sent.id) for share in payment.shares)
    return (*sent.shares, *paid)


def _raise_name_mismatch(book: Book, case: Case) -> str:
    """Verification of Payee rejects nothing, so the payment stays as it is."""
    sent = book.instructions[case.sent.id]
    reasons = sorted({status.reason for status in case.statuses if status.kind == "name-mismatch"})
    if not reasons or sent.status in (*FAILED, "cancelled"):
        return ""
    detail = (
        f"The bank cannot confirm the payee's name in the payment {sent.id}, "
        f"{describe(book, sent)}: {', '.join(map(quoted, reasons))}. It has not rejected it."
    )
    record = ExceptionRecord("", PAYEE_NAME, sent.id, detail, *sent.pair, sent.amount_minor)
    return book.raise_exception(record._replace(instructions=(sent.id,), source="evidence")).id


def _book_loose_entries(book: Book, cases: list[Case]) -> None:
    """An entry that no payment has taken still moves its account's cash."""
    taken = {own.entry.key for case in cases for own in case.entries}
    loose: dict[Holder, set[BankEntry]] = defaultdict(set)
    for case in cases:
        for sighting in case.sent.sightings:
            if sighting.side and sighting.is_shared:
                entries = loose[case.sent.holder(sighting.side)]
                entries.update(() if sighting.entry.key in taken else [sighting.entry])
    book_other_entries(book, loose, without=taken)
