import inspect
import pickle
import re
from decimal import Decimal
from string import Formatter

import pandas as pd
import pytest

from flows.api import InputError, ReadOptions, open_book
from flows.cli import _COMMANDS
from flows.python.book import Book
from flows.text.front_ends import PYTHON
from flows.text.remedies import REMEDIES
from tests.support.treasury import MON, debit_statement
from tests.test_manual import assert_shows, text_of

INVOICES = pd.DataFrame(
    {"id": ["1", "2"], "debtor": ["A", "B"], "creditor": ["B", "C"], "amount": [100, 40]}
)


@pytest.fixture
def opened(treasury):
    with open_book(treasury.book, by="Ada") as book:
        book.load(INVOICES, {"A": 100}, currency="EUR")
        yield book


def test_the_manuals_script_runs_alone_and_inside_a_flow(
    cli_env, prefect_client, store, book, capsys
):
    page = text_of("docs/reference/python-books.md")
    script, in_a_flow = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (shown,) = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert len(script.splitlines()) < 20
    names = {}
    for code, name in ((script, "group"), (in_a_flow, "subsidiaries")):
        exec(code.replace(f'"{name}"', f'"{book}-{name}"'), names)
        assert_shows(shown.replace("group", f"{book}-{name}"), capsys.readouterr().out)
    with open_book(f"{book}-subsidiaries") as subsidiaries:
        subflow = prefect_client.read_flow_run(subsidiaries.runs()["id"][0])
    assert subflow.parent_task_run_id and subflow.state.is_completed()


def test_a_flow_that_is_retried_gets_its_run_again(opened, prefect_client):
    from prefect import flow

    runs = []

    @flow(retries=1)
    def flaky():
        runs.append(opened.run({"periods": 2}, business_date=MON))
        assert len(runs) == 2

    flaky()
    assert [run.id for run in runs] == 2 * list(opened.runs()["id"])


def test_a_payment_goes_out_settles_and_comes_back(opened, treasury):
    first, second = treasury.plan(periods=1), treasury.plan(periods=2)
    assert list(opened.runs()["id"]) == [second, first]
    assert "Payments that differ: 1" in repr(opened.compare(first))
    assert len(opened.plan().payments) == 2
    assert "Pruned 1 run" in repr(opened.prune(keep=1))
    assert "wrote it to plan" in repr(opened.export(out="plan"))

    files = {"period": 1, "accounts": "accounts.csv", "out": "outbox"}
    released = opened.release(**files)
    assert f"`book.cancel('{released.change.event_id}')`" in repr(released)
    assert "Cancelled 100.00 EUR" in repr(opened.cancel(released.change.event_id))
    treasury.plan(periods=2)
    opened.release(**files)
    (sent,) = treasury.sent()
    statement = treasury.write("statement.xml", debit_statement(sent, 100))
    assert "1 payment settled" in repr(opened.reconcile(statement, accounts="accounts.csv"))
    assert treasury.open == {"1": 0, "2": 40}

    reversal = opened.reverse(sent.id, reason="<b>closed</b>", date="2030-03-06")
    assert "Reversed 1 payment" in reversal._repr_html_()
    assert treasury.open == {"1": 100, "2": 40}
    assert "agrees with its entries" in repr(opened.audit())
    assert set(opened.query("events")["by"]) == {"Ada"}


def test_an_exception_is_listed_and_resolved(opened, treasury):
    opened.confirm(treasury.plan(), period=1)
    loaded = opened.load(INVOICES.assign(amount=[60, 40]), currency="EUR")
    (exception,) = opened.exceptions().itertuples()
    assert "See `book.exceptions()`" in repr(loaded)
    decision = exception.decisions.split()[0]
    assert opened.resolve(exception.id, decision).decision == decision
    assert opened.exceptions().empty


def test_check_lists_each_faulty_row(opened):
    found = opened.check(INVOICES.assign(amount=["1.001", "x"]), currency="EUR")
    assert list(found["kind"]) == ["problem", "problem"]
    assert "Give round=True" in found["detail"][0]


BAD_CALLS = [
    (lambda book: book.load(), "Nothing was given to load"),
    (lambda book: book.load(INVOICES, asof="2030-01-04"), "Did you mean 'as_of'"),
    (lambda book: book.load(INVOICES, as_of="soon"), "as_of: "),
    (lambda book: book.load(INVOICES, rates={"EUR": 1}), "belong to a run"),
    (lambda book: book.run(business_date="04.01.2030"), "business_date: '04.01.2030'"),
    (lambda book: book.plan(), r"`book.run\(\)` makes one"),
    (lambda book: book.plan(1), "give a run"),
    (lambda book: book.release(period="1"), "period: '1' is not a whole number"),
    (lambda book: book.confirm(), "Give period=N or payments=FILE"),
    (lambda book: book.reconcile("none.xml"), "none.xml"),
    (lambda book: book.reconcile(["none.xml"]), "none.xml: "),
    (lambda book: book.release(period=1, accounts=INVOICES), "accounts: give a path"),
    (lambda book: book.export(out="plan", options={"exel": True}), "Did you mean 'excel'"),
    (lambda book: book.load(INVOICES, options={"round": True}), "give ReadOptions"),
    (lambda book: book.query("RETURN $x", x=Decimal(1)), "A parameter cannot be sent"),
    (lambda book: book.query("CREATE (n)"), "Only queries that read"),
    (lambda book: (book.close(), book.audit()), "is closed"),
]


def test_bad_arguments_are_named(opened):
    for call, message in BAD_CALLS:
        with pytest.raises(InputError, match=message):
            call(opened)


def test_a_timestamp_is_its_day_and_no_report_is_nothing_new(opened, treasury):
    opened.load(cash={"A": 7}, as_of=pd.Timestamp("2030-03-04 17:00"))
    assert treasury.cash == {"A": 7}
    assert "nothing new" in repr(opened.reconcile([], accounts="accounts.csv"))


def test_a_pickled_book_has_its_own_connection_and_the_same_author(opened):
    with pickle.loads(pickle.dumps(opened)) as copy:
        copy.load(cash={"A": 7})
    assert list(opened.query("events")["by"]) == ["Ada", "Ada"]


def test_a_run_of_another_book_is_refused(opened, treasury):
    run = treasury.plan()
    with open_book(f"{treasury.book}-other") as other, pytest.raises(InputError, match="not of"):
        other.confirm(run, period=1)


def test_each_command_on_a_book_is_a_method():
    commands = [name.split(":")[1] for name in (*_COMMANDS["Books"], *_COMMANDS["Payments"])]
    assert [name for name in commands if not hasattr(Book, name)] == ["app"]


@pytest.mark.parametrize("code", REMEDIES)
def test_a_remedy_names_a_method_and_arguments_that_exist(code):
    facts = {name: "x" for _, name, _, _ in Formatter().parse(REMEDIES[code]) if name}
    for method, arguments in re.findall(r"`book\.(\w+)\((.*?)\)`", PYTHON.remedy(code, **facts)):
        known = {*inspect.signature(getattr(Book, method)).parameters, *ReadOptions.model_fields}
        assert set(re.findall(r"(\w+)=", arguments)) <= known
