"""The command line, as the script that made the fixtures and the tests both call it."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import httpx

from flows.cli import main

INPUTS = Path(__file__).parent / "inputs"
STORED = Path(__file__).parent / "stored"
FIRST_FILES = ("invoices.csv", "--cash", "cash.csv", "--cash-flows", "cash-flows.csv")


def clearing(*arguments):
    """Run a command that must succeed, and return what it printed."""
    with redirect_stdout(io.StringIO()) as printed:
        code = main([str(argument) for argument in arguments])
    assert code == 0, f"clearing {arguments} ended with {code}"
    return printed.getvalue()


def query(cypher, book, **parameters):
    """The rows of a Cypher query, or of the recipe with that name."""
    flags = [f"--param={name}={value}" for name, value in parameters.items()]
    return json.loads(clearing("query", cypher, "--book", book, "--format", "json", *flags))


def csv_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stored_json(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"Still not so after {seconds} s"
        time.sleep(0.25)


@contextmanager
def serving(log):
    """`clearing serve` in its own process, from when it has registered its deployments."""
    with log.open("w") as output:
        command = [sys.executable, "-m", "flows.cli", "serve"]
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
    # The address of the Prefect UI is printed last.
    prefect = os.environ["PREFECT_API_URL"].removesuffix("/api")
    try:
        wait_for(lambda: prefect in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield
    finally:
        process.terminate()
        process.wait()


class _RetryingTransport(httpx.HTTPTransport):
    """Prefect answers 503 while its database is locked, and expects its clients to try again."""

    def handle_request(self, request):
        for _ in range(30):
            response = super().handle_request(request)
            if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                break
            response.read()
            time.sleep(1)
        return response


def prefect_api():
    """A client of the REST API of the Prefect server that the environment names."""
    login = tuple(os.environ["PREFECT_API_AUTH_STRING"].split(":", 1))
    return httpx.Client(
        base_url=os.environ["PREFECT_API_URL"],
        auth=login,
        timeout=60,
        transport=_RetryingTransport(),
        event_hooks={"response": [httpx.Response.raise_for_status]},
    )
