"""The records of a book. They are immutable, so a change is found by comparing identities."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cache
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from graphops.accounting import Figure
from graphops.bookkeeping.evidence import BankStatus, CashMove, Side, Sighting
from graphops.netting_terms import Netting
from graphops.references import by_reference

# A debtor, a creditor and a currency.
Pair = tuple[str, str, str]
# A planned payment's period and pair, and the structured reference of one of its transfers.
Slot = tuple[int, Pair, str]
# A party and a currency.
Holder = tuple[str, str]
# Invoice ids, each with an amount in minor units.
Shares = tuple[tuple[str, int], ...]

MovementKind = Literal["in_flight", "paid", "reopened", "set_off", "credit"]
Status = Literal["draft", "withdrawn", "released", "settled", "returned", "rejected", "cancelled"]
# Under net settlement money moves by transfers, which have no invoices, and a `netted` payment
# discharges invoices and moves no money.
Role = Literal["payment", "pay-in", "pay-out", "settle-up", "netted"]

WITHDRAWN = "withdrawn"
TRANSFER_ROLES = ("pay-in", "pay-out", "settle-up")
FAILED = ("rejected", "returned")


def transfer_role(centre: str, payer: str) -> Role:
    """What a transfer of this payer is. `centre` is empty if the parties settle up."""
    return "settle-up" if not centre else "pay-out" if payer == centre else "pay-in"


class Modes(NamedTuple):
    """How a book works. `book_id` tells it from any other book of its name.

    It `has_cash` once a balance has been loaded or reported, and assumes cash until then. It
    `is_told` of its payments once one has been confirmed, or a bank has reported on its parties.
    `party_terms` is the JSON of the parties' choices for net settlement. `other_names` pairs each
    further name of a renamed or merged party with its name in the book. `sources` is the JSON of
    how each source of liabilities has been read. A release needs `approvals` users to approve it.
    """

    book_id: str = ""
    has_cash: bool = False
    is_told: bool = False
    party_terms: str = ""
    other_names: tuple[tuple[str, str], ...] = ()
    sources: str = ""
    approvals: int = 0

    @property
    def netting(self) -> Netting:
        """The parties' terms, with no rates: those belong to a run."""
        return Netting.model_validate_json(self.party_terms or "{}")

    def with_netting(self, terms: Netting) -> "Modes":
        return self._replace(party_terms=terms.model_dump_json(include={"home_currency", "rules"}))


class Movement(NamedTuple):
    """A change that the book made to an invoice, and that no export has shown yet.

    `key` is the id of the instruction, payment, run or credit note behind it. No bank shows a
    payment that `is_netted`. One with no bank file may be any fall of the pair's other invoices
    after the book version `by_hand_since`.
    """

    key: str
    kind: MovementKind
    amount_minor: int
    day: dt.date | None = None
    is_netted: bool = False
    by_hand_since: int | None = None


class Difference(NamedTuple):
    """A change that an export made to an invoice, and that no bank report has explained yet.

    `key` is the instruction that the export is known to show, or WITHDRAWN if the invoice left the
    export. `as_of` is the export's date, and `version` the book's once it was loaded.
    """

    amount_minor: int
    version: int
    as_of: dt.date | None = None
    key: str = ""


class Terms(NamedTuple):
    """What an export says of an invoice beside its amount."""

    due_date: dt.date | None = None
    hold: bool = False
    weight: float = 1.0
    arrival_period: int = 0
    arrival_date: dt.date | None = None
    pay_first: bool = False
    seniority: int = 1
    payment_reference: str = ""


def shared_terms(*columns: Iterable[Any]) -> list[Terms]:
    """Terms from a column for each field. Equal ones are one object, as most of a book's are."""
    return list(map(cache(Terms), *columns))


class Row(NamedTuple):
    """An invoice, a credit note or a payment line as an export lists it. See `Export.rows`."""

    id: str
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    number: str = ""
    terms: Terms = Terms()
    is_open_amount: bool = False
    as_of: dt.date | None = None
    # A graph's `amount` is as likely to be a loan's balance as an invoice's total.
    may_be_balance: bool = False
    is_payment: bool = False
    mentions: str = ""
    debtor_number: str = ""
    creditor_number: str = ""

    @property
    def numbers(self) -> tuple[str, str, str]:
        return self.number, self.debtor_number, self.creditor_number

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency


class Leeway(NamedTuple):
    """A side's `figure` when an invoice was decided, and how far its exports may be from the book.

    They may be `low_minor` to `high_minor` away from the invoice's exported amount, beside the
    movements that they have posted. That narrows as the side posts the decision.
    """

    figure: Figure
    low_minor: int = 0
    high_minor: int = 0


class Ruling(NamedTuple):
    """A person's decision on an invoice's amount, which counts in place of the exports' figures.

    `lowered_minor` is what it took off the invoice, and no credit note has stood for yet. One that
    `is_by_upload` rests on a party's word alone. An invoice that `is_unexported` came by an upload,
    and no export has listed it since.
    """

    event: int
    leeways: tuple[Leeway, ...]
    lowered_minor: int = 0
    has_write_off: bool = False
    is_by_upload: bool = False
    is_unexported: bool = False


class Invoice(NamedTuple):
    """An invoice in the book. `exported_minor` is the last amount accepted from an export.

    One that `is_carried_over` is the book's own, and gives back a transfer of a failed round.
    `maybe_unposted` are the keys of failed payments whose failure only an undated export has shown.
    One that `is_separate` shares its number, as a further instalment or as an accepted reuse.
    `other_number` is a second one by which an export may list it. Each side is shown its own.
    `allowed_minor` is what people have decided is to be paid beyond its amount, or if negative,
    what they have taken as settled elsewhere.
    One that is the `same_as` another was loaded twice, under two names that have been merged.
    """

    id: str
    debtor: str
    creditor: str
    currency: str
    number: str
    amount_minor: int
    open_minor: int
    exported_minor: int
    in_flight_minor: int = 0
    terms: Terms = Terms()
    loaded_in_period: int = 0
    is_open_amount: bool = False
    as_of: dt.date | None = None
    unposted: tuple[Movement, ...] = ()
    unexplained: tuple[Difference, ...] = ()
    is_carried_over: bool = False
    maybe_unposted: tuple[str, ...] = ()
    is_separate: bool = False
    other_number: str = ""
    allowed_minor: int = 0
    debtor_number: str = ""
    creditor_number: str = ""
    same_as: str = ""
    ruling: Ruling | None = None

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency

    @property
    def label(self) -> str:
        return self.number or self.id

    @property
    def numbers(self) -> list[str]:
        return list(filter(None, (self.number, self.other_number or self.creditor_number)))

    def number_for(self, party: str) -> str:
        """The number by which this one of its two parties knows it."""
        return (self.debtor_number if party == self.debtor else self.creditor_number) or self.label

    @property
    def payable_minor(self) -> int:
        return self.open_minor - self.in_flight_minor

    @property
    def fallen_elsewhere_minor(self) -> int:
        return -sum(min(change.amount_minor, 0) for change in self.unexplained if not change.key)

    @property
    def has_left_export(self) -> bool:
        return any(difference.key == WITHDRAWN for difference in self.unexplained)

    @property
    def is_withdrawn(self) -> bool:
        """It left the export before anything was settled on it or sent for it."""
        return not self.amount_minor and not self.open_minor and self.has_left_export

    @property
    def is_open(self) -> bool:
        """It is neither settled nor withdrawn."""
        return bool(self.open_minor) or not (self.amount_minor or self.has_left_export)


class Credit(NamedTuple):
    """A credit note, or an overpayment that counts as one. `mentions` may name its invoice.

    One that `is_uploaded` need not be in any export, or may be there under an `other_id`. The book
    has had it `since_version`.
    """

    id: str
    debtor: str
    creditor: str
    currency: str
    exported_minor: int
    left_minor: int
    applied: Shares = ()
    is_overpayment: bool = False
    mentions: str = ""
    is_uploaded: bool = False
    other_id: str = ""
    since_version: int = 0

    @property
    def whole_minor(self) -> int:
        return sum(share for _, share in self.applied) + self.left_minor

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency


class Instruction(NamedTuple):
    """A payment that was written for a bank, under its end-to-end id.

    `shares` are the invoices of the part that is not settled yet. `release` is the event that
    released it. The accounts are JSON, as the file has them. `written` has a message id for each
    time that a file with the payment was written. `reference` is its invoice's structured one, and
    `file_form` is 0 where the file is of the first form.

    `sightings` and `statuses` are its evidence, and `decided_by` the last event in which a person
    said what became of it. From its first sighting on, `cash_moves` is what cash has of it. In
    place of evidence, graph schema 2 kept four days on which a statement showed it or its return.
    """

    id: str
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    status: Status
    run_id: str
    period: int
    date: dt.date
    shares: Shares
    settled_minor: int = 0
    release: int = 0
    reason: str = ""
    message_id: str = ""
    batch_id: str = ""
    folder: str = ""
    file: str = ""
    file_version: str = ""
    written_at: str = ""
    payer_account: str = ""
    payee_account: str = ""
    remittance: str = ""
    debited_on: dt.date | None = None
    credited_on: dt.date | None = None
    return_credited_on: dt.date | None = None
    return_debited_on: dt.date | None = None
    role: Role = "payment"
    written: tuple[str, ...] = ()
    sightings: tuple[Sighting, ...] = ()
    statuses: tuple[BankStatus, ...] = ()
    decided_by: int = 0
    cash_moves: tuple[CashMove, ...] | None = None
    reference: str = ""
    file_form: int = 0

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency

    @property
    def slot(self) -> Slot:
        return self.period, self.pair, self.reference

    def holder(self, side: Side) -> Holder:
        return self.debtor if side == "payer" else self.creditor, self.currency

    @property
    def has_evidence(self) -> bool:
        return bool(self.sightings or self.statuses)

    @property
    def in_flight_minor(self) -> int:
        return self.amount_minor - self.settled_minor if self.status == "released" else 0


class SentAccount(NamedTuple):
    """A bank account with which a party has been in a bank file. `account` is its JSON."""

    party: str
    currency: str
    account: str
    iban: str = ""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.party, self.currency, self.account


class Payment(NamedTuple):
    """Money that was really paid. Its reversal is another, negative, that names it in `reverses`.

    `shown` is the part of `shares` that an export had already taken off the invoices. The rest of
    the amount is `excess_minor`, or `included_minor` where a later export of the pair has it but
    does not say where. A reversal with `is_return` says that the money came back, and one without
    that it never went. It is booked `by_evidence` if it follows from the banks' reports on record.
    """

    id: str
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    run_id: str
    period: int
    date: dt.date
    event: int = 0
    book_version: int = 0
    reference: str = ""
    whole_period: bool = False
    instruction: str = ""
    instruction_was: str = ""
    shares: Shares = ()
    shown: Shares = ()
    excess_minor: int = 0
    included_minor: int = 0
    keeps_cash: bool = False
    reverses: str = ""
    is_return: bool = False
    role: Role = "payment"
    by_evidence: bool = False

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency


class Comment(NamedTuple):
    """One message in a dispute. `party` is the one that it speaks for, or empty for a treasurer."""

    by: str
    party: str
    at: str
    text: str


class ExceptionRecord(NamedTuple):
    """Something that needs a person. While it is open, the invoices in `holds` are left alone.

    It is `cleared` when later reports settle it, and `resolved` when a person does. `subject` is
    what it is about, and `row` the export's row that could not be accepted. One with a `source`
    stands for as long as that gives cause for it.

    A difference, hold, dispute or write-off names its `invoice`, of which `payable_minor` is left
    to pay as the book has it. A difference has each side's `figures`, and a dispute its `party`,
    the `code` of its reason and its `comments`. `effect` is the invoice before and after the
    decision, from which that can be reversed.
    """

    id: str
    kind: str
    subject: str
    detail: str
    debtor: str = ""
    creditor: str = ""
    currency: str = ""
    amount_minor: int = 0
    holds: tuple[str, ...] = ()
    instructions: tuple[str, ...] = ()
    row: Row | None = None
    status: Literal["open", "cleared", "resolved"] = "open"
    decision: str = ""
    raised_by: int = 0
    ended_by: int = 0
    source: Literal["", "export", "inbox", "evidence"] = ""
    raised_at: str = ""
    invoice: str = ""
    number: str = ""
    payable_minor: int = 0
    figures: tuple[Figure, ...] = ()
    party: str = ""
    code: str = ""
    comments: tuple[Comment, ...] = ()
    effect: tuple[Invoice, Invoice] | None = None

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency


class RunState(NamedTuple):
    """How much of a run is booked. `set_off_shown` is what exports had shown of its set-offs."""

    id: str
    book_period: int
    book_version: int
    is_latest: bool = False
    set_off_confirmed: bool = False
    confirmed_period: int = 0
    set_off_by: int = 0
    set_off_shown: Shares = ()


class Event(NamedTuple):
    """One change of the book: who did what, and when. It `is_logged` in the release log too.

    `files` are those that it read or wrote, each with its SHA-256. `is_checked` says that `by` is
    a user who had logged in. `request` is the request for a release that it makes or answers, and
    `pending` the stored change that it applies.
    """

    number: int
    kind: str
    by: str
    at: str
    what: str = ""
    book_version: int = 0
    run_id: str = ""
    period: int = 0
    keeps_cash: bool = False
    reverses: int = 0
    is_logged: bool = False
    files: tuple[tuple[str, str], ...] = ()
    is_checked: bool = False
    request: str = ""
    pending: str = ""

    @property
    def id(self) -> str:
        return f"E{self.number}"


class Entry(NamedTuple):
    """One change of an invoice's open amount, a party's cash or claim, or an instruction's status.

    `subject` is the invoice's id, the party or the instruction's id.
    """

    of: Literal["invoice", "cash", "claim", "instruction"]
    kind: str
    subject: str
    currency: str
    amount_minor: int
    reference: str = ""


class PlannedPayment(NamedTuple):
    period: int
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    shares: Shares
    role: Role = "payment"

    @property
    def pair(self) -> Pair:
        return self.debtor, self.creditor, self.currency


class Claim(NamedTuple):
    """What the netting centre holds for a party. It is negative if the party owes the centre."""

    entity: str
    currency: str
    amount_minor: int


class PlanRecord(NamedTuple):
    """What a run plans. `set_offs` are invoice ids, each with its pair and amount.

    `numbers` has the invoices whose number is not their id. `payments` are the money that moves.
    Under net settlement they include transfers, which discharge the `netted` payments and use up
    the `claims`. `worth` is as in a `Round`, and `decimals` include the parties' home currencies.
    """

    id: str
    start_date: dt.date
    dates: tuple[dt.date, ...]
    set_offs: tuple[tuple[str, Pair, int], ...]
    payments: tuple[PlannedPayment, ...]
    opening_cash: dict[Holder, int]
    numbers: dict[str, str]
    has_legacy_ids: bool = False
    netted: tuple[PlannedPayment, ...] = ()
    claims: tuple[Claim, ...] = ()
    centre: str = ""
    worth: Mapping[str, Fraction] = MappingProxyType({})
    decimals: Mapping[str, int] = MappingProxyType({})
    references: Mapping[str, str] = MappingProxyType({})

    def transfers_for(self, payments: Iterable[PlannedPayment]) -> Iterator[PlannedPayment]:
        """The payments as banks get them: an invoice with a structured reference goes alone."""
        for planned in payments:
            parts = by_reference(planned.shares, self.references) if self.references else {}
            if len(parts) < 2:
                yield planned
                continue
            for shares in parts.values():
                yield planned._replace(amount_minor=sum(x for _, x in shares), shares=tuple(shares))

    def slot_of(self, sent: PlannedPayment) -> Slot:
        """The slot of one of those transfers."""
        reference = self.references.get(sent.shares[0][0], "") if sent.shares else ""
        return sent.period, sent.pair, reference
