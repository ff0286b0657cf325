"""The product's own Neo4j: where it listens, a crash, and backups."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from flows.cli import main
from flows.servers.neo4j import ensure_neo4j, neo4j_address, neo4j_server, open_store
from flows.servers.web import web_server
from flows.settings import load_settings
from flows.web.state import State
from graphops.store import book_lock, get_run, publish, rebuild_plan
from graphops.store.errors import TransientStoreError
from tests.support.books import chain, confirm, load_ledger, open_amounts, plan_book, run_book
from tests.support.builders import MONDAY, ledger_of
from tests.support.killed import failing_at_commit
from tests.support.web import free_port


@pytest.fixture
def settings(tmp_path, monkeypatch):
    for name in ("NEO4J_URI", "CLEARING_CONFIG"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CLEARING_HOME", str(tmp_path / "a home"))
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")
    (tmp_path / "a home").mkdir()
    # Another server may free the usual port, and a restart would then move there.
    config = f"[neo4j]\nbrowser = false\nbolt_port = {free_port()}\n"
    (tmp_path / "a home" / "config.toml").write_text(config)
    settings = load_settings()
    yield settings
    neo4j_server(settings).stop()


def test_it_listens_on_loopback_only_and_shows_its_password_nowhere(neo4j_settings):
    server = neo4j_server(neo4j_settings)
    process = psutil.Process(server.running().pid)
    listening = [c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
    assert {address.ip.removeprefix("::ffff:") for address in listening} == {"127.0.0.1"}
    assert {address.port for address in listening} == set(server.running().ports.values())
    seen = [*process.cmdline(), server.log.read_text(), repr(neo4j_address(neo4j_settings))]
    assert server.password() not in " ".join(seen)


def test_backups_that_cannot_be_made_start_no_server(settings, tmp_path, monkeypatch, capsys):
    assert main(["backup", str(tmp_path / "new.dump")]) == 2
    assert main(["restore", str(tmp_path / "absent.dump")]) == 2
    monkeypatch.setenv("NEO4J_URI", "bolt://unused.invalid")
    assert main(["backup", str(tmp_path / "new.dump")]) == 2
    errors = capsys.readouterr().err
    assert all(cause in errors for cause in ("no database", "no such file", "neo4j-admin"))
    assert neo4j_address(settings) is None


@pytest.mark.slow
def test_first_commands_that_start_at_once_share_one_server(settings):
    def first_load(book):
        with open_store(settings) as store:
            return load_ledger(store, book, chain()).added

    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(first_load, ["one", "one", "other"])) == [0, 4, 4]


@pytest.mark.slow
def test_a_run_survives_neo4j_being_killed_during_write_back(settings):
    def kill_neo4j():
        process = psutil.Process(neo4j_server(settings).running().pid)
        process.kill()
        process.wait(60)

    with open_store(settings) as store, book_lock(store, "group"):
        load_ledger(store, "group", chain())
        old = run_book(store, "group")
        verified, snapshot = plan_book(store, "group")
        with failing_at_commit(3, kill_neo4j), pytest.raises(TransientStoreError):
            publish(store, verified, snapshot, run_id="new", business_date=MONDAY)
        assert ensure_neo4j(settings).browser_url is None
        assert get_run(store, "latest", "group").id == old.id
        run = publish(store, verified, snapshot, run_id="new", business_date=MONDAY)
        assert rebuild_plan(store, run).plan.payments.equals(verified.plan.payments)


@pytest.mark.slow
def test_a_backup_brings_back_the_book_and_its_runs(settings, tmp_path):
    dump, damaged = tmp_path / "monday.dump", tmp_path / "damaged.dump"
    with open_store(settings) as store:
        load_ledger(store, "group", chain())
        run = run_book(store, "group")
        confirm(store, run, by="test", periods=[1])
        before = open_amounts(store, "group")
        with book_lock(store, "group"):
            assert main(["backup", str(dump)]) == 1
    assert main(["backup", str(dump)]) == 0
    assert main(["backup", str(dump)]) == 2
    with open_store(settings) as store:
        load_ledger(store, "group", ledger_of([("A", "B", 500)]))
    damaged.write_bytes(dump.read_bytes()[: dump.stat().st_size // 2])
    assert main(["restore", str(dump)]) == 2
    assert main(["restore", str(damaged), "--replace"]) == 2
    with open_store(settings) as store:
        assert open_amounts(store, "group")["L0"] == 400
    with closing(State(web_server(settings).folder)) as sessions:
        cookie = sessions.start_session("group", "Tina", "her login")
        assert sessions.session(cookie)
        assert main(["restore", str(dump), "--replace"]) == 0
        assert not sessions.session(cookie)
    with open_store(settings) as store:
        assert open_amounts(store, "group") == before
        assert len(rebuild_plan(store, run).plan.payments) == 3
        assert len(confirm(store, run, by="test", periods=[1, 2]).payments) == 1
