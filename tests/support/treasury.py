"""A treasurer at the command line: writes files, types commands, and looks at the book."""

import csv
import datetime as dt
import io
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pytest
from schwifty import IBAN

from flows.cli import main
from graphops.policy import Policy
from tests.support import books
from tests.support.bank_reports import Account, Entry, camt053

MON, TUE, WED, THU, FRI = (dt.date(2030, 3, day) for day in range(4, 9))
IBANS = {
    name: str(IBAN.generate("DE", "37040044", str(1000 + number)))
    for number, name in enumerate("ABCDE")
}
INVOICES = "id,debtor,creditor,amount"
OPEN_ITEMS = "id,debtor,creditor,open amount"


class Sent(NamedTuple):
    """A transfer as a bank file has it."""

    id: str
    amount: Decimal
    payer: str
    payee: str
    day: str
    message_id: str
    batch_id: str


def sent_in(folder):
    """Every transfer in the folder's bank files."""
    found = []
    for path in sorted(Path(folder).glob("pain001/*.xml")):
        head, *entries = path.read_text().split("<CdtTrfTxInf>")

        def field(name, text):
            return re.search(f"<{name}[^>]*>([^<]+)</{name}>", text)[1]

        order = field("Dt", head), field("MsgId", head), field("PmtInfId", head)
        for entry in entries:
            amount, accounts = field("InstdAmt", entry), (field("IBAN", x) for x in (head, entry))
            found.append(Sent(field("EndToEndId", entry), Decimal(amount), *accounts, *order))
    return found


def debit_statement(sent, opening, day=None, **entry):
    """The payer's statement with that one transfer."""
    entry = {"end_to_end_id": sent.id, "other_account": sent.payee} | entry
    day = day or sent.day
    return camt053(Account(sent.payer, day, [Entry(-sent.amount, day, **entry)], str(opening)))


class Treasury:
    """Amounts are whole euros."""

    def __init__(self, store, book, folder, capsys):
        self.store, self.book, self.folder, self._capsys = store, book, folder, capsys
        self.write("accounts.csv", "entity,iban", *(f"{a},{b}" for a, b in IBANS.items()))

    def __call__(self, *arguments, code=0):
        """Run a command on the book, expect an exit code, and return all that it printed."""
        exit_code = main([*map(str, arguments), "--book", self.book])
        printed = self._capsys.readouterr()
        assert exit_code == code, printed.err
        return printed.out + printed.err

    def write(self, name, *lines):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text("".join(f"{line}\n" for line in lines))
        return name

    def files(self, *rows, header=INVOICES, cash=()):
        """The arguments that name a file of these rows, and one of `entity,cash` rows."""
        invoices = [self.write("invoices.csv", header, *rows)] if rows else []
        balances = ["--cash", self.write("cash.csv", "entity,cash", *cash)] if cash else []
        return [*invoices, *balances, "--currency", "EUR"]

    def load(self, *rows, header=INVOICES, cash=(), flags=()):
        return self("load", *self.files(*rows, header=header, cash=cash), *flags)

    def plan(self, closing=MON, periods=1, **policy):
        """Plan and publish without Prefect. Returns the run's id."""
        policy = Policy(periods=periods, start_date=closing + dt.timedelta(days=1), **policy)
        return books.run_book(self.store, self.book, policy, business_date=closing).id

    def night(self, closing, *arguments, periods=1):
        """`clearing run`, which needs a Prefect server."""
        return self("run", "--business-date", closing, "--periods", periods, *arguments)

    def release(self, run="latest", period=1, *flags, out="outbox", code=0):
        files = "--accounts", "accounts.csv", "--out", out
        return self("release", run, "--period", period, *files, *flags, code=code)

    def reconcile(self, *reports, flags=(), code=0):
        names = [self.write(f"report-{n}.txt", text) for n, text in enumerate(reports)]
        return self("reconcile", *names, "--accounts", "accounts.csv", *flags, code=code)

    def confirm_rows(self, run, header, *rows, flags=(), code=0):
        made = self.write("made.csv", header, *rows)
        return self("confirm", run, "--payments", made, "--currency", "EUR", *flags, code=code)

    def rows(self, *arguments):
        return list(csv.DictReader(io.StringIO(self(*arguments, "--format", "csv"))))

    def sent(self, out="outbox"):
        return sent_in(self.folder / out)

    @property
    def open(self):
        return _in_euros(books.open_amounts(self.store, self.book))

    @property
    def cash(self):
        return _in_euros(books.balances(self.store, self.book))

    @property
    def in_flight(self):
        cypher = "MATCH (:Entity {book: $book})-[o:OWES]->() RETURN o.id, o.in_flight_minor"
        amounts = _in_euros(dict(books.tuples(self.store, cypher, book=self.book)))
        return {name: amount for name, amount in amounts.items() if amount}

    @property
    def exceptions(self):
        return self.rows("exceptions")

    @property
    def planned(self):
        """What the latest plan has each debtor pay."""
        cypher = (
            "MATCH (:Book {name: $book})-[:LATEST]->(r) MATCH (d)-[p:PAYS {run_id: r.id}]->() "
            "RETURN d.id, sum(p.amount_minor)"
        )
        return _in_euros(dict(books.tuples(self.store, cypher, book=self.book)))


def _in_euros(amounts):
    return {name: Decimal(amount) / 100 for name, amount in amounts.items()}


@pytest.fixture
def treasury(cli_env, store, book, capsys, tmp_path, monkeypatch):
    """Whatever a test did to the book, it must agree with its entries afterwards."""
    monkeypatch.chdir(tmp_path)
    treasury = Treasury(store, book, tmp_path, capsys)
    yield treasury
    if books.version(store, book):
        treasury("audit")
