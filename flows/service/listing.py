"""A book's invoices and payments, searched, sorted and paged. A party's user gets only its own."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.outcomes.lists import InvoiceItem, ListRequest, Page, PaymentItem
from flows.service.caller import Caller
from flows.service.party_ids import Ids, ids_for
from flows.service.searching import Patched, Searchable, mask_of, with_size
from flows.service.views import CURRENCIES, EXCEPTIONS, View, view_of
from graphops.bookkeeping.exceptions import PARTY_HOLD
from graphops.store.book import overview
from graphops.store.book.changes import Stamp

PAYMENT_STATUSES = ("in-flight", "settled", "rejected", "returned", "cancelled", "reversed")
_NUMBERS = ("number", "debtor_number", "creditor_number")
_BY_PARTY = {"debtor": ("debtor", "creditor"), "creditor": ("creditor", "debtor")}
_INVOICE_SORTS = {"open": ("size",), "due": ("due_date",), "number": ("number",)} | _BY_PARTY
_PAYMENT_SORTS = {"date": ("date", "debtor", "creditor"), "amount": ("size",)} | _BY_PARTY
PAYMENTS, _INVOICES = ("INSTRUCTS", "PAID"), ("OWES", "OWED")
_MOST_PATCHED = 1000


class _Holds(NamedTuple):
    invoices: set[str]
    parties: set[str]


def list_invoices(caller: Caller, request: ListRequest) -> Page[InvoiceItem]:
    """By default the open ones, the largest first. A search looks at the closed ones too."""
    view, ids = view_of(caller, request.book), ids_for(caller, request.book)
    status = request.status or ("all" if request.q.strip() else "open")
    listed = _invoices(view, with_closed=status in ("closed", "all"))
    request = replace(request, status=status, sort=request.sort or "-open")
    return listed.page(request, lambda row: _invoice(view, ids, row))


def list_payments(caller: Caller, request: ListRequest) -> Page[PaymentItem]:
    """By default all of them, the newest first."""
    view, ids = view_of(caller, request.book), ids_for(caller, request.book)
    request = replace(request, status=request.status or "all", sort=request.sort or "-date")
    return _payments(view).page(request, lambda row: _payment(view, ids, row))


def invoices_with(view: View, ids: Ids, wanted: Collection[str]) -> dict[str, InvoiceItem]:
    """Those of these invoices that the caller may see, by the book's own ids."""
    rows = _invoices(view, with_closed=False).rows_with(wanted)
    if len(rows) < len(wanted):
        rows = _invoices(view, with_closed=True).rows_with(wanted)
    return {row["id"]: _invoice(view, ids, row) for row in rows}


def payments_with(view: View, ids: Ids, wanted: Collection[str]) -> list[PaymentItem]:
    return [_payment(view, ids, row) for row in _payments(view).rows_with(wanted)]


def _payments(view: View) -> Searchable:
    whole = view.part("payments", lambda: _searchable_payments(view), (*PAYMENTS, CURRENCIES))
    return whole if view.parties is None else whole.only(view.parties, ["reference"])


def _invoices(view: View, *, with_closed: bool) -> Searchable:
    """After a small event, only the invoices that it has changed, held or freed are read again."""
    store, book = view.store, view.name

    def read() -> tuple[Searchable, _Holds]:
        table, holds = overview.open_invoices(store, book), _holds(view)
        if with_closed:
            table = pa.concat_tables([table, overview.closed_invoices(store, book)])
        return _searchable_invoices(view, table, holds), holds

    def patch(old: tuple[Searchable, _Holds], since: Stamp) -> tuple[Searchable, _Holds] | None:
        (listed, held), holds = old, _holds(view)
        changed = view.ids_changed(since, _INVOICES)
        if changed is None or held.parties != holds.parties:
            return None
        changed |= held.invoices ^ holds.invoices
        if isinstance(listed, Patched):
            changed |= listed.replaced
            listed = listed.base
        if len(changed) > _MOST_PATCHED:
            return None
        fresh = _searchable_invoices(view, overview.invoices_with_ids(store, book, changed), holds)
        return Patched.of(listed, fresh, frozenset(changed)), holds

    whole, _ = view.part(
        ("invoices", with_closed), read, (*_INVOICES, *EXCEPTIONS, CURRENCIES), patch
    )
    return whole if view.parties is None else whole.only(view.parties, _NUMBERS)


def _holds(view: View) -> _Holds:
    records = [record for record in view.exceptions if record.status == "open"]
    parties = {record.subject for record in records if record.kind == PARTY_HOLD}
    return _Holds({name for record in records for name in record.holds}, parties)


def _searchable_invoices(view: View, table: pa.Table, holds: _Holds) -> Searchable:
    is_open, is_held = pc.greater(table["open_minor"], 0), table["held"]
    for column, held in (("id", holds.invoices), *((side, holds.parties) for side in _BY_PARTY)):
        is_held = pc.or_(is_held, pc.is_in(table[column], pa.array(held, pa.string())))
    is_held = pc.and_(is_open, is_held)
    # An id is searched only where it says more than the number.
    other_id = pc.if_else(pc.equal(table["id"], table["number"]), "", table["id"])
    table = table.drop_columns("held").append_column("held", is_held)
    table = with_size(table.append_column("other_id", other_id), "open_minor", view.decimals)
    statuses = {
        "open": mask_of(is_open),
        "held": mask_of(is_held),
        "in-flight": mask_of(pc.greater(table["in_flight_minor"], 0)),
        "closed": ~mask_of(is_open),
        "all": np.ones(len(table), dtype=bool),
    }
    texts = *_NUMBERS, "other_id"
    return Searchable(table.combine_chunks(), texts, _INVOICE_SORTS, statuses, view.decimals)


def _searchable_payments(view: View) -> Searchable:
    table = overview.payments(view.store, view.name)
    status = pc.replace_substring(table["status"], "released", "in-flight")
    for undone, name in ((table, "reversed"), (table.filter(table["is_return"]), "returned")):
        status = pc.if_else(
            pc.is_in(table["id"], undone["reverses"].combine_chunks()), name, status
        )
    table = table.drop_columns("status").append_column("status", status)
    table = with_size(table.filter(pc.equal(table["reverses"], "")), "amount_minor", view.decimals)
    statuses = {name: mask_of(pc.equal(table["status"], name)) for name in PAYMENT_STATUSES}
    statuses["all"] = np.ones(len(table), dtype=bool)
    texts = "id", "reference", "file"
    return Searchable(table.combine_chunks(), texts, _PAYMENT_SORTS, statuses, view.decimals)


def _invoice(view: View, ids: Ids, row: dict[str, Any]) -> InvoiceItem:
    numbers = [row["creditor_number"] or row["number"], row["debtor_number"] or row["number"]]
    if view.parties and row["debtor"] in view.parties:
        numbers.reverse()
    status = "held" if row["held"] else "in-flight" if row["in_flight_minor"] else "open"
    if not row["open_minor"]:
        status = "withdrawn" if row["is_withdrawn"] else "settled"
    shown = row | {
        "id": ids.shown(row["id"]),
        "number": numbers[0],
        "other_number": "" if numbers[0] == numbers[1] else numbers[1],
        "status": status,
    }
    return InvoiceItem._make(shown[name] for name in InvoiceItem._fields)


def _payment(view: View, ids: Ids, row: dict[str, Any]) -> PaymentItem:
    """A party's user gets no reason: people and banks write anything there."""
    shown = row | {"id": ids.shown(row["id"])}
    if view.parties is not None:
        shown |= {"file": "", "reason": ""}
    return PaymentItem._make(shown[name] for name in PaymentItem._fields)
