"""Alarms for dead, failed and late runs. They are automations, so Prefect's server raises them."""

import datetime as dt
from collections.abc import Set
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import StateType
from prefect.events.actions import ChangeFlowRunState, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.events.schemas.events import ResourceSpecification
from prefect.exceptions import ObjectNotFound

from graphops.errors import InputError

TAG = "clearing"
# Releases are kept from `crash_silent_runs`. The server has been seen to overlook the event that
# ends a run's heartbeats. That leaves an ended run unharmed, but would crash a waiting one.
RELEASE_TAG = "clearing-release"
# The state of a release whose approval no longer holds.
VOID = "Void"
# Five heartbeats.
_SILENCE = dt.timedelta(minutes=5)
_UNSUCCESSFUL = {"Failed", "Crashed", "TimedOut", "Cancelled"}
_ENDED = {*_UNSUCCESSFUL, "Completed", "Skipped"}
_RUN = "{{ flow.name }}/{{ deployment.name }}, due at {{ flow_run.expected_start_time }},"
_LINK = "{{ flow_run|ui_url }}"


def crash_silent_runs(client: SyncPrefectClient) -> None:
    """Have the server mark our runs as crashed once their process stops sending heartbeats."""
    trigger = _trigger(
        f"prefect.tag.{TAG}",
        after={"Pending", "Submitting", "Running", "heartbeat"},
        expect={"*"},
        within=_SILENCE,
    )
    crash = ChangeFlowRunState(
        name=None, state=StateType.CRASHED, message="The run's process has died.", force=False
    )
    _install(client, AutomationCore(name=f"{TAG}: dead runs", trigger=trigger, actions=[crash]))


def notification_block(client: SyncPrefectClient, slug: str) -> UUID:
    """The id of the block that `block-type/name` names."""
    block_type, _, name = slug.partition("/")
    try:
        block = client.read_block_document_by_name(name or "-", block_type, include_secrets=False)
    except ObjectNotFound:
        raise InputError(
            f"Prefect has no block {slug!r}. Create it under Blocks in the Prefect UI, and name "
            "it by type and name, such as slack-webhook/treasury."
        ) from None
    if not block.block_schema or "notify" not in block.block_schema.capabilities:
        raise InputError(f"The Prefect block {slug!r} cannot send notifications.")
    return block.id


def set_night_alarms(
    client: SyncPrefectClient, deployment: UUID, block: UUID | None, late_after: dt.timedelta
) -> None:
    """Notify the block of runs that fail or end late. Without a block, remove those alarms."""
    resource = f"prefect.deployment.{deployment}"
    alarms = {
        "failed": (
            _trigger(resource, expect=_UNSUCCESSFUL),
            "has not succeeded. {{ flow_run.state.message }}",
        ),
        # A run that nothing serves turns Late, and one that is served turns Pending.
        "late": (
            _trigger(resource, after={"Late", "Pending"}, expect=_ENDED, within=late_after),
            "has not ended yet. Its state is {{ flow_run.state.name }}.",
        ),
    }
    for kind, (trigger, text) in alarms.items():
        name = f"{TAG}: {kind} nights of {deployment}"
        _set_alarm(client, name, trigger, block, kind, f"{_RUN} {text}")


def set_release_alarm(client: SyncPrefectClient, deployment: UUID, block: UUID | None) -> None:
    """Notify the block of a release that fails, times out or is void: its approver has left."""
    trigger = _trigger(f"prefect.deployment.{deployment}", expect={"Failed", "Crashed", VOID})
    text = f"{_RUN} has not succeeded. {{{{ flow_run.state.message }}}}"
    _set_alarm(client, f"{TAG}: failed releases of {deployment}", trigger, block, "release", text)


def _set_alarm(
    client: SyncPrefectClient,
    name: str,
    trigger: EventTrigger,
    block: UUID | None,
    kind: str,
    text: str,
) -> None:
    if block is None:
        for automation in client.read_automations_by_name(name):
            client.delete_automation(automation.id)
        return
    send = SendNotification(
        block_document_id=block,
        subject=f"Clearing {kind}: {{{{ deployment.name }}}}",
        body=f"{text}\n{_LINK}",
    )
    _install(client, AutomationCore(name=name, trigger=trigger, actions=[send]))


def _trigger(
    related: str,
    *,
    expect: Set[str],
    after: Set[str] = frozenset(),
    within: dt.timedelta = dt.timedelta(0),
) -> EventTrigger:
    """A trigger on a run's `expect` events. With `after`, it fires if none follows in time."""
    return EventTrigger(
        match=ResourceSpecification({"prefect.resource.id": "prefect.flow-run.*"}),
        match_related=ResourceSpecification({"prefect.resource.id": related}),
        for_each={"prefect.resource.id"},
        after={f"prefect.flow-run.{event}" for event in after},
        expect={f"prefect.flow-run.{event}" for event in expect},
        posture=Posture.Proactive if after else Posture.Reactive,
        within=within,
    )


def _install(client: SyncPrefectClient, automation: AutomationCore) -> None:
    """Create or update the automation. An equal one is left alone, to keep the runs it watches."""
    existing = client.read_automations_by_name(automation.name)
    if not existing:
        client.create_automation(automation)
    elif _behaviour(existing[0]) != _behaviour(automation):
        client.update_automation(existing[0].id, automation)


def _behaviour(automation: AutomationCore) -> object:
    return automation.model_dump(include={"trigger", "actions"})
