"""No container runs here: the Compose file's commands and settings are tried outside Compose."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
import yaml

from flows.servers.prefect import SERVER_SETTINGS
from tests.support.builders import run_clearing
from tests.support.operating import started
from tests.support.prefect_fixtures import eventually

ROOT = Path(__file__).parents[3]
COMPOSE = ROOT / "docker-compose.yml"


def services(neo4j_password="n", prefect_password="p"):
    secrets = {"NEO4J_PASSWORD": neo4j_password, "PREFECT_PASSWORD": prefect_password}
    text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda use: secrets[use[1]], COMPOSE.read_text())
    return yaml.safe_load(re.sub(r"\$\{\w+:-\}", '""', text))["services"]


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose on the path")
def test_compose_accepts_the_file_but_only_with_both_passwords():
    def config(**passwords):
        command = ["docker-compose", "--file", COMPOSE, "--env-file", os.devnull, "config"]
        env = {"PATH": os.environ["PATH"]} | passwords
        return subprocess.run(command, env=env, capture_output=True, text=True, check=False)

    assert "Set PREFECT_PASSWORD in .env" in config(NEO4J_PASSWORD="n").stderr
    assert "Set NEO4J_PASSWORD in .env" in config(PREFECT_PASSWORD="p").stderr
    accepted = config(NEO4J_PASSWORD="n", PREFECT_PASSWORD="p")
    assert (accepted.returncode, accepted.stderr) == (0, "")
    resolved = yaml.safe_load(accepted.stdout)["services"]
    for name, service in services().items():
        assert resolved[name]["environment"] == service["environment"]


def test_ports_are_on_loopback_and_the_services_agree_on_passwords():
    neo4j, prefect, clearing = services().values()
    ports = [*neo4j["ports"], *prefect["ports"], *clearing["ports"]]
    assert all(port.startswith("127.0.0.1:") for port in ports)
    server, client = prefect["environment"], clearing["environment"]
    login = f"{client['NEO4J_USERNAME']}/{client['NEO4J_PASSWORD']}"
    assert neo4j["environment"]["NEO4J_AUTH"] == login
    assert server["PREFECT_SERVER_API_AUTH_STRING"] == client["PREFECT_API_AUTH_STRING"]
    assert server.items() >= SERVER_SETTINGS.items()


def test_the_image_copies_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    lines = re.findall(r"^COPY (.*) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    copied = " ".join(lines).split()
    assert set(copied) == {
        "pyproject.toml",
        "constraints.txt",
        project["project"]["readme"],
        *packages,
    }


@pytest.mark.slow
def test_the_commands_and_settings_work_outside_compose(own_home, neo4j_env, book, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])

    def here(text):
        hosts = re.sub(r"0\.0\.0\.0|(?<=//)prefect", "127.0.0.1", text).replace("4200", port)
        return hosts.replace("bolt://neo4j:7687", neo4j_env["NEO4J_URI"]).replace(
            "/data", str(own_home)
        )

    def command(words):
        return [Path(sys.executable).with_name(words[0]), *map(here, words[1:])]

    def environment(service):
        image = re.search("^ENV (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1]
        variables = dict(pair.split("=") for pair in image.split()) | service["environment"]
        # Outside a container, it would open the app to the network.
        variables.pop("CLEARING_WEB_IN_CONTAINER", None)
        return {name: here(value) for name, value in variables.items()}

    own_home.mkdir()
    (own_home / "config.toml").write_text(f"[books.{book}]\n")
    _, prefect, clearing = services(neo4j_env["NEO4J_PASSWORD"], "secret").values()
    health, log = command(prefect["healthcheck"]["test"][1:]), tmp_path / "serve.log"
    with started(*command(prefect["command"]), log=tmp_path / "log", env=environment(prefect)):
        eventually(lambda: not subprocess.run(health, capture_output=True).returncode, 600)
        with started(*command(clearing["command"]), log=log, env=environment(clearing)):
            eventually(lambda: "Serving" in log.read_text())
            url = f"http://127.0.0.1:{port}/api/deployments/name/nightly/{book}"
            assert httpx.get(url, timeout=60).status_code == 401
            assert httpx.get(url, auth=("admin", "secret"), timeout=60).status_code == 200
            assert httpx.get(f"http://127.0.0.1:{port}/v2/", timeout=60).status_code == 200
            assert run_clearing("demo", env=environment(clearing), timeout=900).returncode == 0
