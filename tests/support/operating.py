"""What the tests of runs and deployments share: files, processes, graph sums and a browser."""

import datetime as dt
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from decimal import Decimal
from urllib.parse import urlsplit

import pandas as pd
import psutil
from playwright.sync_api import expect, sync_playwright
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

from flows.service.job import Job, starting_after
from graphops.accounting import Export
from graphops.files.read import Reading
from graphops.money import format_minor
from graphops.policy import Policy
from tests.support import bank_reports

SUNDAY = dt.date(2030, 1, 6)
PATIENCE_MS = 120_000
# 10 goes round the ring. B can pay C only on the second day, and D is short of 3.
DEBTS = "debtor,creditor,amount\nA,B,30\nB,C,25\nC,A,10\nD,A,4\n"
CASH = "entity,cash\nA,20\nD,1\n"
PAYMENTS = {(1, "A", "B", 2000), (1, "D", "A", 100), (2, "B", "C", 1500)}
IBANS = {
    "A": "DE09000000000000000001",
    "B": "DE79000000000000000002",
    "C": "DE52000000000000000003",
    "D": "DE25000000000000000004",
}


def write_files(folder, debts=DEBTS, cash=CASH):
    """The arguments that name the files."""
    (folder / "debts.csv").write_text(debts)
    (folder / "cash.csv").write_text(cash)
    return [str(folder / "debts.csv"), "--cash", str(folder / "cash.csv")]


def write_bank_folders(folder, ibans=IBANS):
    """accounts.csv, and the inbox `in`. The outbox is to be `out`."""
    pd.DataFrame(ibans.items(), columns=["entity", "iban"]).to_csv(
        folder / "accounts.csv", index=False
    )
    (folder / "in").mkdir(exist_ok=True)


def sent_ids(folder, payer=""):
    """The end-to-end ids in the outbox, or in that payer's files."""
    texts = (path.read_text() for path in folder.glob("out/pain001/*.xml"))
    debits = rf"<DbtrAcct>\s*<Id>\s*<IBAN>{IBANS.get(payer, '')}"
    mine = "".join(text for text in texts if re.search(debits, text))
    return re.findall("<EndToEndId>(.*?)<", mine)


def write_statement(folder, day, payer, opening, amount):
    """Put a statement with the payer's one released payment in the inbox."""
    (name,) = sent_ids(folder, payer)
    account = bank_reports.Account(
        IBANS[payer], day, [bank_reports.Entry(amount, day, name)], opening
    )
    (folder / "in" / f"{payer}.xml").write_text(bank_reports.camt053(account))


def write_ledger(folder, ledger):
    def text(table, columns, amount):
        amounts = [format_minor(value, 2) for value in table[f"{amount}_minor"]]
        return table[columns].assign(**{amount: amounts}).to_csv(index=False)

    debts = text(ledger.liabilities, ["id", "debtor", "creditor"], "amount")
    return write_files(folder, debts, text(ledger.cash, ["entity"], "cash"))


def job_of(book, ledger, **policy):
    return Job(
        book=book,
        policy=starting_after(SUNDAY, Policy(**policy)),
        business_date=SUNDAY,
        read=lambda known_decimals, memory: Reading(ledger, [], Export.of(ledger)),
    )


def payments_of(store, run_id):
    rows = store.read(
        "MATCH (d)-[p:PAYS {run_id: $run}]->(c) RETURN p.period, d.id, c.id, p.amount_minor",
        run=str(run_id),
    )
    return {tuple(row.values()) for row in rows}


def events_of(store, book):
    """The kind of each of the book's events, and who caused it."""
    cypher = "MATCH (e:BookEvent {book: $book}) RETURN e.kind, e.by ORDER BY e.number"
    return [tuple(row.values()) for row in store.read(cypher, book=book)]


def latest_id(store, book):
    rows = store.read("MATCH (:Book {name: $book})-[:LATEST]->(r) RETURN r.id AS id", book=book)
    return rows[0]["id"] if rows else None


def run_statuses(store, book):
    rows = store.read("MATCH (r:Run {book: $book}) RETURN r.status AS status", book=book)
    return sorted(row["status"] for row in rows)


def assert_graph_equals_summary(store, book, folder):
    """Over the edges of every run of the book, so that leftovers of another would show."""
    currencies = json.loads((folder / "summary.json").read_text())["currencies"]
    for figure, kind in (("gross", "OWES"), ("set_off", "SETS_OFF"), ("paid", "PAYS")):
        sums = store.read(
            f"MATCH (:Entity {{book: $book}})-[x:{kind}]->() "
            "WITH x.currency AS code, sum(x.amount_minor) AS total "
            "MATCH (c:Currency {book: $book, code: code}) RETURN code, total, c.decimals AS places",
            book=book,
        )
        in_graph = {row["code"]: Decimal(row["total"]).scaleb(-row["places"]) for row in sums}
        assert in_graph == {code: Decimal(of[figure]) for code, of in currencies.items()}
    assert len(pd.read_csv(folder / "payments.csv")) == len(
        payments_of(store, latest_id(store, book))
    )
    return currencies


def artifacts_of(client, flow_run_id):
    wanted = ArtifactFilter(flow_run_id={"any_": [flow_run_id]})
    return {each.description: each for each in client.read_artifacts(artifact_filter=wanted)}


def task_states(client, flow_run_id):
    runs = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [flow_run_id]}))
    return {run.name.rpartition("-")[0]: (run.state_name, run.run_count) for run in runs}


def flow_runs_of(client, book):
    runs = client.read_flow_runs(
        flow_run_filter=FlowRunFilter(state={"type": {"not_any_": ["SCHEDULED"]}}),
        sort="START_TIME_DESC",
    )
    return [run for run in runs if run.parameters.get("book") == book]


@contextmanager
def started(*command, log, env=None):
    """A process with its output in `log`. It and its children end with the block."""
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            env=os.environ | (env or {}),
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                member.kill()
        process.wait()


def clearing_started(*arguments, log, env=None):
    return started(sys.executable, "-m", "flows.cli", *arguments, log=log, env=env)


@contextmanager
def browser_page(width=1100, height=900):
    """Headless Chromium that can reach nothing but this machine."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(PATIENCE_MS)
        page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", lambda route: route.abort())
        yield page


def log_in(page, url, prefect_env):
    page.goto(url)
    page.locator("input[type=password]").fill(prefect_env["PREFECT_API_AUTH_STRING"])
    page.keyboard.press("Enter")
