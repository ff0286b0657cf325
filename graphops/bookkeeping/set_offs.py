"""Booking a run's set-offs: all of them or none, since only together do they balance."""

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.movements import falls_since, total, with_movement, without_movement
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import take_shown
from graphops.bookkeeping.postings import post_set_offs
from graphops.bookkeeping.records import WITHDRAWN, Difference, Invoice, Movement, PlanRecord


def set_off_obstacle(book: Book, plan: PlanRecord) -> str:
    """Why the run's set-offs cannot be booked, or nothing if they can be or have been."""
    run = book.runs[plan.id]
    if run.set_off_confirmed:
        return ""
    if book.modes.approvals and not book.event.request:
        return "They have not been approved."
    gross = set(Names.of(book.modes).netting(book.modes.netting).gross)
    if party := next((pair[0] for _, pair, _ in plan.set_offs if pair[0] in gross), ""):
        return f"The party {party!r} has become gross since this plan was made."
    doubtful, fits = book.held_invoices(), falls_since(run.book_version, None)
    _read_ahead(book, plan)
    rows = [(name, book.invoice(name, pair), amount) for name, pair, amount in plan.set_offs]

    def shown(invoice: Invoice | None, keys: tuple[str, ...]) -> int:
        falls = invoice.unexplained if invoice else ()
        return -total(
            difference for difference in falls if fits(difference) and difference.key in keys
        )

    # An invoice may leave the export as void. Only if all have fallen was it the set-off.
    if all(shown(invoice, ("", WITHDRAWN)) >= amount for _, invoice, amount in rows):
        return ""
    for name, invoice, amount in rows:
        if invoice and (invoice.terms.hold or name in doubtful):
            return f"The invoice {invoice.label!r} has been put on hold since this plan was made."
        # The accounts post a set-off whole, so a smaller fall is something else, such as a credit.
        fall = shown(invoice, ("",))
        if not invoice or (fall < amount and invoice.payable_minor < amount):
            return f"The liability {name!r} now has less open than this plan sets off."
    return ""


def _read_ahead(book: Book, plan: PlanRecord) -> None:
    book.invoices.read_keys(name for name, _, _ in plan.set_offs)
    book.instructions.read("released_pair", (pair for _, pair, _ in plan.set_offs))


def book_set_offs(book: Book, plan: PlanRecord) -> int:
    """Book the set-offs, which must have no obstacle, once. Returns how many."""
    run = book.runs[plan.id]
    if run.set_off_confirmed:
        return 0
    shown = []
    for name, _, amount in plan.set_offs:
        invoice, part = book.invoices[name], 0
        falls = list(filter(falls_since(run.book_version, None), invoice.unexplained))
        if -total(falls) >= amount or not all(fall.as_of for fall in falls):
            invoice, part = take_shown(book, invoice, amount, run.book_version, None)
        movement = Movement(plan.id, "set_off", part - amount, plan.dates[0])
        book.put_invoice(with_movement(invoice, movement), "set-off", plan.id)
        if part:
            shown.append((name, part))
    book.runs[run.id] = run._replace(
        set_off_confirmed=True, set_off_by=book.event.number, set_off_shown=tuple(shown)
    )
    post_set_offs(book, plan, 1)
    return len(plan.set_offs)


def reverse_set_offs(book: Book, plan: PlanRecord) -> int:
    run = book.runs[plan.id]
    shown = dict(run.set_off_shown)
    _read_ahead(book, plan)
    for name, _, amount in plan.set_offs:
        invoice, unposted = without_movement(book.invoices[name], plan.id, "set_off")
        if fall := shown.get(name, 0):
            difference = Difference(-fall, book.event.book_version)
            invoice = invoice._replace(unexplained=(*invoice.unexplained, difference))
        invoice = invoice._replace(open_minor=invoice.open_minor + unposted)
        posted = Movement(plan.id, "reopened", amount - fall - unposted)
        book.put_invoice(with_movement(invoice, posted), "set-off reversed", plan.id)
    book.runs[run.id] = run._replace(set_off_confirmed=False, set_off_by=0, set_off_shown=())
    post_set_offs(book, plan, -1)
    return len(plan.set_offs)
