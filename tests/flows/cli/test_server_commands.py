import re
import socket

import httpx
import psutil
import pytest

from flows.cli import main
from flows.servers.prefect import prefect_server
from flows.settings import load_settings
from tests.support.builders import run_clearing
from tests.support.operating import clearing_started
from tests.support.prefect_fixtures import eventually


def printed(capsys, *command):
    assert main(list(command)) == 0
    return capsys.readouterr().out


def test_status_and_down_start_nothing(own_home, capsys):
    assert re.findall(r"(\w+) +stopped", printed(capsys, "status")) == ["Neo4j", "Prefect"]
    assert printed(capsys, "down").count("was not running") == 2
    assert not own_home.exists()


def test_status_shows_no_password_from_an_address(own_home, monkeypatch, capsys):
    monkeypatch.setenv("NEO4J_URI", "bolt://neo4j:hunter2@127.0.0.1:7687")
    assert main(["status"]) == 2
    shown = "".join(capsys.readouterr())
    assert "must hold no login" in shown
    assert "hunter2" not in shown


def test_the_users_servers_are_named_and_have_no_password_of_ours(cli_env, prefect_client, capsys):
    shown = printed(capsys, "up") + printed(capsys, "status")
    assert "yours, from NEO4J_URI" in shown
    assert "yours, from PREFECT_API_URL" in shown
    assert "password" not in shown
    assert cli_env["NEO4J_PASSWORD"] not in shown
    assert main(["password"]) == 2


def test_own_prefect_is_on_loopback_behind_its_password(
    prefect_address, prefect_env, monkeypatch, capsys
):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setenv("CLEARING_HOME", f"{prefect_env['PREFECT_HOME']}/..")
    user, secret = printed(capsys, "password", "prefect").strip().split(":")
    status = printed(capsys, "status")
    assert prefect_address.ui_url in status

    server = prefect_server(load_settings())
    process = psutil.Process(server.running().pid)
    listening = [each for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
    assert secret not in " ".join([status, *process.cmdline(), server.log.read_text()])

    with httpx.Client(base_url=prefect_address.api_url, timeout=60) as api:
        assert api.get("/admin/settings").status_code == 401
        other_site = {"Origin": "http://127.0.0.1:1"}
        answer = api.get("/admin/settings", auth=(user, secret), headers=other_site)
    assert answer.json()["server"]["analytics_enabled"] is False
    assert "access-control-allow-origin" not in answer.headers


@pytest.mark.slow
def test_the_demo_from_nothing_with_a_taken_port_and_then_a_killed_server(own_home, capsys):
    own_home.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (own_home / "config.toml").write_text(f"[prefect]\nport = {port}\n")
        demo = run_clearing("demo", timeout=900)
    assert demo.returncode == 0, demo.stderr
    assert "Neo4j Browser" in demo.stdout
    assert "clearing password" in demo.stdout
    assert f":{port}/" not in demo.stdout
    assert printed(capsys, "status").count("running as process") == 3

    server = prefect_server(load_settings())
    psutil.Process(server.running().pid).kill()
    eventually(lambda: not server.running())
    assert "Prefect UI" in printed(capsys, "up")
    assert printed(capsys, "down").count("stopped") == 3
    assert "running" not in printed(capsys, "status")


@pytest.mark.slow
def test_serve_starts_its_prefect_again_and_serves_on(own_home, neo4j_env, book, tmp_path):
    own_home.mkdir()
    (own_home / "config.toml").write_text(f"[books.{book}]\n")
    server, log = prefect_server(load_settings()), tmp_path / "log"
    with clearing_started("serve", log=log, env=neo4j_env) as process:
        eventually(lambda: "Serving" in log.read_text(), 600)
        psutil.Process(server.running().pid).kill()
        eventually(lambda: log.read_text().count("Serving") == 2, 600)
        assert process.poll() is None
        assert server.running()


@pytest.mark.slow
def test_the_first_start_compiles_the_kernels(own_home, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    printed(capsys, "up")
    assert list((tmp_path / "kernels").rglob("stepping.run_steps*.nbc"))
