"""Payment lines in an export, such as SAP's `KZ`: payments that the accounts have not cleared.

Taken for a credit note, a line for one of the book's own payments would count a second time. So
each pair's lines are taken off its rows, which makes those open amounts. They go first to the
invoices where the book has paid, and the rules for open amounts then recognise the payments.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from graphops.accounting import InvoiceNumbers
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import AMOUNT, about_invoice
from graphops.bookkeeping.exports.identity import Identifier
from graphops.bookkeeping.movements import PAYMENT_KINDS, explain, of_kinds, total
from graphops.bookkeeping.records import Invoice, Movement, Pair, Row


def deduct_payment_lines(
    book: Book, found: Identifier, lines: Sequence[Row], *, is_complete: bool
) -> list[Row]:
    """Lower the rows that were `found`. Returns each line with what no row has taken of it."""
    by_pair: dict[Pair, list[Row]] = defaultdict(list)
    for line in lines:
        by_pair[line.pair].append(line)
    listed: dict[Pair, list[tuple[Row, Invoice | None]]] = defaultdict(list)
    for name, row in found.known.items():
        if row.pair in by_pair:
            listed[row.pair].append((row, book.invoices[name]))
    for row in found.new:
        if row.pair in by_pair:
            listed[row.pair].append((row, None))
    paid: Counter[str] = Counter()
    rest = []
    for pair, of_pair in by_pair.items():
        unlisted = [] if is_complete else _unlisted(book, pair, listed[pair])
        own = _for_unlisted_invoices(of_pair, unlisted)
        others = [line for line in of_pair if line.id not in own]
        shares, are_ours = _shares(others, listed[pair])
        earlier = _earlier_shares(listed[pair])
        if not (is_complete or are_ours) and earlier.total():
            _question_lines(book, found, listed[pair], earlier)
            continue
        paid.update(shares)
        taken = shares.total()
        rest += [
            line._replace(amount_minor=0, is_open_amount=True) for line in of_pair if line.id in own
        ]
        for line in others:
            part = min(taken, -line.amount_minor)
            taken -= part
            # Where the book has had the line as a credit, the rows show that or take its place.
            left = line._replace(amount_minor=line.amount_minor + part, is_open_amount=are_ours)
            rest.append(left)

    def lowered(row: Row) -> Row:
        if not paid[row.id]:
            return row
        return row._replace(amount_minor=row.amount_minor - paid[row.id], is_open_amount=True)

    found.known = {name: lowered(row) for name, row in found.known.items()}
    found.new = list(map(lowered, found.new))
    return rest


def _earlier_shares(listed: list[tuple[Row, Invoice | None]]) -> Counter[str]:
    """What lines took off each row before. A row that has fallen has had its own cleared."""
    return Counter(
        {
            row.id: row.amount_minor - invoice.exported_minor
            for row, invoice in listed
            if invoice and row.amount_minor >= invoice.exported_minor
        }
    )


def _question_lines(
    book: Book, found: Identifier, listed: list[tuple[Row, Invoice | None]], earlier: Counter[str]
) -> None:
    """A file that is not complete may have all of a pair's lines, or only the new ones."""
    detail = (
        "has had payment lines before, and a file that is not complete now has others. They may "
        "add to the earlier ones, or replace them."
    )
    for row, invoice in listed:
        if invoice and earlier[row.id]:
            del found.known[invoice.id]
            book.raise_exception(about_invoice(AMOUNT, invoice, detail), book.event.number)


def _unlisted(book: Book, pair: Pair, listed: list[tuple[Row, Invoice | None]]) -> list[Invoice]:
    names = {invoice.id for _, invoice in listed if invoice}
    return [invoice for invoice in book.invoices_of(pair) if invoice.id not in names]


def _for_unlisted_invoices(lines: list[Row], unlisted: Iterable[Invoice]) -> set[str]:
    """A file of the day's postings may have the line of our payment, and not its invoice."""
    by_payment: Counter[str] = Counter()
    for invoice in unlisted:
        for move in of_kinds(invoice.unposted, "in_flight", "paid"):
            by_payment[move.key] += move.amount_minor
    amounts, own = Counter(by_payment.values()), set()
    for line in lines:
        if amounts[line.amount_minor]:
            amounts[line.amount_minor] -= 1
            own.add(line.id)
    return own


def _shares(
    lines: list[Row], listed: list[tuple[Row, Invoice | None]]
) -> tuple[Counter[str], bool]:
    """How much of the lines goes to each row, by its id, and whether the book expected that."""
    amount = -sum(line.amount_minor for line in lines)
    names, earlier = {line.number or line.id for line in lines}, _earlier_shares(listed)
    known = [(row, invoice) for row, invoice in listed if invoice and row.id in earlier]
    unposted = {
        row.id: [move for move in invoice.unposted if move.kind != "credit" or move.key in names]
        for row, invoice in known
    }
    rooms = Counter({row.id: row.amount_minor for row, _ in listed})
    explained = _as_our_payments(earlier, unposted, amount)
    if explained is not None and explained <= rooms:
        return explained, True
    ours = {name: -total(of_kinds(moves, *PAYMENT_KINDS)) for name, moves in unposted.items()}
    set_offs = {name: -total(of_kinds(moves, "set_off")) for name, moves in unposted.items()}
    numbers = InvoiceNumbers((row.id, row.numbers) for row, _ in listed)
    named = [(numbers.named_by(line.mentions), -line.amount_minor) for line in lines]
    by_due_date = sorted((row for row, _ in listed), key=_place_in_queue)
    shares: Counter[str] = Counter()
    for name, wish in (
        *earlier.items(),
        *ours.items(),
        *((name, wish - earlier[name]) for name, wish in named if name),
        *set_offs.items(),
        *((row.id, amount) for row in by_due_date),
    ):
        share = max(min(wish, rooms[name] - shares[name], amount), 0)
        shares[name] += share
        amount -= share
    return shares, False


def _as_our_payments(
    earlier: Counter[str], unposted: dict[str, list[Movement]], amount: int
) -> Counter[str] | None:
    """The shares, if the book's own movements explain exactly how the lines have changed."""
    movements = [move for moves in unposted.values() for move in moves]
    rest = explain(movements, earlier.total() - amount)
    if rest is None:
        return None
    # One payment may have equal movements on two invoices.
    not_shown = set(map(id, rest))
    shares = Counter(earlier)
    for name, moves in unposted.items():
        shares[name] -= total(move for move in moves if id(move) not in not_shown)
    return shares if min(shares.values(), default=0) >= 0 else None


def _place_in_queue(row: Row) -> tuple[object, ...]:
    terms = row.terms
    return terms.hold, terms.due_date is None, terms.due_date, row.id
