"""Transfers between the book's parties that it did not send, and that may have paid its invoices.

The book keeps each until a confirmation or an export explains it, and meanwhile holds the invoices
that it may have paid. Those may be loaded, or reopened, after the transfer was reported.
"""

import datetime as dt
import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from graphops.bank.transfers import has_our_form, is_net_reference
from graphops.bookkeeping.banking.linking import LATE_ENTRY
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import BankEntry, OtherPayment
from graphops.bookkeeping.exceptions import OTHER_PAYMENT
from graphops.bookkeeping.payments import book_payment
from graphops.bookkeeping.records import ExceptionRecord, Holder, Invoice, Pair, Payment
from graphops.errors import InputError
from graphops.messages import some

_KEPT = dt.timedelta(days=62)
# An export may show a transfer so many loads before its bank does.
_LOADS_AHEAD = 5
_WORDS_IN_NUMBER = 4
_WORD = re.compile(r"[^\W_]+")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")

# An account's holder, the party at the other end, and the entry. An unknown party is empty.
Seen = tuple[Holder, str, BankEntry]


def record_other_payments(
    book: Book, seen: Iterable[Seen], centre: str = "", settles_up: bool = False
) -> None:
    """Keep those of the entries that may have paid an invoice of the book."""
    found = [transfer for item in seen if (transfer := _transfer(*item))]
    book.invoices.read("pair", map(_pair, found))
    loads = sorted(event.book_version for event in book.events.values() if event.kind == "load")
    since = loads[-_LOADS_AHEAD:][0] if loads else 0
    for transfer in found:
        known = book.other_payments.get(transfer.id)
        is_with_centre = bool(centre) and centre in (transfer.payer, transfer.payee)
        is_settle_up = settles_up and transfer.has_our_form
        known = known or transfer._replace(alike=_alike(book, transfer), since=since)
        book.other_payments[transfer.id] = known._replace(
            payer=known.payer or transfer.payer,
            payee=known.payee or transfer.payee,
            day=min(known.day, transfer.day),
            is_net=known.is_net or transfer.is_net or is_with_centre or is_settle_up,
            text=max(known.text, transfer.text, key=lambda text: (len(text), text)),
        )


def _transfer(holder: Holder, other: str, entry: BankEntry) -> OtherPayment | None:
    party, currency = holder
    is_payers = (entry.amount_minor < 0) != entry.is_return
    payer, payee = (party, other) if is_payers else (other, party)
    amount, is_ours = abs(entry.amount_minor), has_our_form(entry.sender_id)
    if not amount or not (is_ours or (payer and payee and payer != payee)):
        return None
    # An id of our form tells one payment from every other, in both sides' statements.
    identity = [entry.sender_id[:16]] if is_ours else [payer, payee, entry.sender_id, entry.day]
    digest = hashlib.sha256(repr((*identity, currency, amount, entry.is_return)).encode())
    about = digest.hexdigest()[:16], payer, payee, currency, amount, entry.day, entry.sender_id
    return OtherPayment(*about, is_ours, entry.is_return, is_net_reference(entry.text), entry.text)


def _pair(transfer: OtherPayment) -> Pair:
    return transfer.payer, transfer.payee, transfer.currency


def payments_between(book: Book, transfer: OtherPayment) -> list[Payment]:
    """At least the payments by hand between the transfer's parties, as far as those are known."""
    if transfer.payer and transfer.payee:
        return book.payments.where("pair", _pair(transfer))
    if transfer.payer:
        return book.payments.where("debtor", transfer.payer)
    if transfer.payee:
        return book.payments.where("creditor", transfer.payee)
    return book.payments.where("instruction", "")


def _alike(book: Book, transfer: OtherPayment) -> tuple[str, ...]:
    """The invoices of its amount, unless its text says which it pays."""
    invoices = book.invoices_of(_pair(transfer))
    if _named(transfer, invoices):
        return ()
    return tuple(invoice.id for invoice in invoices if _has_amount(invoice, transfer))


def _has_amount(invoice: Invoice, transfer: OtherPayment) -> bool:
    amounts = invoice.amount_minor, invoice.exported_minor, invoice.open_minor
    return transfer.amount_minor in (*amounts, invoice.payable_minor)


def _named(transfer: OtherPayment, invoices: Iterable[Invoice]) -> list[Invoice]:
    """The invoices whose number is in the text, whatever its case, spaces and leading zeros."""
    words = _words(transfer.text)
    phrases = {
        "".join(words[start : start + length])
        for start in range(len(words))
        for length in range(1, _WORDS_IN_NUMBER + 1)
    }
    return [
        invoice
        for invoice in (invoices if words else ())
        if any("".join(_words(number)) in phrases for number in invoice.numbers)
    ]


def _words(text: str) -> list[str]:
    return [_LEADING_ZEROS.sub("", word) for word in _WORD.findall(text.upper())]


def review_other_payments(book: Book) -> None:
    """Forget the transfers that are explained, and hold what the others may have paid."""
    _forget_credits_less_fees(book)
    transfers = list(book.other_payments.values())
    if not transfers:
        return
    newest, returns = max(transfer.day for transfer in transfers), defaultdict(list)
    book.invoices.read("pair", map(_pair, transfers))
    book.payments.read("pair", map(_pair, transfers))
    book.payments.read("reference", filter(None, (transfer.sender_id for transfer in transfers)))
    for transfer in transfers:
        if transfer.is_return:
            returns[transfer.currency, transfer.amount_minor].append(transfer)
    for transfer in transfers:
        money = transfer.currency, transfer.amount_minor
        is_over = transfer.is_return or any(_undoes(back, transfer) for back in returns[money])
        is_explained = not transfer.is_return and _is_confirmed(book, transfer)
        fallen = [] if is_explained or transfer.is_return else _lowered_by(book, transfer)
        is_explained |= bool(fallen)
        record = None if is_over or is_explained else _exception(book, transfer)
        status = book.raise_exception(record).status if record else ""
        if not record:
            book.clear_exception(OTHER_PAYMENT, transfer.id)
        is_old = transfer.day < newest - _KEPT and status != "open"
        known = (x for x in fallen if not transfer.alike or x.id in transfer.alike)
        closed = tuple(invoice.id for invoice in known if not invoice.open_minor)
        if closed and not is_old:
            # An older export may list them again, and only then is the transfer a question.
            plain = transfer._replace(has_our_form=False, is_net=False, text="")
            book.other_payments[transfer.id] = plain._replace(alike=closed)
        elif is_explained or is_old or status == "resolved":
            del book.other_payments[transfer.id]


def _forget_credits_less_fees(book: Book) -> None:
    """A transfer whose payee got a little less than its payer sent is one transfer."""
    alike = defaultdict(list)
    for transfer in book.other_payments.values():
        if transfer.sender_id and not transfer.is_return:
            key = _pair(transfer), transfer.sender_id, transfer.day, transfer.text
            alike[key].append(transfer)
    for both in (both for both in alike.values() if len(both) == 2):
        received, sent = sorted(both, key=lambda transfer: transfer.amount_minor)
        if 2 * received.amount_minor >= sent.amount_minor:
            book.clear_exception(OTHER_PAYMENT, received.id)
            del book.other_payments[received.id]


def _undoes(back: OtherPayment, transfer: OtherPayment) -> bool:
    is_same = back.sender_id[:16] == transfer.sender_id[:16] and back.day >= transfer.day
    return is_same and (transfer.has_our_form or _pair(back) == _pair(transfer))


def _is_confirmed(book: Book, transfer: OtherPayment) -> bool:
    named = book.payments.where("reference", transfer.sender_id) if transfer.sender_id else []
    fitting = (
        payment
        for payment in (*named, *payments_between(book, transfer))
        if (payment.currency, payment.amount_minor) == (transfer.currency, transfer.amount_minor)
        if _is_confirmed_by(payment, transfer)
    )
    return bool(book.standing(fitting))


def _is_confirmed_by(payment: Payment, transfer: OtherPayment) -> bool:
    if transfer.sender_id and payment.reference == transfer.sender_id:
        return True
    is_in_time = abs(transfer.day - payment.date) <= LATE_ENTRY
    return not payment.instruction and is_in_time and _concerns(transfer, payment.pair)


def _concerns(transfer: OtherPayment, pair: Pair) -> bool:
    return all(party in ("", other) for party, other in zip(_pair(transfer), pair, strict=True))


def _lowered_by(book: Book, transfer: OtherPayment) -> list[Invoice]:
    """The pair's invoices that one export has lately lowered by just this amount."""
    invoices, by_load = book.invoices_of(_pair(transfer)), defaultdict(list)
    for invoice in _named(transfer, invoices) or invoices:
        for fall in invoice.unexplained:
            is_late = fall.as_of >= transfer.day if fall.as_of else fall.version >= transfer.since
            if is_late and fall.key not in book.instructions:
                by_load[fall.version].append((invoice, -fall.amount_minor))
    for falls in by_load.values():
        if sum(size for _, size in falls) == transfer.amount_minor:
            return [invoice for invoice, _ in falls]
        if alone := [invoice for invoice, size in falls if size == transfer.amount_minor]:
            return alone
    return []


def _suspects(book: Book, transfer: OtherPayment) -> list[Invoice]:
    """The open invoices that the transfer may have paid."""
    invoices: Sequence[Invoice] = book.invoices_of(_pair(transfer))
    if not all(_pair(transfer)):
        invoices = [x for x in book.invoices.where("is_open", True) if _concerns(transfer, x.pair)]
    named = _named(transfer, invoices)
    if not transfer.has_our_form:
        # An export that is dated after the transfer has it already, or has a later invoice.
        earlier = (
            invoice for invoice in invoices if not invoice.as_of or invoice.as_of < transfer.day
        )
        found = named or [invoice for invoice in earlier if invoice.id in transfer.alike]
    elif transfer.is_net or (not transfer.text and _is_beyond_its_pair(book, transfer)):
        found = book.invoices.where("is_open", True)
    elif not (transfer.payer or transfer.payee):
        found = named or [invoice for invoice in invoices if _has_amount(invoice, transfer)]
    else:
        covers_it = sum(invoice.amount_minor for invoice in named) >= transfer.amount_minor
        found = named if covers_it else list(invoices)
    return [invoice for invoice in found if invoice.open_minor]


def _is_beyond_its_pair(book: Book, transfer: OtherPayment) -> bool:
    """Whether it is more than all that its payer has owed its payee, and so may settle a net."""
    if not all(_pair(transfer)):
        return False
    invoices = book.invoices_of(_pair(transfer))
    return transfer.amount_minor > sum(max(x.amount_minor, x.exported_minor) for x in invoices)


def _exception(book: Book, transfer: OtherPayment) -> ExceptionRecord | None:
    suspects = sorted(_suspects(book, transfer))
    if not suspects:
        return None
    payer, payee = (repr(party) if party else "an unknown account" for party in _pair(transfer)[:2])
    under = f", under the id {transfer.sender_id!r}" if transfer.sender_id else ""
    cause = "The book did not send it."
    if transfer.has_our_form:
        cause = "The book has no such payment, but its ids look like that: it may have lost one."
    labels = some((repr(invoice.label) for invoice in suspects), len(suspects))
    detail = (
        f"{book.money(transfer.amount_minor, transfer.currency)} went from {payer} to {payee} on "
        f"{transfer.day}{under}. {cause} It may have paid {labels}."
    )
    holds = tuple(invoice.id for invoice in suspects)
    about = *_pair(transfer), transfer.amount_minor, holds
    return ExceptionRecord("", OTHER_PAYMENT, transfer.id, detail, *about)


def book_as_paid(book: Book, record: ExceptionRecord) -> None:
    """A person says that the transfer paid the invoices that it holds."""
    transfer = book.other_payments.pop(record.subject)
    held = {name: book.invoices[name] for name in record.holds}
    owed: dict[Pair, int] = defaultdict(int)
    for invoice in held.values():
        owed[invoice.pair] += invoice.open_minor
    is_net = transfer.is_net or not all(_concerns(transfer, pair) for pair in owed)
    if is_net or (len(owed) > 1 and sum(owed.values()) != transfer.amount_minor):
        raise InputError(
            f"The transfer of {record.id} does not show which of these debts it paid.",
            "unplaced-transfer",
        )
    run_id = next((run.id for run in book.runs.values() if run.is_latest), "")
    for pair, total in owed.items():
        amount = left = total if len(owed) > 1 else transfer.amount_minor
        shares = []
        for invoice in book.invoices_of(pair, with_closed=False):
            if invoice.id in held and (share := min(left, invoice.open_minor)):
                shares.append((invoice.id, share))
                left -= share
        payment = Payment("", *pair, amount, run_id, 0, transfer.day, reference=transfer.sender_id)
        book_payment(book, payment._replace(keeps_cash=True), tuple(shares))
