import csv
import io
import json

import pytest

from flows.cli import main
from graphops.policy import Policy
from graphops.synthetic import paper_ledger
from graphops.verify import verify
from optim.analysis.explain import explain_plan
from optim.clearing import clear
from tests.support.builders import ledger_of


@pytest.fixture
def why(tmp_path, capsys):
    def run(debts, cash, *flags, code=0):
        (tmp_path / "owed.csv").write_text(f"debtor,creditor,amount\n{debts}")
        (tmp_path / "cash.csv").write_text(f"entity,cash\n{cash}")
        files = [str(tmp_path / "owed.csv"), "--cash", str(tmp_path / "cash.csv")]
        assert main(["why", *files, *flags]) == code
        return capsys.readouterr()

    return run


THREE_BANKS = ("A,B,30\nB,A,5\nB,C,20\nC,A,10", "A,10\nB,5\nC,5")
CHAIN = ("A,B,100\nB,C,90\nC,D,80", "A,40")


def explained(ledger, **settings):
    policy = Policy(**settings)
    return explain_plan(verify(clear(ledger, policy), ledger, policy)).set_index("entity")


def test_the_published_clearing_vectors(why):
    flags = ["--compression", "none", "--format"]
    rows = csv.DictReader(io.StringIO(why(*THREE_BANKS, *flags, "csv").out))
    assert [row["pays"] for row in rows] == ["25.00", "25.00", "10.00"]
    rows = json.loads(why(*THREE_BANKS, *flags, "json", "--cash-recovery", "0.4").out)
    assert [(row["pays"], row["wave"]) for row in rows] == [
        ("18.00", 1),
        ("20.00", 2),
        ("10.00", 0),
    ]


def test_the_overview_names_the_cascade_and_the_best_place_for_cash(why):
    text = why(*CHAIN, "--periods", "4").out
    assert "1 party must default: net worth is negative, by 60.00" in text
    assert "brings down 2 more, and 150.00 is never paid" in text
    lines = [line.split() for line in text.splitlines()]
    assert ["C", "B", "3", "10.00", "50.00", "80.00", "40.00", "40.00"] in lines
    assert lines[-3:] == [["A", "9.00"], ["B", "7.00"], ["C", "4.00"]]


def test_one_partys_story_follows_the_loss_to_its_source(why):
    text = why(*CHAIN, "--entity", "D").out
    assert "loses 40.00, most of all through C <- B <- A." in text
    assert "does not default" in text
    assert "Did you mean 'D'?" in why(*CHAIN, "--entity", "DD", code=2).err


def test_a_policy_that_cannot_be_met_is_explained_too(why, tmp_path):
    (tmp_path / "policy.toml").write_text("[constraints]\nfull_clearance = true\n")
    printed = why(*CHAIN, "--policy", str(tmp_path / "policy.toml"))
    assert "without those rules" in printed.err
    assert "1 party must default" in printed.out


def test_time_alone_can_leave_debts_unpaid(why):
    text = why("A,B,10\nB,C,10", "A,10", "--periods", "1").out
    assert "nobody must default" in text
    assert "waits for time" in text


def test_flags_that_do_not_go_together(why, capsys):
    assert "not both" in why(*CHAIN, "--book", "one", code=2).err
    assert "from 0 to 1" in why(*CHAIN, "--receipt-recovery", "2", code=2).err
    assert main(["why", "--periods", "3"]) == 2
    assert "need a file" in capsys.readouterr().err


def test_the_worth_of_cash_is_the_fall_in_cost_that_it_brings():
    debts = [("A", "B", 10_000), ("B", "C", 9_000), ("B", "D", 500, {"weight": 3.0})]
    cash, policy = {"A": 4_000, "B": 100, "C": 0}, Policy(periods=5, gap=1e-6)
    values = explained(ledger_of(debts, cash), periods=5, gap=1e-6)["cash_value"]
    before = clear(ledger_of(debts, cash), policy).currencies["EUR"].objective
    for name, amount in cash.items():
        after = clear(ledger_of(debts, cash | {name: amount + 100}), policy).currencies["EUR"]
        assert values[name] == pytest.approx(before - after.objective, abs=0.01)


def test_answers_are_for_what_set_off_and_holds_leave():
    debts = [("A", "B", 50), ("B", "A", 30), ("A", "C", 99, {"hold": True})]
    row = explained(ledger_of(debts, {"A": 5})).loc["A"]
    assert (row["owes_minor"], row["net_worth_minor"], row["pays_minor"]) == (20, -15, 5)


def test_49_must_default_in_the_papers_reduction():
    assert (explained(paper_ledger("reduction"))["wave"] == 1).sum() == 49


def test_a_default_that_spreads_to_nobody(why):
    assert "brings down nobody else, and 60.00 is never paid" in why("A,B,100", "A,40").out
