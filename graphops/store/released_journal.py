"""Finishing a journal that graph schema 1 left, which names its edges by Neo4j's own numbers.

Such a number may have passed to another edge since. So it is looked up only among this book's edges
of the type that the statement changes, and this is the one place that still calls `id()`.
"""

import pandas as pd
from neo4j import Transaction

from graphops.store.book.tables import HOLDER, PARTIES, ROW
from graphops.store.columnar import read_lists

_EDGE = f"{ROW} MATCH ()-[x]->() WHERE elementId(x) = $element[i]"
_INVOICE = """
    id: $id[i], currency: $currency[i], amount_minor: $amount_minor[i], open_minor: $open_minor[i],
    hold: $hold[i], due_date: $due_date_dates[$due_date[i]], weight: $weight[i],
    arrival_date: $arrival_date_dates[$arrival_date[i]], arrival_period: $arrival_period[i],
    loaded_in_period: $loaded_in_period[i]
"""
_BALANCE = """
    cash_minor: $cash_minor[i], stated_minor: $stated_minor[i], min_cash_minor: $min_cash_minor[i]
"""
_FOR_EACH_ROW = {
    "add_currencies": f"""
        {ROW} CREATE (:Currency {{book: $book, code: $code[i], decimals: $decimals[i]}})
    """,
    "add_entities": f"{ROW} CREATE (e:Entity {{book: $book, id: $name[i]}})",
    "add_unlisted_entities": f"{ROW} CREATE (:Unlisted {{book: $book, id: $name[i]}})",
    "list_entities": f"""
        {ROW} CALL () {{ MATCH (e:Unlisted {{book: $book}}) REMOVE e:Unlisted SET e:Entity }}
    """,
    "add_invoices": f"{PARTIES} CREATE (d)-[:OWES {{{_INVOICE}}}]->(c)",
    "update_invoices": f"{_EDGE} AND x.id = $id[i] SET x += {{{_INVOICE}}}",
    "add_cash": f"{HOLDER} CREATE (e)-[:HOLDS {{{_BALANCE}}}]->(c)",
    "restate_cash": f"{_EDGE} SET x += {{{_BALANCE}}}",
    "add_cash_flows": f"""
        {HOLDER}
        CREATE (e)-[:EXPECTS {{amount_minor: $amount_minor[i], date: $date_dates[$date[i]],
            period: $period[i], loaded_in_period: $loaded_in_period[i], booked: false}}]->(c)
    """,
    "remove": f"{_EDGE} AND coalesce(x.open_minor = x.amount_minor, true) DELETE x",
    "advance_book": f"""
        {ROW} MERGE (b:Book {{name: $book}}) SET b.version = $version[i], b.period = $period[i]
    """,
    "settle_invoices": f"{_EDGE} SET x.open_minor = $open_minor[i]",
    "move_cash": f"{_EDGE} SET x.cash_minor = $cash_minor[i]",
    "open_accounts": f"""
        {HOLDER}
        CREATE (e)-[:HOLDS {{cash_minor: $cash_minor[i], stated_minor: 0, min_cash_minor: 0}}]->(c)
    """,
    "mark_booked": f"{_EDGE} SET x.booked = true",
    "mark_confirmed": f"{_EDGE} SET x.confirmed_minor = $confirmed_minor[i]",
    "add_paid": f"""
        {PARTIES}
        CREATE (d)-[:PAID {{run_id: $run_id[i], book_version: $book_version[i], period: $period[i],
            currency: $currency[i], amount_minor: $amount_minor[i], reference: $reference[i],
            whole_period: $whole_period[i]}}]->(c)
    """,
    "add_confirmation": f"""
        {ROW} MATCH (r:Run {{id: $run_id[i]}})
        SET r.set_off_confirmed = true, r.confirmed_period = $confirmed_period[i]
        CREATE (r)-[:CONFIRMED]->(:Confirmation {{book: $book, run_id: $run_id[i],
            book_version: $book_version[i], by: $by[i], at: datetime($at[i]), what: $what[i],
            set_offs: $set_offs[i], payments: $payments[i], superseded: $superseded[i]}})
    """,
}
_EDGE_TYPES = {
    "update_invoices": ["OWES"],
    "settle_invoices": ["OWES"],
    "restate_cash": ["HOLDS"],
    "move_cash": ["HOLDS"],
    "remove": ["OWES", "HOLDS", "EXPECTS"],
    "mark_booked": ["EXPECTS", "INJECTS"],
    "mark_confirmed": ["PAYS"],
}
_NUMBERED = """
UNWIND $numbers AS number MATCH (s)-[x]->() WHERE id(x) = number
WITH s, x WHERE s.book = $book AND type(x) IN $types
"""

RELEASED_STATEMENTS = {
    name: f"{body} RETURN count(*) AS written" for name, body in _FOR_EACH_ROW.items()
}


def with_elements(tx: Transaction, book: str, statement: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with the `element` of each `edge`, which is null where that is not ours any more."""
    columns = {"edge": "id(x)", "element": "elementId(x)"}
    wanted = {"numbers": rows["edge"].tolist(), "types": _EDGE_TYPES[statement]}
    found = read_lists(tx, _NUMBERED, columns, book=book, **wanted)
    elements = dict(zip(found["edge"], found["element"], strict=True))
    rows = rows.assign(element=pd.array([elements.get(n) for n in rows["edge"]], dtype="str"))
    # What was to be removed and is gone already needs nothing more.
    return rows[rows["element"].notna()] if statement == "remove" else rows
