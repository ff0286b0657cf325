import datetime as dt

import pandas as pd
import pytest

from graphops.calendar import NEVER, Timetable
from graphops.errors import InputError
from graphops.policy import Calendar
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
    [("EUR", {}, ("TARGET",), 27), ("EUR", {"holidays": []}, (), 25), ("USD", {}, (), 25)],
)
def test_euros_follow_target_unless_holidays_are_given(currency, calendar, stored, day):
    ledger = ledger_of([("A", "B", 1)], currency=currency)
    verified = plan_of(ledger, start_date="2030-12-25", calendar=calendar)
    assert (verified.plan.policy.calendar.holidays, verified.dates[0].day) == (stored, day)
