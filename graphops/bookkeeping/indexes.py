"""By what the records of a book's large tables are found, and what is counted of them."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable
from operator import attrgetter, itemgetter
from typing import Any

from graphops.bookkeeping.cash_records import CashAccount, CashFlow
from graphops.bookkeeping.movements import PAYMENT_KINDS, of_kinds
from graphops.bookkeeping.records import Credit, Instruction, Invoice, Pair, Payment
from graphops.bookkeeping.table import Counts, Index, Layout, ReadBy

# An ACH entry has room for so much of an id, and MT940 for one character more.
SHORT_ID = 15
# A person may name a payment by so many characters of its id.
ID_START = 8


def short_id(name: str) -> str:
    return name[:SHORT_ID].upper()


def id_stem(invoice_id: str) -> str:
    """Invoices that share a number have the ids `7`, `7#2` and so on."""
    return invoice_id.partition("#")[0]


def shares_in_flight(sent: Instruction) -> Iterable[tuple[tuple[Pair, str], int]]:
    if sent.status != "released":
        return ()
    pair = sent.pair
    return [((pair, name), share) for name, share in sent.shares]


def _by(*fields: str, only: Callable[[Any], object] | None = None) -> Index:
    """An index of these fields, or of `only` some records. Without fields, their value is True."""
    value = attrgetter(*fields) if fields else lambda record: True
    if only is None:
        return Index(lambda record: (value(record),))
    return Index(lambda record: (value(record),) if only(record) else ())


def _by_pair(read_by: str, only: Callable[[Any], object] | None = None) -> Index:
    """Two parties are read with all their currencies."""
    by_parties = ReadBy(read_by, itemgetter(0, 1))
    return _by("debtor", "creditor", "currency", only=only)._replace(read_by=by_parties)


def _same(value: Hashable) -> Hashable:
    return value


def _numbers(invoice: Invoice) -> set[str]:
    return {invoice.debtor_number, invoice.creditor_number, *invoice.numbers} - {""}


def _unposted_payments(invoice: Invoice) -> list[tuple[Pair, int]]:
    if not invoice.unposted or not invoice.is_open_amount or invoice.has_left_export:
        return []
    return [
        (invoice.pair, paid.amount_minor) for paid in of_kinds(invoice.unposted, *PAYMENT_KINDS)
    ]


def _count_invoices(invoices: Collection[Invoice]) -> Counts:
    counts: Counts = Counter()
    for invoice in invoices:
        if invoice.ruling:
            counts[("decided",)] += 1
        if invoice.open_minor:
            counts["open", invoice.currency] += 1
            counts["open_minor", invoice.currency] += invoice.open_minor
            if invoice.in_flight_minor:
                counts["in_flight_minor", invoice.currency] += invoice.in_flight_minor
    return counts


def _is_listed(credit: Credit) -> bool:
    return bool(credit.exported_minor) and not credit.is_overpayment


def _count_accounts(accounts: Collection[CashAccount]) -> Counts:
    counts: Counts = Counter()
    for account in accounts:
        counts["cash_minor", account.currency] += account.cash_minor
        counts["absolute_cash_minor", account.currency] += abs(account.cash_minor)
        counts["min_cash_minor", account.currency] += account.min_cash_minor
    return counts


def _count_flows(flows: Collection[CashFlow]) -> Counts:
    counts: Counts = Counter()
    for flow in flows:
        counts["absolute_expected_minor", flow.currency] += (
            0 if flow.booked else abs(flow.amount_minor)
        )
    return counts


def _is_released(sent: Instruction) -> bool:
    return sent.status == "released"


def _is_sent_draft(sent: Instruction) -> bool:
    """It is in flight because its day has come, and was never released."""
    return sent.status == "released" and sent.role != "netted" and not sent.release


def _count_instructions(instructions: Collection[Instruction]) -> Counts:
    counts: Counts = Counter()
    for sent in filter(_is_released, instructions):
        counts["released", sent.run_id, sent.period] += 1
        counts[("sent_drafts",)] += _is_sent_draft(sent)
        if sent.role != "netted":
            counts["in_flight", sent.currency] += 1
            counts["in_flight_minor", sent.currency] += sent.in_flight_minor
    return counts


def _days_by_hand(payment: Payment) -> list[tuple[str, object]]:
    return [] if payment.instruction else [(party, payment.date) for party in payment.pair[:2]]


def _payment_order(payment_id: str) -> tuple[int, int, str]:
    """`E9-10` comes after `E9-9`, and before `E10-1`."""
    event = payment_id.partition("-")[0]
    return int(event[1:] or 0), len(payment_id), payment_id


_IS_OPEN = attrgetter("is_open")
_OF_PARTIES = {"parties": _by("debtor", "creditor"), "pair": _by_pair("parties")}
_BY_ID = ReadBy("id", _same)

INVOICES = Layout(
    attrgetter("id"),
    ReadBy("id_stem", id_stem),
    _OF_PARTIES
    | {
        "id_stem": Index(lambda invoice: (id_stem(invoice.id),)),
        "label": _by("debtor", "creditor", "label"),
        "number": Index(_numbers),
        "debtor_and_number": Index(lambda x: [(x.debtor, number) for number in _numbers(x)]),
        "creditor_and_number": Index(lambda x: [(x.creditor, number) for number in _numbers(x)]),
        "decided_parties": _by("debtor", "creditor", only=attrgetter("ruling")),
        **dict.fromkeys(("party", "one_of_party"), Index(lambda invoice: invoice.pair[:2])),
        "is_open": _by(only=_IS_OPEN),
        "open_party": Index(lambda invoice: invoice.pair[:2] if invoice.is_open else ()),
        "open_parties": _by("debtor", "creditor", only=_IS_OPEN),
        "open_pair": _by_pair("open_parties", _IS_OPEN),
        "unposted_payment": Index(_unposted_payments, ReadBy("parties", lambda paid: paid[0][:2])),
    },
    _count_invoices,
)
CREDITS = Layout(
    attrgetter("pair", "id"),
    ReadBy("parties", lambda key: key[0][:2]),
    _OF_PARTIES
    | {"is_waiting": _by(only=attrgetter("left_minor")), "is_listed": _by(only=_is_listed)},
)
ACCOUNTS = Layout(
    attrgetter("entity", "currency"),
    ReadBy("entity", itemgetter(0)),
    {"has_gaps": _by(only=attrgetter("gaps"))},
    _count_accounts,
)
FLOWS = Layout(
    attrgetter("key"),
    ReadBy("entity", itemgetter(0)),
    {"is_expected": _by(only=lambda flow: not flow.booked)},
    _count_flows,
    order=repr,
)
INSTRUCTIONS = Layout(
    attrgetter("id"),
    _BY_ID,
    _OF_PARTIES
    | {
        "short_id": Index(lambda x: {short_id(name) for name in (x.id, x.batch_id, x.message_id)}),
        "id_start": Index(lambda sent: (sent.id[:ID_START],)),
        "debtor_and_day": _by("debtor", "date"),
        "creditor_and_day": _by("creditor", "date"),
        "debtor_and_run": _by("debtor", "run_id"),
        "sighted_by": Index(lambda sent: {seen.event for seen in sent.sightings}),
        "is_released": _by(only=_is_released),
        "released_parties": _by("debtor", "creditor", only=_is_released),
        "released_pair": _by_pair("released_parties", _is_released),
        "released_party": Index(lambda sent: sent.pair[:2] if _is_released(sent) else ()),
    },
    _count_instructions,
)
PAYMENTS = Layout(
    attrgetter("id"),
    _BY_ID,
    _OF_PARTIES | {"party_and_day_by_hand": Index(_days_by_hand)},
    order=_payment_order,
)
ROUNDS = Layout(
    attrgetter("key"), ReadBy("run_id", itemgetter(0)), {"is_live": _by(only=attrgetter("is_live"))}
)
SENT_ACCOUNTS = Layout(attrgetter("key"), ReadBy("party", itemgetter(0)))
DEALS = Layout(attrgetter("key"), ReadBy("id", itemgetter(0)))
POSTINGS = Layout(attrgetter("key"), ReadBy("event", itemgetter(0)))
LAYOUTS = {
    "invoices": INVOICES,
    "credits": CREDITS,
    "accounts": ACCOUNTS,
    "flows": FLOWS,
    "instructions": INSTRUCTIONS,
    "payments": PAYMENTS,
    "rounds": ROUNDS,
    "sent_accounts": SENT_ACCOUNTS,
    "deals": DEALS,
    "postings": POSTINGS,
}
