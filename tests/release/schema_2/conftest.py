"""Like the fixtures of the folder above, with the second release's inputs and backup."""

import shutil

import pytest

from tests.release.commands import clearing
from tests.release.conftest import _use_home
from tests.release.schema_2.treasury import INPUTS, STORED


@pytest.fixture
def net_inputs(tmp_path, monkeypatch):
    """A copy of this folder's inputs, as the working directory and the home folder."""
    _use_home(monkeypatch, shutil.copytree(INPUTS, tmp_path / "inputs"))
    return tmp_path / "inputs"


@pytest.fixture(scope="module")
def restored(prefect_env, tmp_path_factory):
    """Like `net_inputs`, with the backup restored there and the tests' Prefect server named."""
    home = shutil.copytree(INPUTS, tmp_path_factory.mktemp("restored"), dirs_exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        _use_home(patch, home)
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")
        for variable, value in prefect_env.items():
            patch.setenv(variable, value)
        try:
            clearing("restore", STORED / "books.dump")
            yield home
        finally:
            clearing("down")
