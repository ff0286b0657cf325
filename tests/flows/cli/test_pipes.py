import os
import subprocess
import sys

import pytest

from flows.cli import main

WITHOUT_POLL = "import select; del select.poll; import flows.cli.__main__"


@pytest.mark.parametrize("start", [("-m", "flows.cli"), ("-c", WITHOUT_POLL)], ids=["poll", "none"])
def test_a_reader_that_leaves_early_is_no_error(start, tmp_path):
    (tmp_path / "owed.csv").write_text("debtor,creditor,amount\nA,B,5\n")
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, *start, "check", tmp_path / "owed.csv"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "")


def test_any_other_broken_pipe_is_reported(monkeypatch, capfd):
    def lose_connection(*_, **__):
        raise BrokenPipeError("connection lost")

    monkeypatch.setattr("flows.cli.app", lose_connection)
    assert main(["status"]) == 1
    assert "connection lost" in capfd.readouterr().err
