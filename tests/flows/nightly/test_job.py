import datetime as dt

import pytest

from flows.cli import main
from flows.nightly.artifacts import artifact_key
from flows.service.job import nightly_job
from flows.settings import load_settings


def utc(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


def configure(home, section, policy=""):
    home.mkdir()
    (home / "policy.toml").write_text(policy)
    (home / "config.toml").write_text(f"[books.trade]\npolicy = 'policy.toml'\n{section}")


@pytest.mark.parametrize(
    ("scheduled", "now", "business_date", "start_date"),
    [
        # 22:00 in New York, when the date in UTC is the next one.
        ("2030-01-08 03:00", "2030-01-08 03:00", "2030-01-07", "2030-01-08"),
        # Late, but before the day's settlement at noon there, and then after it.
        ("2030-01-08 03:00", "2030-01-08 16:59", "2030-01-07", "2030-01-08"),
        ("2030-01-08 03:00", "2030-01-08 17:00", "2030-01-07", "2030-01-09"),
        ("2030-01-08 03:00", "2030-01-11 20:00", "2030-01-07", "2030-01-12"),
    ],
)
def test_the_business_date_is_the_scheduled_one_and_no_payment_lies_in_the_past(
    scheduled, now, business_date, start_date, own_home
):
    configure(own_home, "out = 'plans'", "[calendar]\ntime_zone = 'America/New_York'")
    job = nightly_job(load_settings(), "trade", utc(scheduled), utc(now))
    assert (str(job.business_date), str(job.policy.start_date)) == (business_date, start_date)
    assert job.out == own_home / "plans" / business_date


def test_a_books_files_are_read_with_its_options_from_beside_the_configuration(own_home):
    configure(
        own_home,
        "liabilities = 'debts.csv'\ninput = { decimal_mark = 'comma', currency = 'KWD' }\n"
        "export = { accounts = 'accounts.csv' }",
    )
    (own_home / "debts.csv").write_text("debtor;creditor;amount\nA;B;1,234\n")
    job = nightly_job(load_settings(), "trade", utc("2030-01-07"), utc("2030-01-07"))
    assert job.read({}, {}).ledger.liabilities["amount_minor"].tolist() == [1234]
    assert job.export.accounts == own_home / "accounts.csv"


def test_a_night_that_replaces_only_cash_withdraws_no_invoice(own_home):
    configure(own_home, "cash = 'cash.csv'\nreplace = true")
    job = nightly_job(load_settings(), "trade", utc("2030-01-07"), utc("2030-01-07"))
    assert (job.replace_liabilities, job.replace_cash) == (False, True)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("time_zone = 'Mars/Olympus'", "Mars/Olympus"),
        ("export = { exel = true }", "Did you mean 'excel'"),
        ("input = { date_order = 'sideways' }", "date_order"),
    ],
)
def test_serve_refuses_a_faulty_night_before_it_starts_a_server(section, cause, own_home, capsys):
    configure(own_home, section)
    assert main(["serve"]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name for path in own_home.iterdir()} == {"config.toml", "policy.toml"}


def test_books_that_read_alike_keep_their_own_artifacts():
    keys = {artifact_key(book) for book in ("a-b", "A-B", "a b", "a/b", "東京", "京都")}
    assert len(keys) == 6
    assert set("".join(keys)) <= set("abcdefghijklmnopqrstuvwxyz0123456789-")
