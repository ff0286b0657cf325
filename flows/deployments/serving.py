"""Registering the deployments, and running what falls due."""

import asyncio
import datetime as dt
import signal
import sys
from contextlib import suppress
from typing import cast
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterTags
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner

from flows.deployments.catalogue import (
    booking_deployments,
    many_books_deployment,
    nightly_deployment,
    on_demand_deployments,
    release_deployment,
)
from flows.deployments.notifications import (
    TAG,
    crash_silent_runs,
    notification_block,
    set_night_alarms,
    set_release_alarm,
)
from flows.settings import Settings

_POLL_SECONDS = 3
_PAGE = 200


def register(settings: Settings, books: list[str]) -> Runner:
    """Put the books' deployments and automations on the server, and return their runner."""
    # Schedules stay on while nothing serves them, so that missed nights are seen and made up.
    runner = Runner(name="clearing", pause_on_shutdown=False, query_seconds=_POLL_SECONDS)
    served: set[UUID] = set()

    def add(deployment: RunnerDeployment) -> UUID:
        # Registering would otherwise resume a deployment that an operator has paused.
        with suppress(ObjectNotFound):
            deployment.paused = client.read_deployment_by_name(deployment.full_name).paused
        deployment_id = cast(UUID, runner.add_deployment(deployment))
        served.add(deployment_id)
        return deployment_id

    # A faulty schedule is refused here, before anything is registered.
    nights = {book: nightly_deployment(settings, book) for book in books}
    with get_client(sync_client=True) as client:
        slugs = {book: slug for book in books if (slug := settings.book(book).notify)}
        blocks = {book: notification_block(client, slug) for book, slug in slugs.items()}
        crash_silent_runs(client)
        for book in books:
            late_after = dt.timedelta(minutes=settings.book(book).late_after_minutes)
            nightly = add(nights[book])
            if not settings.book(book).cron:
                _drop_schedules(client, nightly)
            elif not _is_scheduled(client.read_deployment(nightly)):
                print(f"The nights of {book!r} are paused in Prefect.", file=sys.stderr)
            set_night_alarms(client, nightly, blocks.get(book), late_after)
            set_release_alarm(client, add(release_deployment(book)), blocks.get(book))
            for deployment in (*on_demand_deployments(settings, book), *booking_deployments(book)):
                add(deployment)
        if len(books) > 1:
            add(many_books_deployment(books))
        _unschedule_unserved(client, served)
    return runner


def run_until_stopped(runner: Runner) -> bool:
    """Run what falls due. Returns True after SIGTERM, and False if the server is lost."""
    previous_handler = signal.getsignal(signal.SIGTERM)
    stopped = True
    try:
        asyncio.run(runner.start())
    except* (RuntimeError, httpx.HTTPError):
        stopped = False
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return stopped


def _is_scheduled(deployment: DeploymentResponse) -> bool:
    """An operator can pause the whole deployment, or switch off its schedule."""
    return not deployment.paused and any(entry.active for entry in deployment.schedules)


def _drop_schedules(client: SyncPrefectClient, deployment: UUID) -> None:
    """Delete the deployment's schedules. Registering it without one would keep the old one."""
    for schedule in client.read_deployment_schedules(deployment):
        client.delete_deployment_schedule(deployment, schedule.id)


def _unschedule_unserved(client: SyncPrefectClient, served: set[UUID]) -> None:
    """Stop the nights of books that have left the configuration, or they would all be late.

    They are not paused, so that a pause is always an operator's and can be kept.
    """
    ours = DeploymentFilter(tags=DeploymentFilterTags(all_=[TAG]))
    offset = 0
    while page := client.read_deployments(deployment_filter=ours, limit=_PAGE, offset=offset):
        offset += len(page)
        for deployment in page:
            if _is_scheduled(deployment) and deployment.id not in served:
                _drop_schedules(client, deployment.id)
