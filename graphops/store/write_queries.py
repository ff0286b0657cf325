"""Every statement that writes a table of rows, by name.

Each runs once for each `i` in a batch, with a list per column. Parties arrive as element ids, which
saves two index look-ups per row. A book's journal stores the names, so they must stay.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd
from neo4j import Transaction

from graphops.store.book.changes import NOTE_CHANGE
from graphops.store.book.tables import BETWEEN, ENTITY, HEAD, MODES, PARTIES, ROW, TABLES, Table
from graphops.store.columnar import read_lists
from graphops.store.schema import SCHEMA_VERSION

_RUN_AND_ENTITY = f"MATCH (r:Run {{id: $run_id}}) {ROW} {ENTITY}"
_EDGE = f"{ROW} MATCH ()-[x]->() WHERE elementId(x) = $element[i]"
_AMOUNT = """
    currency: $currency[i], amount_minor: $amount_minor[i],
    amount: $amount_minor[i] / $units[$currency[i]]
"""
_CONFIRM = f"""
    {_EDGE} WITH x, coalesce(x.confirmed_minor, 0) + $amount_minor[i] AS confirmed
    SET x.confirmed_minor = CASE confirmed WHEN 0 THEN null ELSE confirmed END
"""
_ADVANCE = f"""
    {ROW} MERGE (b:Book {{name: $book}})
    SET b.version = $version[i], b.period = $period[i], b.schema = coalesce(b.schema, 2)
"""

_FOR_EACH_ROW = {
    # Changing a book. Its tables have their own statements, such as "update OWES".
    "add currencies": f"""
        {ROW} CREATE (:Currency {{book: $book, code: $code[i], decimals: $decimals[i]}})
    """,
    "add entities": f"{ROW} CREATE (e:Entity {{book: $book, id: $name[i]}})",
    "add unlisted entities": f"{ROW} CREATE (:Unlisted {{book: $book, id: $name[i]}})",
    "list unlisted": f"{ROW} {ENTITY} REMOVE e:Unlisted SET e:Entity",
    "add entries": f"""
        {ROW} CREATE (:BookEntries {{book: $book, event: $event[i], position: $position[i],
            of: $of[i], kind: $kind[i], subject: $subject[i], currency: $currency[i],
            amount_minor: $amount_minor[i], reference: $reference[i]}})
    """,
    "confirm PAYS": _CONFIRM,
    "confirm TRANSFERS": _CONFIRM,
    "add confirmations": f"""
        {ROW} MATCH (r:Run {{id: $run_id[i]}})
        CREATE (r)-[:CONFIRMED]->(:Confirmation {{book: $book, run_id: $run_id[i], id: $id[i],
            book_version: $book_version[i], by: $by[i], at: datetime($at[i]), what: $what[i],
            set_offs: $set_offs[i], payments: $payments[i], superseded: $superseded[i]}})
    """,
    "set modes": f"""
        {ROW} MERGE (b:Book {{name: $book}})
        SET b += {{{", ".join(mode.writing() for mode in MODES.fields)}}}
        SET b.schema = {SCHEMA_VERSION}
    """,
    "note change": f"{ROW} {NOTE_CHANGE}",
    "advance and count": f"""
        {_ADVANCE} SET b += {{{", ".join(field.writing() for field in HEAD.fields)}}}
    """,
    # A journal of schema 2 ends with this too, and its book must still be migrated afterwards.
    "advance book": _ADVANCE,
    # Migrating.
    "number confirmations": f"""
        {ROW} MATCH (:Run {{id: $run_id[i]}})-[:CONFIRMED]->(c {{book_version: $book_version[i]}})
        SET c.id = $id[i]
    """,
    # Publishing.
    "add payments": f"""
        {PARTIES}
        CREATE (d)-[:PAYS {{run_id: $run_id, period: $period[i], at: $times[$period[i] - 1],
            shares: $shares[i], shares_minor: $shares_minor[i], {_AMOUNT}}}]->(c)
    """,
    "add cycles": f"""
        MATCH (r:Run {{id: $run_id}}) {ROW}
        CREATE (r)-[:CANCELS]->(:Cycle {{number: $number[i], parties: $parties[i], {_AMOUNT}}})
    """,
    "add transfers": f"""
        {PARTIES}
        CREATE (d)-[:TRANSFERS {{run_id: $run_id, period: $period[i], at: $times[$period[i] - 1],
            direct: $direct[i], {_AMOUNT}}}]->(c)
    """,
    "add set-offs": f"""
        {PARTIES}
        CREATE (d)-[:SETS_OFF {{run_id: $run_id, liability_id: $id[i], at: $times[0],
            {_AMOUNT}}}]->(c)
    """,
    "add injections": f"""
        {_RUN_AND_ENTITY}
        CREATE (r)-[:INJECTS {{period: $period[i], booked: false, {_AMOUNT}}}]->(e)
    """,
    "add ranks": f"""
        MATCH (t:Ranking {{book: $book, id: $id}}) {ROW} {ENTITY}
        CREATE (t)-[:RANKS {{currency: $currency[i], rank: $rank[i], harm_minor: $harm_minor[i],
            debtrank_minor: $debtrank_minor[i], brought_down: $brought_down[i],
            owes_minor: $owes_minor[i], equity_minor: $equity_minor[i]}}]->(e)
    """,
    "add shortfalls": f"""
        {_RUN_AND_ENTITY}
        CREATE (r)-[:LEAVES_SHORT {{currency: $currency[i], unpaid_minor: $unpaid_minor[i],
            net_worth_minor: $net_worth_minor[i]}}]->(e)
    """,
}


def cypher_of(statement: str, columns: Collection[str]) -> str | None:
    """The named statement, for rows with these columns."""
    verb, _, name = statement.partition(" ")
    if statement not in _FOR_EACH_ROW and name not in TABLES:
        return None
    body = _FOR_EACH_ROW.get(statement) or TABLES[name].statement(verb, columns)
    # A MATCH that finds nothing drops its row in silence, so each statement counts what it wrote.
    nodes = ", collect(elementId(e)) AS nodes" if statement == "add entities" else ""
    return f"{body} RETURN count(*) AS written{nodes}"


def may_overlap(statement: str) -> bool:
    """Whether two batches of the statement can run at once: they lock nothing until they commit."""
    verb, _, name = statement.partition(" ")
    return verb in ("add", "update", "confirm") and name != "currencies"


class _Search(NamedTuple):
    """How to find the elements that a statement changes: those `among` a column's values."""

    match: str
    among: str | None
    key: Mapping[str, str]


_WITH_INDEX_OF_IDS = ("OWES", "OWED", "INSTRUCTS", "PAID")


def _by_party(edge: str) -> str:
    # Until Neo4j has sampled a new index, it would scan that for every name.
    return f"""
        UNWIND $among AS name
        MATCH (s:Entity {{book: $book, id: name}})-[x:{edge}]->()
        USING INDEX SEEK s:Entity(book, id)
    """


def _search_in(table: Table) -> _Search:
    match = _by_party(table.name) if table.start else table.match
    if table.name in _WITH_INDEX_OF_IDS:
        match = f"""
            UNWIND $ids AS id MATCH (s)-[x:{table.name}]->() USING INDEX x:{table.name}(id)
            WHERE x.id = id AND s.book = $book
        """
    elif table.start and "id" in table.key:
        # A debtor's other edges may be far more.
        match += " WHERE x.id IN $ids"
    key = {name: value.replace("o.", "x.") for name, value in table.reading(table.key).items()}
    return _Search(match, table.start, key)


def _properties(*names: str) -> dict[str, str]:
    return {name: f"x.{name}" for name in names}


_SEARCHES = (
    {
        f"{verb} {name}": _search_in(table)
        for name, table in TABLES.items()
        for verb in ("update", "remove")
    }
    | {
        f"confirm {edge}": _Search(
            # The index of runs would read the whole plan again for each part of a journal.
            _by_party(edge) + " WHERE [x.period, x.run_id] IN $periods",
            "debtor",
            BETWEEN | _properties("run_id", "period", "currency"),
        )
        for edge in ("PAYS", "TRANSFERS")
    }
    | {
        "number PAID": _Search(
            _by_party("PAID") + " WHERE x.id IS NULL",
            "debtor",
            BETWEEN
            | _properties("book_version", "period", "currency", "amount_minor", "reference"),
        ),
    }
)


def located(tx: Transaction, book: str, statement: str, rows: pd.DataFrame) -> pd.DataFrame | None:
    """The rows with the `element` that each one changes, or None for a statement that only adds.

    Elements are found by their keys, in the transaction that changes them: a stored element id
    may belong to something else by the time that it is used.
    """
    if statement not in _SEARCHES:
        return None
    match, among, key = _SEARCHES[statement]
    values = rows[among].unique().tolist() if among else []
    periods = rows[["period", "run_id"]].drop_duplicates() if "$periods" in match else rows[:0]
    wanted_in = {"book": book, "among": values, "periods": periods.to_numpy().tolist()}
    wanted_in["ids"] = rows["id"].unique().tolist() if "$ids" in match else []
    found = read_lists(tx, match, {**key, "element": "elementId(x)"}, **wanted_in)
    elements = defaultdict(list)
    for *identity, element in zip(*found.values(), strict=True):
        elements[tuple(identity)].append(element)
    wanted = zip(*(_as_read(rows[name]) for name in key), strict=True)
    chosen = [elements[each].pop() if elements[each] else None for each in wanted]
    rows = rows.assign(element=pd.array(chosen, dtype="str"))
    # A payment may have no plan, or one that was pruned, and nothing is lost by that.
    return rows[rows["element"].notna()] if statement.startswith("confirm") else rows


def _as_read(column: "pd.Series[Any]") -> list[Any]:
    values = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
    listed: list[Any] = values.astype(object).where(values.notna(), None).tolist()
    return listed
