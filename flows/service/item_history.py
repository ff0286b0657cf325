"""One invoice or payment, with all that happened to it. Another party's is not found."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from flows.outcomes.lists import InvoiceHistory, NamedItems, PaymentHistory, Step
from flows.service.access import Right
from flows.service.caller import Caller
from flows.service.exception_list import exceptions_about
from flows.service.listing import invoices_with, payments_with
from flows.service.party_ids import Ids, ids_for
from flows.service.views import View, view_of
from flows.text.web import event_text
from graphops.arrays import Ints
from graphops.errors import NotFoundError
from graphops.store.book import overview

_MOST_INVOICES = 50


def invoice_history(caller: Caller, book: str, shown_id: str) -> InvoiceHistory:
    view, ids = view_of(caller, book), ids_for(caller, book)
    name = ids.real(shown_id)
    invoice = invoices_with(view, ids, [name]).get(name)
    if not invoice:
        raise NotFoundError("There is no such invoice.")
    pair = invoice.debtor, invoice.creditor, invoice.currency
    entries = _entries(view, "invoice", name)
    steps = [_step(view, each.event, each.kind, each.amount_minor) for each in entries]
    payments = payments_with(view, ids, overview.payments_of_invoice(view.store, book, pair, name))
    payments.sort(key=lambda payment: payment.date)
    return InvoiceHistory(
        invoice, steps, payments, exceptions_about(view, ids, name), view.decimals
    )


def payment_history(caller: Caller, book: str, shown_id: str) -> PaymentHistory:
    view, ids = view_of(caller, book), ids_for(caller, book)
    name = ids.real(shown_id)
    payment = next(iter(payments_with(view, ids, [name])), None)
    if not payment:
        raise NotFoundError("There is no such payment.")
    pair = payment.debtor, payment.creditor, payment.currency
    edges = overview.payment_edges(view.store, book, pair, name)
    entries = _entries(view, "instruction", name)
    changes = [each for each in entries if each.kind not in ("draft", "withdrawn")] or [
        overview.ItemEntry(
            edge.get("event", 0), "reversed" if "reverses" in edge else "paid", 0, ""
        )
        for edge in edges
    ]
    steps = [_step(view, each.event, each.kind, 0, each.reference) for each in changes]
    # A part that was paid, came back and is in flight again stands on several edges.
    shares: Counter[str] = Counter()
    for edge in edges:
        listed = zip(edge.get("shares", ()), edge.get("shares_minor", ()), strict=True)
        shares |= Counter(dict(listed))
    largest = dict(shares.most_common(_MOST_INVOICES))
    invoices = [(item, largest[key]) for key, item in invoices_with(view, ids, largest).items()]
    history = PaymentHistory(payment, steps, invoices, len(shares), view.decimals)
    if view.parties is not None or not edges:
        return history
    texts = ("remittance", "payer_account", "payee_account", "run_id", "period", "release")
    return replace(history, **{key: edges[0][key] for key in texts if key in edges[0]})


def items_named(caller: Caller, book: str, words: Collection[str]) -> NamedItems:
    """The exceptions and payments that have these words as their ids."""
    view = view_of(caller, book, Right.READ)
    exceptions = {record.id: record for record in view.exceptions if record.id in words}
    payments = {payment.id: payment for payment in payments_with(view, Ids(), words)}
    return NamedItems(exceptions, payments, view.decimals)


def _entries(view: View, of: str, subject: str) -> list[overview.ItemEntry]:
    """No index leads to an entry, so which node has whose is kept here. Nodes are only added."""

    def with_new(known: dict[int, Ints]) -> dict[int, Ints]:
        return known | overview.subject_hashes(view.store, view.name, of, known)

    nodes = view.part(("entries", of), lambda: with_new({}), ["entries"], lambda x, _: with_new(x))
    places = [place for place, hashes in nodes.items() if hash(subject) in hashes]
    return overview.entries_about(view.store, view.name, subject, places)


def _step(view: View, number: int, what: str, amount_minor: int, reason: str = "") -> Step:
    event = view.events.get(number)
    step = Step(event.at if event else "", what, amount_minor)
    if view.parties is not None or not event:
        return step
    return step._replace(event=event.id, by=event.by, note=reason or event_text(event))
