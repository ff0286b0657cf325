import datetime as dt

import pytest
from prefect.client.schemas.schedules import CronSchedule

from flows.deployments.cron import last_due, require_usable_cron
from graphops.errors import InputError


def utc(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("cron", "now", "due"),
    [
        ("0 22 * * 1-5", "2030-01-07 21:00:00", "2030-01-07 21:00"),
        ("0 22 * * 1-5", "2030-01-07 20:59:59.5", "2030-01-04 21:00"),
        ("0 22 * * 1-5", "2030-04-01 20:30", "2030-04-01 20:00"),
        # There is no 02:30 on this night, and Prefect runs it at 03:30.
        ("30 2 * * *", "2030-03-31 12:00", "2030-03-31 01:30"),
        # There are two on this one, and it runs the first.
        ("30 2 * * *", "2030-10-27 12:00", "2030-10-27 00:30"),
        ("0 0 29 2 *", "2031-12-01 00:00", "2028-02-28 23:00"),
        # More times than Prefect gives at once.
        ("* * 1 1 *", "2030-02-01 00:00", "2030-01-01 22:59"),
        ("@daily", "2030-01-07 12:00", "2030-01-06 23:00"),
    ],
)
def test_the_last_night_due_is_the_one_that_prefect_schedules(cron, now, due):
    require_usable_cron(cron, "Europe/Berlin")
    assert last_due(CronSchedule(cron=cron, timezone="Europe/Berlin"), utc(now)) == utc(due)


@pytest.mark.parametrize(
    "cron", ["nightly", "0 0 22 * * *", "0 22 30 2 *", "0 22 LW * *", "0 22 * * 5L", "R 22 * * *"]
)
def test_a_schedule_that_prefect_would_refuse_or_never_run_is_refused(cron):
    with pytest.raises(InputError, match="no usable cron"):
        require_usable_cron(cron, "UTC")
