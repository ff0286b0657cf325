"""Periods as business days, each with a settlement time."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.policy import MAX_PERIODS, Calendar, Policy, Timed

NEVER = 2**31
_YEARS_OF_HOLIDAYS = MAX_PERIODS // 200 + 1
# The longest plan must end before the calendar does.
_YEARS = range(1900, dt.MAXYEAR - _YEARS_OF_HOLIDAYS - 2)


@dataclass(frozen=True)
class Timetable:
    """The day of each period. Period 1 is the first business day on or after `start_date`."""

    calendar: Calendar
    start_date: dt.date

    def __post_init__(self) -> None:
        require_usual_year(self.start_date, "The start date")

    @classmethod
    def of(cls, policy: Policy) -> "Timetable":
        """A policy's timetable. Without a start date, it begins tomorrow in its time zone."""
        today = dt.datetime.now(time_zone(policy.calendar.time_zone)).date()
        return cls(policy.calendar, policy.start_date or today + dt.timedelta(days=1))

    def dates(self, periods: int) -> list[dt.date]:
        days = np.busday_offset(
            [self.start_date], np.arange(periods), "forward", busdaycal=self._days
        )
        return list(days.tolist())

    def settlement_times(self, periods: int) -> list[dt.datetime]:
        """When each period settles, in UTC."""
        zone = time_zone(self.calendar.time_zone)
        return [
            dt.datetime.combine(day, self.calendar.settlement_time, zone).astimezone(dt.UTC)
            for day in self.dates(periods)
        ]

    def arrival_periods(self, dates: "pd.Series[pd.Timestamp]", periods: "pd.Series[int]") -> Ints:
        """The first period on or after each date, 0 for a past one, and `periods` without one."""
        result = np.array(periods, dtype=np.int64)
        dated = dates.notna().to_numpy()
        days = dates.to_numpy("datetime64[D]")[dated]
        before = np.busday_count(self.start_date, days, busdaycal=self._days)
        result[dated] = np.where(days < np.datetime64(self.start_date), 0, before + 1)
        return result

    def due_periods(self, dates: "pd.Series[pd.Timestamp]") -> Ints:
        """The last period on or before each date, 1 when overdue, and `NEVER` without a date."""
        result = np.full(len(dates), NEVER, dtype=np.int64)
        dated = dates.notna().to_numpy()
        day_after = dates.to_numpy("datetime64[D]")[dated] + np.timedelta64(1, "D")
        result[dated] = np.maximum(
            np.busday_count(self.start_date, day_after, busdaycal=self._days), 1
        )
        return result

    def earliest_periods(self, due: "pd.Series[pd.Timestamp]", max_days_early: int | None) -> Ints:
        """The first period near enough to each due date. Set-off, 0, shares period 1's day."""
        if max_days_early is None:
            return np.zeros(len(due), np.int64)
        anytime = pd.Series(0, index=due.index)
        periods = self.arrival_periods(due - np.timedelta64(max_days_early, "D"), anytime)
        return np.where(periods > 1, periods, 0)

    def period_of(self, demand: Timed) -> int:
        """The period at whose close a deadline or milestone binds: 1 if its date is past."""
        return demand.period or int(
            self.due_periods(pd.Series([pd.Timestamp(str(demand.date))]))[0]
        )

    @property
    def _days(self) -> np.busdaycalendar:
        return _business_days(self.calendar.holidays or (), self.start_date.year)


def with_fixed_days(policy: Policy, currencies: Collection[str]) -> Policy:
    """Fix the start date and the holidays, so that a run's steps and later replays agree on them.

    Unless the policy gives holidays, a ledger with euros follows TARGET, and any other has none.
    """
    calendar = policy.calendar
    if calendar.holidays is None:
        holidays = ("TARGET",) if "EUR" in currencies else ()
        calendar = calendar.model_copy(update={"holidays": holidays})
    start_date = Timetable.of(policy).start_date
    return policy.model_copy(update={"start_date": start_date, "calendar": calendar})


def require_usual_year(day: dt.date, what: str) -> None:
    """Refuse a day so near an end of the calendar that counting days from it would overflow."""
    if day.year not in _YEARS:
        raise InputError(f"{what} {day} is not within the years {_YEARS[0]} to {_YEARS[-1]}.")


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"Unknown time zone {name!r}. Use a name such as Europe/Berlin.") from None


@cache
def _business_days(calendars: tuple[str, ...], first_year: int) -> np.busdaycalendar:
    years = range(first_year, first_year + _YEARS_OF_HOLIDAYS)
    closed = [day for name in calendars for day in _holidays(name, years)]
    return np.busdaycalendar(holidays=np.array(closed, dtype="datetime64[D]"))


def _holidays(name: str, years: range) -> list[dt.date]:
    import holidays

    if name.upper() == "TARGET":
        return list(holidays.financial_holidays("XECB", years=years))
    country, _, region = name.upper().partition("-")
    try:
        return list(holidays.country_holidays(country, subdiv=region or None, years=years))
    except NotImplementedError:
        raise InputError(
            f"Unknown holiday calendar {name!r}. Use TARGET, a country (DE) or a region (DE-BY)."
        ) from None
