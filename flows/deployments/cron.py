"""Cron schedules, read by the code with which the Prefect server schedules them."""

import asyncio
import datetime as dt

from prefect.client.schemas.schedules import CronSchedule

from graphops.errors import InputError

_CRON_FIELDS = 5
_SECOND = dt.timedelta(seconds=1)
# From one minute to 16 years, which holds a 29 February.
_LOOK_BACK = [dt.timedelta(minutes=2**power) for power in range(24)]


def require_usable_cron(cron: str, zone: str) -> None:
    """Refuse a schedule that Prefect would refuse, or that never falls due."""
    # Prefect takes a sixth field for seconds, where other schedulers put them first.
    if len(cron.split()) <= _CRON_FIELDS:
        try:
            if last_due(CronSchedule(cron=cron, timezone=zone), dt.datetime.now(dt.UTC)):
                return
        except ValueError:
            pass
    raise InputError(
        f"{cron!r} is no usable cron schedule. Give minute, hour, day, month and weekday, "
        "such as '0 22 * * 1-5'."
    )


def last_due(schedule: CronSchedule, now: dt.datetime) -> dt.datetime | None:
    """The last time that the schedule fell due, up to and including `now`."""
    # The server's modules take a second to import, and most runs never get here.
    from prefect.server.schemas.schedules import CronSchedule as ServerSchedule

    get_dates = ServerSchedule(**schedule.model_dump()).get_dates
    # Prefect only counts forwards, and gives at most 1,000 times at once.
    for span in _LOOK_BACK:
        start, last = now - span, None
        while start <= now and (times := asyncio.run(get_dates(start=start, end=now))):
            last = dt.datetime.fromtimestamp(times[-1].timestamp(), dt.UTC)
            start = last + _SECOND
        if last:
            return last
    return None
