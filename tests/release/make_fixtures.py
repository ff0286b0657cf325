"""Writes `stored/` with the released code. It is kept to show how the fixtures were made.

Copy this folder into a checkout of f2dfdc8, and run `python -m tests.release.make_fixtures` there.
Never run it on a later version: the tests would then compare that version with itself.

The books `group` and `archive` get the same two nights. The tests carry on from `group`, and only
read `archive`. Both plans pay euros on Good Friday, as the released calendar allowed.
"""

import json
import os
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from flows import api
from flows.servers.prefect import ensure_prefect
from flows.settings import load_settings
from graphops.store.query import recipes
from tests.release import interface
from tests.release.commands import (
    FIRST_FILES,
    INPUTS,
    STORED,
    clearing,
    prefect_api,
    query,
    serving,
)

# Each pattern of the documented graph model binds x, and has the properties that x may have.
GRAPH_MODEL = {
    "(x:Book {name: $book})": "name version period",
    "(x:Entity {book: $book})": "id",
    "(x:Currency {book: $book})": "code decimals",
    "(a:Entity {book: $book})-[x:OWES]->(b:Entity)": """id currency amount_minor open_minor due_date
        hold weight arrival_date arrival_period loaded_in_period""",
    "(a:Entity {book: $book})-[x:HOLDS]->(b:Currency)": "cash_minor min_cash_minor stated_minor",
    "(a:Entity {book: $book})-[x:EXPECTS]->(b:Currency)": """amount_minor date period booked
        loaded_in_period""",
    "(:Book {name: $book})-[:LATEST]->(x:Run)": "id",
    "(x:Run {book: $book})": """id business_date status what_if dates published_at number
        book_version book_period set_off_confirmed confirmed_period""",
    "(a:Entity {book: $book})-[x:PAYS]->(b:Entity)": """run_id period at currency amount_minor
        amount confirmed_minor""",
    "(a:Entity {book: $book})-[x:SETS_OFF]->(b:Entity)": """run_id liability_id at currency
        amount_minor amount""",
    "(a:Run {book: $book})-[x:SUMMARY]->(b:Currency)": """status objective lower_bound gross_minor
        set_off_minor paid_minor remaining_minor""",
    "(a:Run {book: $book})-[x:LEAVES_SHORT]->(b:Entity)": "currency unpaid_minor net_worth_minor",
    "(a:Run {book: $book})-[x:INJECTS]->(b:Entity)": "period currency amount_minor amount booked",
    "(:Run {book: $book})-[:CONFIRMED]->(x:Confirmation)": """book run_id book_version by at what
        set_offs payments superseded""",
    "(a:Entity {book: $book})-[x:PAID]->(b:Entity)": """run_id book_version period currency
        amount_minor reference whole_period""",
    "(:Book {name: $book})-[:STRESSED]->(x:StressTest)": "id book book_version status published_at",
    "(:StressTest {book: $book})-[:TRIED]->(x:Scenario)": """number name currency failed rank
        defaults shortfall_minor harm_minor unpaid_minor bailout_minor timed_out""",
    "(a:Entity {book: $book})-[x:DEFAULTS_IN]->(b:Scenario)": "wave shortfall_minor",
}


def play_two_nights(book):
    def night(day, name, *files):
        options = ("--policy", "policy.toml", "--accounts", "accounts.csv", "--no-report")
        clearing("run", *files, "--book", book, "--business-date", day, "--out", name, *options)
        return query("MATCH (:Book {name: $book})-[:LATEST]->(r) RETURN r.id", book)[0]["r.id"]

    first = night("2027-03-23", "first-night", *FIRST_FILES)
    # Of the first day's payments, one was made in full, one in part and the rest not at all.
    clearing(
        "confirm", first, "--book", book, "--payments", "payments-made.csv", "--by", "treasury"
    )
    second = night("2027-03-24", "second-night", "more-invoices.csv")
    policy = ("--policy", "policy.toml", "--start-date", "2027-03-25")
    clearing("stress", "--book", book, "--largest", "2", *policy)
    return {"first-night": first, "second-night": second}


def recipe_answers(runs):
    first, second = runs.values()
    parameters = {
        "bailouts": {"run": second},
        "compare": {"run": first, "other": second},
        "exposures": {"limit": 20},
        "pays-tomorrow": {"run": second, "entity": "Café", "date": "2027-03-25"},
        "short": {"run": second},
        "statement": {"run": first, "entity": "Mill"},
        "stress-defaults": {"scenario": "Bakery fails"},
        "stress-ranking": {"limit": 20},
    }
    return {
        name: {
            "cypher": cypher,
            "parameters": parameters.get(name, {}),
            "rows": query(cypher, "archive", **parameters.get(name, {})),
            "rows_by_name": query(name, "archive", **parameters.get(name, {})),
        }
        for name, cypher in recipes().items()
    }


def graph_answers():
    answers = {}
    for pattern, properties in GRAPH_MODEL.items():
        columns = [f"x.{name} AS `{name}`" for name in properties.split()]
        if pattern.startswith("(a:"):
            columns += ["a.id AS source", "coalesce(b.id, b.code, b.name) AS target"]
        cypher = f"MATCH {pattern} RETURN {', '.join(columns)}"
        answers[cypher] = query(cypher, "archive")
    return answers


def registered_deployments():
    """What `clearing serve` registers, but for the forms' schemas, which are long."""
    with serving(Path("serve.log")), prefect_api() as prefect:
        flows = {flow["id"]: flow["name"] for flow in prefect.post("/flows/filter").json()}
        deployments = prefect.post("/deployments/filter").json()
    fields = ("name", "entrypoint", "path", "parameters", "tags", "paused")
    return {
        f"{flows[each['flow_id']]}/{each['name']}": {field: each[field] for field in fields}
        | {
            "schedules": [
                {field: schedule[field] for field in ("schedule", "active", "slug")}
                for schedule in each["schedules"]
            ]
        }
        for each in deployments
        if each["name"] != "group"
    }


def generated_ids():
    plan = api.solve("no-ids.csv", policy={"solver": "none", "start_date": "2027-01-04"})
    columns = ["id", "debtor", "creditor", "currency", "amount_minor"]
    return plan.statement[columns].to_dict("records")


def store(name, content):
    (STORED / name).write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", "utf-8")


def make_fixtures():
    os.environ.update(ensure_prefect(load_settings()).env)
    runs = {book: play_two_nights(book) for book in ("group", "archive")}
    for night in runs["archive"]:
        shutil.copytree(night, STORED / night, ignore=shutil.ignore_patterns(".*"))
    store("runs.json", runs)
    listed = clearing("runs", "list", "--book", "archive", "--format", "json")
    store("runs-list.json", json.loads(listed))
    store("recipes.json", recipe_answers(runs["archive"]))
    store("graph.json", graph_answers())
    store("deployments.json", registered_deployments())
    store("generated-ids.json", generated_ids())
    clearing("backup", STORED / "books.dump")
    facts = {*interface.python_facts(), *interface.command_facts()}
    facts.update(interface.output_facts(Path("every-output")))
    (STORED / "interface.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts)), "utf-8")


if __name__ == "__main__":
    STORED.mkdir()
    with TemporaryDirectory() as home, chdir(shutil.copytree(INPUTS, home, dirs_exist_ok=True)):
        os.environ.update(CLEARING_HOME=home, COLUMNS="1000")
        try:
            make_fixtures()
        finally:
            clearing("down")
