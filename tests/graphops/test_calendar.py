import datetime as dt

import pandas as pd
import pytest

from graphops.calendar import NEVER, Timetable, with_fixed_days
from graphops.errors import InputError
from graphops.policy import Calendar, Policy
from tests.support.builders import ledger_of
from tests.support.plans import plan_of

MAUNDY_THURSDAY = dt.date(2027, 3, 25)


def test_periods_skip_holidays_and_follow_summer_time():
    calendar = Calendar(time_zone="Europe/Berlin", settlement_time=dt.time(16), holidays=["TARGET"])
    times = Timetable(calendar, MAUNDY_THURSDAY).settlement_times(2)
    assert [time.isoformat() for time in times] == [
        "2027-03-25T15:00:00+00:00",
        "2027-03-30T14:00:00+00:00",
    ]


def test_a_region_has_its_own_holidays():
    epiphany = dt.date(2027, 1, 6)
    assert Timetable(Calendar(holidays=["DE"]), epiphany).dates(1) == [epiphany]
    assert Timetable(Calendar(holidays=["de-by"]), epiphany).dates(1) == [dt.date(2027, 1, 7)]


def test_a_weekend_date_is_due_on_friday_and_arrives_on_monday():
    timetable = Timetable(Calendar(), MAUNDY_THURSDAY)
    dates = pd.Series(pd.to_datetime(["2027-03-01", "2027-03-25", "2027-03-27", None]))
    assert timetable.due_periods(dates).tolist() == [1, 1, 2, NEVER]
    assert timetable.arrival_periods(dates, pd.Series([0, 0, 0, 7])).tolist() == [0, 1, 3, 7]


@pytest.mark.parametrize("calendar", [Calendar(time_zone="Berlin"), Calendar(holidays=["Mars"])])
def test_unknown_names_are_refused(calendar):
    with pytest.raises(InputError, match="Unknown"):
        Timetable(calendar, MAUNDY_THURSDAY).settlement_times(1)


@pytest.mark.parametrize(
    ("currency", "calendar", "stored", "day"),
    [
        ("EUR", {}, ("TARGET",), 27),
        ("EUR", {"holidays": []}, (), 25),
        ("USD", {}, ("USD",), 26),
        ("XXX", {}, (), 25),
    ],
)
def test_a_currency_has_its_closing_days_unless_others_are_given(currency, calendar, stored, day):
    ledger = ledger_of([("A", "B", 1)], currency=currency)
    verified = plan_of(ledger, start_date="2030-12-25", calendar=calendar)
    assert (verified.plan.policy.calendar.holidays, verified.dates[0].day) == (stored, day)


@pytest.mark.parametrize(
    ("name", "closed", "then"),
    [
        ("USD", "2027-01-18", "2027-01-19"),
        ("GB", "2027-03-29", "2027-03-30"),
        ("GB", "2027-08-30", "2027-08-31"),
        ("CH", "2029-01-02", "2029-01-03"),
        ("CH", "2027-05-17", "2027-05-18"),
        ("SE", "2027-06-25", "2027-06-28"),
        ("SE", "2027-12-24", "2027-12-27"),
        ("JP", "2029-01-02", "2029-01-04"),
        ("JP", "2029-12-31", "2030-01-04"),
        ("DK", "2027-05-07", "2027-05-10"),
        ("DK", "2028-06-05", "2028-06-06"),
        ("PLN", "2027-05-03", "2027-05-04"),
    ],
)
def test_a_day_on_which_banks_close_is_skipped(name, closed, then):
    policy = with_fixed_days(Policy(start_date=closed, calendar={"holidays": [name]}), ["EUR"])
    assert str(Timetable.of(policy).dates(1)[0]) == then


def test_a_day_is_skipped_if_any_of_the_currencies_cannot_move():
    policy = with_fixed_days(Policy(start_date="2027-05-28"), ["USD", "EUR", "SEK"])
    assert policy.calendar.holidays == ("TARGET", "SEK", "USD")
    assert list(map(str, Timetable.of(policy).dates(2))) == ["2027-05-28", "2027-06-01"]


def test_a_stored_plan_keeps_the_days_that_its_country_meant():
    midsummer_eve = dt.date(2027, 6, 25)
    assert Timetable(Calendar(holidays=["SE"]), midsummer_eve).dates(1) == [midsummer_eve]
