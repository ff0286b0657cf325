"""What a person reports as paid: which of it is new, and which was booked before."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.confirmed import confirmed_amounts, placed_amounts
from graphops.bookkeeping.instructions import describe, instructions_of
from graphops.bookkeeping.movements import falls_since, split_shares, total
from graphops.bookkeeping.payments import payment_of
from graphops.bookkeeping.records import (
    Instruction,
    Pair,
    Payment,
    PlannedPayment,
    PlanRecord,
    transfer_role,
)
from graphops.errors import InputError
from graphops.messages import some
from graphops.money import format_minor
from graphops.references import by_reference, folded

_LONGEST_REFERENCE = 1000
# The statuses of a payment that may yet be made, by how likely that is.
_OPEN = {"withdrawn": 1, "draft": 2, "released": 3}


class Made(NamedTuple):
    """A row of a file of payments. What it does not give is 0, None or empty."""

    row: int
    pair: Pair
    amount_minor: int
    period: int = 0
    date: dt.date | None = None
    reference: str = ""


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to confirm: whole `periods`, or the `payments` of the file `source`."""

    periods: Sequence[int] = ()
    payments: Sequence[Made] | None = None
    source: str = "payments"
    allow_superseded: bool = False
    allow_unplanned: bool = False
    keep_cash: bool = False
    without_set_off: bool = False


@dataclass
class Confirmation:
    """What was booked, and how many of the reported payments had been booked before."""

    run_id: str
    set_offs: int = 0
    booked: list[Payment] = field(default_factory=list)
    repeats: int = 0


class Due(NamedTuple):
    """A payment to book, with the instruction or the planned invoices that it settles."""

    payment: Payment
    instruction: Instruction | None = None
    planned: PlannedPayment | None = None

    @property
    def is_in_flight(self) -> bool:
        return self.instruction is not None and self.instruction.status == "released"


class Reported:
    """Sorts what is reported into repeats, which it counts, and payments to book."""

    def __init__(self, book: Book, plan: PlanRecord, request: Request, done: Confirmation) -> None:
        self._book, self._plan, self._request, self._done = book, plan, request, done
        self._planned = {(planned.period, planned.pair): planned for planned in plan.payments}
        # A payment may have gone as several transfers. An open or failed one stands for them.
        parts = sorted(
            instructions_of(book, plan.id).values(),
            key=lambda sent: (_OPEN.get(sent.status, 0), sent.status != "settled"),
        )
        self._sent = {(sent.period, sent.pair): sent for sent in parts}
        self._open_parts: dict[tuple[int, Pair], list[Instruction]] = defaultdict(list)
        for sent in (sent for sent in parts if sent.status in _OPEN):
            self._open_parts[sent.period, sent.pair].append(sent)
        self._confirmed, self._placed = confirmed_amounts(book, plan.id), placed_amounts(book, plan)
        # A payment that came back was still made, so reporting it again must not book it again.
        self._booked: dict[Pair, list[Payment]] = defaultdict(list)
        for payment in self._payments_concerned():
            reversal = book.reversal_of(payment)
            if not payment.reverses and (not reversal or reversal.is_return):
                self._booked[payment.pair].append(payment)
                if reversal and payment.run_id == plan.id:
                    self._confirmed[payment.period, payment.pair] += payment.amount_minor
        self._in_flight: dict[Pair, list[Instruction]] = defaultdict(list)
        for instruction in book.in_flight():
            self._in_flight[instruction.pair].append(instruction)
        self._structured = set(plan.references.values())
        self._matched: set[str] = set()
        self._repeated: list[Made] = []
        self._taken: Counter[str] = Counter()

    def _payments_concerned(self) -> list[Payment]:
        """Those of the rows' pairs. A whole period needs all that were booked since its plan."""
        book, rows = self._book, self._request.payments
        if rows is None:
            planned_at = book.runs[self._plan.id].book_version
            since = (x.number for x in book.events.values() if x.book_version > planned_at)
            found = book.payments.among("event", since)
        else:
            book.instructions.read_keys(row.reference for row in rows)
            found = book.payments.among("pair", (row.pair for row in rows))
            book.instructions.read_keys(payment.instruction for payment in found)
        book.payments.read("reverses", (payment.id for payment in found))
        return [payment for payment in found if payment.role != "netted"]

    def whole_periods(self) -> list[Due]:
        """What is unconfirmed of the periods' payments, but for those that were never sent."""
        due, unsent = [], []
        released = {sent.period for sent in self._sent.values() if sent.release}
        events = self._book.events
        for of_round in self._book.rounds.where("run_id", self._plan.id):
            if of_round.opened_by in events and events[of_round.opened_by].kind == "release":
                released.add(of_round.period)
        for planned in (
            planned for planned in self._plan.payments if planned.period in self._request.periods
        ):
            key = planned.period, planned.pair
            sent, confirmed = self._sent.get(key), self._confirmed[key]
            was_kept_back = planned.period in released and not (sent and sent.status == "released")
            if sent and sent.status == "released":
                # Parties that were merged since may have a payment under each former name.
                due += [
                    Due(payment_of(flying)._replace(whole_period=True), flying)
                    for flying in self._in_flight[planned.pair]
                    if (flying.run_id, flying.period) == (sent.run_id, sent.period)
                ]
            elif confirmed >= planned.amount_minor:
                self._done.repeats += 1
            elif was_kept_back or (sent and sent.status in ("cancelled", "rejected", "returned")):
                unsent.append(describe(self._book, planned))
            elif sent and sent.status in _OPEN and self._is_split(planned):
                self._require_unpaid(self._unpaid(planned))
                drafts = self._open_parts[key]
                due += [Due(payment_of(x)._replace(whole_period=True), x) for x in drafts]
            else:
                self._require_unpaid(unpaid := self._unpaid(planned))
                day = self._plan.dates[planned.period - 1]
                rest = planned.amount_minor - confirmed
                payment = Payment("", *planned.pair, rest, self._plan.id, planned.period, day)
                due.append(
                    Due(payment._replace(whole_period=True, role=planned.role), sent, unpaid)
                )
        if unsent:
            self._book.note(
                "Not booked, as kept back, cancelled or rejected: "
                f"{some(iter(unsent), len(unsent))}.",
                "unsent-payments",
            )
        return due

    def _is_split(self, planned: PlannedPayment) -> bool:
        return len(list(self._plan.transfers_for([planned]))) > 1

    def _unpaid(self, planned: PlannedPayment) -> PlannedPayment:
        """The payment with only those of its shares that are not confirmed."""
        shares = split_shares(planned.shares, self._confirmed[planned.period, planned.pair])[1]
        if self._is_split(planned):
            left = ((name, x - self._placed[planned.period, name]) for name, x in planned.shares)
            shares = tuple(share for share in left if share[1] > 0)
        return planned._replace(shares=shares)

    def _taken_by(self, row: Made, planned: PlannedPayment) -> PlannedPayment:
        """What the row pays of it: first the transfer that has its reference, or its amount."""
        unpaid = self._unpaid(planned)
        parts = by_reference(unpaid.shares, self._plan.references)
        equal = (own for own in parts.values() if sum(x for _, x in own) == row.amount_minor)
        named = parts.get(folded(row.reference)) if row.reference else None
        first = dict(named or next(equal, []))
        ordered = sorted(unpaid.shares, key=lambda share: share[0] not in first)
        shares = split_shares(tuple(ordered), row.amount_minor)[0]
        self._placed.update({(planned.period, name): share for name, share in shares})
        return unpaid._replace(shares=shares)

    def _require_unpaid(self, planned: PlannedPayment) -> None:
        """Refuse a whole period of a plan whose debts another plan's payments have met since."""
        book, planned_at = self._book, self._book.runs[self._plan.id].book_version
        others = [
            payment
            for payment in self._booked[planned.pair]
            if payment.run_id != self._plan.id and payment.book_version > planned_at
        ]
        for name, share in planned.shares if others else ():
            invoice = book.invoice(name, planned.pair)
            falls = filter(falls_since(planned_at, None), invoice.unexplained if invoice else ())
            if invoice and invoice.open_minor - total(falls) < share:
                raise InputError(
                    f"The liability {name!r} now has less open than this plan pays, since a "
                    f"payment of the run {others[0].run_id} was booked. Nothing was booked.",
                    "paid-by-another-run",
                )

    def rows(self, rows: Sequence[Made]) -> list[Due]:
        references: set[tuple[Pair, str]] = set()
        for row in rows:
            if row.amount_minor < 0:
                self._refuse(row, "is negative")
            if len(row.reference) > _LONGEST_REFERENCE:
                self._refuse(row, "has too long a reference")
            if row.reference and (row.pair, row.reference) in references:
                self._refuse(row, f"repeats the reference {row.reference!r}")
            references.add((row.pair, row.reference))
        made = [row._replace(period=self._period_of(row)) for row in rows if row.amount_minor]
        # A row that names its booking has the first claim on it.
        new = {
            row.row for row in sorted(made, key=lambda row: not row.reference) if self._is_new(row)
        }
        self._done.repeats = len(made) - len(new)
        due = [due for row in made if row.row in new for due in self._dues(row)]
        self._note_twins()
        return due

    def _note_twins(self) -> None:
        """A row that was taken for a repeat may have meant an equal payment that is in flight."""
        for row in self._repeated:
            for sent in self._in_flight[row.pair]:
                rest = sent.in_flight_minor - self._taken[sent.id]
                if (rest, sent.date) == (row.amount_minor, row.date):
                    self._book.note(
                        f"Row {row.row} is taken for a payment that was booked before. If it is "
                        f"the equal one that is in flight, give {sent.id} as its reference."
                    )

    def _period_of(self, row: Made) -> int:
        """The row's own period, or the last one up to its date in which the pair pays."""
        days = enumerate(self._plan.dates, 1)
        fitting = [
            n for n, day in days if (n, row.pair) in self._planned and day <= (row.date or day)
        ]
        period = max(fitting, default=0) if row.date else 0
        return row.period or (0 if self._is_beside_plan(row, period) else period)

    def _is_beside_plan(self, row: Made, period: int) -> bool:
        """Whether an unplanned row is no part of a net or of a bank file, which are paid whole."""
        planned, sent = self._planned.get((period, row.pair)), self._sent.get((period, row.pair))
        if not (self._request.allow_unplanned and planned and row.reference):
            return False
        is_in_file = bool(sent and sent.status == "released" and sent.release and sent.message_id)
        is_whole = planned.role == "settle-up" or (planned.role == "payment" and is_in_file)
        wholes = planned, *self._open_parts.get((period, row.pair), ()), sent or planned
        return is_whole and all(row.amount_minor != whole.amount_minor for whole in wholes)

    def _is_new(self, row: Made) -> bool:
        booked = self._booked[row.pair]
        for payment in booked if row.reference else ():
            if payment.reference == row.reference:
                if payment.amount_minor != row.amount_minor:
                    was = self._amount(payment.amount_minor, row)
                    self._refuse(row, f"was booked as {was} under {row.reference!r}")
                # Each instalment of an invoice bears the same structured reference.
                if (
                    row.date not in (None, payment.date)
                    and folded(row.reference) in self._structured
                ):
                    cause = f"may repeat that of {payment.date}, whose reference names an invoice"
                    self._refuse(row, f"{cause}. Give it that date, or a reference of its own")
                self._matched.add(payment.id)
                return False
        if sent := self._book.instructions.get(row.reference):
            return sent.status not in ("settled", "returned")
        for payment in booked:
            if payment.id not in self._matched and self._is_same(row, payment):
                self._matched.add(payment.id)
                self._repeated.append(row)
                return False
        key = row.period, row.pair
        planned = self._planned.get(key)
        if not planned or not row.amount_minor == planned.amount_minor == self._confirmed[key]:
            return True
        # The whole amount is reported, of a payment that was confirmed in parts.
        parts = [
            payment
            for payment in booked
            if (payment.run_id, payment.period) == (self._plan.id, row.period)
        ]
        is_other = row.reference and not any(map(_has_no_name, parts))
        is_repeat = not is_other and not any(part.id in self._matched for part in parts)
        self._matched.update(part.id for part in parts if is_repeat)
        return not is_repeat

    def _is_same(self, row: Made, payment: Payment) -> bool:
        """Whether the row reports this booking again. Equal rows each take one of their own."""
        if payment.amount_minor != row.amount_minor:
            return False
        if row.reference and not _has_no_name(payment):
            return not payment.reference and payment.date == row.date
        sent = self._book.instructions.get(payment.instruction)
        if row.date and row.date in (payment.date, sent and sent.date):
            return True
        is_same_slot = (payment.run_id, payment.period) == (self._plan.id, row.period)
        was_dated = payment.date != self._plan.dates[max(row.period, 1) - 1]
        return is_same_slot and (not row.date or not was_dated or _has_no_name(payment))

    def _dues(self, row: Made) -> list[Due]:
        """A row with a payment's whole amount stands for each of its transfers."""
        parts = self._open_parts.get((row.period, row.pair), [])
        rests = {sent.id: self._rest(sent) for sent in parts if self._rest(sent)}
        is_whole = len(rests) > 1 and sum(rests.values()) == row.amount_minor
        if not is_whole or row.reference in self._book.instructions:
            return [self._due(row)]
        dues = (
            self._due(row._replace(amount_minor=x, reference=name)) for name, x in rests.items()
        )
        return [due._replace(payment=due.payment._replace(reference="")) for due in dues]

    def _rest(self, sent: Instruction) -> int:
        return sent.amount_minor - sent.settled_minor - self._taken[sent.id]

    def _due(self, row: Made) -> Due:
        plan, key = self._plan, (row.period, row.pair)
        day = row.date or plan.dates[max(row.period, 1) - 1]
        payment = Payment(
            "", *row.pair, row.amount_minor, plan.id, row.period, day, reference=row.reference
        )
        if sent := self._instruction_of(row):
            before = sent.settled_minor + self._taken[sent.id]
            self._require_planned(row, sent.period, sent.amount_minor, before)
            self._taken[sent.id] += row.amount_minor
            day = row.date or sent.date
            return Due(payment._replace(run_id=sent.run_id, period=sent.period, date=day), sent)
        planned, before = self._planned.get(key), self._confirmed[key]
        self._require_planned(row, row.period, planned.amount_minor if planned else 0, before)
        planned = planned and self._taken_by(row, planned)
        self._confirmed[key] += row.amount_minor
        if planned or plan.centre in row.pair[:2]:
            role = planned.role if planned else transfer_role(plan.centre, row.pair[0])
            payment = payment._replace(role=role)
        return Due(payment, None, planned)

    def _instruction_of(self, row: Made) -> Instruction | None:
        if sent := self._book.instructions.get(row.reference):
            if sent.pair != row.pair:
                self._refuse(row, f"has the id of the payment of {describe(self._book, sent)}")
            return sent
        key, reference = (row.period, row.pair), folded(row.reference)
        parts = self._open_parts.get(key, [])
        named = [sent for sent in parts if reference and sent.reference == reference]
        fitting = [
            sent
            for sent in self._in_flight[row.pair]
            if sent.in_flight_minor - self._taken[sent.id] == row.amount_minor
            if not named or sent.reference == reference
        ]
        equal = (x for x in parts if self._rest(x) == row.amount_minor)
        own = named[-1] if named else next(equal, self._sent.get(key))
        if dated := [sent for sent in fitting if sent.date == row.date]:
            return own if own in dated else dated[0]
        # What makes up for a rejected payment is another, which that rejection must never undo.
        # A cancelled payment may have gone out after all, but only whole.
        is_other = own and own.status == "cancelled" and own.amount_minor != row.amount_minor
        if own and own.status not in ("settled", "returned", "rejected") and not is_other:
            return own
        if fitting and not self._request.allow_unplanned:
            cause = f"may be the one that is in flight for {fitting[0].date}"
            raise InputError(self._refusal(row, cause), "maybe-in-flight", id=fitting[0].id)
        return None

    def _require_planned(self, row: Made, period: int, planned: int, before: int) -> None:
        if self._request.allow_unplanned or before + row.amount_minor <= planned:
            return
        cause = f"is not planned {f'in period {period}' if period else 'up to its date'}"
        if not period and not row.date:
            cause = "has no period or date"
        if planned:
            cause = (
                f"passes the {self._amount(planned, row)} planned in period {period}, of which "
                f"{self._amount(before, row)} was confirmed before"
            )
        raise InputError(self._refusal(row, cause), "unplanned")

    def _amount(self, amount_minor: int, row: Made) -> str:
        return format_minor(amount_minor, self._book.decimals[row.pair[2]])

    def _refuse(self, row: Made, cause: str) -> NoReturn:
        raise InputError(self._refusal(row, cause))

    def _refusal(self, row: Made, cause: str) -> str:
        debtor, creditor, currency = row.pair
        return (
            f"{self._request.source}, row {row.row}: the {currency} payment from {debtor!r} to "
            f"{creditor!r} {cause}. Nothing was booked."
        )


def _has_no_name(payment: Payment) -> bool:
    """Whether it was booked with its period or from a statement, so that any reference fits it."""
    return payment.whole_period or (bool(payment.instruction) and not payment.reference)
