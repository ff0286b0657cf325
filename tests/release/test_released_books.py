"""This version carries on from the released version's database and Prefect deployments.

`make_fixtures.py` says what the backup holds. No test changes the book `archive`.
"""

import json
from collections import Counter
from decimal import Decimal
from xml.etree import ElementTree

import pytest
from prefect.utilities.importtools import import_object

from tests.release.commands import (
    STORED,
    clearing,
    csv_rows,
    prefect_api,
    query,
    serving,
    stored_json,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("restored")

RUNS = stored_json("runs.json")
RECIPES = stored_json("recipes.json")
GRAPH = stored_json("graph.json")
OPEN = """MATCH (d:Entity {book: $book})-[o:OWES]->(c)
RETURN d.id AS debtor, c.id AS creditor, o.currency AS currency, o.open_minor AS minor"""
CASH = """MATCH (e:Entity {book: $book})-[h:HOLDS]->(c:Currency)
RETURN e.id AS entity, c.code AS currency, h.cash_minor AS minor"""
LATEST_PAYMENTS = """MATCH (:Book {name: $book})-[:LATEST]->(r:Run {status: 'published'})
MATCH (d)-[p:PAYS {run_id: r.id}]->(c)
RETURN d.id AS debtor, c.id AS creditor, p.currency AS currency, p.amount_minor AS minor,
  r.business_date AS business_date"""
PAIR, HOLDER = ("debtor", "creditor", "currency"), ("entity", "currency")


def assert_has_the_released_rows(rows, released):
    """The rows may come in another order, and may have more columns."""

    def texts(table):
        return sorted(json.dumps([row[column] for column in released[0]]) for row in table)

    assert texts(rows) == texts(released)


def totals(rows, key, amount="minor"):
    """Minor units by key, without zeros. Any column but `minor` is a decimal of two places."""
    sums = Counter()
    for row in rows:
        minor = row[amount] if amount == "minor" else int(Decimal(row[amount]) * 100)
        sums[tuple(row[column] for column in key)] += minor
    return Counter({key: minor for key, minor in sums.items() if minor})


def open_and_cash():
    return totals(query(OPEN, "group"), PAIR), totals(query(CASH, "group"), HOLDER)


def transfers(folder):
    """The bank files' transfers by end-to-end id."""
    return sorted(
        (
            transfer.findtext("{*}PmtId/{*}EndToEndId"),
            batch.findtext("{*}ReqdExctnDt/{*}Dt"),
            batch.findtext("{*}DbtrAcct/{*}Id/{*}IBAN"),
            transfer.findtext("{*}CdtrAcct/{*}Id/{*}IBAN"),
            transfer.find("{*}Amt/{*}InstdAmt").get("Ccy"),
            transfer.findtext("{*}Amt/{*}InstdAmt"),
        )
        for path in folder.glob("pain001/*.xml")
        for batch in ElementTree.parse(path).findall(".//{*}PmtInf")
        for transfer in batch.findall("{*}CdtTrfTxInf")
    )


@pytest.mark.parametrize("cypher", GRAPH, ids=lambda cypher: cypher.split(" RETURN")[0])
def test_cypher_on_the_released_graph_model_finds_what_it_found(cypher):
    assert_has_the_released_rows(query(cypher, "archive"), GRAPH[cypher])


@pytest.mark.parametrize("name", RECIPES)
def test_a_released_recipe_answers_as_it_did_by_its_text_and_by_its_name(name):
    recipe = RECIPES[name]
    by_text = query(recipe["cypher"], "archive", **recipe["parameters"])
    assert by_text == recipe["rows"]
    by_name = query(name, "archive", **recipe["parameters"])
    assert_has_the_released_rows(by_name, recipe["rows_by_name"])


def test_the_released_runs_are_listed_and_compared():
    listed = json.loads(clearing("runs", "list", "--book", "archive", "--format", "json"))
    assert_has_the_released_rows(listed, stored_json("runs-list.json"))
    first, second = RUNS["archive"].values()
    assert "400.20" in clearing("runs", "show", first, "--book", "archive")
    assert "400.20" in clearing("runs", "compare", first, second, "--book", "archive")


@pytest.mark.parametrize("night", RUNS["archive"])
def test_a_released_run_is_verified_again_and_exported_as_it_was(night, tmp_path):
    clearing("runs", "export", RUNS["archive"][night], "--book", "archive", "--out", tmp_path)
    for table in ("statement.csv", "payments.csv", "injections.csv", "positions.csv"):
        assert_has_the_released_rows(csv_rows(tmp_path / table), csv_rows(STORED / night / table))
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    released = stored_json(f"{night}/summary.json")
    assert summary["dates"] == released["dates"]
    for code, figures in released["currencies"].items():
        for key in ("gross", "set_off", "paid", "remaining", "injected", "objective"):
            assert summary["currencies"][code][key] == figures[key]


def test_the_latest_runs_bank_files_keep_their_ids_so_that_a_bank_sees_a_repeat(tmp_path):
    clearing("runs", "export", "--book", "archive", "--out", tmp_path, "--accounts", "accounts.csv")
    released = STORED / "second-night"
    assert len(transfers(released)) == len(csv_rows(released / "payments.csv"))
    assert transfers(tmp_path) == transfers(released)
    for path in released.glob("pain001/*.xml"):
        before = ElementTree.parse(path)
        # A file that mixed two schemes may be split.
        if len(before.findall(".//{*}PmtInf")) == 1:
            after = ElementTree.parse(tmp_path / "pain001" / path.name)
            for tag in (".//{*}MsgId", ".//{*}PmtInfId"):
                assert after.findtext(tag) == before.findtext(tag)


def test_a_released_book_is_loaded_confirmed_and_planned_again(restored, prefect_client):
    first, second = RUNS["group"].values()
    book = ("--book", "group")
    statement, payments, injections = (
        csv_rows(STORED / "second-night" / f"{table}.csv")
        for table in ("statement", "payments", "injections")
    )
    owed, cash = open_and_cash()
    assert owed == totals(statement, PAIR, "amount")

    # What the released version has loaded or booked is recognised when it comes again.
    clearing("load", "more-invoices.csv", *book)
    clearing("confirm", first, *book, "--payments", "payments-made.csv", "--allow-superseded")
    assert open_and_cash() == (owed, cash)

    made = [payment for payment in payments if payment["period"] == "1"]
    owed = owed - totals(statement, PAIR, "set_off") - totals(made, PAIR, "amount")
    cash += totals(injections, HOLDER, "amount") + totals(made, ("creditor", "currency"), "amount")
    cash -= totals(made, ("debtor", "currency"), "amount")
    for _ in range(2):
        clearing("confirm", second, *book, "--period", "1", "--by", "treasury")
        assert open_and_cash() == (owed, cash)

    new = "id,debtor,creditor,currency,amount\nF-403,Farm,Kiosk,EUR,150.00\n"
    (restored / "new.csv").write_text(new)
    clearing("run", "new.csv", *book, "--business-date", "2027-03-25", "--out", "third-night")
    owed["Farm", "Kiosk", "EUR"] += 150_00
    assert open_and_cash() == (owed, cash)
    assert totals(csv_rows(restored / "third-night/statement.csv"), PAIR, "amount") == owed
    planned = query(LATEST_PAYMENTS, "group")
    assert {payment["business_date"] for payment in planned} == {"2027-03-25"}
    written = csv_rows(restored / "third-night/payments.csv")
    assert totals(planned, PAIR) == totals(written, PAIR, "amount")


def register(prefect, name, deployment):
    flow = prefect.post("/flows/", json={"name": name.partition("/")[0]}).json()
    body = deployment | {"flow_id": flow["id"], "enforce_parameter_schema": False}
    return prefect.post("/deployments/", json=body).json()["id"]


def leave_late_run(prefect, deployment_id):
    """A run that fell due while nothing was serving."""
    due = {"scheduled_time": "2026-11-30T21:00:00Z"}
    state = {"type": "SCHEDULED", "name": "Late", "state_details": due}
    url = f"/deployments/{deployment_id}/create_flow_run"
    return prefect.post(url, json={"state": state, "idempotency_key": "late"}).json()["id"]


def test_released_deployments_and_their_late_runs_work_after_one_serve(restored):
    released = stored_json("deployments.json")
    # The stress test may start before the night has loaded the book.
    columns = ("--column", "debtor=Wer", "--column", "creditor=Wem")
    clearing("load", "shop.csv", "--book", "shop", "--currency", "EUR", *columns)
    with prefect_api() as prefect:
        ids = {name: register(prefect, name, each) for name, each in released.items()}
        late = [leave_late_run(prefect, ids[name]) for name in ("nightly/shop", "stress/shop")]

        def states():
            return [prefect.get(f"/flow_runs/{run}").json()["state_type"] for run in late]

        with serving(restored / "serve.log"):
            wait_for(lambda: not {"SCHEDULED", "PENDING", "RUNNING"} & set(states()))
        assert states() == ["COMPLETED"] * 2, (restored / "serve.log").read_text()
        served = {name: prefect.get(f"/deployments/{ids[name]}").json() for name in released}

    for name, before in released.items():
        flow = import_object(served[name]["entrypoint"])
        assert flow.name == name.partition("/")[0]
        flow.validate_parameters(before["parameters"])
        assert not served[name]["paused"]
        schedules = [(each["schedule"], each["active"]) for each in served[name]["schedules"]]
        assert schedules == [(each["schedule"], True) for each in before["schedules"]]

    (payment,) = query(LATEST_PAYMENTS, "shop")
    assert list(payment.values()) == ["Ash", "Birch", "EUR", 1000_25, "2026-11-30"]
    assert (restored / "plans/2026-11-30/payments.csv").exists()
    assert query("stress-ranking", "shop")[0]["entity"] == "Ash"
