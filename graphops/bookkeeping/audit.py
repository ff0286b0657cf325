"""Auditing: rebuilding open amounts and cash from a book's entries, to compare with the stored."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Entry

_PAYMENT_KINDS = ("payment", "return", "reversal")


def audit(book: Book, entries: Iterable[Entry]) -> list[str]:
    """A sentence for each difference."""
    book.read_whole()
    rebuilt: dict[str, Counter[tuple[str, str]]] = defaultdict(Counter)
    paid: Counter[tuple[str, str]] = Counter()
    statuses = {}
    for entry in entries:
        if entry.of == "instruction":
            statuses[entry.subject] = entry.kind
            continue
        rebuilt[entry.of][entry.subject, entry.currency] += entry.amount_minor
        if entry.of == "invoice" and entry.kind in _PAYMENT_KINDS:
            paid[entry.reference, entry.currency] -= entry.amount_minor
    invoices = book.invoices.values()
    open_amounts = {(invoice.id, invoice.currency): invoice.open_minor for invoice in invoices}
    cash = {holder: account.cash_minor for holder, account in book.accounts.items()}
    claims = {holder: claim.amount_minor for holder, claim in book.claims.items()}
    in_flight = {(invoice.id, invoice.currency): invoice.in_flight_minor for invoice in invoices}
    reserved = {
        (invoice.id, invoice.currency): max(min(book.reserved(invoice), invoice.open_minor), 0)
        for invoice in invoices
    }
    return [
        *_differences(book, "The open amount of the invoice", open_amounts, rebuilt["invoice"]),
        *_differences(book, "The cash of", cash, rebuilt["cash"]),
        *_differences(book, "What the centre holds for", claims, rebuilt["claim"]),
        *_differences(book, "What is in flight on the invoice", in_flight, reserved),
        *_unbacked_payments(book, paid),
        *(
            f"The instruction {name} is stored as {found.status if found else 'nothing'}, but its "
            f"entries end with {status}."
            for name, status in statuses.items()
            if not (found := book.instructions.get(name)) or found.status != status
        ),
    ]


def _differences(
    book: Book,
    what: str,
    stored: Mapping[tuple[str, str], int],
    rebuilt: Mapping[tuple[str, str], int],
) -> Iterator[str]:
    for key in sorted(
        key for key in {*stored, *rebuilt} if stored.get(key, 0) != rebuilt.get(key, 0)
    ):
        name, currency = key
        found, expected = (
            book.money(amounts.get(key, 0), currency) for amounts in (stored, rebuilt)
        )
        yield f"{what} {name!r} is stored as {found}, but the entries give {expected}."


def _unbacked_payments(book: Book, paid: Counter[tuple[str, str]]) -> Iterator[str]:
    """Each payment's record must cover what its entries took off invoices, and add up itself."""
    for (name, currency), amount in paid.items():
        payment = book.payments.get(name)
        if not payment or abs(amount) > abs(payment.amount_minor):
            stored = book.money(payment.amount_minor, currency) if payment else "nothing"
            taken = book.money(amount, currency)
            yield f"The payment {name} is stored as {stored}, but its entries settle {taken}."
    for payment in book.payments.values():
        placed = sum(share for _, share in payment.shares) + payment.excess_minor
        if payment.shares and placed + payment.included_minor != payment.amount_minor:
            amounts = (
                book.money(amount, payment.currency) for amount in (payment.amount_minor, placed)
            )
            yield "The payment {} is stored as {}, but places {}.".format(payment.id, *amounts)
