"""With a proxy in the environment, nothing for this machine goes to it."""

import os
from unittest.mock import patch
from urllib.request import getproxies

import pytest

from flows.cli import main
from flows.servers.proxy import bypass_proxy
from tests.support.builders import run_clearing
from tests.support.operating import PAYMENTS, latest_id, payments_of, write_files
from tests.support.relays import refusing_proxy


def test_a_run_reaches_the_products_own_prefect_directly(
    cli_env, prefect_env, store, book, tmp_path, monkeypatch
):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setenv("CLEARING_HOME", f"{prefect_env['PREFECT_HOME']}/..")
    with refusing_proxy() as (variables, requests), patch.dict(os.environ, variables):
        exit_code = main(["run", *write_files(tmp_path), "--book", book])
    assert (exit_code, requests) == (0, [])
    assert payments_of(store, latest_id(store, book)) == PAYMENTS


@pytest.mark.parametrize(
    ("before", "url", "after"),
    [
        (
            {"NO_PROXY": "a.invalid, b.invalid"},
            "http://127.0.0.1/",
            "a.invalid,b.invalid,127.0.0.1",
        ),
        ({"no_proxy": "*"}, "http://127.0.0.1/", "*"),
        ({"no_proxy": "localhost"}, "http://localhost/", "localhost"),
        ({}, "http://[::1]/", "::1"),
        ({}, "http://prefect.invalid/", None),
    ],
)
def test_only_loopback_is_added_to_the_users_own_exceptions(before, url, after):
    with patch.dict(os.environ, before | {"HTTP_PROXY": "http://proxy.invalid"}, clear=True):
        bypass_proxy(url)
        assert (getproxies().get("no"), getproxies()["http"]) == (after, "http://proxy.invalid")


@pytest.mark.slow
def test_nothing_goes_to_the_proxy_from_a_new_server_or_from_dask_workers(
    own_home, neo4j_env, book, tmp_path
):
    from tests.support.dask_fixtures import local_cluster

    files = write_files(tmp_path)
    with (
        refusing_proxy() as (variables, requests),
        patch.dict(os.environ, variables),
        local_cluster(1) as cluster,
    ):
        env = neo4j_env | {"CLEARING_DASK_SCHEDULER": cluster.scheduler_address}
        for command in (["run", *files], ["stress"]):
            done = run_clearing(*command, "--book", book, env=env, timeout=900)
            assert done.returncode == 0, done.stderr
    assert requests == []
