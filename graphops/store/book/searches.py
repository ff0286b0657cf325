"""The Cypher that finds a book's records under the values of an index.

A search may find more than it is asked for, since the table picks from what it has read.
"""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Protocol

from graphops.bookkeeping.indexes import SHORT_ID
from graphops.store.book.tables import Table

_Values = Collection[Any]
# This keeps Neo4j from starting at an index on the condition, which may have most of the table.
_THEN = "WITH x SKIP 0 WHERE"


class Query(NamedTuple):
    """`match` binds each record to `x`, and ends in a WHERE."""

    match: str
    parameters: Mapping[str, Any]


class Search(Protocol):
    def __call__(self, table: Table, values: _Values, /, *, are_many: bool) -> Query:
        """For values that `are_many`, one pass over the table beats a search for each."""


def scan(condition: str, value: Callable[[Any], Any] = lambda value: value) -> Search:
    """The server passes over the whole table, in a tenth of the time that reading it takes."""

    def search(table: Table, values: _Values, /, *, are_many: bool) -> Query:
        return Query(f"{table.match} WHERE {condition}", {"values": list(map(value, values))})

    return search


def _seek(table: Table, name: str, condition: str) -> str:
    return (
        f"MATCH (s)-[x:{table.name}]->() USING INDEX x:{table.name}({name}) "
        f"WHERE {condition} AND s.book = $book"
    )


def marked(name: str, condition: str) -> Search:
    """The edges that meet a condition on a property which has an index."""
    return lambda table, values, *, are_many: Query(_seek(table, name, condition), {})


def by_property(
    *names: str,
    test: str = "x.{} = value",
    in_bulk: str = "x.{} IN $values",
    value: Callable[[Any], Any] = lambda value: value,
) -> Search:
    """The edges of which one of these properties, each with an index, passes the test."""
    in_one_pass = scan(f"({' OR '.join(map(in_bulk.format, names))})", value)

    def search(table: Table, values: _Values, /, *, are_many: bool) -> Query:
        if are_many and in_bulk:
            return in_one_pass(table, values, are_many=True)
        seeks = (f"{_seek(table, name, test.format(name))} RETURN x" for name in names)
        match = f"UNWIND $values AS value CALL (value) {{ {' UNION '.join(seeks)} }}"
        return Query(f"{match} WITH x WHERE true", {"values": list(map(value, values))})

    return search


def by_node_property(name: str) -> Search:
    def search(table: Table, values: _Values, /, *, are_many: bool) -> Query:
        match = f"UNWIND $values AS value MATCH (x:{table.name} {{book: $book, {name}: value}})"
        return Query(f"{match} WHERE true", {"values": list(values)})

    return search


def _party(variable: str, name: str) -> str:
    # Until Neo4j has sampled a new index, it would scan that for every name.
    return (
        f"MATCH ({variable}:Entity {{book: $book, id: {name}}}) "
        f"USING INDEX SEEK {variable}:Entity(book, id)"
    )


def by_party(arrow: str, condition: str = "true") -> Search:
    """The edges of a party. A value is its name, or that and one of the condition's `$details`."""

    def search(table: Table, values: _Values, /, *, are_many: bool) -> Query:
        rows = [value if isinstance(value, tuple) else (value, None) for value in values]
        edge = arrow.format(f"[x:{table.name}]")
        match = f"UNWIND $names AS name {_party('s', 'name')} MATCH (s){edge}() {_THEN} {condition}"
        names, details = ({row[place] for row in rows} for place in (0, 1))
        return Query(match, {"names": list(names), "details": list(map(_plain, details))})

    return search


def _one_of_party(table: Table, values: _Values, /, *, are_many: bool) -> Query:
    one = f"CALL (s) {{ MATCH (s)-[x:{table.name}]-() RETURN x LIMIT 1 }}"
    match = f"UNWIND $names AS name {_party('s', 'name')} {one} WITH x WHERE true"
    return Query(match, {"names": list(values)})


def between(condition: str = "true") -> Search:
    """The edges from a debtor to a creditor. A third part of a value is one of the `$details`."""

    def search(table: Table, values: _Values, /, *, are_many: bool) -> Query:
        pairs = list({value[:2] for value in values})
        details = {"details": [value[2] for value in values if len(value) > 2]}
        if are_many:
            is_wanted = "s.id + '\\n' + endNode(x).id IN $pairs"
            match = f"{table.match} WHERE {condition} AND {is_wanted}"
            return Query(match, details | {"pairs": list(map("\n".join, pairs))})
        # With both ends known, Neo4j starts from the one that has fewer edges.
        ends = f"{_party('s', 'pair[0]')} {_party('c', 'pair[1]')} WITH s, c SKIP 0"
        match = f"UNWIND $pairs AS pair {ends} MATCH (s)-[x:{table.name}]->(c) {_THEN} {condition}"
        return Query(match, details | {"pairs": pairs})

    return search


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, dt.date) else value


def _has_number(numbers: str) -> str:
    fields = "number", "other_number", "debtor_number", "creditor_number"
    return f"({' OR '.join(f'x.{name} IN {numbers}' for name in fields)})"


_FROM, _TO, _EITHER = "-{}->", "<-{}-", "-{}-"
_ON_DAYS = "toString(x.date) IN $details"
_RELEASED = "x.status = 'released'"
_STARTS = "x.{} STARTS WITH value"
OPEN = "(x.open_minor <> 0 OR x.amount_minor = 0)"


class Searches(NamedTuple):
    """The searches of one table. An index that has none is served by reading the whole table.

    `core` names an index for the part of the table that is in use, which `is_core` in Cypher. An
    event that needs much of that part reads it at once. The indexes `within_core` find no others.
    """

    by_index: Mapping[str, Search]
    core: str = ""
    is_core: str = ""
    within_core: Collection[str] = ()


INVOICES = Searches(
    {
        # The sign after `#` is `$`.
        "id_stem": by_property(
            "id",
            test="x.{0} >= value AND x.{0} < value + '$'",
            in_bulk="split(x.{}, '#')[0] IN $values",
        ),
        "parties": between(),
        "label": between("coalesce(x.number, x.id) IN $details"),
        "number": scan(_has_number("$values")),
        "debtor_and_number": by_party(_FROM, _has_number("$details")),
        "creditor_and_number": by_party(_TO, _has_number("$details")),
        "as_of": scan("(toString(x.as_of) IN $values OR x.follows_export)", _plain),
        "decided_parties": between("x.ruling IS NOT NULL"),
        "is_open": scan(OPEN),
        "open_party": by_party(_EITHER, OPEN),
        "open_parties": between(OPEN),
        "debtor": by_party(_FROM),
        "creditor": by_party(_TO),
        "party": by_party(_EITHER),
        "one_of_party": _one_of_party,
    },
    "is_open",
    f"type(x) = 'OWES' AND {OPEN}",
    ("is_open", "open_party", "open_parties"),
)
CREDITS = Searches(
    {
        "parties": between(),
        "is_waiting": marked("left_minor", "x.left_minor > 0"),
        "is_listed": scan("x.exported_minor <> 0"),
    }
)
ACCOUNTS = Searches({"entity": by_party(_FROM), "has_gaps": scan("x.gaps IS NOT NULL")})
FLOWS = Searches(
    {
        "entity": by_party(_FROM),
        "is_expected": marked("booked", "x.booked = false"),
        "booked_by": scan("x.booked_by IN $values"),
    }
)
INSTRUCTIONS = Searches(
    {
        **{name: by_property(name) for name in ("id", "message_id")},
        **{name: by_property(name, in_bulk="") for name in ("run_id", "status", "date")},
        "short_id": by_property(
            *("id", "batch_id", "message_id"),
            test=_STARTS,
            in_bulk=f"left(x.{{}}, {SHORT_ID}) IN $values",
        ),
        "id_start": by_property("id", test=_STARTS, in_bulk=""),
        "file": scan("x.file IN $values"),
        "release": scan("x.release IN $values"),
        "parties": between(),
        "debtor": by_party(_FROM),
        "creditor": by_party(_TO),
        "debtor_and_day": by_party(_FROM, _ON_DAYS),
        "creditor_and_day": by_party(_TO, _ON_DAYS),
        "debtor_and_run": by_party(_FROM, "x.run_id IN $details"),
        "sighted_by": scan("any(n IN $values WHERE x.sightings CONTAINS n)", ",{},".format),
        "is_released": marked("status", _RELEASED),
        "released_parties": between(_RELEASED),
        "released_party": by_party(_EITHER, _RELEASED),
    },
    "is_released",
    _RELEASED,
    ("is_released", "released_parties", "released_party"),
)
_BY_INSTRUCTION = by_property("instruction")


def _payments_by_instruction(table: Table, values: _Values, /, *, are_many: bool) -> Query:
    """A payment by hand has no such property."""
    if "" in values:
        return scan("coalesce(x.instruction, '') IN $values")(table, values, are_many=are_many)
    return _BY_INSTRUCTION(table, values, are_many=are_many)


PAYMENTS = Searches(
    {
        **{name: by_property(name) for name in ("id", "reference", "reverses")},
        "run_id": by_property("run_id", in_bulk=""),
        "event": by_property("id", test=_STARTS, in_bulk="", value="E{}-".format),
        "instruction": _payments_by_instruction,
        "is_reversal": marked("reverses", "x.reverses IS NOT NULL"),
        "parties": between(),
        "debtor": by_party(_FROM),
        "creditor": by_party(_TO),
        "party_and_day_by_hand": by_party(_EITHER, f"x.instruction IS NULL AND {_ON_DAYS}"),
    },
    "is_reversal",
    "x.reverses IS NOT NULL",
    ("reverses",),
)
ROUNDS = Searches(
    {
        **{name: scan(f"x.{name} IN $values") for name in ("run_id", "opened_by", "ended_by")},
        "is_live": scan("x.status IN ['open', 'failing']"),
    }
)
SENT_ACCOUNTS = Searches({name: by_node_property(name) for name in ("party", "iban")})
DEALS = Searches({})
POSTINGS = Searches({name: by_node_property(name) for name in ("event", "party")})
