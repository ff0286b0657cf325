"""A backup of graph schema 2 that is restored after the upgrade, by the real commands."""

import shutil

import pytest

from tests.release.commands import clearing
from tests.release.conftest import _use_home
from tests.release.schema_2.treasury import INPUTS, STORED, instructions


@pytest.mark.slow
def test_an_old_backup_finds_the_log_that_its_book_began_after_the_upgrade(tmp_path, monkeypatch):
    _use_home(monkeypatch, shutil.copytree(INPUTS, tmp_path / "home"))

    def statuses():
        return {sent["id"]: sent["status"] for sent in instructions("group").values()}

    try:
        clearing("restore", STORED / "books.dump")
        in_flight = next(name for name, status in statuses().items() if status == "released")
        clearing("cancel", in_flight, "--book", "group")
        expected = statuses()
        clearing("restore", STORED / "books.dump", "--replace")
        assert statuses()[in_flight] == "released"
        clearing("load", "invoices.csv", "--book", "group")
        assert statuses() == expected
        clearing("audit", "--book", "group")
    finally:
        clearing("down")
