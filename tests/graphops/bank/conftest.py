import pytest

from graphops.bank import read_bank_report


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a bank's file, whose name says nothing of its kind."""

    def read(content):
        path = tmp_path / "report.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_bank_report(path)

    return read
