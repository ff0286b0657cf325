"""The life of a payment: what reserving, settling, failing and reversing do to a book."""

import datetime as dt
from collections.abc import Iterator

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import (
    account_of,
    book_injections,
    count_entries,
    may_include,
    move_cash,
    moves_by_hand,
    times_notified,
)
from graphops.bookkeeping.credit_notes import give_way
from graphops.bookkeeping.exceptions import LATE_REPORT, OVERPAID, about_invoice
from graphops.bookkeeping.movements import (
    absorb,
    falls_since,
    joined_shares,
    landed,
    split_shares,
    total,
    with_movement,
    without_movement,
)
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    WITHDRAWN,
    Difference,
    ExceptionRecord,
    Holder,
    Instruction,
    Invoice,
    Movement,
    Pair,
    Payment,
    PlannedPayment,
    PlanRecord,
    Shares,
    Status,
)


def payment_obstacle(
    book: Book, plan: PlanRecord, planned: PlannedPayment, doubtful: set[str]
) -> str:
    """Why the invoices of a payment no longer allow it, if they do not."""
    has_fallen = falls_since(book.runs[plan.id].book_version, None)
    for name, share in planned.shares:
        invoice = book.invoice(name, planned.pair)
        label = repr(invoice.label if invoice else name)
        if invoice and invoice.terms.hold:
            return f"the invoice {label} is on hold"
        if name in doubtful:
            return f"an exception holds the invoice {label}"
        if not invoice or invoice.payable_minor < share:
            return f"the invoice {label} now has less to pay: plan again"
        if any(map(has_fallen, invoice.unexplained)):
            return f"the invoice {label} has fallen in the export since: plan again"
    return ""


def reserve(book: Book, instruction: Instruction, only: Shares | None = None) -> Instruction:
    """Put the instruction, or `only` a part, in flight. A draft may have been posted before."""
    instruction = book.put_instruction(instruction._replace(status="released"))
    planned_at = book.runs[instruction.run_id].book_version
    shares = instruction.shares if only is None else only
    for invoice, share in invoices_in(book, shares, instruction.pair):
        invoice, shown = take_shown(book, invoice, share, planned_at, instruction.date)
        if shown:
            ahead = Difference(-shown, book.event.book_version, key=instruction.id)
            invoice = invoice._replace(unexplained=(*invoice.unexplained, ahead))
        is_netted = instruction.role == "netted"
        movement = Movement(instruction.id, "in_flight", shown - share, instruction.date, is_netted)
        book.put_invoice(with_movement(invoice, movement))
    return instruction


def settle(book: Book, instruction: Instruction, payment: Payment) -> Payment:
    """Book a payment of the instruction, whatever its status. It may be a part, or more."""
    was_in_flight = instruction.status == "released"
    shares, rest = split_shares(instruction.shares, payment.amount_minor)
    settled = instruction.settled_minor + payment.amount_minor
    status: Status = "settled" if settled >= instruction.amount_minor else instruction.status
    book.put_instruction(instruction._replace(status=status, shares=rest, settled_minor=settled))
    payment = payment._replace(
        instruction=instruction.id,
        instruction_was=instruction.status,
        run_id=instruction.run_id,
        period=instruction.period,
        role=instruction.role,
    )
    return book_payment(book, payment, shares, is_reserved=was_in_flight)


def payment_of(instruction: Instruction, day: dt.date | None = None) -> Payment:
    """The payment that settles the rest of the instruction."""
    rest = instruction.amount_minor - instruction.settled_minor
    run = instruction.run_id, instruction.period
    return Payment("", *instruction.pair, rest, *run, day or instruction.date)


def book_payment(
    book: Book,
    payment: Payment,
    planned: Shares = (),
    *,
    is_reserved: bool = False,
    is_before_plan: bool = False,
) -> Payment:
    """Book money that was really paid: on the planned invoices, and then on the pair's others."""
    payment = payment._replace(id=book.next_payment_id())
    run = book.runs.get(payment.run_id)
    since = run.book_version if run and not is_before_plan else 0
    paid, shown = [], []
    for invoice, share in invoices_in(book, planned, payment.pair):
        pay = _pay_reserved if is_reserved else _pay_planned
        taken_off, was_shown = pay(book, invoice, share, payment)
        paid.append((invoice.id, taken_off))
        shown.append((invoice.id, was_shown))
    left = payment.amount_minor - sum(share for _, share in (*paid, *shown))
    if left and payment.role not in TRANSFER_ROLES:
        payment = _pay_others(book, payment, left, paid, shown, since)
    payment = book.add_payment(
        payment._replace(shares=joined_shares(paid, shown), shown=joined_shares(shown))
    )
    if payment.excess_minor:
        _raise_overpaid(book, payment)
    _book_bailout(book, payment)
    if not payment.keeps_cash:
        move_both(book, payment, "payment")
    sent = book.instructions.get(payment.instruction)
    if payment.role == "payment" and not (sent and sent.message_id):
        _mark_as_by_hand(book, payment, since)
    if run and payment.period > run.confirmed_period:
        book.runs[run.id] = run._replace(confirmed_period=payment.period)
    return payment


def _mark_as_by_hand(book: Book, payment: Payment, since: int) -> None:
    """Note from which version on an export may show the payment on other invoices."""
    own = payment.instruction or payment.id, "paid"
    for invoice, _ in invoices_in(book, payment.shares, payment.pair):
        unposted = (
            move._replace(by_hand_since=since) if (move.key, move.kind) == own else move
            for move in invoice.unposted
        )
        book.put_invoice(invoice._replace(unposted=tuple(unposted)))


def take_shown(
    book: Book, invoice: Invoice, amount: int, planned_at: int, day: dt.date | None
) -> tuple[Invoice, int]:
    """Recognise a late report in the falls that exports have shown since it was planned.

    Without a date only an exact match is certain, so anything else holds the invoice.
    """
    if not invoice.unexplained:
        return invoice, 0
    fits = falls_since(planned_at, day)
    falls = [difference for difference in invoice.unexplained if fits(difference)]
    undated = [
        difference for difference in falls if not difference.as_of and difference.key != WITHDRAWN
    ]
    invoice, taken = absorb(invoice, amount, fits)
    if undated and -total(falls) != amount:
        fell, reported = (
            book.money(amount, invoice.currency) for amount in (-total(falls), amount)
        )
        detail = (
            f"fell by {fell} in an export without a date, and {reported} is now reported as "
            "settled. The two were taken for the same money, as far as they go."
        )
        book.raise_exception(about_invoice(LATE_REPORT, invoice, detail), book.event.number)
    elif falls:
        book.clear_exception(LATE_REPORT, invoice.id)
    return invoice, -total(taken)


def _pay_planned(book: Book, invoice: Invoice, share: int, payment: Payment) -> tuple[int, int]:
    """Returns how much came off the invoice now, and how much an export had taken off."""
    run = book.runs.get(payment.run_id)
    invoice, shown = take_shown(book, invoice, share, run.book_version if run else 0, payment.date)
    invoice = give_way(book, invoice, share - shown)
    return _take_off(book, invoice, min(share - shown, invoice.open_minor), payment), shown


def _pay_reserved(book: Book, invoice: Invoice, share: int, payment: Payment) -> tuple[int, int]:
    invoice, taken = absorb(
        invoice, share, lambda difference: difference.key == payment.instruction
    )
    shown = -total(taken)
    invoice = give_way(book, invoice, share - shown)
    paid = min(share - shown, invoice.open_minor)
    invoice = landed(invoice, payment.instruction, share - shown, payment.date)
    book.put_invoice(invoice._replace(open_minor=invoice.open_minor - paid), "payment", payment.id)
    return paid, shown


def _take_off(book: Book, invoice: Invoice, amount: int, payment: Payment) -> int:
    key, is_netted = payment.instruction or payment.id, payment.role == "netted"
    movement = Movement(key, "paid", -amount, payment.date, is_netted)
    book.put_invoice(with_movement(invoice, movement), "payment", payment.id)
    return amount


def _pay_others(
    book: Book,
    payment: Payment,
    left: int,
    paid: list[tuple[str, int]],
    shown: list[tuple[str, int]],
    since: int,
) -> Payment:
    """Share out money that no plan placed. Returns the payment with what no invoice can take."""
    in_time = falls_since(0, payment.date)
    for invoice in book.invoices_of(payment.pair):
        invoice, taken = absorb(
            invoice, left, lambda difference: bool(difference.as_of) and in_time(difference)
        )
        if taken:
            book.put_invoice(invoice)
            shown.append((invoice.id, -total(taken)))
            left += total(taken)
    for find in () if payment.instruction else (_taken_for_flights, _in_undated_falls):
        for invoice, amount in find(book, payment, left, since):
            book.put_invoice(invoice)
            shown.append((invoice.id, amount))
            left -= amount
    # The accounts do not know a debt that was carried over, and post the money to the others.
    invoices = sorted(book.invoices_of(payment.pair), key=lambda invoice: invoice.is_carried_over)
    # An export of open amounts that is dated after the payment has it in them already. On a decided
    # invoice, though, its fall may have been taken for the posting of the decision.
    included = {
        invoice.id
        for invoice in invoices
        if invoice.is_open_amount and invoice.as_of and invoice.as_of >= payment.date
        if not invoice.ruling
    }
    for takes_reserved in (False, True):
        for invoice_id in (invoice.id for invoice in invoices if invoice.id not in included):
            invoice = book.invoices[invoice_id]
            room = invoice.open_minor if takes_reserved else invoice.payable_minor
            if amount := min(left, room):
                paid.append((invoice_id, _take_off(book, invoice, amount, payment)))
                left -= amount
    if included and not payment.instruction and not paid:
        return payment._replace(included_minor=left)
    return payment._replace(excess_minor=left)


def _taken_for_flights(
    book: Book, payment: Payment, left: int, since: int
) -> Iterator[tuple[Invoice, int]]:
    """A dated export has the payment somewhere, so it is what was taken for one in flight."""

    def fits(fall: Difference) -> bool:
        return fall.key in book.instructions and bool(fall.as_of and fall.as_of >= payment.date)

    for invoice in book.invoices_of(payment.pair):
        invoice, taken = absorb(invoice, left, fits)
        for fall in taken:
            sent = book.instructions[fall.key]
            flight = Movement(sent.id, "in_flight", fall.amount_minor, sent.date)
            invoice = with_movement(invoice, flight._replace(is_netted=sent.role == "netted"))
        if taken:
            left += total(taken)
            yield invoice, -total(taken)


def _in_undated_falls(
    book: Book, payment: Payment, left: int, since: int
) -> Iterator[tuple[Invoice, int]]:
    """Falls since its plan are the payment if they add up to it, or as far as no more is due."""
    invoices, fits = book.invoices_of(payment.pair), falls_since(since, payment.date)
    falls = {x: -total(fall for fall in x.unexplained if fits(fall)) for x in invoices if since}
    if sum(falls.values()) != left:
        left -= sum(invoice.payable_minor for invoice in invoices)
    for invoice, fall in falls.items():
        if (amount := min(left, fall)) > 0:
            left -= amount
            yield absorb(invoice, amount, fits)[0], amount


def _raise_overpaid(book: Book, payment: Payment) -> None:
    detail = (
        f"{payment.debtor!r} paid {payment.creditor!r} "
        f"{book.money(payment.amount_minor, payment.currency)} on {payment.date}, which is "
        f"{book.money(payment.excess_minor, payment.currency)} more than all that it owed."
    )
    book.raise_exception(
        ExceptionRecord("", OVERPAID, payment.id, detail, *payment.pair, payment.excess_minor)
    )


def _book_bailout(book: Book, payment: Payment) -> None:
    """A party that made a planned payment has had the bailout for it."""
    if book.injections and payment.role != "netted":
        holder = payment.debtor, payment.currency
        keys = ((payment.run_id, period, *holder) for period in range(1, payment.period + 1))
        due = [each for key in keys if (each := book.injections.get(key)) and not each.booked]
        book_injections(book, due, payment.date, keep_cash=payment.keeps_cash)


def move_both(book: Book, payment: Payment, kind: str) -> None:
    """Move the two sides' cash, unless that follows the entries of the payment's banks."""
    sent = book.instructions.get(payment.instruction)
    if sent and sent.cash_moves is not None:
        return
    amount, day = payment.amount_minor, payment.date
    for party, change in ((payment.debtor, -amount), (payment.creditor, amount)):
        holder = party, payment.currency
        may_have_it = change > 0 and may_include(book, holder, sent or payment, day)
        if not (may_have_it or is_notified(book, payment, holder, change)):
            move_cash(book, holder, change, day, kind, payment.id)


def is_notified(book: Book, payment: Payment, holder: Holder, change: int, undone: int = 0) -> bool:
    """Whether a bank's entry has made this move, of a payment that has no instruction."""
    notified = () if payment.instruction else account_of(book, holder).entries
    entries = times_notified(count_entries(notified), payment.date, change) if notified else 0
    return entries > 0 and entries >= moves_by_hand(book, holder, payment.date, change) + undone


def end_flight(
    book: Book, instruction: Instruction, status: Status, day: dt.date | None, reason: str
) -> None:
    """The rest of the instruction will not be paid, so its invoices are free again."""
    book.put_instruction(instruction._replace(status=status, reason=reason))
    if instruction.status != "released":
        return
    key = instruction.id
    for invoice, share in invoices_in(book, instruction.shares, instruction.pair):
        invoice, taken = absorb(invoice, share, lambda difference: difference.key == key)
        if status == "rejected":
            # The accounts may yet post the payment, and its failure only later.
            invoice, unposted = landed(invoice, key, share, instruction.date), 0
        else:
            invoice, unposted = without_movement(invoice, key, "in_flight")
        posted = Movement(key, "reopened", share - unposted, day, instruction.role == "netted")
        invoice = invoice._replace(
            open_minor=invoice.open_minor - total(taken),
            unposted=(*invoice.unposted, posted) if posted.amount_minor else invoice.unposted,
        )
        book.put_invoice(invoice, status, key)


def invoices_in(book: Book, shares: Shares, pair: Pair) -> Iterator[tuple[Invoice, int]]:
    for invoice_id, share in shares:
        if invoice := book.invoice(invoice_id, pair):
            yield invoice, share
