import pytest

pytest_plugins = ["tests.servers", "tests.prefect_fixtures", "tests.dask_fixtures"]

SERVER_FIXTURES = {"neo4j_settings", "prefect_address", "dask_scheduler", "own_home"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes the tests that need servers, so that each server is started once."""
    for item in items:
        if SERVER_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("servers"))
