"""Writes `stored/` with the code of the second release. It is kept to show how that was done.

Copy this folder into a checkout of 7b5b6b2, and run there
`python -m tests.release.schema_2.make_fixtures`. Never run it on a later version: the tests would
then compare that version with itself.
"""

import json
import os
import shutil
from contextlib import chdir
from pathlib import Path

from flows.servers.prefect import ensure_prefect
from flows.settings import load_settings
from graphops.store.query import recipes
from tests.release import commands, interface
from tests.release.commands import clearing, query
from tests.release.make_fixtures import GRAPH_MODEL as FIRST_GRAPH_MODEL
from tests.release.schema_2.interface import (
    deployment_facts,
    listing_facts,
    netting_facts,
    solve_with_rates,
)
from tests.release.schema_2.treasury import (
    ACCOUNTS,
    CENTRE,
    INPUTS,
    MON,
    NET_FILES,
    ROUND_DAY,
    ROUND_EVE,
    STORED,
    THU,
    TUE,
    WED,
    entry,
    instructions,
    night,
    reconcile,
    release,
    statement,
)
from tests.support.bank_reports import pain002

# A book stores the folders of its bank files as absolute paths, so this one names nobody.
HOME = Path("/tmp/treasury")
INVOICES = "id,debtor,creditor,currency,amount,due_date"
ONE_DAY = ("--periods", 1)

# What schema 2 added to the documented graph model. Messages are left out, and so are the book's
# version and schema, which a migration may raise.
GRAPH_MODEL = FIRST_GRAPH_MODEL | {
    "(x:Book {name: $book})": "period",
    "(a:Entity {book: $book})-[x:OWES]->(b:Entity)": """id number currency amount_minor open_minor
        in_flight_minor exported_minor due_date hold weight pay_first loaded_in_period""",
    "(a:Entity {book: $book})-[x:OWED]->(b:Entity)": "id number currency amount_minor open_minor",
    "(a:Entity {book: $book})-[x:CREDITED]->(b:Entity)": """id currency exported_minor left_minor
        applied applied_minor""",
    "(a:Entity {book: $book})-[x:HOLDS]->(b:Currency)": """cash_minor min_cash_minor
        credit_line_minor stated_minor bank_minor as_of""",
    "(x:Run {book: $book})": """id business_date status what_if dates published_at number
        book_version book_period set_off_confirmed confirmed_period settlement base_currency
        rates_date rate_currencies rates_per_base""",
    "(a:Entity {book: $book})-[x:TRANSFERS]->(b:Entity)": """run_id period at currency amount_minor
        amount direct confirmed_minor""",
    "(a:Entity {book: $book})-[x:INSTRUCTS]->(b:Entity)": """id status run_id period date currency
        amount_minor settled_minor release file message_id shares shares_minor role""",
    "(a:Entity {book: $book})-[x:PAID]->(b:Entity)": """id run_id event book_version period date
        currency amount_minor reference instruction reverses shares shares_minor role""",
    "(:Run {book: $book})-[:CONFIRMED]->(x:Confirmation)": """id run_id book_version by at what
        set_offs payments superseded""",
    "(x:NettingRound {book: $book})": "id run_id period date status",
    "(a:Entity {book: $book})-[x:AT_CENTRE]->(b:Currency)": "amount_minor",
    "(x:BookEvent {book: $book})": "number kind by at what book_version",
    "(x:BookEntries {book: $book})": """event position of kind subject currency amount_minor
        reference""",
    "(x:BookException {book: $book})": """id kind status debtor creditor currency amount_minor
        decision raised_by ended_by""",
}


def write(name, *lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return name


def confirm(book, run, *rows, flags=()):
    made = write("made.csv", "debtor,creditor,currency,amount,date", *rows)
    clearing("confirm", run, "--book", book, "--payments", made, *flags)


def status_report(payment, status):
    batch = "", "", [(payment["id"], status)]
    return pain002(payment["message_id"], payment["date"], batches=[batch])


def play_payments(book):
    """Tuesday's payments meet every fate, and Wednesday night plans the failed ones again.

    Mill's is accepted and in flight, and no bank has reported on Harbour's. Bakery's two are
    settled by a statement, and the one to Farm has come back. Café's to Farm is confirmed,
    and its other one in flight.
    One of Kiosk's is cancelled and the other rejected. Dairy's was debited with another amount,
    and one of its statements is missing.
    """
    run = night(book, MON, "invoices.csv", "--cash", "cash.csv", *ONE_DAY)
    release(book, run, f"{book}-outbox")
    sent = instructions(book)
    clearing("cancel", sent["Kiosk", "Mill"]["id"], "--book", book)
    reconcile(
        book,
        accepted=status_report(sent["Mill", "Farm"], "ACSP"),
        rejected=status_report(sent["Kiosk", "Bakery"], "RJCT"),
    )
    to_mill, to_farm = sent["Bakery", "Mill"], sent["Bakery", "Farm"]
    debits = entry(to_mill, "-900.25", TUE), entry(to_farm, "-130.00", TUE)
    reconcile(
        book,
        settled=statement("Bakery", TUE, "2000.00", *debits),
        differs=statement("Dairy", TUE, "2000.00", entry(sent["Dairy", "Farm"], "-57.00", TUE)),
    )
    came_back = entry(to_farm, "130.00", WED, is_return=True, reason="AC04")
    reconcile(
        book,
        returned=statement("Bakery", WED, "969.75", came_back),
        gap=statement("Dairy", WED, "1900.00"),
    )
    confirm(book, run, f"Café,Farm,EUR,200.00,{TUE}")
    return {"released": run, "latest": night(book, WED, *ONE_DAY)}


def play_doubts(book):
    """Exports and an overpayment raise four exceptions. A fifth is resolved, and D-5 withdrawn."""
    first = write(
        "doubts.csv",
        INVOICES,
        f"D-1,Mill,Farm,EUR,1000.00,{TUE}",
        f"D-2,Bakery,Mill,EUR,300.00,{TUE}",
        f"D-3,Café,Bakery,EUR,200.00,{TUE}",
        f"D-4,Kiosk,Farm,EUR,80.00,{TUE}",
        f"D-5,Harbour,Farm,EUR,15.00,{TUE}",
        f"D-6,Dairy,Farm,EUR,60.00,{TUE}",
    )
    run = night(book, MON, first, "--cash", "cash.csv", *ONE_DAY)
    paid = ["Mill,Farm,EUR,400", "Bakery,Mill,EUR,300", "Café,Bakery,EUR,250", "Dairy,Farm,EUR,61"]
    confirm(book, run, *(f"{row},{TUE}" for row in paid), flags=["--unplanned"])
    overpaid = "MATCH (x:BookException {book: $book, debtor: 'Dairy'}) RETURN x.id AS id"
    clearing("resolve", query(overpaid, book)[0]["id"], "--as", "refunded", "--book", book)
    open_items = "id,debtor,creditor,currency,open_amount", "D-1,Mill,Farm,EUR,700.00"
    clearing("load", write("open-items.csv", *open_items), "--book", book)
    later = write(
        "doubts.csv",
        INVOICES,
        "D-2,Bakery,Mill,EUR,310.00,2025-04-04",
        f"D-4,Kiosk Ltd,Farm,EUR,80.00,{TUE}",
        f"D-5,Harbour,Farm,EUR,0.00,{TUE}",
    )
    clearing("load", later, "--book", book)
    return run


def play_drafts(book):
    """Mill's draft is for Tuesday. Farm needs that money, so its draft is for Wednesday."""
    rows = f"M-121,Mill,Farm,EUR,500.00,{TUE}", f"F-421,Farm,Bakery,EUR,300.00,{TUE}"
    files = write("chain.csv", INVOICES, *rows), "--cash", "cash.csv"
    return night(book, MON, *files, "--periods", 2, *ACCOUNTS, "--out", book, "--no-report")


def play_no_cash(book):
    """The book has no balances. Of its two released payments, Café's is confirmed."""
    rows = f"M-131,Mill,Farm,EUR,210.00,{TUE}", f"C-331,Café,Bakery,EUR,90.00,{TUE}"
    run = night(book, MON, write("two.csv", INVOICES, *rows), *ONE_DAY)
    release(book, run, f"{book}-outbox")
    confirm(book, run, f"Café,Bakery,EUR,90.00,{TUE}")
    return run


def play_round(book, *, fails):
    """Mill has paid in, and no pay-out is released. Café's pay-in is settled or rejected."""
    run = night(book, ROUND_EVE, *NET_FILES)
    release(book, run, f"{book}-outbox")
    mill, cafe = (instructions(book)[payer, CENTRE] for payer in ("Mill", "Café"))
    credits = [entry(mill, "500.10", ROUND_DAY)]
    if not fails:
        credits.append(entry(cafe, "100.00", ROUND_DAY))
    reconcile(book, pay_ins=statement(CENTRE, ROUND_DAY, "0.00", *credits))
    if fails:
        reconcile(book, failed_pay_in=status_report(cafe, "RJCT"))
    return run


def play_shortfall(book):
    """Kiosk cannot pay even with a bailout. The book has a stress test and a cash flow."""
    rows = "K-541,Kiosk,Mill,EUR,340.00,2,yes", "M-141,Mill,Farm,EUR,200.00,,"
    invoices = write("short.csv", "id,debtor,creditor,currency,amount,weight,pay_first", *rows)
    balances = "Kiosk,EUR,100.00,10.00,", "Mill,EUR,50.00,,25.00"
    cash = write("short-cash.csv", "entity,currency,cash,min_cash,credit_line", *balances)
    flows = write("flows.csv", "entity,currency,amount,date", f"Kiosk,EUR,5.00,{WED}")
    budget = 'budgets = [{ currency = "EUR", amount = 90 }]'
    policy = "--policy", write("short.toml", "periods = 3", "[bailout]", "allowed = true", budget)
    run = night(book, MON, invoices, "--cash", cash, "--cash-flows", flows, *policy)
    clearing("stress", "--book", book, "--largest", 1, *policy, "--start-date", TUE)
    return run


def graph_answers():
    """One query for each pattern reads every book but `overnight`, which is as `group`."""
    for pattern, properties in GRAPH_MODEL.items():
        columns = ["book.name AS in_book"]
        columns += [f"x.{name} AS `{name}`" for name in properties.split()]
        if pattern.startswith("(a:"):
            columns += ["a.id AS source", "coalesce(b.id, b.code, b.name) AS target"]
        cypher = (
            "MATCH (book:Book) WHERE book.name <> 'overnight' "
            f"MATCH {pattern.replace('$book', 'book.name')} RETURN {', '.join(columns)}"
        )
        yield {"name": pattern, "book": "group", "parameters": {}} | answer(cypher, "group")


def recipe_answers(runs):
    released, latest = runs["group"].values()
    cases = {
        "bailouts": ("short", {"run": runs["short"]}),
        "compare": ("group", {"run": released, "other": latest}),
        "events": ("group", {"limit": 100}),
        "exposures": ("group", {"limit": 100}),
        "invoice-history": ("group", {"invoice": "B-202"}),
        "payment-history": ("group", {"payment": instructions("group")["Bakery", "Farm"]["id"]}),
        "payments": ("group", {"limit": 100}),
        "pays-tomorrow": ("group", {"run": latest, "entity": "Kiosk", "date": THU}),
        "rounds": ("centre", {"limit": 100}),
        "short": ("short", {"run": runs["short"]}),
        "statement": ("group", {"run": released, "entity": "Mill"}),
        "stress-defaults": ("short", {"scenario": "Kiosk fails"}),
        "stress-ranking": ("short", {"limit": 100}),
        "stress-scenarios": ("short", {}),
        "transfers": ("centre", {"run": runs["centre"]}),
    }
    for name, cypher in recipes().items():
        book, parameters = cases.get(name, ("group", {}))
        for label, text in ((name, name), (f"the text of {name}", cypher)):
            case = {"name": label, "book": book, "parameters": parameters}
            yield case | answer(text, book, **parameters)


def answer(cypher, book, **parameters):
    rows = query(cypher, book, **parameters)
    assert rows, cypher
    return {"cypher": cypher, "columns": [*rows[0]], "rows": [[*row.values()] for row in rows]}


def store_answers(name, answers):
    """JSON with a line for each row."""
    text = json.dumps([*answers], ensure_ascii=False)
    for start in ('{"name":', '"cypher":', '"columns":', '"rows":'):
        text = text.replace(f", {start}", f",\n{start}")
    (STORED / name).write_text(text.replace("], [", "],\n [") + "\n", "utf-8")


def store_interface():
    """Only the facts that the first release's list lacks."""
    facts = {*interface.python_facts(), *interface.command_facts(), *listing_facts()}
    facts.update(netting_facts(Path("net-outputs")), deployment_facts())
    with chdir(shutil.copytree(commands.INPUTS, "first-inputs")):
        facts.update(interface.output_facts(Path("every-output")))
    facts -= set((commands.STORED / "interface.txt").read_text("utf-8").splitlines())
    write(STORED / "interface.txt", *sorted(facts))


def make_fixtures():
    os.environ.update(ensure_prefect(load_settings()).env)
    runs = {
        "overnight": play_payments("overnight"),
        "group": play_payments("group"),
        "doubts": play_doubts("doubts"),
        "drafts": play_drafts("drafts"),
        "no-cash": play_no_cash("no-cash"),
        "failed-round": play_round("failed-round", fails=True),
        "centre": play_round("centre", fails=False),
        "short": play_shortfall("short"),
    }
    write(STORED / "runs.json", json.dumps(runs, indent=1))
    store_answers("graph.json", graph_answers())
    store_answers("recipes.json", recipe_answers(runs))
    # The last files of these names are those of `group`.
    (STORED / "reports").mkdir()
    for report in ("accepted", "rejected", "settled", "differs", "returned", "gap"):
        shutil.copy(f"{report}.xml", STORED / "reports")
    for book, payer in (("overnight", "Harbour"), ("no-cash", "Mill")):
        (folder := STORED / "sent" / book).mkdir(parents=True)
        for path in Path(f"{book}-outbox").glob(f"pain001/*-{payer}-*.xml"):
            shutil.copy(path, folder)
    solve_with_rates(Path("net-plan"))
    shutil.copytree("net-plan", STORED / "net-plan", ignore=shutil.ignore_patterns(".*"))
    clearing("backup", STORED / "books.dump")
    store_interface()


if __name__ == "__main__":
    STORED.mkdir()
    with chdir(shutil.copytree(INPUTS, HOME)):
        os.environ.update(CLEARING_HOME=str(HOME), COLUMNS="1000", LOGNAME="treasury")
        try:
            make_fixtures()
        finally:
            clearing("down")
            shutil.rmtree(HOME)
