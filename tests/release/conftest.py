"""One Neo4j, restored from the released version's backup, serves all the tests in this folder."""

import shutil

import pytest

from tests.release.commands import INPUTS, STORED, clearing


def _use_home(patch, home):
    for variable in ("NEO4J_URI", "CLEARING_CONFIG", "CLEARING_DASK_SCHEDULER"):
        patch.delenv(variable, raising=False)
    patch.setenv("CLEARING_HOME", str(home))
    patch.chdir(home)


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """A copy of the inputs, as the working directory and the home folder."""
    _use_home(monkeypatch, shutil.copytree(INPUTS, tmp_path / "inputs"))
    return tmp_path / "inputs"


@pytest.fixture(scope="module")
def restored(prefect_env, tmp_path_factory):
    """Like `inputs`, with the backup restored there and the tests' Prefect server named."""
    home = shutil.copytree(INPUTS, tmp_path_factory.mktemp("restored"), dirs_exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        _use_home(patch, home)
        # Java's optimising compiler costs more than it saves in so short a life.
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")
        for variable, value in prefect_env.items():
            patch.setenv(variable, value)
        try:
            clearing("restore", STORED / "books.dump")
            yield home
        finally:
            clearing("down")
