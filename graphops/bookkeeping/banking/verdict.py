"""What has become of a payment, by all of its evidence.

The payer's account decides. The payee's credit or a person's word stands for its one debit until
the payer's bank reports. Under doubt, the payment gets the status that frees no invoice.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from graphops.bookkeeping.banking.attribution import Case
from graphops.bookkeeping.evidence import (
    BankStatus,
    Side,
    Sighting,
    counted_once,
    may_be_more,
    same_entries,
)
from graphops.bookkeeping.records import Payment
from graphops.messages import quoted


class Doubt(NamedTuple):
    """Doubts with one `subject` make one exception. `entry` is the one that `problem` is about."""

    subject: str
    problem: str
    entry: Sighting | None = None


class Verdict(NamedTuple):
    """With the status `undecided`, no bank has executed or refused the payment.

    `entries` are the payment's own, each once, and `charges` those of them that are charges.
    """

    status: Literal["undecided", "settled", "returned", "rejected"]
    paid_on: dt.date | None
    failed_on: dt.date | None
    reason: str
    entries: list[Sighting]
    charges: list[Sighting]
    doubts: list[Doubt]


def judge(case: Case, told: Sequence[Payment]) -> Verdict:
    """`told` are the payment's bookings and returns that no evidence on record has made."""
    return _Judge(case, told).verdict()


class _Judge:
    def __init__(self, case: Case, told: Sequence[Payment]) -> None:
        self._case, self._sent = case, case.sent
        self._entries, self._may_be_more = _each_once(case.entries, case.sent.amount_minor)
        self._debits, self._credits = (self._whole("payer", back) for back in (False, True))
        self._receipts, self._refunds = (self._whole("payee", back) for back in (False, True))
        self._told_paid = [payment for payment in told if not payment.reverses]
        self._told_back = [payment for payment in told if payment.reverses]
        # A person who confirms a payment after its rejection knows better.
        confirmed_by = max((payment.event for payment in self._told_paid), default=0)
        self._rejections = [
            status
            for status in case.statuses
            if status.kind == "rejected" and status.event > confirmed_by
            if not self._doubt_about(status)
        ]

    def verdict(self) -> Verdict:
        is_told = (
            sum(payment.amount_minor for payment in self._told_paid) >= self._sent.amount_minor
        )
        has_stand_in = self._receipts or (is_told and not self._rejections)
        debits = len(self._debits) or int(bool(has_stand_in))
        told_back = -sum(payment.amount_minor for payment in self._told_back)
        net = debits - (len(self._credits) or int(told_back >= self._sent.amount_minor))
        problem = self._problem(debits, net)
        status: Literal["undecided", "settled", "returned", "rejected"]
        if not debits:
            status = "rejected" if self._rejections else "undecided"
        elif net > 0 or (net == 0 and problem):
            status = "settled"
        else:
            status = "rejected" if self._rejections else "returned"
        doubts = [Doubt(self._sent.id, problem)] if problem else []
        doubts += [*self._odd_entries(), *self._unplaced(status), *self._odd_statuses(status)]
        paid_on = min((own.entry.day for own in self._debits or self._receipts), default=None)
        failures = [(own.entry.day, own.reason) for own in self._credits]
        failures = failures or [(rejection.day, rejection.reason) for rejection in self._rejections]
        failed_on, reason = max(failures, default=(None, ""))
        reason = max((rejection.reason for rejection in self._rejections), default=reason)
        charges = [
            own for own in self._entries if self._is_charge(own) and own.entry.amount_minor < 0
        ]
        return Verdict(status, paid_on, failed_on, reason, self._entries, charges, doubts)

    def _whole(self, side: Side, is_back: bool) -> list[Sighting]:
        """The entries of the whole payment, in their order. A credit may have lost charges."""
        amount = self._sent.amount_minor
        least = (amount + 1) // 2 if (side, is_back) == ("payee", False) else amount
        found = (own for own in self._entries if (own.side, own.is_back) == (side, is_back))
        whole = (own for own in found if least <= own.ordered_minor <= amount)
        return sorted(whole, key=lambda own: own.entry.day)

    def _problem(self, debits: int, net: int) -> str:
        """Why the entries do not add up to one payment or to none, if they do not."""
        received = max(len(self._receipts), 1) - len(self._refunds)
        if net > 1:
            return f"The payer's bank has debited a payment {net} times"
        if net < 0 or (self._refunds and not debits):
            return "A bank shows the return of a payment whose debit no report shows"
        if net == 1 and self._rejections:
            return "The bank rejects a payment, although an account shows it"
        if net == 1 and received < 1:
            return "The payee's bank has sent a payment back, and the payer's does not show that"
        if received > 1:
            return f"The payee's bank has credited a payment {received} times"
        if net or not self._credits:
            return ""
        came_back = self._credits[-1].entry.day
        if received == 1 and self._receipts and self._receipts[-1].entry.day > came_back:
            return "The payee's bank has credited a payment after the payer's took it back"
        if self._may_be_more and self._debits[-1].entry.day == came_back:
            return "Notifications with no references do not show if a payment was made again"
        if self._may_lack_a_debit() and not (self._rejections or self._told_back):
            return "The payer's bank has taken back a payment that it may have debited twice"
        return ""

    def _may_lack_a_debit(self) -> bool:
        """Whether a return may undo only a second debit, as a recall or a correction does."""
        debits, came_back = self._debits, self._credits[-1].entry.day
        earlier = [seen for seen in self._case.unplaced if seen.entry.day <= came_back]
        unplaced = {(seen.side, seen.is_back, seen.ordered_minor) for seen in earlier}
        again = filter(self._case.was_seen_that_day, earlier)
        repeats = {(seen.side, seen.is_back, seen.ordered_minor) for seen in again}
        if ("payer", False, self._sent.amount_minor) in unplaced:
            return True
        # A correction reverses and books again on one day, and the first debit may be unreported.
        may_be_correction = bool(debits) and self._sent.date < debits[0].entry.day == came_back
        receipts = len(self._receipts) + (("payee", False, self._sent.amount_minor) in repeats)
        return may_be_correction or receipts > max(len(debits), 1)

    def _odd_entries(self) -> Iterator[Doubt]:
        whole = [*self._debits, *self._credits, *self._receipts, *self._refunds]
        for own in self._entries:
            if own in whole or self._is_charge(own) or self._is_answered(own):
                continue
            problem = "has another amount" if own.side else "is on another account"
            subject = f"{self._sent.id} {own.entry.day} {own.entry.amount_minor}"
            yield Doubt(subject, f"names a payment, but {problem}", own)

    def _is_charge(self, own: Sighting) -> bool:
        """A small entry beside the whole debit is a charge, or a credit that charges have eaten."""
        is_small = 0 < 2 * own.ordered_minor < self._sent.amount_minor
        is_debit = own.entry.amount_minor < 0 and not own.entry.is_return
        is_receipt = (own.side, own.is_back) == ("payee", False)
        is_explained = self._debits or self._receipts or self._told_paid or self._rejections
        return is_small and bool(own.side and (is_debit or is_receipt) and is_explained)

    def _unplaced(self, status: str) -> Iterator[Doubt]:
        for sighting in self._case.unplaced:
            is_repeat = self._case.was_seen_that_day(sighting)
            # Nothing needs an answer if the payment is already what the entry would make it.
            is_news = (status == "settled") == sighting.is_back
            if self._is_answered(sighting) or not (is_news or is_repeat or sighting.link == "sum"):
                continue
            if sighting.link == "sum":
                problem = "names a batch, but is not the sum of its payments"
            elif is_repeat:
                problem = "may show a payment a second time"
            else:
                problem = f"has no id, and may be {'the return of ' * sighting.is_back}a payment"
            entry, party = sighting.entry, self._sent.holder(sighting.side or "payer")
            whose = self._sent.batch_id if sighting.link == "sum" else entry.other_account
            subject = repr((*party, str(entry.day), entry.amount_minor, whose))
            yield Doubt(subject, problem, sighting)

    def _odd_statuses(self, outcome: str) -> Iterator[Doubt]:
        if self._debits or self._receipts or outcome in ("rejected", "returned"):
            return
        for status in self._case.statuses:
            is_of_a_copy = status.kind == "duplicate" and outcome == "settled"
            problem = self._doubt_about(status)
            if problem and not is_of_a_copy and not self._is_answered(status):
                reason = f" ({quoted(status.reason)})" if status.reason else ""
                yield Doubt(status.name, problem + reason)

    def _doubt_about(self, status: BankStatus) -> str:
        """Why the status cannot be taken as it stands, if it cannot."""
        sent = self._sent
        if status.kind == "duplicate":
            return "The bank rejects a payment as a duplicate, and may execute the first copy"
        if status.kind == "may-be-rejected":
            return "The bank may have rejected more payments than it names"
        if status.kind == "executed" and sent.status == "cancelled":
            return "The bank reports a cancelled payment as executed"
        if status.kind != "rejected":
            return ""
        if sent.written.count(sent.message_id) > 1:
            return "The bank rejects a payment whose file was written more than once"
        if status.message_id not in ("", sent.message_id) and len(sent.written) != 1:
            return "The bank rejects a payment in a file that the book does not know"
        # A bank may report a file as executed, and name the payments in it that were not.
        levels = [sent.id, sent.batch_id, sent.message_id, status.name]
        narrower = levels[: levels.index(status.name) + 1]
        if any(
            other.kind == "executed" and other.name in narrower for other in self._case.statuses
        ):
            return "The bank reports a payment both as executed and as rejected"
        return ""

    def _is_answered(self, evidence: Sighting | BankStatus) -> bool:
        return evidence.event < self._sent.decided_by


def _each_once(sightings: Sequence[Sighting], amount: int) -> tuple[list[Sighting], bool]:
    """The distinct entries, each with the event that first brought it.

    Also says whether the payer's bank may have debited the payment more often than that.
    """
    if len(sightings) < 2:
        return list(sightings), False
    alike: dict[tuple[object, ...], dict[object, Sighting]] = {}
    # One report may say what was ordered, and another only what was booked.
    whole = {
        (seen.entry.day, seen.entry.amount_minor)
        for seen in sightings
        if seen.ordered_minor == amount
    }
    for sighting in sightings:
        if (sighting.entry.day, sighting.entry.amount_minor) in whole:
            sighting = sighting._replace(ordered_minor=amount)
        kind = sighting.side, sighting.is_back, sighting.ordered_minor
        alike.setdefault(kind, {})[sighting.entry] = sighting
    distinct, is_unsure = [], False
    for (side, is_back, _), by_entry in alike.items():
        for same in same_entries(sighting.entry for sighting in by_entry.values()):
            first = min(by_entry[entry].event for entry in same)
            once = [by_entry[entry] for entry in counted_once(same)]
            distinct += [once[0]._replace(event=first), *once[1:]]
            is_unsure |= (side, is_back) == ("payer", False) and may_be_more(same)
    return distinct, is_unsure
