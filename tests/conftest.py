pytest_plugins = ["tests.servers", "tests.prefect_fixtures", "tests.dask_fixtures"]
