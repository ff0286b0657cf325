"""Where each kind of record stands in the graph, and how to read, add, change and remove it."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import pandas as pd
from neo4j import Session, Transaction

from graphops.bookkeeping import (
    cash_records,
    closing_records,
    control_records,
    evidence,
    records,
    round_records,
)
from graphops.store.book.properties import Field, fields_of
from graphops.store.columnar import read_lists

ROW = "UNWIND range(0, $rows - 1) AS i"
# An element id can pass to another node after a delete and a restart, so each is checked.
PARTIES = f"""{ROW}
MATCH (d) WHERE elementId(d) = $debtor[i] AND d.book = $book
MATCH (c) WHERE elementId(c) = $creditor[i] AND c.book = $book
"""
ENTITY = "MATCH (e) WHERE elementId(e) = $entity[i] AND e.book = $book"
HOLDER = f"""
MATCH (c:Currency {{book: $book}}) WITH c, c.code AS code
{ROW} WITH c, i WHERE $currency[i] = code {ENTITY}
"""
BETWEEN = {"debtor": "startNode(x).id", "creditor": "endNode(x).id"}
_IN_CURRENCY = {"entity": "startNode(x).id", "currency": "endNode(x).code"}


@dataclass(frozen=True)
class Table:
    """The records that are edges of one type, or nodes of one label.

    `derived` has Cypher for the fields that are no properties, such as the ends of an edge. `key`
    tells the book's records apart, and `always` names the defaults that are written out.
    """

    name: str
    record: Any
    key: tuple[str, ...]
    derived: Mapping[str, str] = field(default_factory=dict)
    always: tuple[str, ...] = ()

    @cached_property
    def fields(self) -> list[Field]:
        return fields_of(self.record, self.always)

    @property
    def is_node(self) -> bool:
        return not self.name.isupper()

    @property
    def start(self) -> str | None:
        """The column that names the party from which an edge starts."""
        starts = (
            name for name in ("debtor", "entity") if "startNode" in self.derived.get(name, "")
        )
        return next(starts, None)

    @property
    def match(self) -> str:
        if self.is_node:
            return f"MATCH (x:{self.name} {{book: $book}})"
        return f"MATCH (s:{'Entity' if self.start else 'Run'} {{book: $book}})-[x:{self.name}]->()"

    def reading(self, names: Collection[str] | None = None) -> dict[str, str]:
        wanted = [each for each in self.fields if names is None or each.name in names]
        columns = {name: value for each in wanted for name, value in each.reading().items()}
        return {name: self.derived.get(name, value) for name, value in columns.items()}

    def read(self, reader: Session | Transaction, match: str, /, **parameters: Any) -> list[Any]:
        lists = read_lists(reader, match, self.reading(), **parameters)
        return self.assemble({each.name: each.decode(lists) for each in self.fields})

    def assemble(self, columns: dict[str, list[Any]]) -> list[Any]:
        return list(map(self.record, *columns.values()))

    def take_apart(self, rows: Sequence[Any]) -> dict[str, Sequence[Any]]:
        return dict(zip(self.record._fields, zip(*rows, strict=True), strict=True))

    def changed_fields(self, old: Sequence[Any], new: Sequence[Any]) -> list[str]:
        """The key, and the fields in which any of these records differs from its old self."""
        before, after = (self.take_apart(rows) if rows else {} for rows in (old, new))
        return [*self.key, *(name for name in after if before[name] != after[name])]

    def frame(self, rows: Sequence[Any], only: Collection[str] | None = None) -> pd.DataFrame:
        """The records, or `only` some of their fields, as the rows of a step."""
        if not rows:
            return pd.DataFrame()
        values = self.take_apart(rows)
        columns: dict[str, Any] = {}
        for each in self.fields:
            if only is None or each.name in only:
                columns |= each.encode(values[each.name])
        return pd.DataFrame(columns)

    def statement(self, verb: str, columns: Collection[str]) -> str:
        """Cypher to `add`, `update` or `remove` the rows of a step with these columns.

        Any other verb is an update that writes the key too.
        """
        names = set(columns) - {*self.derived, *(self.key if verb == "update" else ())}
        written = ", ".join(each.writing() for each in self.fields if each.name in names)
        if verb != "add":
            found = f"{ROW} MATCH {'(x)' if self.is_node else '()-[x]->()'}"
            change = "DELETE x" if verb == "remove" else f"SET x += {{{written}}}"
            return f"{found} WHERE elementId(x) = $element[i] {change}"
        if self.is_node:
            return f"{ROW} CREATE (:{self.name} {{book: $book, {written}}})"
        ends = f"{PARTIES} CREATE (d)" if self.start == "debtor" else f"{HOLDER} CREATE (e)"
        return f"{ends}-[:{self.name} {{{written}}}]->(c)"


@dataclass(frozen=True)
class _Invoices(Table):
    """An invoice's terms are its own properties. Its exported amount is one if it differs.

    An open invoice that is as of `exported_on`, the date of the last complete export, is marked as
    one that `follows_export` and has no date of its own. So the next export need not write it.
    """

    exported_on: dt.date | None = None

    @cached_property
    def fields(self) -> list[Field]:
        optional = {"exported_minor": None, "number": ""}
        own = [each for each in fields_of(self.record, self.always) if each.name != "terms"]
        own = [each._replace(default=optional.get(each.name, each.default)) for each in own]
        follows = Field("follows_export", bool, False, always=False)
        return [*own, follows, *fields_of(records.Terms, self.always)]

    def changed_fields(self, old: Sequence[Any], new: Sequence[Any]) -> list[str]:
        changed, date = super().changed_fields(old, new), ["as_of", "follows_export"]
        return changed if set(changed).isdisjoint(date) else changed + date

    def assemble(self, columns: dict[str, list[Any]]) -> list[Any]:
        amounts = zip(columns["exported_minor"], columns["amount_minor"], strict=True)
        columns["exported_minor"] = [amount if last is None else last for last, amount in amounts]
        dates = zip(columns["follows_export"], columns["as_of"], strict=True)
        columns["as_of"] = [self.exported_on if follows else day for follows, day in dates]
        columns["terms"] = records.shared_terms(*(columns[name] for name in records.Terms._fields))
        return list(map(self.record, *(columns[name] for name in self.record._fields)))

    def take_apart(self, rows: Sequence[Any]) -> dict[str, Sequence[Any]]:
        columns = super().take_apart(rows)
        amounts = zip(columns["exported_minor"], columns["amount_minor"], strict=True)
        columns["exported_minor"] = [None if last == amount else last for last, amount in amounts]
        states = zip(columns["as_of"], columns["open_minor"], strict=True)
        last = self.exported_on
        columns["follows_export"] = [bool(day and day == last and owed) for day, owed in states]
        dates = zip(columns["follows_export"], columns["as_of"], strict=True)
        columns["as_of"] = [None if follows else day for follows, day in dates]
        terms = zip(*columns["terms"], strict=True)
        return columns | dict(zip(records.Terms._fields, terms, strict=True))


class Head(NamedTuple):
    """What the `Book` node has beside its modes. `counters` are JSON, as of `counted_version`."""

    counters: str = "{}"
    counted_version: int = 0
    exported_on: dt.date | None = None
    latest_as_of: dt.date | None = None


@lru_cache(maxsize=16)
def invoice_tables(exported_on: dt.date | None) -> tuple[Table, Table]:
    """Where a book with this date of its last complete export has its invoices."""
    return replace(INVOICES, exported_on=exported_on), WITHDRAWN_INVOICES


_OF_PAIR = ("debtor", "creditor", "currency", "id")
INVOICES = _Invoices("OWES", records.Invoice, _OF_PAIR, BETWEEN, ("hold", "in_flight_minor"))
WITHDRAWN_INVOICES = _Invoices("OWED", records.Invoice, _OF_PAIR, BETWEEN)
CREDITS = Table("CREDITED", records.Credit, _OF_PAIR, BETWEEN)
INSTRUCTIONS = Table("INSTRUCTS", records.Instruction, _OF_PAIR, BETWEEN, ("settled_minor",))
PAYMENTS = Table("PAID", records.Payment, _OF_PAIR, BETWEEN, ("whole_period",))
ACCOUNTS = Table(
    "HOLDS",
    cash_records.CashAccount,
    ("entity", "currency"),
    _IN_CURRENCY,
    ("cash_minor", "stated_minor", "min_cash_minor"),
)
FLOWS = Table(
    "EXPECTS",
    cash_records.CashFlow,
    ("entity", "currency", "date", "period", "loaded_in_period"),
    _IN_CURRENCY,
    ("period", "loaded_in_period", "booked"),
)
INJECTIONS = Table(
    "INJECTS",
    cash_records.Injection,
    ("run_id", "period", "entity", "currency"),
    {"run_id": "startNode(x).id", "entity": "endNode(x).id"},
    ("booked",),
)
CLAIMS = Table("AT_CENTRE", records.Claim, ("entity", "currency"), _IN_CURRENCY)
ROUNDS = Table("NettingRound", round_records.Round, ("run_id", "period"))
EXCEPTIONS = Table("BookException", records.ExceptionRecord, ("id",), always=("status",))
OTHER_PAYMENTS = Table("OtherPayment", evidence.OtherPayment, ("id",))
EVENTS = Table("BookEvent", records.Event, ("number",))
USERS = Table("BookUser", control_records.User, ("name",), always=("is_disabled",))
REQUESTS = Table("ReleaseRequest", control_records.RequestedRelease, ("id",), always=("status",))
REQUEST_CONTENTS = Table("RequestContent", control_records.RequestContent, ("id",))
SENT_ACCOUNTS = Table("SentAccount", records.SentAccount, ("party", "currency", "account"))
DEALS = Table("CurrencyDeal", closing_records.Deal, ("id", "event"), always=("gain_minor",))
POSTINGS = Table("BookPostings", closing_records.PostingSheet, ("event", "party"))
MODES = Table("Book", records.Modes, ())
HEAD = Table("Book", Head, ())
RUNS = Table(
    "Run",
    records.RunState,
    ("id",),
    {"is_latest": "EXISTS { (:Book)-[:LATEST]->(x) }"},
    ("set_off_confirmed", "confirmed_period"),
)
TABLES = {
    table.name: table
    for table in (
        *(INVOICES, WITHDRAWN_INVOICES, CREDITS, INSTRUCTIONS, SENT_ACCOUNTS, PAYMENTS),
        *(ACCOUNTS, FLOWS, INJECTIONS, CLAIMS, ROUNDS, EXCEPTIONS, OTHER_PAYMENTS, EVENTS, RUNS),
        *(USERS, REQUESTS, REQUEST_CONTENTS, DEALS, POSTINGS),
    )
}
