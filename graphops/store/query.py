"""Running a user's Cypher, which may read but never write."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any

import pandas as pd
from neo4j import Transaction
from neo4j.graph import Entity, Path

from graphops.errors import InputError
from graphops.messages import did_you_mean
from graphops.money import format_minor, usual_decimals
from graphops.store.access import read_unchanged
from graphops.store.book.directory import book_decimals, require_book
from graphops.store.connection import Store
from graphops.store.errors import StoreError
from graphops.store.history import first_business_day
from graphops.store.runs import LATEST, Run, get_run, require_whole

# The planner counts these as reading, but they reach outside the graph.
_SIDE_EFFECTS = ("TerminateTransactions", "LoadCSV")
_RECIPE_DEFAULTS: dict[str, object] = {"run": LATEST, "limit": 20}
_RUN_PARAMETERS = ("run", "other")
_LACKS_CYCLES = """
MATCH (r:Run {id: $run})-[s:SUMMARY]->() WHERE s.set_off_minor > 0 AND NOT (r)-[:CANCELS]->()
RETURN 1
"""
_READS_ONLY = "Only queries that read the graph are run here, and this one does more."


def run_query(
    store: Store, cypher: str, parameters: Mapping[str, Any] | None = None, book: str | None = None
) -> pd.DataFrame:
    """Return the rows as plain Python values, read while `book` (or every book) stood still.

    The query's plan is checked first, and it runs in a read transaction that is never committed.
    """

    def read() -> pd.DataFrame:
        with store.session() as session:
            tx = session.begin_transaction()
            try:
                _require_read_only(tx, cypher, dict(parameters or {}))
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"A parameter cannot be sent to Neo4j: {error}.") from None
            result = tx.run(cypher, dict(parameters or {}))
            rows = [[plain_value(value) for value in record] for record in result]
            tx.rollback()
            return pd.DataFrame(rows, columns=list(result.keys()), dtype=object)

    try:
        return read_unchanged(store, book, read)
    except StoreError as error:
        if not error.neo4j_code.startswith("Neo.ClientError."):
            raise
        raise InputError(str(error)) from None


def recipes() -> dict[str, str]:
    """Each recipe's Cypher by name. Its first line is a comment that says what it shows."""
    sources = sorted(files(__package__).joinpath("recipes").iterdir(), key=lambda path: path.name)
    return {path.name.removesuffix(".cypher"): path.read_text("utf-8") for path in sources}


def recipe_parameters(name: str) -> list[str]:
    return [
        found for found in dict.fromkeys(re.findall(r"\$(\w+)", recipes()[name])) if found != "book"
    ]


def run_recipe(store: Store, name: str, book: str, given: Mapping[str, Any]) -> pd.DataFrame:
    """Run a recipe, and give its `_minor` columns as exact decimal text."""
    wanted = recipe_parameters(name)
    optional = re.findall(r"\$(\w+) IS NULL", recipes()[name])
    parameters = _RECIPE_DEFAULTS | dict.fromkeys(optional) | dict(given)
    if given.get("entity") is not None:
        parameters["entity"] = str(given["entity"])
    for key in given.keys() - wanted:
        raise InputError(f"The recipe {name} has no {key!r}. It takes: {', '.join(wanted)}.")
    for key in wanted:
        if key not in parameters:
            raise InputError(f"The recipe {name} needs {key!r}.", "missing-parameter", name=key)
        if key in _RUN_PARAMETERS:
            run = get_run(store, str(parameters[key]), book)
            parameters[key], book = run.id, run.book
    if not str(parameters["limit"]).isdecimal():
        raise InputError(f"The limit {parameters['limit']!r} is not a whole number.")
    require_book(store, book)
    if parameters.get("entity") is not None:
        require_entity(store, book, str(parameters["entity"]))
    if guard := _GUARDS.get(name.partition("-")[0] if name.startswith("stress-") else name):
        guard(store, book, parameters)
    rows = run_query(store, recipes()[name], parameters | {"book": book}, book)
    if "currency" not in rows:
        return rows
    # A net is paid in a home currency, which the book does not know until it has moved.
    usual = {code: usual_decimals(code) for code in rows["currency"].dropna().unique()}
    return _with_decimal_amounts(rows, usual | book_decimals(store, book))


def sample_query(run: Run) -> str:
    """Cypher that shows the run's first payments, fit to stand in a shell's double quotes."""
    edge = "TRANSFERS" if run.policy.settlement.is_net else "PAYS"
    return (
        f"MATCH (d)-[p:{edge} {{run_id: '{run.id}'}}]->(c) RETURN p.at AS at, d.id AS debtor, "
        "c.id AS creditor, p.amount AS amount, p.currency AS currency "
        "ORDER BY at, amount DESC LIMIT 10"
    )


def require_entity(store: Store, book: str, name: str) -> None:
    if not store.read("MATCH (e:Entity {book: $book, id: $id}) RETURN e.id", book=book, id=name):
        raise InputError(f"The book {book!r} has no entity {name!r}.")


def _require_stress_test(store: Store, book: str, parameters: Mapping[str, Any]) -> None:
    scenario = parameters.get("scenario")
    tried = "MATCH (:Book {name: $book})-[:STRESSED]->()-[:TRIED]->(s) RETURN s.name AS name"
    names = [row["name"] for row in store.read(tried, book=book)]
    if not names:
        raise InputError(f"The book {book!r} has no stress test.", "no-stress-test")
    if scenario is not None and scenario not in names:
        hint = did_you_mean(scenario, names) or " The recipe stress-scenarios lists them."
        raise InputError(f"The stress test has no scenario {scenario!r}.{hint}")


def _require_ranking(store: Store, book: str, _: Mapping[str, Any]) -> None:
    if not store.read("MATCH (:Book {name: $book})-[:RANKED]->(:Ranking) RETURN 1", book=book):
        raise InputError(f"The book {book!r} has no ranking.", "no-ranking")


def _require_cycles(store: Store, book: str, parameters: Mapping[str, Any]) -> None:
    run = get_run(store, parameters["run"], book)
    if not run.set_off_confirmed:
        require_whole(run)
    if store.read(_LACKS_CYCLES, run=run.id):
        raise InputError(f"The run {run.id} has not stored its cycles.", "no-cycles", run=run.id)


def _require_history(store: Store, book: str, parameters: Mapping[str, Any]) -> None:
    try:
        date = dt.date.fromisoformat(str(parameters["date"]))
    except ValueError:
        raise InputError(f"The date {parameters['date']!r} is not YYYY-MM-DD.") from None
    if (first := first_business_day(store, book)) is None:
        raise InputError(f"The book {book!r} has closed no business date yet.", "no-plan")
    if date < first:
        raise InputError(f"The history of the book {book!r} starts on {first}.")


# Where there is no answer, an empty table would read as if nobody defaulted or nothing was open.
_GUARDS = {
    "stress": _require_stress_test,
    "ranking": _require_ranking,
    "cycles": _require_cycles,
    "open-on": _require_history,
}


def _require_read_only(tx: Transaction, cypher: str, parameters: dict[str, Any]) -> None:
    explained = re.sub(r"^\s*(EXPLAIN|PROFILE)\b", "", cypher, flags=re.IGNORECASE)
    summary = tx.run(f"EXPLAIN {explained}", parameters).consume()
    if summary.query_type != "r" or any(
        operator.startswith(_SIDE_EFFECTS) for operator in plan_operators(summary.plan or {})
    ):
        raise InputError(_READS_ONLY)


def plan_operators(plan: Mapping[str, Any]) -> Iterator[str]:
    yield plan.get("operatorType", "")
    for child in plan.get("children", ()):
        yield from plan_operators(child)


def plain_value(value: Any) -> Any:
    if isinstance(value, Entity | dict):
        return {key: plain_value(inner) for key, inner in value.items()}
    if isinstance(value, Path):
        return [plain_value(value.start_node)] + [
            plain_value(part) for step in zip(value, value.nodes[1:], strict=True) for part in step
        ]
    if isinstance(value, list):
        return [plain_value(inner) for inner in value]
    if hasattr(value, "iso_format"):
        return re.sub(r"\.0+(?!\d)", "", value.iso_format())
    return value.hex() if isinstance(value, bytes | bytearray) else value


def _with_decimal_amounts(rows: pd.DataFrame, decimals: Mapping[str, int]) -> pd.DataFrame:
    for column in rows.filter(regex="_minor$"):
        rows[column] = [
            None if amount is None else format_minor(amount, decimals[currency])
            for amount, currency in zip(rows[column], rows["currency"], strict=True)
        ]
    return rows.rename(columns=lambda column: column.removesuffix("_minor"))
