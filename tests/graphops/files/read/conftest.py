import pytest

from graphops.errors import InputError
from graphops.files.read import ReadOptions, read_ledger


@pytest.fixture
def save(tmp_path):
    def write(content, name="debts.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """Read texts, bytes, paths or DataFrames. Keywords are the options."""

    def read_sources(liabilities, cash=None, flows=None, **options):
        given = {"debts.csv": liabilities, "cash.csv": cash, "flows.csv": flows}
        sources = [
            save(source, name) if isinstance(source, str | bytes) else source
            for name, source in given.items()
        ]
        return read_ledger(*sources, ReadOptions(**options))

    return read_sources


@pytest.fixture
def debts(read):
    """The `(debtor, creditor, amount_minor)` that are read."""

    def read_debts(*sources, **options):
        owed = read(*sources, **options).ledger.liabilities
        return list(zip(owed["debtor"], owed["creditor"], owed["amount_minor"], strict=True))

    return read_debts


@pytest.fixture
def notes(read):
    return lambda *sources, **options: "\n".join(read(*sources, **options).notes)


@pytest.fixture
def refusal(read):
    def message(*sources, **options):
        with pytest.raises(InputError) as raised:
            read(*sources, **options)
        return str(raised.value)

    return message
