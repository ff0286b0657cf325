"""A book in memory, and the few ways in which its records change."""

import datetime as dt
import hashlib
from collections.abc import Collection, Iterable
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, field
from functools import cached_property

from graphops.bookkeeping import indexes
from graphops.bookkeeping.cash_records import CashAccount, CashFlow, Injection
from graphops.bookkeeping.closing_records import Deal, PostingSheet
from graphops.bookkeeping.control_records import RequestContent, RequestedRelease, User
from graphops.bookkeeping.evidence import OtherPayment
from graphops.bookkeeping.exceptions import BANK_ENTRY, DISPUTE, PARTY_HOLD
from graphops.bookkeeping.records import (
    Claim,
    Credit,
    Entry,
    Event,
    ExceptionRecord,
    Holder,
    Instruction,
    Invoice,
    Modes,
    Pair,
    Payment,
    PlannedPayment,
    RunState,
    SentAccount,
)
from graphops.bookkeeping.round_records import Round
from graphops.bookkeeping.table import BookTable
from graphops.messages import Note
from graphops.money import format_grouped

_EXCEPTION_ID_DIGITS = 10


@dataclass
class ExportDates:
    """`complete` is the date of the last complete export. No invoice is as of after `latest`."""

    complete: dt.date | None = None
    latest: dt.date = dt.date.max


@dataclass(eq=False)
class Book:
    """The records by their keys. Change them through the methods, which make the entries.

    A `BookTable` is read as its records are asked for, and the other tables at once. `entries` and
    `notes` are those of the current `event`.
    """

    name: str
    version: int = 0
    decimals: dict[str, int] = field(default_factory=dict)
    modes: Modes = field(default=Modes())
    parties: AbstractSet[str] = field(default_factory=set)
    invoices: BookTable[str, Invoice] = field(default_factory=indexes.INVOICES.empty)
    credits: BookTable[tuple[Pair, str], Credit] = field(default_factory=indexes.CREDITS.empty)
    accounts: BookTable[Holder, CashAccount] = field(default_factory=indexes.ACCOUNTS.empty)
    flows: BookTable[tuple[str, str, dt.date | None, int], CashFlow] = field(
        default_factory=indexes.FLOWS.empty
    )
    injections: dict[tuple[str, int, str, str], Injection] = field(default_factory=dict)
    instructions: BookTable[str, Instruction] = field(default_factory=indexes.INSTRUCTIONS.empty)
    sent_accounts: BookTable[tuple[str, str, str], SentAccount] = field(
        default_factory=indexes.SENT_ACCOUNTS.empty
    )
    payments: BookTable[str, Payment] = field(default_factory=indexes.PAYMENTS.empty)
    exceptions: dict[str, ExceptionRecord] = field(default_factory=dict)
    other_payments: dict[str, OtherPayment] = field(default_factory=dict)
    runs: dict[str, RunState] = field(default_factory=dict)
    rounds: BookTable[tuple[str, int], Round] = field(default_factory=indexes.ROUNDS.empty)
    deals: BookTable[tuple[str, int], Deal] = field(default_factory=indexes.DEALS.empty)
    postings: BookTable[tuple[int, str], PostingSheet] = field(
        default_factory=indexes.POSTINGS.empty
    )
    claims: dict[Holder, Claim] = field(default_factory=dict)
    users: dict[str, User] = field(default_factory=dict)
    requests: dict[str, RequestedRelease] = field(default_factory=dict)
    request_contents: dict[str, RequestContent] = field(default_factory=dict)
    events: dict[int, Event] = field(default_factory=dict)
    event: Event = field(default=Event(0, "", "", ""))
    entries: list[Entry] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    touched: set[str] = field(default_factory=set)
    export_dates: ExportDates = field(default_factory=ExportDates)

    def __post_init__(self) -> None:
        for name, layout in indexes.LAYOUTS.items():
            if not isinstance(records := getattr(self, name), BookTable):
                setattr(self, name, BookTable(layout, records))

    def read_whole(self) -> None:
        """Read every record, so that each table can be gone through."""
        for name in indexes.LAYOUTS:
            getattr(self, name).all()

    def read_ahead(self, payments: Collection[Instruction | Payment | PlannedPayment]) -> None:
        """Read in one go what booking these payments will ask for."""
        self.invoices.read_keys(name for payment in payments for name, _ in payment.shares)
        self.instructions.read("released_pair", (payment.pair for payment in payments))
        self.accounts.read("entity", (party for paid in payments for party in paid.pair[:2]))

    def begin(self, kind: str, by: str, what: str = "") -> None:
        """Start the event that the next changes belong to."""
        now = dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
        self.event = Event(max(self.events, default=0) + 1, kind, by, now, what, self.version + 1)
        self.entries, self.notes, self.touched = [], [], set()

    def forget_indexes(self) -> None:
        """Call it after changing the exceptions directly."""
        vars(self).pop("_open_by_subject", None)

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
        periods = (of for name, *of in self.instructions.counts() if name == "released")
        released = (self.runs[run_id].book_period + period for run_id, period in periods)
        return max(self.confirmed_period, max(released, default=0))

    def money(self, amount_minor: int, currency: str) -> str:
        return f"{format_grouped(amount_minor, self.decimals[currency])} {currency}"

    def note(self, text: str, code: str = "", /, **facts: object) -> None:
        self.notes.append(Note(text, code, facts))

    def enter(self, entry: Entry) -> None:
        if entry.amount_minor:
            self.entries.append(entry)

    def invoice(self, invoice_id: str, pair: Pair) -> Invoice | None:
        """The invoice, unless its id has passed to other parties."""
        invoice = self.invoices.get(invoice_id)
        return invoice if invoice and invoice.pair == pair else None

    def invoices_of(self, pair: Pair, *, with_closed: bool = True) -> list[Invoice]:
        """The pair's invoices in the order of settlement, with those on hold last."""
        found = self.invoices.where("pair" if with_closed else "open_pair", pair)
        wanted = (invoice for invoice in found if with_closed or invoice.open_minor)
        return sorted(wanted, key=self._place_in_queue)

    def add_invoice(self, invoice: Invoice, kind: str = "loaded") -> None:
        self.invoices[invoice.id] = invoice
        self.enter(Entry("invoice", kind, invoice.id, invoice.currency, invoice.open_minor))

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
        sent = self.sent_for(invoice)
        if not sent:
            return 0
        shown = (
            difference for difference in invoice.unexplained if difference.key in self.instructions
        )
        return sent + sum(difference.amount_minor for difference in shown)

    def sent_for(self, invoice: Invoice) -> int:
        """How much the instructions in flight pay on the invoice."""
        pair = invoice.pair
        self.instructions.read("released_pair", (pair,))
        return self.instructions.sums(indexes.shares_in_flight).get((pair, invoice.id), 0)

    def released(self) -> list[Instruction]:
        """The instructions in flight, with the netted payments that wait for them."""
        return self.instructions.where("is_released", True)

    def in_flight(self) -> list[Instruction]:
        """The money that is on its way."""
        return [sent for sent in self.released() if sent.role != "netted"]

    def live_rounds(self) -> list[Round]:
        """The rounds of net settlement that have not ended, the oldest first."""
        live = self.rounds.where("is_live", True)
        return sorted(live, key=lambda of_round: (of_round.opened_by, of_round.period))

    def unsent_transfers(self) -> dict[tuple[str, int], list[PlannedPayment]]:
        """What each open round has yet to release."""
        rounds = [of_round for of_round in self.live_rounds() if of_round.status == "open"]
        in_flight = self.in_flight() if rounds else []
        sent = {(sent.run_id, sent.period, sent.pair) for sent in in_flight}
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
        before = self.instructions.get(instruction.id)
        if not before or (before.status, before.run_id) != (instruction.status, instruction.run_id):
            status, amount = instruction.status, instruction.amount_minor
            about = instruction.id, instruction.currency
            self.enter(Entry("instruction", status, *about, amount, instruction.reason))
        self.instructions[instruction.id] = instruction
        return instruction

    def add_payment(self, payment: Payment) -> Payment:
        """Number the payment within the current event, and store it."""
        event, payment_id = self.event, self.next_payment_id()
        self.payments.get_among("event", event.number, payment_id)
        self.payments[payment_id] = payment._replace(
            id=payment_id, event=event.number, book_version=event.book_version
        )
        return self.payments[payment_id]

    def next_payment_id(self) -> str:
        return f"{self.event.id}-{self.payments.count_where('event', self.event.number) + 1}"

    def standing(self, payments: Iterable[Payment]) -> list[Payment]:
        """Those that are no reversal, and have not been reversed."""
        made = [payment for payment in payments if not payment.reverses]
        self.payments.read("reverses", (payment.id for payment in made))
        return [payment for payment in made if not self.reversal_of(payment)]

    def payments_of(self, instruction_id: str) -> list[Payment]:
        """The payments of an instruction, without those that were reversed."""
        history = self.history_of(instruction_id)
        undone = {payment.reverses for payment in history}
        return [paid for paid in history if not paid.reverses and paid.id not in undone]

    def history_of(self, instruction_id: str) -> list[Payment]:
        """The payments of an instruction, and their reversals."""
        return self.payments.where("instruction", instruction_id) if instruction_id else []

    def reversal_of(self, payment: Payment) -> Payment | None:
        return next(iter(self.payments.where("reverses", payment.id)), None)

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

    def keep_ended(self, record: ExceptionRecord, *facts: object) -> ExceptionRecord:
        """Store an exception that was never open."""
        kept = record._replace(id=_exception_id(record, facts))
        self.exceptions[kept.id] = kept
        return kept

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
            held.update(invoice.id for invoice in self.invoices.among("open_party", parties))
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
