import os
import socket
import time
from functools import partial

import dask.config
import pytest

from flows.servers import dask_map
from flows.servers.dask import open_mapper
from graphops.errors import ClearingError, InfeasibleError, InputError
from tests.support.dask_fixtures import local_cluster


def test_without_the_setting_work_stays_in_process(monkeypatch, tmp_path):
    monkeypatch.setenv("CLEARING_HOME", str(tmp_path))
    monkeypatch.delenv("CLEARING_DASK_SCHEDULER", raising=False)
    with open_mapper() as mapper:
        assert list(mapper(lambda _: os.getpid(), [1])) == [os.getpid()]


def test_work_spreads_over_the_workers_and_returns_in_order(on_dask, tmp_path):
    def meet(folder, number):
        (folder / f"{os.getpid()}.pid").touch()
        deadline = time.monotonic() + 60
        while len(list(folder.glob("*.pid"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        return number, os.getpid()

    with open_mapper() as mapper:
        numbers, workers = zip(*mapper(partial(meet, tmp_path), range(8)), strict=True)
    assert numbers == tuple(range(8))
    assert len(set(workers) - {os.getpid()}) == 2


@pytest.mark.parametrize("error", [InfeasibleError, TimeoutError])
def test_a_workers_error_keeps_its_type(on_dask, error):
    def refuse(name):
        raise error(f"{name} is short")

    with open_mapper() as mapper, pytest.raises(error, match="A is short"):
        list(mapper(refuse, ["A"]))


def test_a_worker_of_another_version_is_refused(on_dask, monkeypatch):
    monkeypatch.setattr(dask_map, "_VERSION", "0.0.1")
    with open_mapper() as mapper, pytest.raises(ClearingError, match=r"needs 0\.0\.1"):
        list(mapper(abs, [1]))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        monkeypatch.setenv("CLEARING_DASK_SCHEDULER", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
        with pytest.raises(ClearingError, match="does not answer"), open_mapper():
            pass


@pytest.mark.parametrize("address", ["smoke://127.0.0.1:0", "tcp://127.0.0.1:port"])
def test_a_malformed_address(monkeypatch, address):
    monkeypatch.setenv("CLEARING_DASK_SCHEDULER", address)
    with pytest.raises(InputError, match="tcp://host:8786"), open_mapper():
        pass


def test_a_cluster_without_workers_is_given_up(monkeypatch):
    monkeypatch.setattr(dask_map, "SECONDS_WITHOUT_WORKERS", 0.0)
    with local_cluster(0) as empty:
        monkeypatch.setenv("CLEARING_DASK_SCHEDULER", empty.scheduler_address)
        with open_mapper() as mapper, pytest.raises(ClearingError, match="no workers"):
            list(mapper(abs, [1]))
