"""Catching up after missed nights: only the last night that was due is run."""

import datetime as dt
from typing import cast

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import (
    DeploymentFilter,
    DeploymentFilterId,
    FlowRunFilter,
    FlowRunFilterExpectedStartTime,
)
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.context import FlowRunContext
from prefect.states import Scheduled

from flows.deployments.cron import last_due

CATCH_UP = "catch-up"
# A run that is less late is never skipped. A frequent schedule on a busy machine could skip all.
_MISSED_AFTER = dt.timedelta(minutes=10)


def hand_over_if_overtaken(now: dt.datetime) -> dt.datetime | None:
    """If a later night than the current run's is due, return its time. Otherwise return None.

    That night gets a run if it has none: a Prefect server that is down schedules nothing.
    """
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if not (context and run and run.deployment_id and run.expected_start_time):
        return None
    if not _is_scheduled_night(run) or now - run.expected_start_time < _MISSED_AFTER:
        return None
    client = cast(SyncPrefectClient, context.client)
    deployment = client.read_deployment(run.deployment_id)
    due = max(_last_due_times(deployment, now), default=run.expected_start_time)
    if due <= run.expected_start_time:
        return None
    if not _has_night_at(client, deployment, due):
        client.create_flow_run_from_deployment(
            deployment.id,
            state=Scheduled(scheduled_time=due),
            tags=[CATCH_UP],
            idempotency_key=f"{CATCH_UP} {deployment.id} {due.isoformat()}",
        )
    return due


def _is_scheduled_night(run: FlowRun) -> bool:
    """Whether the schedule made this run. One that a person started is never skipped."""
    return run.auto_scheduled or CATCH_UP in run.tags


def _last_due_times(deployment: DeploymentResponse, now: dt.datetime) -> list[dt.datetime]:
    times = [
        last_due(entry.schedule, now)
        for entry in deployment.schedules
        if entry.active and isinstance(entry.schedule, CronSchedule)
    ]
    return [time for time in times if time]


def _has_night_at(
    client: SyncPrefectClient, deployment: DeploymentResponse, due: dt.datetime
) -> bool:
    runs = client.read_flow_runs(
        deployment_filter=DeploymentFilter(id=DeploymentFilterId(any_=[deployment.id])),
        flow_run_filter=FlowRunFilter(
            expected_start_time=FlowRunFilterExpectedStartTime(after_=due, before_=due)
        ),
    )
    return any(map(_is_scheduled_night, runs))
