"""Postings: what each event has really done, as lines for each party's accounts.

They are made once, with their event, and a correction is further lines. An invoice is posted in its
own currency. So what a party or the centre has exchanged stands on the account `exchange`, and a
party's lines of one event balance for each day and currency.
"""

import datetime as dt
import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.centre_position import revalued_by_event
from graphops.bookkeeping.closing_records import Deal, Posting, PostingKind, PostingSheet
from graphops.bookkeeping.movements import joined_shares
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.plan_rates import PlanRates
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    ExceptionRecord,
    Invoice,
    Pair,
    Payment,
    PlanRecord,
    Role,
)
from graphops.bookkeeping.round_records import Round
from graphops.money import to_minor

PAYABLES, RECEIVABLES, BANK, CENTRE = "payables", "receivables", "bank", "netting centre"
ROUNDING, EXCHANGE, GAIN = "rounding", "exchange", "exchange gain or loss"
_WRITE_OFFS = {code: code.replace("-", " ") for code in kinds.WRITE_OFF_CODES} | {
    "other": "write-off"
}
ACCOUNTS = (PAYABLES, RECEIVABLES, BANK, CENTRE, EXCHANGE, GAIN, *_WRITE_OFFS.values())
_CREDIT_ENTRIES = ("credit note", "credit note taken back")

# A party, and then a posting's fields from its account on.
_Line = tuple[str, str, str, str, str, int]
_Entry = tuple[PostingKind, dt.date, Iterable[_Line]]


def post_set_offs(book: Book, plan: PlanRecord, sign: int) -> None:
    """Post a run's set-offs, or with a `sign` of -1 their reversal."""
    shares = ((book.invoices[name], sign * amount) for name, _, amount in plan.set_offs)
    lines = (line for invoice, amount in shares for line in _settling(invoice, amount))
    _post(book, [("set-off", plan.dates[0], lines)])


def post_event(book: Book, *, only_credit_notes: bool) -> None:
    """Post all else that the event has done."""
    today = dt.date.fromisoformat(book.event.at[:10])
    if not only_credit_notes:
        _post(book, (*_payments(book), *_rounds(book), *_deals(book), *_decisions(book, today)))
    _post(book, [("credit note", today, _credit_notes(book))])


def _post(book: Book, entries: Iterable[_Entry]) -> None:
    new, event = defaultdict(list), book.event
    for kind, day, lines in entries:
        for party, *fields in lines:
            if fields[-1]:
                new[party].append(Posting._make((kind, day, *fields)))
    for party, postings in new.items():
        # Two parties may be merged later, and two books may post to one ledger.
        digest = hashlib.sha256(f"{book.modes.book_id} {party}".encode()).hexdigest()[:10]
        begun = book.postings.get_among("event", event.number, (event.number, party))
        sheet = begun or PostingSheet(event.number, party, f"{event.id}-{digest}", ())
        book.postings[sheet.key] = sheet._replace(lines=(*sheet.lines, *postings))


def _settling(invoice: Invoice, amount: int) -> tuple[_Line, _Line]:
    """So much less is owed on the invoice. No party's accounts know one that was carried over."""
    debtor, creditor, currency = invoice.pair
    if invoice.is_carried_over:
        return (debtor, CENTRE, "", "", currency, amount), (
            (creditor, CENTRE, "", "", currency, -amount)
        )
    return _owing_less(invoice.pair, amount, *map(invoice.number_for, invoice.pair[:2]))


def _owing_less(pair: Pair, amount: int, bill: str = "", sale: str = "") -> tuple[_Line, _Line]:
    debtor, creditor, currency = pair
    return (debtor, PAYABLES, creditor, bill, currency, amount), (
        (creditor, RECEIVABLES, debtor, sale, currency, -amount)
    )


def _discharging(book: Book, payment: Payment) -> Iterator[_Line]:
    """What no invoice has taken of the payment stands on account."""
    for name, share in payment.shares:
        yield from _settling(book.invoices[name], share)
    placed = sum(share for _, share in payment.shares)
    yield from _owing_less(payment.pair, payment.amount_minor - placed)


def _through_banks(pair: Pair, amount: int) -> tuple[_Line, _Line]:
    payer, payee, currency = pair
    return (payer, BANK, payee, "", currency, -amount), (payee, BANK, payer, "", currency, amount)


def _towards_nets(pair: Pair, role: Role, amount: int) -> tuple[_Line, _Line]:
    """Without a centre, a party's balance is with all the others together."""
    payer, payee, currency = pair
    to, by = ("", "") if role == "settle-up" else (payee, payer)
    return (payer, CENTRE, to, "", currency, amount), (payee, CENTRE, by, "", currency, -amount)


def _payments(book: Book) -> Iterator[_Entry]:
    old, new = book.payments.changes()
    before = {payment.id: payment for payment in old}
    book.invoices.read_keys(name for payment in new for name, _ in payment.shares)
    for payment in new:
        pair, day, amount = payment.pair, payment.date, payment.amount_minor
        if was := before.get(payment.id):
            moved = joined_shares(payment.shares, ((name, -share) for name, share in was.shares))
            yield "payment", day, _discharging(book, payment._replace(amount_minor=0, shares=moved))
        elif payment.role in TRANSFER_ROLES:
            lines = *_towards_nets(pair, payment.role, amount), *_through_banks(pair, amount)
            yield "payment", day, lines
        elif payment.role == "payment":
            yield "payment", day, (*_discharging(book, payment), *_through_banks(pair, amount))


def _rounds(book: Book) -> Iterator[_Entry]:
    """A round that is discharged uses up its transfers. Reopening it gives them back."""
    lines: dict[tuple[str, int], list[_Line]] = defaultdict(list)
    old, new = book.payments.changes()
    known = {payment.id for payment in old}
    for payment in new:
        if payment.role == "netted" and payment.id not in known:
            lines[payment.run_id, payment.period] += _discharging(book, payment)
    signs: Counter[tuple[str, int]] = Counter()
    for sign, rounds in zip((-1, 1), book.rounds.changes(), strict=True):
        signs.update({of.key: sign for of in rounds if of.status == "discharged"})
    for key, sign in signs.items():
        used = _using_up(book, book.rounds[key]) if sign else ()
        lines[key] += [(*line[:5], sign * line[5]) for line in used]
    for key, of_round in lines.items():
        yield "netting", book.rounds[key].date, _with_exchange(of_round)


def _using_up(book: Book, of: Round) -> Iterator[_Line]:
    centre = Names.of(book.modes).party(of.centre)
    for transfer in of.transfers:
        yield from _towards_nets(transfer.pair, transfer.role, -transfer.amount_minor)
    for party, currency, amount in of.claims:
        yield from _towards_nets((party, centre, currency), "pay-in", -amount)
    if centre and of.worth:
        rates = PlanRates.of(book, of.worth)
        kept = sum(rates.in_base(*taken) for taken in of.taken_in().items())
        yield centre, ROUNDING, "", "", rates.base, -kept


def _with_exchange(lines: list[_Line]) -> list[_Line]:
    """The lines, and for each party and currency the one that balances them."""
    sums: Counter[tuple[str, str]] = Counter()
    for party, *_, currency, amount in lines:
        sums[party, currency] += amount
    return [*lines, *((party, EXCHANGE, "", "", code, -x) for (party, code), x in sums.items())]


def _deals(book: Book) -> Iterator[_Entry]:
    for deal in book.deals.changes()[1]:
        yield "deal", deal.date, _with_exchange(_dealing(book, deal, -1 if deal.reversed_by else 1))
    for (centre, day, base), gain in revalued_by_event(book).items():
        line = Names.of(book.modes).party(centre), GAIN, "", "", base, -gain
        yield "deal", day, _with_exchange([line])


def _dealing(book: Book, deal: Deal, sign: int) -> list[_Line]:
    centre = Names.of(book.modes).party(deal.centre)
    moves = [(centre, BANK, "", deal.id, code, sign * amount) for code, amount in deal.legs]
    return [*moves, (centre, GAIN, "", deal.id, deal.base, -sign * deal.gain_minor)]


def _credit_notes(book: Book) -> Iterator[_Line]:
    """The accounts have the note already. It is only cleared against its invoice."""
    applied: Counter[tuple[str, str]] = Counter()
    for entry in book.entries:
        if entry.kind in _CREDIT_ENTRIES:
            applied[entry.subject, entry.reference] -= entry.amount_minor
    for (name, note), amount in applied.items():
        invoice = book.invoices[name]
        credit = book.credits.get((invoice.pair, note))
        number = "" if credit and credit.is_overpayment else note
        yield from _settling(invoice, amount)
        yield from _owing_less(invoice.pair, -amount, number, number)


def _decisions(book: Book, today: dt.date) -> Iterator[_Entry]:
    ended = [record for record in book.exceptions.values() if record.ended_by == book.event.number]
    for record in ended:
        if (record.kind, record.decision) == (kinds.OVERPAID, "refunded"):
            pair, back = record.pair, -record.amount_minor
            yield "payment", today, (*_owing_less(pair, back), *_through_banks(pair, back))
        elif (record.kind, record.status) == (kinds.WRITE_OFF, "resolved"):
            yield "write-off", today, _writing_off(book, record, ended)
        elif record.kind == kinds.WRITE_OFF:
            yield "write-off", today, _written_back(book, record)


def _writing_off(
    book: Book, record: ExceptionRecord, ended: list[ExceptionRecord]
) -> Iterator[_Line]:
    """Where the sides differed, each posts only what it has beyond the amount that is left."""
    invoice, decimals = book.invoices[record.invoice], book.decimals[record.currency]
    beyond = {
        figure.side: to_minor(figure.pays, decimals, invoice.label) - record.payable_minor
        for difference in ended
        if difference.invoice == invoice.id
        for figure in difference.figures
        if figure.pays is not None
    }
    for side, place in ((PAYABLES, 0), (RECEIVABLES, 1)):
        amount = max(min(beyond.get(side, record.amount_minor), record.amount_minor), 0)
        line = _settling(invoice, amount)[place]
        yield line
        yield line[0], _WRITE_OFFS[record.code], *line[2:5], -line[5]


def _written_back(book: Book, record: ExceptionRecord) -> Iterator[_Line]:
    names = Names.of(book.modes)
    for sheet in book.postings.where("event", record.raised_by):
        for line in sheet.lines:
            if line.kind == "write-off":
                about = line.account, names.party(line.counterparty), line.invoice, line.currency
                yield names.party(sheet.party), *about, -line.amount_minor
