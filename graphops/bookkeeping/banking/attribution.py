"""Which payment an entry is, where it has a batch's id or none."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from graphops.bank.transfers import advice_text
from graphops.bookkeeping.evidence import BankEntry, BankStatus, Side, Sighting
from graphops.bookkeeping.records import Instruction

_UNSENT = ("cancelled", "withdrawn")
_REJECTIONS = ("rejected", "duplicate")
_TEXT_START = 16


@dataclass(eq=False)
class Case:
    """A payment's evidence. The `entries` are certainly its own, and the `unplaced` may be."""

    sent: Instruction
    statuses: list[BankStatus]
    entries: list[Sighting]
    unplaced: list[Sighting] = field(default_factory=list)

    @property
    def is_rejected(self) -> bool:
        return any(status.kind == "rejected" for status in self.statuses)

    def own(self, like: Sighting) -> list[BankEntry]:
        """Its entries on that side and in that direction."""
        way = like.side, like.is_back
        return [own.entry for own in self.entries if (own.side, own.is_back) == way]

    def has_another(self, sighting: Sighting) -> bool:
        """Whether that report, or one of its kind, shows the payment in another entry."""
        entry = sighting.entry
        return any(
            own.report == entry.report
            or (own.form == entry.form and "" != own.reference != entry.reference != "")
            for own in self.own(sighting)
        )

    def was_seen_that_day(self, sighting: Sighting) -> bool:
        days = sighting.entry.day, sighting.entry.value_day
        return any(own.day in days for own in self.own(sighting))


@dataclass
class Attribution:
    """`others` are the entries that turn out not to be ours, each with a payment that it fitted."""

    cases: list[Case]
    others: list[tuple[Sighting, Instruction]] = field(default_factory=list)


def attribute(group: Iterable[Instruction]) -> Attribution:
    """Place the entries. The group must have every payment that one of its entries may be."""
    done = Attribution([_case(sent) for sent in sorted(group)])
    shared: dict[tuple[str, int], tuple[Sighting, list[Case]]] = {}
    for case in done.cases:
        for sighting in case.sent.sightings:
            if sighting.is_shared:
                shared.setdefault(sighting.entry.key, (sighting, []))[1].append(case)
    for sighting, cases in sorted(shared.values(), key=lambda item: _turn(item[0])):
        if sighting.link == "sum":
            _place_sum(sighting, cases)
        elif not _place_by_amount(sighting, cases):
            done.others.append((sighting, cases[0].sent))
    return done


def _turn(sighting: Sighting) -> tuple[object, ...]:
    """Ids claim their payments before amounts do, and a small sum before one that may hold it."""
    entry = sighting.entry
    is_by_amount, is_vague = sighting.link == "amount", not sighting.names_account
    return is_by_amount, sighting.is_back, entry.day, is_vague, sighting.ordered_minor, entry.key


def _case(sent: Instruction) -> Case:
    # A file that was corrected has a new message id, and what was said of the old one is past.
    earlier_files = set(sent.written) - {sent.message_id}
    statuses = [status for status in sent.statuses if status.message_id not in earlier_files]
    entries = [sighting for sighting in sent.sightings if sighting.link == "id"]
    return Case(sent, statuses, [*entries, *_sightings_of_schema_2(sent)])


def _sightings_of_schema_2(sent: Instruction) -> Iterator[Sighting]:
    """Graph schema 2 kept only the day on which each side's bank first showed each direction."""
    days: list[tuple[Side, bool, dt.date | None]] = [
        ("payer", False, sent.debited_on),
        ("payee", False, sent.credited_on),
        ("payer", True, sent.return_credited_on),
        ("payee", True, sent.return_debited_on),
    ]
    for position, (side, is_back, day) in enumerate(days):
        if day:
            amount = sent.amount_minor if is_back == (side == "payer") else -sent.amount_minor
            entry = BankEntry("schema 2", position, "", day, day, amount)
            yield Sighting(entry, "id", side, is_back, sent.amount_minor, 0)


def _place_sum(lump: Sighting, members: list[Case]) -> None:
    unclaimed = [case for case in members if not case.has_another(lump)]
    for chosen in (*_readings(lump, unclaimed), *_readings(lump, members)):
        total = sum(case.sent.amount_minor for case in chosen)
        if chosen and total == lump.ordered_minor and lump.transactions in (0, len(chosen)):
            for case in chosen:
                share = case.sent.amount_minor
                signed = share if lump.entry.amount_minor > 0 else -share
                entry = lump.entry._replace(amount_minor=signed)
                case.entries.append(lump._replace(entry=entry, ordered_minor=share))
            return
    for case in [case for case in members if not case.was_seen_that_day(lump)] or members:
        case.unplaced.append(lump)


def _readings(lump: Sighting, members: list[Case]) -> Iterator[list[Case]]:
    """The payments that one sum may stand for, the most likely first."""
    yield [case for case in members if case.was_seen_that_day(lump)]
    sent = [case for case in members if case.sent.status not in _UNSENT]
    for batch in (sent, members):
        stopped = {
            case for case in batch if any(status.kind in _REJECTIONS for status in case.statuses)
        }
        if lump.is_back:
            yield [case for case in batch if case in stopped]
        yield [case for case in batch if case not in stopped]
        yield batch
    alone = [case for case in members if case.sent.amount_minor == lump.ordered_minor]
    smaller = (case.sent.amount_minor for case in members)
    may_be_several = (
        sum(size for size in smaller if size < lump.ordered_minor) >= lump.ordered_minor
    )
    if len(alone) == 1 and (lump.transactions == 1 or not may_be_several):
        yield alone


def _place_by_amount(sighting: Sighting, cases: list[Case]) -> bool:
    """Place an entry that exactly one payment fits. Returns whether it is, or may be, ours."""
    # A payment that its bank has shown on another day is not this entry, unless it came back.
    cases = [
        case
        for case in cases
        if case.was_seen_that_day(sighting) or not case.own(sighting) or _is_undone(case, sighting)
    ]
    exact = [case for case in cases if case.sent.amount_minor == sighting.ordered_minor]
    unclaimed = [case for case in exact if not case.has_another(sighting)]
    if chosen := _the_one(sighting, unclaimed) or _picked_by_person(sighting, cases):
        chosen.entries.append(sighting)
        return True
    # While no other payment is due that day, the bank may have booked one of them twice.
    twice = [case for case in exact if sighting.names_account and case not in unclaimed]
    if any(case.sent.date == sighting.entry.day for case in unclaimed):
        twice = []
    doubtful = unclaimed + twice
    if not unclaimed:
        doubtful = [case for case in cases if case not in exact or sighting.names_account]
    for case in doubtful:
        case.unplaced.append(sighting)
    return bool(doubtful)


def _picked_by_person(sighting: Sighting, cases: Sequence[Case]) -> Case | None:
    """The payment that a person has confirmed or reversed in answer to the entry."""
    status = "returned" if sighting.is_back else "settled"
    for case in cases:
        is_answer = case.sent.decided_by > sighting.event and case.sent.status == status
        if case.was_seen_that_day(sighting):
            is_answer = any(
                own.amount_minor == sighting.entry.amount_minor for own in case.own(sighting)
            )
        if is_answer and not case.has_another(sighting):
            return case
    return None


def _is_undone(case: Case, sighting: Sighting) -> bool:
    """Whether the entry may book the payment again, after its bank has reversed it."""
    day, reversals = sighting.entry.day, case.own(sighting._replace(is_back=True))
    # A reversal with no id is placed after the debits, so one of that day may yet be its own.
    way_back = sighting.side, True, case.sent.amount_minor, day
    may_be_reversed = any(
        (seen.side, seen.is_back, seen.ordered_minor, seen.entry.day) == way_back
        for seen in case.sent.sightings
    )
    return not sighting.is_back and (may_be_reversed or any(x.day <= day for x in reversals))


def _the_one(sighting: Sighting, cases: Sequence[Case]) -> Case | None:
    if again := [case for case in cases if case.was_seen_that_day(sighting)]:
        return again[0]
    entry = sighting.entry
    if sighting.is_back:
        # What was never sent, and no bank has shown, cannot come back.
        fitting = [case for case in cases if case.entries or case.sent.status not in _UNSENT]
        # Another sender's id shows that the accounts pay this payee too.
        is_clear = sighting.names_account and not entry.sender_id
    else:
        fitting = [case for case in cases if case.sent.date in (entry.day, entry.value_day)]
        # A reference that is not ours may be another sender's, unless the text is ours too.
        is_ours = all(has_text_of(entry, case.sent) for case in fitting)
        is_clear = not entry.sender_id or (sighting.names_account and is_ours)
    if not is_clear or len(fitting) != 1:
        return None
    (case,) = fitting
    if not has_text_of(entry, case.sent) and any(has_text_of(entry, x.sent) for x in cases):
        return None
    # A bank that debits a batch gross credits a rejected payment back.
    is_debited = sighting.is_back and bool(case.own(sighting._replace(is_back=False)))
    is_stopped = (case.is_rejected and not is_debited) or case.sent.status in _UNSENT
    return None if is_stopped or case.own(sighting) else case


def has_text_of(entry: BankEntry, sent: Instruction) -> bool:
    """Whether the entry has the payment's reference or the start of its text, or no text at all."""
    shown, written, advice = (
        "".join(text.upper().split())
        for text in (entry.text, sent.remittance, advice_text(sent.id))
    )
    return not shown or advice in shown or (sent.reference or written[:_TEXT_START]) in shown


def sharing_evidence(names: Iterable[str], known: Iterable[Instruction]) -> list[Instruction]:
    """The named payments, and all that an entry or a status ties to them."""
    by_id, holders = {}, defaultdict(list)
    for sent in known:
        by_id[sent.id] = sent
        for key in _shared_keys(sent):
            holders[key].append(sent.id)
    group, waiting = {}, list(names)
    while waiting:
        if (name := waiting.pop()) not in group:
            group[name] = by_id[name]
            waiting += [
                other for key in _shared_keys(by_id[name]) for other in holders.pop(key, ())
            ]
    return list(group.values())


def _shared_keys(sent: Instruction) -> list[object]:
    entries = (sighting.entry.key for sighting in sent.sightings if sighting.is_shared)
    return [*entries, *(status.name for status in sent.statuses)]
