"""Whether the centre has the money for a round's pay-outs, and the exception if it has not."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from math import floor

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import CENTRE_SHORT
from graphops.bookkeeping.netting.deals import beyond_cash
from graphops.bookkeeping.plan_rates import PlanRates
from graphops.bookkeeping.records import ExceptionRecord, Instruction, PlannedPayment
from graphops.bookkeeping.round_records import Round

_Amounts = Iterable[tuple[str, int]]


def shortfall(
    book: Book, of: Round, pay_outs: Sequence[PlannedPayment], promised: _Amounts
) -> dict[str, int] | None:
    """What the centre lacks beside the `promised`, or None if the book has no balance of it.

    With rates its currencies count together, in the base, as it exchanges them.
    """
    centre = pay_outs[0].debtor
    accounts = book.accounts.where("entity", centre)
    if not any(account.stated_version for account in accounts):
        return None
    left = Counter({own.currency: own.cash_minor + own.credit_line_minor for own in accounts})
    for currency, amount in beyond_cash(book, centre):
        left[currency] += amount
    for currency, amount in (
        *((sent.currency, sent.in_flight_minor) for sent in _in_flight_from(book, centre)),
        *((transfer.currency, transfer.amount_minor) for transfer in pay_outs),
        *promised,
        *(_held_for_others(book, of) if missing_pay_ins(of) else ()),
    ):
        left[currency] -= amount
    if not of.worth:
        needed = sorted({transfer.currency for transfer in pay_outs})
        return {currency: -left[currency] for currency in needed if left[currency] < 0}
    rates = PlanRates.of(book, of.worth)
    total = sum(left[currency] * worth for currency, worth in rates.worth.items())
    # The centre bears the rounding, which is under a minor unit a transfer.
    rounded = () if missing_pay_ins(of) else of.transfers
    rounding = sum(rates.worth[transfer.currency] for transfer in rounded)
    return {rates.base: -floor(total)} if total + rounding < 0 else {}


def _in_flight_from(book: Book, centre: str) -> list[Instruction]:
    released = book.instructions.where("released_party", centre)
    return [sent for sent in released if sent.debtor == centre and sent.role != "netted"]


def _waiting_pay_outs(book: Book, of: Round) -> list[PlannedPayment]:
    """Those that are not sent, once every pay-in has settled. It reads only the centre's own."""
    if of.status != "open" or not of.centre or missing_pay_ins(of):
        return []
    unsettled = of.unsettled()
    in_flight = _in_flight_from(book, unsettled[0].debtor) if unsettled else []
    sent = {sent.pair for sent in in_flight if (sent.run_id, sent.period) == of.key}
    return [transfer for transfer in unsettled if transfer.pair not in sent]


def missing_pay_ins(of: Round) -> list[PlannedPayment]:
    return [transfer for transfer in of.unsettled() if transfer.role == "pay-in"]


def _held_for_others(book: Book, of: Round) -> Iterator[tuple[str, int]]:
    """What the centre must keep: the parties' claims, and the pay-ins of other rounds."""
    others = [of_round for of_round in book.live_rounds() if of_round.key != of.key]
    for claim in (*book.claims.values(), *(claim for other in others for claim in other.claims)):
        yield claim.currency, max(claim.amount_minor, 0)
    for other in others:
        for transfer, settled in zip(other.transfers, other.settled_minor, strict=True):
            yield transfer.currency, settled if transfer.role == "pay-in" else 0


def question_cover(book: Book) -> None:
    """Raise `centre-short` for as long as pay-outs wait for nothing but the centre's own money."""
    short, promised = set(), list[tuple[str, int]]()
    for of in book.live_rounds():
        if not (pay_outs := _waiting_pay_outs(book, of)):
            continue
        for currency, amount in (shortfall(book, of, pay_outs, promised) or {}).items():
            centre, subject = pay_outs[0].debtor, f"{of.id} {currency}"
            detail = (
                f"{centre!r} is {book.money(amount, currency)} short of the pay-outs of the round "
                f"{of.id}, although every pay-in has settled. They wait until its balance or its "
                "credit line covers that."
            )
            record = ExceptionRecord(
                "", CENTRE_SHORT, subject, detail, centre, "", currency, amount
            )
            book.raise_exception(record, amount)
            short.add(subject)
        promised += [(transfer.currency, transfer.amount_minor) for transfer in pay_outs]
    for record in book.open_exceptions([CENTRE_SHORT]):
        if record.subject not in short:
            book.clear_exception(record.kind, record.subject)
