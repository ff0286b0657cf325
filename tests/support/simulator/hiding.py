"""What the store leaves unread for an event, so that a book in memory knows no more than that."""

from dataclasses import replace

import pyarrow as pa

from graphops.accounting import number_keys
from graphops.bookkeeping.changes import TABLES
from graphops.bookkeeping.history import runs_sharing_evidence, short_id

_READ_IN_PART = ("invoices", "instructions", "payments", "rounds")


def copy_of(book):
    return replace(book, **{name: dict(getattr(book, name)) for name in (*TABLES, "recalled")})


def as_read(whole, history):
    """A copy of the book, with what `read_book` would give for that history."""
    book = copy_of(whole)
    live = [sent for sent in whole.instructions.values() if sent.status in ("draft", "released")]
    instructions, runs, unread = live, set(), _runs_concerned(whole, history)
    while unread := (unread | runs_sharing_evidence(instructions)) - runs:
        instructions += [sent for sent in whole.instructions.values() if sent.run_id in unread]
        runs |= unread
    book.instructions = {sent.id: sent for sent in sorted(instructions, key=lambda sent: sent.id)}
    book.payments = {name: paid for name, paid in whole.payments.items() if paid.run_id in runs}
    book.rounds = {key: x for key, x in whole.rounds.items() if x.run_id in runs or x.is_live}
    if not history.all_invoices:
        _leave_out_closed(book)
    return book


def as_stored(whole, book):
    """The whole book, once an event has changed the part that it read."""
    tables = {name: getattr(whole, name) | getattr(book, name) for name in _READ_IN_PART}
    return replace(book, **tables, find_closed=None, recalled={})


def _runs_concerned(book, history):
    runs, records = set(history.runs), (*book.instructions.values(), *book.payments.values())
    if history.everything or history.since:
        runs.update(x.run_id for x in records if history.everything or x.date >= history.since)
    if history.after_version is not None:
        later = (x for x in book.payments.values() if x.book_version > history.after_version)
        runs.update(payment.run_id for payment in later)
    if history.names:
        names, short_ids = set(history.names), set(map(short_id, history.names))
        for paid in book.payments.values():
            if paid.reference in names or paid.id in short_ids:
                runs.add(paid.run_id)
        for sent in book.instructions.values():
            if not short_ids.isdisjoint(map(short_id, (sent.id, sent.batch_id, sent.message_id))):
                runs.add(sent.run_id)
    return runs


def _leave_out_closed(book):
    """The event gets a closed invoice only if it asks for it."""
    named, closed, invoices = book.invoices_in_question(), [], {}
    for name, invoice in book.invoices.items():
        is_closed = not invoice.open_minor and (invoice.amount_minor or invoice.is_withdrawn)
        if is_closed and name not in named:
            closed.append(invoice)
        else:
            invoices[name] = invoice

    def find(search):
        parties, after = {pair[:2] for pair in search.pairs}, search.after
        names = {*search.names, *(name.partition("#")[0] for name in search.names)}
        if search.loosely:
            names |= _spelt_like(search.names, [invoice.label for invoice in closed])
        return [
            invoice
            for invoice in (closed if parties or names or after else ())
            if (invoice.debtor, invoice.creditor) in parties
            or not names.isdisjoint(
                (invoice.id.partition("#")[0], invoice.number, invoice.other_number or None)
            )
            or (after and invoice.as_of and invoice.as_of > after)
        ]

    book.invoices, book.find_closed = invoices, find


def _spelt_like(names, numbers):
    stored, wanted = (
        number_keys(pa.chunked_array([list(texts)], pa.string())).to_pylist()
        for texts in (numbers, names)
    )
    keys = set(wanted) - {""}
    return {number for number, key in zip(numbers, stored, strict=True) if key in keys}
