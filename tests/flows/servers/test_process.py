"""Server management, on Python's own small web server."""

import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from hashlib import sha256
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import psutil
import pytest

from flows.servers.neo4j_jars import Jar, fetch_jars, pinned_jars
from flows.servers.process import LOOPBACK, Launch, Server
from graphops.errors import ClearingError

ANY_PORT = {"web": 0}


def web_server(ports):
    return Launch([sys.executable, "-m", "http.server", "--bind", LOOPBACK, str(ports["web"])])


@pytest.fixture
def server(tmp_path):
    server = Server("Web", tmp_path / "web")
    yield server
    server.stop()


def test_starts_at_once_lead_to_one_server_that_stays_until_stopped(server):
    with ThreadPoolExecutor() as pool:
        first, *others = pool.map(lambda _: server.ensure(web_server, ANY_PORT), range(3))
    assert others == [first, first]
    socket.create_connection((LOOPBACK, first.ports["web"])).close()
    assert (server.stop(), server.running(), server.stop()) == (True, None, False)


def test_a_taken_port_gives_way_and_the_stand_in_is_kept_after_a_crash(server):
    with socket.create_server((LOOPBACK, 0)) as stranger:
        wanted = {"web": stranger.getsockname()[1]}
        first = server.ensure(web_server, wanted)
        crashed = psutil.Process(first.pid)
        crashed.kill()
        crashed.wait(30)
        second = server.ensure(web_server, wanted)
    assert second.pid != first.pid
    assert second.ports == first.ports != wanted


def test_a_port_taken_during_the_start_gives_way(server):
    strangers = []

    def launch(ports):
        if not strangers:
            strangers.append(socket.create_server((LOOPBACK, ports["web"])))
        return web_server(ports)

    running = server.ensure(launch, ANY_PORT)
    with strangers[0]:
        assert running.ports["web"] != strangers[0].getsockname()[1]


def test_a_process_id_that_has_passed_to_another_process_is_left_alone(server):
    server.folder.mkdir()
    (server.folder / "server.json").write_text(json.dumps({"pid": os.getpid(), "ports": {}}))
    assert (server.running(), server.stop()) == (None, False)


def test_a_failed_start_shows_the_end_of_the_log(server):
    failing = Launch([sys.executable, "-c", "raise SystemExit('disk on fire')"])
    with pytest.raises(ClearingError, match=r"(?s)Web did not start.*disk on fire"):
        server.ensure(lambda _: failing, ANY_PORT)


def test_a_server_that_never_listens_is_stopped(server):
    silent = Launch([sys.executable, "-c", "import time; time.sleep(600)"])
    with pytest.raises(ClearingError, match="did not listen"):
        server.ensure(lambda _: silent, ANY_PORT, timeout=0.2)
    assert server.running() is None


@pytest.mark.parametrize(("can_press", "ending"), [(True, "KeyboardInterrupt"), (False, "")])
def test_on_windows_a_server_gets_ctrl_c_before_it_is_ended(can_press, ending, server, monkeypatch):
    """A signal stands in for the console's calls. The real script fails on any other system."""
    monkeypatch.setattr("flows.servers.process._IS_WINDOWS", True)
    if can_press:
        script = "import os, signal, sys; os.kill(int(sys.argv[1]), signal.SIGINT)"
        monkeypatch.setattr("flows.servers.process._PRESS_CTRL_C", script)
    listen = (
        "import signal, socket, sys, time; signal.signal(signal.SIGINT, signal.default_int_handler)"
        "; port = socket.create_server(('127.0.0.1', int(sys.argv[1]))); time.sleep(600)"
    )
    server.ensure(lambda ports: Launch([sys.executable, "-c", listen, str(ports["web"])]), ANY_PORT)
    assert (server.stop(), server.running()) == (True, None)
    assert server.log.read_text().strip().rpartition("\n")[2] == ending


def test_the_password_is_generated_once_and_private(server, tmp_path):
    assert server.password() == server.password() != Server("Other", tmp_path / "o").password()
    assert (server.folder / "password").stat().st_mode & 0o077 == 0


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    release = tmp_path / "mirror" / "org" / "example" / "thing" / "1.0"
    release.mkdir(parents=True)
    (release / "thing-1.0.jar").write_bytes(b"classes")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer((LOOPBACK, 0), handler) as web:
        Thread(target=web.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://user:secret@{LOOPBACK}:{web.server_port}/"
        web.shutdown()


def test_a_jar_that_was_cut_short_is_fetched_again(mirror, tmp_path):
    jars = [Jar(sha256(b"classes").hexdigest(), "org.example", "thing", "1.0")]
    path = fetch_jars(jars, tmp_path / "cache", mirror) / jars[0].file_name
    path.write_bytes(b"cla")
    assert list(fetch_jars(jars, tmp_path / "cache", mirror).iterdir()) == [path]
    assert path.read_bytes() == b"classes"


@pytest.mark.parametrize(("version", "cause"), [("1.0", "SHA-256"), ("2.0", "not found")])
def test_a_wrong_or_missing_jar_is_refused(mirror, tmp_path, version, cause):
    with pytest.raises(ClearingError, match=cause) as caught:
        fetch_jars([Jar("0" * 64, "org.example", "thing", version)], tmp_path / "cache", mirror)
    assert "secret" not in str(caught.value)
    assert not list((tmp_path / "cache").rglob("*.jar"))


def test_no_two_pinned_jars_share_a_file_name():
    assert len({jar.file_name for jar in pinned_jars()}) == len(pinned_jars()) > 200
