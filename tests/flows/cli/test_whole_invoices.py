"""`clearing init`, and whole invoices, least transfers and gross parties in folders and books."""

from pathlib import Path

import pytest
from schwifty import IBAN

from flows.cli import main
from flows.deployments.forms import plain_form
from flows.service import stress
from flows.service.job import book_policy
from flows.settings import load_settings
from graphops.policy import Policy
from tests.support.books import caller_of
from tests.support.plans import csv_rows
from tests.support.treasury import INVOICES, MON, TUE

ROWS = "R1,A,B,900", "R2,A,B,80", "R3,A,B,30", "R4,B,A,60", "R5,A,C,2"
RULES = "[constraints]", "whole_invoices = true", "min_transfer = [{ amount = 5 }]"
PARTIES = "entity,netting", "B,gross"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("CLEARING_CONFIG", str(tmp_path / "etc" / "config.toml"))
    return tmp_path / "etc" / "config.toml"


def test_init_adds_books_and_replaces_nothing(config, capsys):
    assert main(["init", "group"]) == 0
    first = config.read_text()
    assert main(["init", '../cycle "2"', "--monthly"]) == 0
    assert config.read_text().startswith(first)
    daily, monthly = load_settings().books.values()
    for book in (daily, monthly):
        assert book.policy.parent.parent == config.parent / "books"
        assert all(path.is_dir() for path in (book.liabilities, book.inbox, book.outbox, book.out))
        assert book_policy(book).constraints.whole_invoices
    assert book_policy(daily).costs.per_transfer
    assert book_policy(monthly).settlement.mode == "centre"
    both = config.read_text()
    assert main(["init", "group"]) == 2
    assert main(["init", "other", "--folder", str(daily.policy.parent)]) == 2
    assert capsys.readouterr().err.count("already. Nothing was changed.") == 2
    assert config.read_text() == both


def test_the_form_takes_a_cut_off_as_text():
    rules = Policy.model_json_schema()["$defs"]["Constraints"]
    field = plain_form(rules, {})["properties"]["due_by"]
    assert (field["type"], field.get("format"), field.get("const")) == ("string", None, None)


def test_a_folder_keeps_the_shares_and_who_is_gross(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, lines in {
        "debts.csv": ("id,debtor,creditor,amount", *ROWS),
        "cash.csv": ("entity,cash", "A,50", "B,60"),
        "parties.csv": PARTIES,
        "rules.toml": RULES,
    }.items():
        Path(name).write_text("\n".join(lines))
    inputs = ["debts.csv", "--cash", "cash.csv"]
    more = ["--parties", "parties.csv", "--policy", "rules.toml", "--excel", "--statements"]
    assert main(["solve", *inputs, *more, "--periods", "2", "--out", "plan"]) == 0
    assert "'A' owes 'C' 2.00" in capsys.readouterr().out
    statement = Path("plan/statement.csv")
    periods = {row["id"]: int(row["period"]) for row in csv_rows(statement)}
    assert periods == {"R1": 0, "R2": 2, "R3": 1, "R4": 1, "R5": 0}
    assert [row["kind"] for row in csv_rows(Path("plan/exceptions.csv"))] == ["below-min-transfer"]
    assert main(["verify", "plan", *inputs]) == 0
    statement.write_text(statement.read_text().replace("0.00,2,", "0.00,1,"))
    assert main(["verify", "plan", *inputs]) == 1


def test_a_gross_party_that_is_spelt_in_another_way_is_noted(tmp_path, capsys):
    (debts := tmp_path / "debts.csv").write_text("debtor,creditor,amount\nAsh Ltd,Birch,5")
    (parties := tmp_path / "parties.csv").write_text("entity,netting\nASH,gross\nBirch,gross")
    assert main(["check", str(debts), "--parties", str(parties)]) == 0
    assert "none of these invoices: 'ASH' (is it 'Ash Ltd'?).\n" in capsys.readouterr().out


def test_an_analysis_of_a_book_knows_who_is_gross(treasury, store):
    treasury.load(*ROWS, flags=["--parties", treasury.write("parties.csv", *PARTIES)])
    snapshot = stress.pull(caller_of(store), treasury.book, Policy())
    assert snapshot.ledger.netting.gross == ["B"]


def test_a_release_keeps_to_the_planned_invoices(treasury):
    treasury.load(*ROWS[:3], cash=["A,50"])
    treasury.plan(constraints={"whole_invoices": True})
    treasury.release()
    assert treasury.in_flight == {"R3": 30}
    treasury("confirm", "latest", "--period", 1)
    assert (treasury.open["R1"], treasury.open["R2"], treasury.open.get("R3", 0)) == (900, 80, 0)


@pytest.mark.slow
def test_the_nights_list_what_is_stranded_until_it_is_paid(treasury, prefect_client):
    files = treasury.files(*ROWS, cash=["A,50", "B,60"])
    policy = "--policy", treasury.write("rules.toml", *RULES)
    parties = "--parties", treasury.write("parties.csv", *PARTIES)
    assert "R1 (A to B) 900.00" in treasury.night(MON, *files, *policy, *parties, periods=2)
    assert [(x["kind"], x["amount"]) for x in treasury.exceptions] == [
        ("below-min-transfer", "2.00")
    ]
    treasury.release()
    assert treasury.in_flight == {"R3": 30, "R4": 60}
    treasury("confirm", "latest", "--period", 1)
    treasury.load("R6,A,C,3", cash=["A,85"])
    treasury.night(TUE, *policy)
    treasury.release()
    assert (treasury.in_flight, treasury.exceptions) == ({"R2": 80, "R5": 2, "R6": 3}, [])


def test_no_set_off_is_booked_for_a_party_that_has_become_gross(treasury):
    treasury.load(*ROWS, cash=["A,50"])
    treasury.plan()
    treasury.load(*ROWS, flags=["--parties", treasury.write("parties.csv", *PARTIES)])
    assert "'B' has become gross" in treasury.release(code=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "sent", "in_flight"),
    [([], [110], {"R2": 80, "R3": 30}), (["--monthly"], [170], {"R2": 80, "R3": 30, "R4": 60})],
)
def test_a_new_book_pays_what_is_due_and_keeps_its_buffer(
    treasury, config, prefect_client, flags, sent, in_flight
):
    assert main(["init", treasury.book, *flags, "--folder", "."]) == 0
    due = {"R1,A,B,900": "03-01", "R2,A,B,80": "03-01", "R3,A,B,30": "03-05"}
    due |= {"R4,A,C,60": "03-28", "R5,A,C,5": "04-20"}
    rows = (f"{row},EUR,2030-{day}" for row, day in due.items())
    treasury.write("exports/open.csv", f"{INVOICES},currency,due_date", *rows)
    treasury.write("cash.csv", "entity,currency,cash", "A,EUR,950")
    with Path("accounts.csv").open("a") as accounts:
        accounts.write(f"Netting centre,{IBAN.generate('DE', '37040044', '77')}\n")
    assert "R1 (A to B) 900.00" in treasury("run", "--nightly", "--business-date", MON)
    treasury("release", "latest", "--period", 1)
    assert [each.amount for each in treasury.sent("bank/out")] == sent
    assert treasury.in_flight == in_flight
