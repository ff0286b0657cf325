"""A book's exceptions, searched, sorted and paged. A party's user gets only its own differences."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from flows.outcomes.lists import ListRequest, Page
from flows.service.caller import Caller
from flows.service.party_ids import Ids, ids_for
from flows.service.searching import Searchable, with_size
from flows.service.views import CURRENCIES, EXCEPTIONS, View, view_of
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.records import ExceptionRecord
from graphops.errors import NotFoundError

# The others are the treasury's, and their words may name any party.
_BETWEEN_TWO_PARTIES = (*kinds.DIFFERENCES, kinds.UPLOAD, kinds.DISPUTE)
_GROUPS = {
    "differences": (*kinds.DIFFERENCES, kinds.UPLOAD),
    "disputes": (kinds.DISPUTE,),
    "holds": (kinds.HOLD, kinds.PARTY_HOLD),
}
_SORTS = {
    "amount": ("size",),
    "raised": ("raised_by",),
    "kind": ("kind",),
    "debtor": ("debtor", "creditor"),
    "creditor": ("creditor", "debtor"),
}


def list_exceptions(caller: Caller, request: ListRequest) -> Page[ExceptionRecord]:
    """By default the open ones, the largest first."""
    view, ids = view_of(caller, request.book), ids_for(caller, request.book)
    request = replace(request, status=request.status or "open", sort=request.sort or "-amount")
    records, listed = _listed(view)
    return listed.page(request, lambda row: _shown(view, ids, records[row["place"]]))


def exceptions_named(caller: Caller, book: str, names: Sequence[str]) -> list[ExceptionRecord]:
    view, ids = view_of(caller, book), ids_for(caller, book)
    records, listed = _listed(view)
    rows = listed.rows_with(dict.fromkeys(names))
    if len(rows) < len(set(names)):
        raise NotFoundError("There is no such exception.")
    return [_shown(view, ids, records[row["place"]]) for row in rows]


def exceptions_about(view: View, ids: Ids, invoice_id: str) -> list[ExceptionRecord]:
    """Those that the caller may see, of an invoice that the caller may see."""

    def by_invoice() -> dict[str, list[ExceptionRecord]]:
        found = defaultdict(list)
        for record in sorted(view.exceptions, key=lambda record: record.raised_by):
            for name in {record.invoice, *record.holds}:
                found[name].append(record)
        return dict(found)

    records = view.part("exceptions by invoice", by_invoice, EXCEPTIONS).get(invoice_id, [])
    return [_shown(view, ids, record) for record in records if _is_visible(view, record)]


def _listed(view: View) -> tuple[Sequence[ExceptionRecord], Searchable]:
    return view.part(
        ("exception list", view.parties), lambda: _searchable(view), (*EXCEPTIONS, CURRENCIES)
    )


def _searchable(view: View) -> tuple[Sequence[ExceptionRecord], Searchable]:
    records = [_as_uploaded(record) for record in view.exceptions if _is_visible(view, record)]
    texts = ("id", "kind", "debtor", "creditor", "currency", "number", "detail")
    columns = {name: pa.array([getattr(x, name) for x in records], pa.string()) for name in texts}
    numbers = [" ".join(figure.number for figure in record.figures) for record in records]
    table = pa.table(
        columns
        | {
            "numbers": pa.array(numbers, pa.string()),
            "amount_minor": pa.array([x.amount_minor for x in records], pa.int64()),
            "raised_by": pa.array([x.raised_by for x in records], pa.int64()),
            "place": pa.array(range(len(records)), pa.int64()),
        }
    )
    is_open = np.array([record.status == "open" for record in records], dtype=bool)
    groups = {
        name: is_open & np.array([record.kind in group for record in records], dtype=bool)
        for name, group in _GROUPS.items()
    }
    others = is_open & ~np.logical_or.reduce(list(groups.values()))
    statuses = {"open": is_open, **groups, "others": others, "ended": ~is_open}
    searched = ["id", "number", "numbers", *(["detail"] if view.parties is None else [])]
    table = with_size(table, "amount_minor", view.decimals)
    return records, Searchable(table, searched, _SORTS, statuses, view.decimals)


def _as_uploaded(record: ExceptionRecord) -> ExceptionRecord:
    """The record lacks a name that the book does not know, which is not for a party to learn."""
    row = record.row if record.kind == kinds.UPLOAD and not record.invoice else None
    return record._replace(debtor=row.debtor, creditor=row.creditor) if row else record


def _is_visible(view: View, record: ExceptionRecord) -> bool:
    is_own = record.kind in _BETWEEN_TWO_PARTIES and view.shows(record.debtor, record.creditor)
    return view.parties is None or is_own


def _shown(view: View, ids: Ids, record: ExceptionRecord) -> ExceptionRecord:
    """A party's user gets a new record with the fields named here, and so none added later."""
    if view.parties is None:
        return record
    return ExceptionRecord(
        record.id,
        record.kind,
        "",
        "",
        *record.pair,
        record.amount_minor,
        holds=tuple(map(ids.shown, record.holds)),
        status=record.status,
        raised_at=record.raised_at,
        invoice=ids.shown(record.invoice),
        number=record.number,
        payable_minor=record.payable_minor,
        figures=record.figures,
        party=record.party,
        code=record.code,
        comments=tuple(comment._replace(by="") for comment in record.comments),
    )
