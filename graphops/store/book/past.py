"""Reading all that was ever sent, confirmed, netted or set off for some invoices."""

from collections.abc import Collection

from graphops.bookkeeping.paid_before import Past
from graphops.store.book import tables
from graphops.store.connection import Store

_NAMING = " WHERE any(id IN x.shares WHERE id IN $ids)"
_SET_OFFS = """
MATCH (r:Run {book: $book, set_off_confirmed: true}) MATCH ()-[s:SETS_OFF {run_id: r.id}]->()
WHERE s.liability_id IN $ids
WITH s.liability_id AS id, sum(s.amount_minor) AS amount
RETURN collect(id) AS ids, collect(amount) AS amounts
"""


def read_past(store: Store, book: str, invoice_ids: Collection[str]) -> Past:
    wanted = {"book": book, "ids": list(invoice_ids)}
    with store.session() as session:
        payments = tables.PAYMENTS.read(session, tables.PAYMENTS.match + _NAMING, **wanted)
        paid = list({payment.instruction for payment in payments})
        match = f"{tables.INSTRUCTIONS.match}{_NAMING} OR x.id IN $paid"
        instructions = tables.INSTRUCTIONS.read(session, match, paid=paid, **wanted)
    (set_offs,) = store.read(_SET_OFFS, **wanted)
    return Past(
        instructions, payments, dict(zip(set_offs["ids"], set_offs["amounts"], strict=True))
    )
