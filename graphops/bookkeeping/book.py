"""A book in memory, and the few ways in which its records change."""

import datetime as dt
import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from graphops.bookkeeping.control_records import RequestContent, RequestedRelease, User
from graphops.bookkeeping.evidence import OtherPayment
from graphops.bookkeeping.exceptions import BANK_ENTRY, DISPUTE, PARTY_HOLD
from graphops.bookkeeping.records import (
    CashAccount,
    CashFlow,
    Claim,
    Credit,
    Entry,
    Event,
    ExceptionRecord,
    Holder,
    Injection,
    Instruction,
    Invoice,
    Modes,
    Pair,
    Payment,
    PlannedPayment,
    Round,
    RunState,
)
from graphops.messages import Note
from graphops.money import format_grouped

_EXCEPTION_ID_DIGITS = 10


class Search(NamedTuple):
    """Closed invoices that an event may concern: those that match names, pairs or a day.

    A name matches a number or, up to the first `#`, an id. `loosely` lets it match other spellings
    of a number too. `after` matches the invoices that a later export has listed.
    """

    names: Collection[str] = ()
    pairs: Collection[Pair] = ()
    after: dt.date | None = None
    loosely: bool = False


@dataclass(eq=False)
class Book:
    """The records by their keys. Change them through the methods, which keep the indexes true.

    `entries` and `notes` are those of the current `event`. Of the instructions that have ended and
    of the payments, the store reads only those that the event can concern. With `find_closed`, it
    has also left out the invoices that were settled or withdrawn, unless an exception names them.
    They enter `invoices`, and `recalled` as they were stored, once they are asked for.
    """

    name: str
    version: int = 0
    decimals: dict[str, int] = field(default_factory=dict)
    modes: Modes = field(default=Modes())
    parties: set[str] = field(default_factory=set)
    invoices: dict[str, Invoice] = field(default_factory=dict)
    credits: dict[tuple[Pair, str], Credit] = field(default_factory=dict)
    accounts: dict[Holder, CashAccount] = field(default_factory=dict)
    flows: dict[tuple[str, str, dt.date | None, int], CashFlow] = field(default_factory=dict)
    injections: dict[tuple[str, int, str, str], Injection] = field(default_factory=dict)
    instructions: dict[str, Instruction] = field(default_factory=dict)
    payments: dict[str, Payment] = field(default_factory=dict)
    exceptions: dict[str, ExceptionRecord] = field(default_factory=dict)
    other_payments: dict[str, OtherPayment] = field(default_factory=dict)
    runs: dict[str, RunState] = field(default_factory=dict)
    rounds: dict[tuple[str, int], Round] = field(default_factory=dict)
    claims: dict[Holder, Claim] = field(default_factory=dict)
    users: dict[str, User] = field(default_factory=dict)
    requests: dict[str, RequestedRelease] = field(default_factory=dict)
    request_contents: dict[str, RequestContent] = field(default_factory=dict)
    events: dict[int, Event] = field(default_factory=dict)
    event: Event = field(default=Event(0, "", "", ""))
    entries: list[Entry] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    touched: set[str] = field(default_factory=set)
    find_closed: Callable[[Search], Iterable[Invoice]] | None = None
    recalled: dict[str, Invoice] = field(default_factory=dict)

    def begin(self, kind: str, by: str, what: str = "") -> None:
        """Start the event that the next changes belong to."""
        now = dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
        self.event = Event(max(self.events, default=0) + 1, kind, by, now, what, self.version + 1)
        self.entries, self.notes, self.touched = [], [], set()

    def forget_indexes(self) -> None:
        """Call it after changing the tables directly."""
        for index in ("sent_for", "_ids_by_pair", "_payments_by_cause", "_open_by_subject"):
            vars(self).pop(index, None)

    @property
    def has_cash(self) -> bool:
        return self.modes.has_cash

    @property
    def confirmed_period(self) -> int:
        """How many periods have been confirmed since the book began."""
        confirmed = (run for run in self.runs.values() if run.confirmed_period)
        return max((run.book_period + run.confirmed_period for run in confirmed), default=0)

    @property
    def period(self) -> int:
        """How many periods have been confirmed or are in flight."""
        released = (self.runs[sent.run_id].book_period + sent.period for sent in self.released())
        return max(self.confirmed_period, max(released, default=0))

    def money(self, amount_minor: int, currency: str) -> str:
        return f"{format_grouped(amount_minor, self.decimals[currency])} {currency}"

    def note(self, text: str, code: str = "", /, **facts: object) -> None:
        self.notes.append(Note(text, code, facts))

    def enter(self, entry: Entry) -> None:
        if entry.amount_minor:
            self.entries.append(entry)

    def recall(self, search: Search) -> None:
        for invoice in self.find_closed(search) if self.find_closed else ():
            if invoice.id not in self.invoices:
                self.recalled[invoice.id] = invoice
                self._index(invoice)

    def invoice(self, invoice_id: str, pair: Pair) -> Invoice | None:
        """The invoice, unless its id has passed to other parties."""
        if invoice_id not in self.invoices:
            self.recall(Search(pairs=[pair]))
        invoice = self.invoices.get(invoice_id)
        return invoice if invoice and invoice.pair == pair else None

    def invoices_of(self, pair: Pair, *, with_closed: bool = True) -> list[Invoice]:
        """The pair's invoices in the order of settlement, with those on hold last."""
        if with_closed:
            self.recall(Search(pairs=[pair]))
        return [
            invoice for invoice in self.read_invoices_of(pair) if with_closed or invoice.open_minor
        ]

    def read_invoices_of(self, pair: Pair) -> list[Invoice]:
        """As `invoices_of`, with only those closed invoices that have been read so far."""
        found = (self.invoices[invoice_id] for invoice_id in self._ids_by_pair.get(pair, ()))
        return sorted(
            (invoice for invoice in found if invoice.pair == pair), key=self._place_in_queue
        )

    def add_invoice(self, invoice: Invoice, kind: str = "loaded") -> None:
        self._index(invoice)
        self.enter(Entry("invoice", kind, invoice.id, invoice.currency, invoice.open_minor))

    def _index(self, invoice: Invoice) -> None:
        self.invoices[invoice.id] = invoice
        # The index is dear on a large book, so it is kept up only once something has needed it.
        if "_ids_by_pair" in vars(self):
            self._ids_by_pair[invoice.pair].add(invoice.id)

    def put_invoice(self, invoice: Invoice, kind: str = "", reference: str = "") -> Invoice:
        """Store a changed invoice. `kind` and `reference` say why its open amount changed."""
        change = invoice.open_minor - self.invoices[invoice.id].open_minor
        self.enter(Entry("invoice", kind, invoice.id, invoice.currency, change, reference))
        in_flight = min(self.reserved(invoice), invoice.open_minor)
        if in_flight != invoice.in_flight_minor:
            invoice = invoice._replace(in_flight_minor=in_flight)
        self.invoices[invoice.id] = invoice
        self.touched.add(invoice.id)
        return invoice

    def reserved(self, invoice: Invoice) -> int:
        """What is in flight for the invoice, less what a dated export has taken off it already."""
        sent = self.sent_for[invoice.id]
        if not sent:
            return 0
        shown = (
            difference for difference in invoice.unexplained if difference.key in self.instructions
        )
        return sent + sum(difference.amount_minor for difference in shown)

    @cached_property
    def sent_for(self) -> Counter[str]:
        """How much the instructions in flight pay on each invoice."""
        sent: Counter[str] = Counter()
        for instruction in self.released():
            sent.update(dict(instruction.shares))
        return sent

    def released(self) -> list[Instruction]:
        """The instructions in flight, with the netted payments that wait for them."""
        return [sent for sent in self.instructions.values() if sent.status == "released"]

    def in_flight(self) -> list[Instruction]:
        """The money that is on its way."""
        return [sent for sent in self.released() if sent.role != "netted"]

    def live_rounds(self) -> list[Round]:
        """The rounds of net settlement that have not ended, the oldest first."""
        live = (of_round for of_round in self.rounds.values() if of_round.is_live)
        return sorted(live, key=lambda of_round: (of_round.opened_by, of_round.period))

    def unsent_transfers(self) -> dict[tuple[str, int], list[PlannedPayment]]:
        """What each open round has yet to release."""
        rounds = [of_round for of_round in self.live_rounds() if of_round.status == "open"]
        sent = {(sent.run_id, sent.period, sent.pair) for sent in self.in_flight() if rounds}
        return {
            of_round.key: [
                rest for rest in of_round.unsettled() if (*of_round.key, rest.pair) not in sent
            ]
            for of_round in rounds
        }

    def add_to_claim(self, holder: Holder, amount_minor: int, kind: str, reference: str) -> None:
        before = self.claims.pop(holder, Claim(*holder, 0))
        if total := before.amount_minor + amount_minor:
            self.claims[holder] = Claim(*holder, total)
        self.enter(Entry("claim", kind, *holder, amount_minor, reference))

    def put_instruction(self, instruction: Instruction) -> Instruction:
        before, sent = self.instructions.get(instruction.id), self.sent_for
        if before and before.status == "released":
            sent.subtract(dict(before.shares))
        if instruction.status == "released":
            sent.update(dict(instruction.shares))
        if not before or (before.status, before.run_id) != (instruction.status, instruction.run_id):
            status, amount = instruction.status, instruction.amount_minor
            about = instruction.id, instruction.currency
            self.enter(Entry("instruction", status, *about, amount, instruction.reason))
        self.instructions[instruction.id] = instruction
        return instruction

    def add_payment(self, payment: Payment) -> Payment:
        """Number the payment within the current event, and store it."""
        event, indexed = self.event, self._payments_by_cause
        indexed[event.id].append(payment_id := f"{event.id}-{len(indexed[event.id]) + 1}")
        for cause in filter(None, (payment.instruction, payment.reverses)):
            indexed[cause].append(payment_id)
        self.payments[payment_id] = payment._replace(
            id=payment_id, event=event.number, book_version=event.book_version
        )
        return self.payments[payment_id]

    def next_payment_id(self) -> str:
        return f"{self.event.id}-{len(self._payments_by_cause[self.event.id]) + 1}"

    def payments_of(self, cause: str) -> list[Payment]:
        """The payments of an event or an instruction, without those that were reversed."""
        payments = self.history_of(cause)
        return [
            payment
            for payment in payments
            if not payment.reverses and not self.reversal_of(payment)
        ]

    def history_of(self, cause: str) -> list[Payment]:
        """The payments of an event or an instruction, and their reversals."""
        return [self.payments[found] for found in self._payments_by_cause.get(cause, ())]

    def reversal_of(self, payment: Payment) -> Payment | None:
        found = self._payments_by_cause.get(payment.id)
        return self.payments[found[0]] if found else None

    def put_account(self, account: CashAccount, kind: str = "", reference: str = "") -> None:
        """Store an account. `kind` and `reference` say why its cash changed."""
        holder = account.entity, account.currency
        before = self.accounts.get(holder)
        change = account.cash_minor - (before.cash_minor if before else 0)
        self.enter(Entry("cash", kind, *holder, change, reference))
        self.accounts[holder] = account
        if not self.has_cash:
            self.modes = self.modes._replace(has_cash=True)

    def raise_exception(self, record: ExceptionRecord, *facts: object) -> ExceptionRecord:
        """Open an exception in place of any of that kind and subject.

        Its id follows from the `facts`, so that one which a person has resolved stays resolved.
        """
        exception_id = _exception_id(record, facts)
        known = self.exceptions.get(exception_id)
        if known and known.status == "open":
            self.exceptions[known.id] = record._replace(
                id=known.id, raised_by=known.raised_by, raised_at=known.raised_at
            )
            return known
        self.clear_exception(record.kind, record.subject)
        if known and known.status == "resolved":
            return known
        event = self.event
        raised = record._replace(id=exception_id, raised_by=event.number, raised_at=event.at)
        self.exceptions[exception_id] = raised
        self._open_by_subject[record.kind, record.subject] = exception_id
        return raised

    def decision_on(self, record: ExceptionRecord, *facts: object) -> str:
        """How a person has resolved the exception with these facts, if one has."""
        known = self.known_exception(record, *facts)
        return known.decision if known else ""

    def known_exception(self, record: ExceptionRecord, *facts: object) -> ExceptionRecord | None:
        return self.exceptions.get(_exception_id(record, facts))

    def open_exception(self, kind: str, subject: str) -> ExceptionRecord | None:
        return self.exceptions.get(self._open_by_subject.get((kind, subject), ""))

    def clear_exception(self, kind: str, subject: str) -> None:
        if record := self.open_exception(kind, subject):
            self.end_exception(record._replace(status="cleared"))

    def end_exception(self, record: ExceptionRecord) -> None:
        del self._open_by_subject[record.kind, record.subject]
        self.exceptions[record.id] = record._replace(ended_by=self.event.number)

    def reopen_exception(self, record: ExceptionRecord) -> None:
        """Undo its end, unless another of its kind and subject is open by now."""
        if not self.open_exception(record.kind, record.subject):
            self._open_by_subject[record.kind, record.subject] = record.id
            self.exceptions[record.id] = record._replace(
                status="open", decision="", ended_by=0, effect=None
            )

    def open_exceptions(self, kinds: Iterable[str] = ()) -> list[ExceptionRecord]:
        wanted = set(kinds)
        found = (self.exceptions[name] for name in self._open_by_subject.values())
        return [record for record in found if not wanted or record.kind in wanted]

    def held_invoices(self, kinds: Collection[str] = ()) -> set[str]:
        """The invoices that an exception holds, or one of these kinds.

        An approved release passes over the disputes that came after it was asked for.
        """
        asked = self.requests.get(self.event.request)
        held = {
            invoice_id
            for record in self.open_exceptions(kinds)
            if not (asked and record.kind == DISPUTE and record.raised_by > asked.raised_by)
            for invoice_id in record.holds
        }
        if (not kinds or PARTY_HOLD in kinds) and (parties := self.held_parties()):
            invoices = self.invoices.values()
            held.update(x.id for x in invoices if x.debtor in parties or x.creditor in parties)
        return held

    def held_parties(self) -> set[str]:
        """The parties of which every debt and claim is held."""
        return {record.subject for record in self.open_exceptions([PARTY_HOLD])}

    def payments_in_doubt(self) -> set[str]:
        """The instructions whose evidence leaves open what became of them."""
        doubts = self.open_exceptions([BANK_ENTRY])
        return {name for record in doubts for name in record.instructions}

    def invoices_in_question(self) -> set[str]:
        """The invoices that an open exception may be about, or that a person has recognised."""
        live = (
            record
            for record in self.exceptions.values()
            if record.status == "open" or record.decision == "same"
        )
        named = ((record.subject, record.invoice, *record.holds) for record in live)
        return {name for names in named for name in names if name}

    @staticmethod
    def _place_in_queue(invoice: Invoice) -> tuple[object, ...]:
        terms = invoice.terms
        arrival = terms.arrival_period, terms.arrival_date or dt.date.min
        urgency = not terms.pay_first, -terms.weight, terms.due_date or dt.date.max
        return terms.hold, arrival, urgency, invoice.id

    @cached_property
    def _ids_by_pair(self) -> dict[Pair, set[str]]:
        ids = defaultdict(set)
        for invoice in self.invoices.values():
            ids[invoice.pair].add(invoice.id)
        return ids

    @cached_property
    def _payments_by_cause(self) -> dict[str, list[str]]:
        """Payment ids by their event, by their instruction, and by the payment that they undo."""
        ids = defaultdict(list)
        for payment in self.payments.values():
            for cause in filter(None, (f"E{payment.event}", payment.instruction, payment.reverses)):
                ids[cause].append(payment.id)
        return ids

    @cached_property
    def _open_by_subject(self) -> dict[tuple[str, str], str]:
        records = self.exceptions.values()
        return {
            (record.kind, record.subject): record.id
            for record in records
            if record.status == "open"
        }


def _exception_id(record: ExceptionRecord, facts: Iterable[object]) -> str:
    identity = repr((record.kind, record.subject, *facts)).encode()
    return "X" + hashlib.sha256(identity).hexdigest()[:_EXCEPTION_ID_DIGITS]
