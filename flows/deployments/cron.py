"""Cron schedules in a time zone."""

import datetime as dt

from cronsim import CronSim, CronSimError

from graphops.calendar import time_zone
from graphops.errors import InputError

_CRON_FIELDS = 5
_SECOND = dt.timedelta(seconds=1)


def last_due(cron: str, zone: str, now: dt.datetime) -> dt.datetime:
    """The last time that the schedule named, up to and including `now`."""
    try:
        if len(cron.split()) == _CRON_FIELDS:
            after = (now.replace(microsecond=0) + _SECOND).astimezone(time_zone(zone))
            return next(CronSim(cron, after, reverse=True)).astimezone(dt.UTC)
    except (CronSimError, StopIteration):
        pass
    raise InputError(
        f"{cron!r} is no usable cron schedule. Give minute, hour, day, month and weekday, "
        "such as '0 22 * * 1-5'."
    )
