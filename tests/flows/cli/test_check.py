import pytest

from flows.cli import main


@pytest.fixture
def check(tmp_path, capsys):
    def run(content, *flags):
        path = tmp_path / "debts.csv"
        path.write_text(content, encoding="utf-8")
        return main(["check", str(path), *map(str, flags)]), *capsys.readouterr()

    return run


def test_it_shows_how_the_files_were_read(check, tmp_path):
    cash = tmp_path / "cash.csv"
    cash.write_text("entity;cash\nA;7\nZ;1\n")
    content = "Kunde;Payee;Amount;Due\nA;B;1.234;03/04/2030\n"
    flags = ["--column", "debtor=Kunde", "--decimal-mark", "comma", "--date-order", "dmy"]
    code, out, _ = check(content, *flags, "--currency", "eur", "--cash", cash)
    assert code == 0
    for shown in ("semicolons", "'Kunde' as debtor", "2030-04-03", "in all 1234.00", "EUR", "'Z'"):
        assert shown in out


def test_it_lists_every_problem_by_row(check):
    code, out, err = check("debtor,creditor,amount\n" + "A,B,x\nA,A,5\n" * 20)
    rows = [line.split(":")[0].strip() for line in out.splitlines() if line.startswith("  row ")]
    assert rows == [f"row {row}" for row in range(2, 42)]
    assert code == 2 and "40 problems" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--column", "debitor=A"], "Did you mean 'debtor'"),
        (["--column", "debtor"], "as in debtor=Buyer"),
        (["--decimals", "40"], "--decimals"),
        (["--encoding", "klingon"], "--encoding"),
        (["--encoding", "hex"], "--encoding"),
        (["--delimiter", "::"], "--delimiter"),
        (["--currency", "$"], "--currency"),
    ],
)
def test_bad_flags(check, flags, cause):
    code, _, err = check("debtor,creditor,amount\nA,B,5", *flags)
    assert code == 2 and cause in err
