import gc

import pytest

pytest_plugins = [
    "tests.support.newest_neo4j",
    "tests.support.servers",
    "tests.support.prefect_fixtures",
    "tests.support.dask_fixtures",
    "tests.support.treasury",
    "tests.support.web",
    "tests.support.team",
]

FLOW_FIXTURES = {"prefect_address", "dask_scheduler", "own_home"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs the flows and another the store's tests, so that few servers start."""
    for item in items:
        if FLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("flows"))
        elif "neo4j_settings" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("store"))


def pytest_collection_finish():
    """Searching the imported modules for cycles, again and again, took a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def home_of_the_tests(tmp_path_factory):
    """Release logs go to the home folder, which must not be the developer's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLEARING_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture
def wide_terminal():
    """Help with a line for each flag. The app's own console keeps the first width that it saw."""
    from rich.console import Console

    from flows.cli import app

    app.console = Console(width=1000)
    yield
    app.console = None
