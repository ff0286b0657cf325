"""This version carries on from the second release's database.

`make_fixtures.py` says what each book holds. The tests may run in any order: those that share a
book change different payments, and `overnight` is a copy of `group`. Amounts are minor units.
"""

import json
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.release.commands import clearing, query
from tests.release.schema_2.interface import deployment_facts, listing_facts, missing
from tests.release.schema_2.treasury import (
    ACCOUNTS,
    CENTRE,
    FRI,
    IBANS,
    ROUND_DAY,
    STORED,
    THU,
    TUE,
    entry,
    exceptions,
    instructions,
    night,
    reconcile,
    release,
    statement,
    stored_json,
)
from tests.support.bank_reports import Entry

RUNS = stored_json("runs.json")
ANSWERS = {case["name"]: case for case in stored_json("graph.json") + stored_json("recipes.json")}
# A migration may be an event, with entries and exceptions of its own.
MAY_GROW = ("BookEvent", "BookEntries", "BookException", "events", "-history")
ONE_DAY = ("--periods", 1)
STATE = """MATCH (e:Entity {book: $book})-[x:OWES|HOLDS|AT_CENTRE]->(other)
UNWIND CASE type(x)
  WHEN 'OWES' THEN [['open', x.id, x.open_minor], ['in flight', x.id, x.in_flight_minor]]
  WHEN 'HOLDS' THEN [[other.code, e.id, x.cash_minor]]
  ELSE [['at centre', e.id, x.amount_minor]] END AS fact
RETURN fact[0] AS kind, fact[1] AS name, coalesce(fact[2], 0) AS minor"""
OWED = """MATCH (d:Entity {book: $book})-[o:OWES]->(c) WHERE o.open_minor > 0
RETURN d.id AS debtor, c.id AS creditor, sum(o.open_minor) AS minor"""
PAID = """MATCH (d:Entity {book: $book})-[p:PAID]->(c)
RETURN d.id AS debtor, c.id AS creditor, sum(p.amount_minor) AS minor"""
PLANNED = """MATCH (d)-[p:PAYS {run_id: $run}]->(c)
RETURN d.id AS debtor, c.id AS creditor, sum(p.amount_minor) AS minor"""


def audit(book):
    clearing("audit", "--book", book)


def state(book):
    """What is open and in flight by invoice, and cash and claims on the centre by party."""
    return Counter({(row["kind"], row["name"]): row["minor"] for row in query(STATE, book)})


def changes(book, before):
    """What has changed since `before`. The book must still agree with its entries."""
    audit(book)
    after = state(book)
    after.subtract(before)
    return {key: change for key, change in after.items() if change}


def amounts(book, kind):
    return {name: minor for (of, name), minor in state(book).items() if of == kind and minor}


def by_pair(cypher, book, **parameters):
    rows = query(cypher, book, **parameters)
    return {(row["debtor"], row["creditor"]): row["minor"] for row in rows}


def planned(book, run):
    return by_pair(PLANNED, book, run=run)


def new_invoice(row):
    Path("new.csv").write_text(f"id,debtor,creditor,currency,amount\n{row}\n", "utf-8")
    return "new.csv"


def statuses(book):
    return {pair: payment["status"] for pair, payment in instructions(book).items()}


def in_files(folder):
    """The transfers in the folder's bank files: payer, payee, amount and end-to-end id."""
    parties = {iban: party for party, iban in IBANS.items()}
    return sorted(
        (
            parties[batch.findtext("{*}DbtrAcct/{*}Id/{*}IBAN")],
            parties[transfer.findtext("{*}CdtrAcct/{*}Id/{*}IBAN")],
            transfer.findtext("{*}Amt/{*}InstdAmt"),
            transfer.findtext("{*}PmtId/{*}EndToEndId"),
        )
        for path in Path(folder).glob("pain001/*.xml")
        for batch in ElementTree.parse(path).findall(".//{*}PmtInf")
        for transfer in batch.findall("{*}CdtTrfTxInf")
    )


def sent_to(folder):
    return [transfer[:3] for transfer in in_files(folder)]


def resolve(book, kind, *decision):
    (found,) = (row for row in exceptions(book) if row["kind"] == kind)
    clearing("resolve", found["id"], *decision, "--book", book)
    assert found["id"] not in [row["id"] for row in exceptions(book)]


@pytest.fixture(scope="module", autouse=True)
def answers(restored):
    """Every book is audited, and every query is asked, before a test changes anything."""
    for book in RUNS:
        audit(book)
    return {
        name: query(case["cypher"], case["book"], **case["parameters"])
        for name, case in ANSWERS.items()
    }


@pytest.mark.parametrize("name", ANSWERS)
def test_the_released_graph_model_and_recipes_answer_as_they_did(name, answers):
    """The order is free, columns may be added, and a default (0, false, empty) may be absent."""

    def counted(rows):
        return Counter(json.dumps([value or None for value in row]) for row in rows)

    released = counted(ANSWERS[name]["rows"])
    found = counted([row[column] for column in ANSWERS[name]["columns"]] for row in answers[name])
    assert not released - found
    if not any(part in name for part in MAY_GROW):
        assert not found - released


@pytest.mark.slow
def test_every_released_deployment_is_served_and_takes_its_parameters():
    assert missing("deployment", deployment_facts()) == []


def test_a_later_statement_settles_a_payment_that_was_accepted_and_in_flight():
    before, sent = state("group"), instructions("group")
    debit = entry(sent["Mill", "Farm"], "-700.05", TUE)
    # Bakery's own statement had settled this one.
    credit = Entry("900.25", TUE, sent["Bakery", "Mill"]["id"], IBANS["Bakery"])
    reconcile("group", later=statement("Mill", TUE, "2000.00", debit, credit))
    assert statuses("group")["Mill", "Farm"] == "settled"
    # The credit note and the set-off had left 450.05 of M-101.
    assert changes("group", before) == {
        ("open", "M-101"): -450_05,
        ("in flight", "M-101"): -450_05,
        ("open", "M-102"): -250_00,
        ("in flight", "M-102"): -250_00,
        ("EUR", "Mill"): -700_05,
        ("EUR", "Farm"): 700_05,
    }


def test_a_later_statement_books_a_payment_in_flight_and_not_the_confirmed_one_again():
    before, sent = state("group"), instructions("group")
    confirmed = entry(sent["Café", "Farm"], "-200.00", TUE)
    in_flight = entry(sent["Café", "Bakery"], "-800.50", FRI)
    reconcile("group", later=statement("Café", FRI, "2000.00", confirmed, in_flight))
    assert changes("group", before) == {
        ("open", "C-301"): -800_50,
        ("in flight", "C-301"): -800_50,
        ("EUR", "Café"): -800_50,
        ("EUR", "Bakery"): 800_50,
    }
    paid = by_pair(PAID, "group")
    assert (paid["Café", "Farm"], paid["Café", "Bakery"]) == (200_00, 800_50)


def test_a_later_statement_returns_a_payment_that_was_settled():
    before, payment = state("group"), instructions("group")["Bakery", "Mill"]
    came_back = entry(payment, "900.25", THU, is_return=True, reason="AC04")
    reconcile("group", later=statement("Bakery", THU, "1099.75", came_back))
    assert statuses("group")["Bakery", "Mill"] == "returned"
    assert changes("group", before) == {
        ("open", "B-201"): 900_25,
        ("EUR", "Bakery"): 900_25,
        ("EUR", "Mill"): -900_25,
    }


@pytest.mark.parametrize("report", sorted(STORED.glob("reports/*.xml")), ids=lambda path: path.stem)
def test_a_report_that_was_booked_changes_nothing_when_it_comes_again(report):
    def outcomes():
        doubts = sorted(row["id"] for row in exceptions("group"))
        return statuses("group"), by_pair(PAID, "group"), doubts

    before, earlier = state("group"), outcomes()
    clearing("reconcile", report, "--book", "group", *ACCOUNTS)
    assert changes("group", before) == {}
    assert outcomes() == earlier


def test_an_export_that_was_loaded_applies_no_credit_note_again():
    before = state("group")
    clearing("load", "invoices.csv", "--book", "group")
    assert changes("group", before) == {}


def test_the_lost_files_of_a_superseded_plan_are_written_again_with_the_same_bytes(tmp_path):
    before = state("overnight")
    release("overnight", RUNS["overnight"]["released"], tmp_path)
    lost = list(STORED.glob("sent/overnight/*.xml"))
    assert len(lost) == 2
    for path in lost:
        assert (tmp_path / "pain001" / path.name).read_bytes() == path.read_bytes()
    assert not {"Bakery", "Kiosk"} & {payer for payer, *_ in in_files(tmp_path)}
    assert changes("overnight", before) == {}


def test_the_next_night_pays_what_failed_and_what_is_new_and_nothing_twice(tmp_path):
    run = night("overnight", THU, new_invoice("K-503,Kiosk,Farm,EUR,50.00"), *ONE_DAY)
    earlier = {payment["id"] for payment in instructions("overnight").values()}
    release("overnight", run, tmp_path)
    assert sent_to(tmp_path) == [
        ("Bakery", "Farm", "130.00"),
        ("Kiosk", "Bakery", "340.00"),
        # A credit note of 20.00 was waiting for this pair's next invoice.
        ("Kiosk", "Farm", "30.00"),
        ("Kiosk", "Mill", "45.00"),
    ]
    assert not earlier & {transfer[3] for transfer in in_files(tmp_path)}
    audit("overnight")


def test_exceptions_from_bank_reports_are_resolved_and_move_no_money():
    before = state("group")
    resolve("group", "missing-statement", "--as", "noted")
    resolve("group", "bank-entry", "--as", "noted")
    assert changes("group", before) == {}


def test_exceptions_from_exports_are_listed_and_each_decision_counts():
    assert missing("listing", listing_facts()) == []
    resolve("doubts", "amount", "--amount", "650.00")
    resolve("doubts", "reused-number", "--as", "new")
    resolve("doubts", "respelling", "--as", "same")
    resolve("doubts", "overpaid", "--as", "credit")
    # Café had paid 50.00 too much.
    clearing("load", new_invoice("D-7,Café,Bakery,EUR,70.00"), "--book", "doubts")
    assert by_pair(OWED, "doubts") == {
        ("Mill", "Farm"): 650_00,
        ("Bakery", "Mill"): 310_00,
        ("Kiosk", "Farm"): 80_00,
        ("Café", "Bakery"): 20_00,
    }
    audit("doubts")


@pytest.mark.slow
def test_a_draft_keeps_its_id_and_counts_as_released_once_its_day_has_come(tmp_path):
    drafts = instructions("drafts")
    clearing("runs", "export", "--book", "drafts", "--out", tmp_path, *ACCOUNTS, "--no-report")
    assert in_files(tmp_path) == [
        ("Farm", "Bakery", "300.00", drafts["Farm", "Bakery"]["id"]),
        ("Mill", "Farm", "500.00", drafts["Mill", "Farm"]["id"]),
    ]
    assert planned("drafts", night("drafts", TUE, *ONE_DAY)) == {("Farm", "Bakery"): 300_00}
    assert statuses("drafts") == {("Mill", "Farm"): "released", ("Farm", "Bakery"): "withdrawn"}
    debit = entry(drafts["Mill", "Farm"], "-500.00", TUE)
    reconcile("drafts", later=statement("Mill", TUE, "2000.00", debit))
    assert amounts("drafts", "open") == {"F-421": 300_00}
    audit("drafts")


@pytest.mark.slow
def test_a_book_with_no_cash_writes_its_lost_file_again_and_is_confirmed_once(tmp_path):
    before, run = state("no-cash"), RUNS["no-cash"]
    release("no-cash", run, tmp_path)
    (lost,), (written,) = STORED.glob("sent/no-cash/*"), tmp_path.glob("pain001/*")
    assert (written.name, written.read_bytes()) == (lost.name, lost.read_bytes())
    clearing("confirm", run, "--period", 1, "--book", "no-cash")
    settled = {("open", "M-131"): -210_00, ("in flight", "M-131"): -210_00}
    assert changes("no-cash", before) == settled
    assert by_pair(PAID, "no-cash") == {("Mill", "Farm"): 210_00, ("Café", "Bakery"): 90_00}
    # Cash is still assumed, so a party with no balance can pay.
    run = night("no-cash", TUE, new_invoice("M-132,Mill,Farm,EUR,40.00"), *ONE_DAY)
    assert planned("no-cash", run) == {("Mill", "Farm"): 40_00}


def test_a_round_whose_pay_ins_had_settled_pays_out_and_is_discharged(tmp_path):
    release("centre", RUNS["centre"], tmp_path)
    assert sent_to(tmp_path) == [(CENTRE, "Bakery", "400.00"), (CENTRE, "Farm", "200.10")]
    assert amounts("centre", "open") == {"M-111": 500_10, "F-411": 300_00, "C-311": 125_00}

    before, sent = state("centre"), instructions("centre")
    # Pay-outs are dated today, once the round's own day has passed.
    day = max(sent[CENTRE, "Farm"]["date"], "2030-03-06")
    to_bakery = entry(sent[CENTRE, "Bakery"], "-400.00", day)
    to_farm = entry(sent[CENTRE, "Farm"], "-200.10", day)
    reconcile("centre", later=statement(CENTRE, day, "600.10", to_bakery, to_farm))
    cash = {
        name: minor for (kind, name), minor in changes("centre", before).items() if kind == "EUR"
    }
    assert cash == {CENTRE: -600_10, "Bakery": 400_00, "Farm": 200_10}
    assert amounts("centre", "open") == amounts("centre", "at centre") == {}
    (only,) = query("MATCH (x:NettingRound {book: $book}) RETURN x.status AS status", "centre")
    assert only["status"] == "discharged"


@pytest.mark.slow
def test_a_party_that_paid_into_a_failed_round_does_not_pay_in_again():
    resolve("failed-round", "failed-pay-in", "--as", "pay")
    run = night("failed-round", ROUND_DAY)
    release("failed-round", run, "second-round")
    assert sent_to("second-round") == [("Café", CENTRE, "100.00")]
    assert amounts("failed-round", "in flight") == {
        "M-111": 500_10,
        "F-411": 300_00,
        "C-311": 125_00,
    }
    audit("failed-round")
