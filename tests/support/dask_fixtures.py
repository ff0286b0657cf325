"""A real Dask cluster of separate processes on loopback."""

import os
from contextlib import contextmanager
from unittest.mock import patch

import pytest


@contextmanager
def local_cluster(workers):
    """One-thread worker processes. One that dies is started again."""
    import dask.config
    from distributed import LocalCluster

    # Dask hands its thread limits to workers through this process's own environment.
    with patch.dict(os.environ):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
        )
    # Dask would give up on a worker that is slow to come back on a busy machine.
    with cluster, dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"}):
        yield cluster


@pytest.fixture(scope="session")
def dask_scheduler():
    """The address to put in CLEARING_DASK_SCHEDULER."""
    with local_cluster(2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def on_dask(dask_scheduler, monkeypatch):
    """Send one test's independent work to the shared cluster."""
    monkeypatch.setenv("CLEARING_DASK_SCHEDULER", dask_scheduler)
