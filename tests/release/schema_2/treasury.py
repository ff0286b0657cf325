"""What the script that made these fixtures and the tests both do with books and banks."""

import json
from pathlib import Path

from tests.release.commands import clearing, csv_rows, query
from tests.support.bank_reports import Account, Entry, camt053

INPUTS = Path(__file__).parent / "inputs"
STORED = Path(__file__).parent / "stored"
MON, TUE, WED, THU, FRI = (f"2025-03-0{day}" for day in range(3, 8))
# A round's transfers are never dated before today, so its days lay ahead when it was released.
ROUND_EVE, ROUND_DAY = "2030-03-04", "2030-03-05"
CENTRE = "Netting centre"
ACCOUNTS = ("--accounts", "accounts.csv")
NET_FILES = ("net-invoices.csv", "--cash", "cash.csv")
IBANS = {row["entity"]: row["iban"] for row in csv_rows(INPUTS / "accounts.csv")}

_INSTRUCTIONS = """MATCH (d:Entity {book: $book})-[x:INSTRUCTS]->(c)
WHERE coalesce(x.role, '') <> 'netted'
RETURN d.id AS payer, c.id AS payee, x.id AS id, x.status AS status, x.date AS date,
  x.currency AS currency, x.amount_minor AS minor, x.file AS file, x.message_id AS message_id
ORDER BY x.date, x.release"""


def stored_json(name):
    return json.loads((STORED / name).read_text("utf-8"))


def instructions(book):
    """The last payment written for a bank, by payer and payee."""
    return {(row["payer"], row["payee"]): row for row in query(_INSTRUCTIONS, book)}


def exceptions(book):
    return json.loads(clearing("exceptions", "--book", book, "--format", "json"))


def night(book, day, *arguments):
    clearing("run", *arguments, "--book", book, "--business-date", day)
    return query("MATCH (:Book {name: $book})-[:LATEST]->(r) RETURN r.id AS id", book)[0]["id"]


def release(book, run, folder):
    clearing("release", run, "--period", 1, "--book", book, *ACCOUNTS, "--out", folder)


def entry(payment, amount, day, **details):
    """The payment on its payer's statement, or on the centre's if that is its payee."""
    other = payment["payer" if payment["payee"] == CENTRE else "payee"]
    return Entry(amount, day, payment["id"], IBANS[other], **details)


def statement(party, day, opening, *entries):
    return camt053(Account(IBANS[party], day, entries, opening, id=day))


def reconcile(book, **reports):
    """Write each report to a file of its name, and book them together."""
    paths = [Path(f"{name}.xml") for name in reports]
    for path, text in zip(paths, reports.values(), strict=True):
        path.write_text(text, "utf-8")
    clearing("reconcile", *paths, "--book", book, *ACCOUNTS)
