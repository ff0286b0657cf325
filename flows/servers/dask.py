"""Spread independent work over a Dask cluster, when the settings name its scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from flows.settings import Settings, load_settings
from graphops.errors import InputError
from optim.parallel import Mapper


@contextmanager
def open_mapper(settings: Settings | None = None) -> Iterator[Mapper]:
    """Yield the built-in `map`, or one that runs on the cluster and is cancelled with the block."""
    address = (settings or load_settings()).dask_scheduler
    if not address:
        yield map
        return
    if find_spec("prefect_dask") is None:
        raise InputError(
            "A Dask scheduler is set, but Dask is not installed. "
            "Install liability-clearing[dask], or remove the setting."
        )
    from flows.servers.dask_map import DaskMap, connect

    with connect(address) as client:
        yield DaskMap(client)
