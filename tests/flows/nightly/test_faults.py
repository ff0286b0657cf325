"""Runs that are cancelled, interrupted, killed or crowded, on the real servers."""

import signal
import socket
from dataclasses import replace
from threading import Thread

import psutil
import pytest
from prefect.states import Cancelling

from flows.cli import main
from flows.deployments.in_process import run_here
from flows.servers.neo4j import ensure_neo4j, neo4j_server, open_store
from flows.settings import load_settings
from graphops.errors import ClearingError
from graphops.store import book_lock
from graphops.synthetic import random_ledger
from optim.options import silent
from tests.support.books import load_ledger
from tests.support.builders import ledger_of
from tests.support.operating import (
    PAYMENTS,
    assert_graph_equals_summary,
    clearing_started,
    flow_runs_of,
    job_of,
    latest_id,
    payments_of,
    run_statuses,
    task_states,
    write_files,
    write_ledger,
)
from tests.support.prefect_fixtures import eventually
from tests.support.relays import behind_tls
from tests.support.servers import own_server_settings

pytestmark = pytest.mark.usefixtures("cli_env", "prefect_client")

LEDGER = ledger_of([("A", "B", 500)], {"A": 900})


def once_at(wanted, action):
    """A progress listener that acts the first time that the run reaches a stage."""
    pending = [action]
    return lambda stage, gap: pending.pop()() if stage == wanted and pending else None


def test_a_run_cancelled_in_prefect_stops_and_frees_the_book(prefect_client, store, book):
    def cancel():
        prefect_client.set_flow_run_state(flow_runs_of(prefect_client, book)[0].id, Cancelling())

    with pytest.raises(ClearingError, match="cancelled"):
        run_here(job_of(book, LEDGER), load_settings(), once_at("schedule", cancel))
    assert flow_runs_of(prefect_client, book)[0].state.is_cancelled()
    with book_lock(store, book, wait=0):
        assert run_statuses(store, book) == []


def test_ctrl_c_ends_the_run_and_frees_the_book(prefect_client, store, book, request):
    # A shell's background job starts with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    interrupt = once_at("schedule", lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        run_here(job_of(book, LEDGER), load_settings(), interrupt)
    assert flow_runs_of(prefect_client, book)[0].state.is_crashed()
    with book_lock(store, book, wait=0):
        assert run_statuses(store, book) == []


def test_a_book_that_changes_in_mid_run_is_planned_again(store, book):
    def take_over_and_load():
        with store.session(write=True) as session:
            session.run("MATCH (w:BookWriter {book: $book}) SET w.expires = 0", book=book)
        load_ledger(store, book, ledger_of([("A", "B", 700)]))

    outcome = run_here(job_of(book, LEDGER), load_settings(), once_at("verify", take_over_and_load))
    assert payments_of(store, outcome.run.id) == {(1, "A", "B", 700)}
    assert run_statuses(store, book) == ["published"]


def test_an_untrusted_certificate_fails_the_run_at_the_first_attempt(
    prefect_client, neo4j_env, book, tmp_path
):
    with behind_tls(neo4j_env["NEO4J_URI"], tmp_path) as (port, _):
        settings = replace(load_settings(), neo4j_uri=f"bolt+s://127.0.0.1:{port}")
        with pytest.raises(ClearingError, match="not trusted"):
            run_here(job_of(book, LEDGER), settings, silent)
    (run,) = flow_runs_of(prefect_client, book)
    eventually(lambda: task_states(prefect_client, run.id).get("connect") == ("Failed", 1))


def test_a_what_if_leaves_the_latest_plan(store, book):
    job = job_of(book, LEDGER)
    latest = run_here(job, load_settings(), silent).run
    tried = run_here(replace(job, what_if=True, read=None), load_settings(), silent).run
    assert tried.id != latest.id == latest_id(store, book)
    assert payments_of(store, tried.id) == {(1, "A", "B", 500)}


@pytest.mark.slow
def test_two_runs_at_once_take_turns_and_publish_once(store, book, tmp_path):
    command = ["run", *write_files(tmp_path), "--book", book, "--business-date", "2030-01-04"]
    logs = [tmp_path / "first.log", tmp_path / "second.log"]
    with (
        clearing_started(*command, log=logs[0]) as first,
        clearing_started(*command, log=logs[1]) as second,
    ):
        # Both wait at the book's door, so that they do meet.
        with book_lock(store, book):
            eventually(lambda: all("Waiting for" in log.read_text() for log in logs))
        assert (first.wait(), second.wait()) == (0, 0)
    assert run_statuses(store, book) == ["published"]
    assert payments_of(store, latest_id(store, book)) == PAYMENTS


@pytest.mark.slow
def test_a_run_killed_in_write_back_ends_as_crashed_and_a_rerun_succeeds(
    prefect_client, store, book, tmp_path
):
    files = write_ledger(tmp_path, random_ledger(4000, 30_000))
    command = ["run", *files, "--book", book, "--out", str(tmp_path / "plan")]
    with clearing_started(*command, log=tmp_path / "log") as process:
        eventually(lambda: run_statuses(store, book) == ["writing"], 600)
        process.kill()
    assert latest_id(store, book) is None
    assert not (tmp_path / "plan").exists()

    (killed,) = flow_runs_of(prefect_client, book)
    assert main(command) == 0
    assert run_statuses(store, book) == ["published"]
    assert_graph_equals_summary(store, book, tmp_path / "plan")

    eventually(lambda: prefect_client.read_flow_run(killed.id).state.is_crashed(), 600)
    assert flow_runs_of(prefect_client, book)[0].state.is_completed()


@pytest.mark.slow
@pytest.mark.parametrize("external", [False, True])
def test_a_run_outlasts_the_death_and_restart_of_neo4j(external, prefect_client, book, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    own = own_server_settings(tmp_path / "own", browser=False, bolt_port=port)
    server, operator = neo4j_server(own), Thread(target=ensure_neo4j, args=[own])
    squatters = []

    def kill_neo4j():
        running = server.running()
        psutil.Process(running.pid).kill()
        eventually(lambda: not psutil.pid_exists(running.pid))
        # The run starts the product's own server again itself, and can only wait for another.
        if external:
            operator.start()
        else:
            squatters.append(socket.create_server(("127.0.0.1", running.ports["bolt"])))

    try:
        address = ensure_neo4j(own)
        users = replace(own, neo4j_uri=address.uri, neo4j_password=address.password)
        settings = users if external else own
        outcome = run_here(job_of(book, LEDGER), settings, once_at("publish", kill_neo4j))
        with open_store(settings) as store:
            assert run_statuses(store, book) == ["published"]
            assert payments_of(store, latest_id(store, book)) == {(1, "A", "B", 500)}
    finally:
        server.stop()
        for squatter in squatters:
            squatter.close()
    if external:
        assert task_states(prefect_client, outcome.flow_run_id)["publish"][1] > 1
