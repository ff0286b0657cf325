"""Spread independent work over a Dask cluster, when the settings name its scheduler."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from flows.settings import Settings, load_settings
from graphops.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def mapper(settings: Settings | None = None) -> Iterator[Mapper]:
    """Yield a function like `map`, which runs on the cluster if there is one."""
    with cluster(settings) as client:
        if client is None:
            yield map
        else:
            from flows.dask_map import DaskMap

            yield DaskMap(client)


@contextmanager
def cluster(settings: Settings | None = None) -> Iterator["Client | None"]:
    """Yield a client of the scheduler, or None without one. Leaving cancels what is unfinished."""
    address = (settings or load_settings()).dask_scheduler
    if not address:
        yield None
        return
    if find_spec("prefect_dask") is None:
        raise InputError(
            "A Dask scheduler is set, but Dask is not installed. "
            "Install liability-clearing[dask], or remove the setting."
        )
    from flows.dask_map import connect

    with connect(address) as client:
        yield client
