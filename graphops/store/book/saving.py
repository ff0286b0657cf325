"""Writing the difference that an event made to a book."""

from collections import Counter
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import Before
from graphops.bookkeeping.records import TRANSFER_ROLES, Entry, Payment
from graphops.bookkeeping.release_log import RECOVERY
from graphops.errors import InputError
from graphops.store.book import tables
from graphops.store.book.changes import change_note
from graphops.store.book.counters import head_of
from graphops.store.book.tables import Table

# Neo4j's index keys end at about 8,000 bytes, and a character may take four.
LONGEST_KEY = 1500
_ENTRIES_PER_NODE = 2000
_TABLES = {
    "credits": tables.CREDITS,
    "accounts": tables.ACCOUNTS,
    "flows": tables.FLOWS,
    "injections": tables.INJECTIONS,
    "instructions": tables.INSTRUCTIONS,
    "sent_accounts": tables.SENT_ACCOUNTS,
    "payments": tables.PAYMENTS,
    "claims": tables.CLAIMS,
    "rounds": tables.ROUNDS,
    "deals": tables.DEALS,
    "postings": tables.POSTINGS,
    "exceptions": tables.EXCEPTIONS,
    "other_payments": tables.OTHER_PAYMENTS,
    "runs": tables.RUNS,
    "users": tables.USERS,
    "requests": tables.REQUESTS,
    "request_contents": tables.REQUEST_CONTENTS,
    "events": tables.EVENTS,
}


class Step(NamedTuple):
    """Rows for one of the named statements, with the parties by name."""

    statement: str
    rows: pd.DataFrame


def steps_since(before: Before, book: Book, net_runs: Collection[str] = ()) -> list[Step]:
    """The steps that make the stored records those of `book`. Nothing changed if there are none.

    The `net_runs` are those whose plans have transfers.
    """
    steps = record_steps(before, book)
    # A recovery answers the log's entries even if it finds nothing to take from them.
    is_later_export = book.export_dates.complete != before.exported_on
    if not (steps or is_later_export or book.event.kind == RECOVERY):
        return []
    old, new = book.payments.changes()
    known = {payment.id for payment in old}
    paid = [payment for payment in new if payment.id not in known]
    steps = [
        *_new_currencies_and_entities(before, book, steps),
        *steps,
        *_confirmations(before, book, paid, net_runs),
        *event_steps(book),
    ]
    return [*steps, Step("note change", change_note(book.event, steps))]


def record_steps(before: Before, book: Book) -> list[Step]:
    """The steps for the changed records alone, with no event."""
    steps = _invoice_steps(book)
    for name, table in _TABLES.items():
        steps += _table_steps(table, *before.changes(book, name))
    if book.modes != before.modes:
        steps.append(Step("set modes", tables.MODES.frame([book.modes])))
    return [step for step in steps if len(step.rows)]


def event_steps(book: Book) -> list[Step]:
    """Record the event and its entries, which are kept as lists of a few thousand to a node."""
    nodes: list[tuple[object, ...]] = []
    for of in ("invoice", "cash", "claim", "instruction"):
        entries = [each for each in book.entries if each.of == of]
        for start in range(0, len(entries), _ENTRIES_PER_NODE):
            _, *lists = map(list, zip(*entries[start : start + _ENTRIES_PER_NODE], strict=True))
            nodes.append((book.event.number, len(nodes), of, *lists))
    # A journal splits a step by its rows, and these are heavy.
    frames = (
        pd.DataFrame(nodes[start : start + 25], columns=["event", "position", *Entry._fields])
        for start in range(0, len(nodes), 25)
    )
    return [
        Step("add BookEvent", tables.EVENTS.frame([book.event])),
        *(Step("add entries", frame) for frame in frames),
    ]


def closing_step(book: Book, version: int, period: int) -> Step:
    """Make the book this version, with its counters."""
    head = tables.HEAD.frame([head_of(book, version)])
    return Step("advance and count", head.assign(version=version, period=period))


def advance_step(version: int, period: int) -> Step:
    return Step("advance book", pd.DataFrame({"version": [version], "period": [period]}))


def _table_steps(table: Table, old: Sequence[Any], new: Sequence[Any]) -> list[Step]:
    key = attrgetter(*table.key)
    was = {key(each): each for each in old}
    now = set(map(key, new)) if was else set()
    rows = {
        "remove": [each for each in old if key(each) not in now],
        "update": [each for each in new if key(each) in was] if was else [],
        "add": [each for each in new if key(each) not in was] if was else new,
    }
    written = {
        "remove": table.key,
        "update": table.changed_fields([was[key(each)] for each in rows["update"]], rows["update"]),
        "add": None,
    }
    frames = {verb: table.frame(found, written[verb]) for verb, found in rows.items() if found}
    # Neo4j writes fastest when each node's edges come together.
    return [
        Step(f"{verb} {table.name}", frame.sort_values(table.start or [], kind="stable"))
        for verb, frame in frames.items()
    ]


def _invoice_steps(book: Book) -> list[Step]:
    (old, new), places = book.invoices.changes(), tables.invoice_tables(book.export_dates.complete)
    return [
        step
        for table, is_withdrawn in zip(places, (False, True), strict=True)
        for step in _table_steps(
            table,
            *([each for each in side if each.is_withdrawn == is_withdrawn] for side in (old, new)),
        )
    ]


def _new_currencies_and_entities(before: Before, book: Book, steps: list[Step]) -> list[Step]:
    added = [rows for statement, rows in steps if statement.startswith("add")]

    def values(*columns: str) -> set[str]:
        found = (
            rows[name].dropna().unique().tolist()
            for rows in added
            for name in columns
            if name in rows
        )
        return {value for part in found for value in part}

    named = values("debtor", "creditor", "entity")
    names = sorted(named.difference(named & book.parties))
    transferred = {x.currency for each in book.rounds.changes()[1] for x in each.transfers}
    if book.decimals.keys() - before.decimals.keys():
        # A plan's base may be a currency in which nothing is owed or transferred.
        transferred |= {x.currency for sheet in book.postings.changes()[1] for x in sheet.lines}
    codes = sorted((values("currency") | transferred) - before.decimals.keys())
    for key in (*names, *codes):
        if len(key) > LONGEST_KEY:
            raise InputError(f"The name {key[:40]!r}... is longer than {LONGEST_KEY} characters.")
    currencies = pd.DataFrame({"code": codes, "decimals": [book.decimals[code] for code in codes]})
    return [Step("add currencies", currencies), Step("add entities", pd.DataFrame({"name": names}))]


def _confirmations(
    before: Before, book: Book, paid: list[Payment], net_runs: Collection[str]
) -> list[Step]:
    """Note the payments on their plans, and give each run that the event booked a confirmation."""
    event, amounts = book.event, Counter[tuple[Any, ...]]()
    for each in paid:
        amounts[each.run_id, each.period, *each.pair, each.role] += each.amount_minor
    planned = pd.DataFrame(
        [(*key, amount) for key, amount in amounts.items()],
        columns=["run_id", "period", "debtor", "creditor", "currency", "role", "amount_minor"],
    ).sort_values("debtor", kind="stable")
    payments = Counter(each.run_id for each in paid if each.role != "netted")
    set_offs = Counter(each.reference for each in book.entries if each.kind.startswith("set-off"))
    runs = [
        run
        for run in book.runs.values()
        if run.id in payments or run != before.records["runs"][run.id]
    ]
    what = event.what if event.kind == "confirm" else f"{event.kind} {event.what}".strip()
    confirmations = pd.DataFrame(
        {
            "run_id": run.id,
            "id": event.id,
            "book_version": event.book_version,
            "by": event.by,
            "at": event.at,
            "what": what,
            "set_offs": set_offs[run.id],
            "payments": payments[run.id],
            "superseded": not run.is_latest,
        }
        for run in runs
    )
    is_transfer = planned["run_id"].isin(net_runs) & (planned["role"] != "netted")
    return [
        Step("confirm PAYS", planned[~planned["role"].isin(TRANSFER_ROLES)]),
        Step("confirm TRANSFERS", planned[is_transfer]),
        Step("add confirmations", confirmations),
    ]
