"""Periods as business days, each with a settlement time."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.money import iso_decimals
from graphops.policy import MAX_PERIODS, Calendar, Policy, Timed

NEVER = 2**31
_YEARS_OF_HOLIDAYS = MAX_PERIODS // 200 + 1
# The longest plan must end before the calendar does.
_YEARS = range(1900, dt.MAXYEAR - _YEARS_OF_HOLIDAYS - 2)


class _System(NamedTuple):
    """A payment system's closing days: a `calendar` of `holidays`, in these `categories`.

    It also closes on the `days` of each year, and so many days `after_easter`.
    """

    calendar: str
    categories: tuple[str, ...] = ("public",)
    days: tuple[tuple[int, int], ...] = ()
    after_easter: tuple[int, ...] = ()


_EVES = (12, 24), (12, 31)
# Any other currency follows its country's public holidays.
_SYSTEMS = {
    "EUR": _System("XECB"),
    "USD": _System("XFED"),
    "GBP": _System("GB-ENG"),
    "CHF": _System("CH-ZH", days=((1, 2),)),
    "SEK": _System("SE", ("public", "de_facto")),
    "JPY": _System("JP", ("public", "bank")),
    "DKK": _System("DK", days=((6, 5), *_EVES), after_easter=(40,)),
    "NOK": _System("NO", days=_EVES[:1]),
    "CAD": _System("CA", ("government",)),
    "AUD": _System("AU-NSW"),
}
_OF_COUNTRY = {code[:2]: code for code in _SYSTEMS if code != "EUR"}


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

    Unless the policy gives holidays, a day is skipped if the system of any currency is closed.
    A country is stored as its currency, since stored plans mean its public holidays by its name.
    """
    names = policy.calendar.holidays
    if names is None:
        names = tuple("TARGET" if x == "EUR" else x for x in sorted(currencies) if _system(x))
    holidays = tuple(_OF_COUNTRY.get(name.upper(), name) for name in names)
    calendar = policy.calendar.model_copy(update={"holidays": holidays})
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


@cache
def _system(currency: str) -> _System | None:
    if currency in _SYSTEMS or iso_decimals(currency) is None:
        return _SYSTEMS.get(currency)
    import holidays

    return _System(currency[:2]) if currency[:2] in holidays.list_supported_countries() else None


def _holidays(name: str, years: range) -> list[dt.date]:
    import holidays

    system = _system("EUR" if name.upper() == "TARGET" else name.upper()) or _System(name.upper())
    if system.calendar in ("XECB", "XFED"):
        return list(holidays.financial_holidays(system.calendar, years=years))
    country, _, region = system.calendar.partition("-")
    try:
        closed = holidays.country_holidays(
            country, subdiv=region or None, years=years, categories=system.categories
        )
    except NotImplementedError:
        raise InputError(
            f"Unknown holiday calendar {name!r}. Use TARGET, a currency (USD), a country (DE) or a "
            "region (DE-BY)."
        ) from None
    fixed = (dt.date(year, *day) for year in years for day in system.days)
    moving = (
        (pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date() + dt.timedelta(days)
        for year in years
        for days in system.after_easter
    )
    return [*closed, *fixed, *moving]
