"""Compiling the solvers' kernels while the servers start, so that the first plan need not wait."""

import datetime as dt
import subprocess
import sys
import tempfile
from pathlib import Path

from flows.example import write_example
from flows.servers import ensure_servers
from flows.servers.neo4j import Neo4jAddress, neo4j_server
from flows.servers.prefect import PrefectAddress
from flows.service.new_book import treasury_policy_text
from flows.settings import Settings


def start_servers(settings: Settings) -> tuple[Neo4jAddress, PrefectAddress]:
    """`ensure_servers`. While Neo4j first starts, another process plans the example."""
    if settings.neo4j_uri or (neo4j_server(settings).folder / "data" / "databases").exists():
        return ensure_servers(settings)
    with tempfile.TemporaryDirectory() as name:
        files = write_example(Path(name), dt.date.today())
        solve = ["solve", files.liabilities, "--cash", files.cash, "--out", Path(name, "plan")]
        # This policy needs the kernels of the divisible plan and those of whole invoices.
        Path(name, "policy.toml").write_text(treasury_policy_text(), encoding="utf-8")
        solve += ["--policy", Path(name, "policy.toml")]
        command = [sys.executable, "-P", "-m", "flows.cli", *map(str, solve)]
        # It only fills Numba's cache. If it fails, the first plan compiles and reports for itself.
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as planner:
            try:
                addresses = ensure_servers(settings)
                planner.wait()
            finally:
                planner.kill()
    return addresses
