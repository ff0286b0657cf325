from importlib.util import find_spec

pytest_plugins = [
    name
    for name in ("tests.servers", "tests.prefect_fixtures", "tests.dask_fixtures")
    if find_spec(name)
]
