import re
import shlex
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from flows.cli import main
from flows.example import SHORT_OF_CASH, STATEMENT
from flows.servers.web import web_server, web_url
from flows.settings import load_settings
from tests.support.builders import reference_data
from tests.support.operating import (
    DEBTS,
    PAYMENTS,
    artifacts_of,
    assert_graph_equals_summary,
    flow_runs_of,
    latest_id,
    payments_of,
    run_statuses,
    task_states,
    write_files,
)
from tests.support.plans import write_accounts
from tests.support.prefect_fixtures import eventually
from tests.support.web import Person, field_of, fresh_step, text_of


@pytest.fixture
def servers(cli_env, prefect_client):
    return prefect_client


def only_error(capsys):
    output = capsys.readouterr()
    assert output.out == ""
    assert "Traceback" not in output.err
    (error,) = re.findall("^error: .*", output.err, re.MULTILINE)
    return error


def test_the_demo_ends_with_a_summary_a_query_and_a_day_to_try(servers, store, tmp_path, capsys):
    with ExitStack() as exits:
        exits.callback(web_server(load_settings()).stop)
        assert main(["demo", "--out", str(tmp_path)]) == 0
        printed = capsys.readouterr().out
        run_id = latest_id(store, "demo")
        assert f"Short: {SHORT_OF_CASH}" in printed
        assert "/v2/runs/flow-run/" in printed
        assert len(printed.splitlines()) <= 18
        assert list((tmp_path / "plan" / "pain001").iterdir())

        (command,) = re.findall("clearing (query .*)", printed)
        assert run_id in command
        assert main([*shlex.split(command), "--format", "csv"]) == 0
        assert len(capsys.readouterr().out.splitlines()) == 11

        app = SimpleNamespace(url=web_url(load_settings()), exits=exits, next_step=fresh_step)
        treasurer, approver, party = people = [Person(app) for _ in range(3)]
        for person, line in zip(people, printed.splitlines()[-3:], strict=True):
            person.accept(line.split()[-1])
        assert "4 invoices with a difference" in party.reads("/")
        statement = {"reports": (STATEMENT, (tmp_path / STATEMENT).read_bytes())}
        assert "2 payments settled" in text_of(treasurer.post("/bank", files=statement))
        preview = treasurer.follow("/", "Review the release")
        request = treasurer.post(str(preview.url), shown=field_of(preview, "shown"))
        assert "bank files to the outbox" in text_of(approver.post(f"{request.url}/approve"))


def test_a_run_shows_its_tasks_and_artifacts_and_a_repeat_publishes_nothing(
    servers, store, book, tmp_path
):
    command = ["run", *write_files(tmp_path), "--book", book, "--business-date", "2030-01-04"]
    assert main([*command, "--out", str(tmp_path / "plan")]) == 0
    run_id = latest_id(store, book)
    assert payments_of(store, run_id) == PAYMENTS
    assert_graph_equals_summary(store, book, tmp_path / "plan")
    steps = ("load", "pull", "compress", "schedule", "verify", "publish", "report")
    eventually(lambda: all(task_states(servers, run_id).get(s) == ("Completed", 1) for s in steps))
    artifacts = artifacts_of(servers, run_id)
    assert artifacts["done"].data == 100
    assert "Short: D 3.00" in artifacts["Summary"].data
    assert "| 2 | 2030-01-08 | 15.00 | 3.00 |" in artifacts["Liability per period"].data
    assert "| 3.00 | 1.00 | -3.00 |" in artifacts["Who is short"].data

    assert main(command) == 0
    assert run_statuses(store, book) == ["published"]

    # A change by the user's own Cypher moves no version, and still is no repeat.
    with store.session(write=True) as session:
        cash = "MATCH (:Entity {book: $book, id: 'D'})-[h:HOLDS]->()"
        session.run(f"{cash} SET h.cash_minor = 400", book=book)
    assert main(["run", "--book", book, "--business-date", "2030-01-04"]) == 0
    assert (1, "D", "A", 400) in payments_of(store, latest_id(store, book))


def test_a_book_in_which_nothing_is_owed_is_no_failure(servers, store, book, tmp_path):
    assert main(["run", *write_files(tmp_path, "debtor,creditor,amount\n"), "--book", book]) == 0
    assert run_statuses(store, book) == []
    assert flow_runs_of(servers, book)[0].state.is_completed()


@pytest.mark.slow
def test_a_run_on_dask_gives_the_same_plan(servers, on_dask, store, book, tmp_path):
    assert main(["run", *write_files(tmp_path), "--book", book]) == 0
    assert payments_of(store, latest_id(store, book)) == PAYMENTS


def test_an_infeasible_policy_is_exit_3_and_is_not_retried(servers, store, book, tmp_path, capsys):
    (tmp_path / "all.toml").write_text("[constraints]\nfull_clearance = true\n")
    policy = ["--policy", str(tmp_path / "all.toml")]
    assert main(["run", *write_files(tmp_path), "--book", book, *policy]) == 3
    assert only_error(capsys)
    assert run_statuses(store, book) == []
    (run,) = flow_runs_of(servers, book)
    assert run.state.is_failed()
    eventually(lambda: task_states(servers, run.id).get("schedule") == ("Failed", 1))


def test_a_missing_bank_account_is_exit_2_and_publishes_nothing(
    servers, store, book, tmp_path, capsys
):
    accounts = write_accounts(tmp_path / "accounts.csv", ["A", "B", "C"])
    flags = ["--currency", "EUR", "--out", str(tmp_path / "plan"), "--accounts", str(accounts)]
    assert main(["run", *write_files(tmp_path), "--book", book, *flags]) == 2
    assert "'D'" in only_error(capsys)
    assert run_statuses(store, book) == []
    assert not (tmp_path / "plan").exists()


def test_an_unknown_book_is_exit_2_and_is_not_retried(servers, book, capsys):
    assert main(["run", "--book", book]) == 2
    assert book in only_error(capsys)
    (run,) = flow_runs_of(servers, book)
    eventually(lambda: task_states(servers, run.id).get("pull") == ("Failed", 1))


@pytest.mark.parametrize(
    ("debts", "flags", "cause"),
    [
        ("debtor,creditor\nA,B\n", [], "amount"),
        ("debtor,creditor,amount\nA,B,1\nB,C,ten\n", [], "ten"),
        ("debtor,creditor,amount\nA,A,1\n", [], "itself"),
        (DEBTS, ["--periods", "0"], "periods"),
        (DEBTS, ["--what-if"], "leaves the book as it is"),
        (DEBTS, ["--excel"], "need --out"),
        (DEBTS, ["--book", " "], "name"),
        (DEBTS, ["--out", "debts.csv"], "debts.csv"),
        (DEBTS, ["--policy", "mars.toml"], "Mars/Olympus"),
    ],
)
def test_bad_input_starts_no_server(debts, flags, cause, own_home, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mars.toml").write_text("[calendar]\ntime_zone = 'Mars/Olympus'\n")
    assert main(["run", *write_files(tmp_path, debts), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not own_home.exists()


@pytest.mark.parametrize(
    ("variable", "value", "exit_code", "cause"),
    [
        ("NEO4J_USERNAME", "nobody", 2, "refused the login"),
        ("NEO4J_URI", "bolt://127.0.0.1:{closed}", 1, "cannot be reached"),
        ("PREFECT_API_AUTH_STRING", "admin:hunter2", 2, "refused the login"),
        ("PREFECT_API_URL", "http://127.0.0.1:{closed}/api", 1, "unreachable"),
        ("PREFECT_API_URL", "http://admin:hunter2@127.0.0.1:{closed}/api", 2, "must look like"),
        ("PREFECT_API_URL", "{ui}", 1, "ends in /api"),
    ],
)
def test_a_server_that_is_unreachable_or_refuses_gives_one_message(
    variable, value, exit_code, cause, servers, prefect_address, store, book, tmp_path, capsys
):
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv(
            variable, value.format(closed=closed.getsockname()[1], ui=prefect_address.ui_url)
        )
        assert main(["run", *write_files(tmp_path), "--book", book]) == exit_code
    error = only_error(capsys)
    assert cause in error
    assert "hunter2" not in error
    assert store.read("MATCH (b:Book {name: $book}) RETURN b", book=book) == []


@pytest.mark.parametrize(
    ("data", "set_off"), [("bis-2022q4", "9045069.772"), ("sarafu", "72671889.614")]
)
def test_real_networks(data, set_off, servers, store, book, tmp_path):
    liabilities = reference_data("data", data, "liabilities.csv")
    assert main(["run", str(liabilities), "--book", book, "--out", str(tmp_path / "plan")]) == 0
    (figures,) = assert_graph_equals_summary(store, book, tmp_path / "plan").values()
    assert figures["set_off"] == set_off
