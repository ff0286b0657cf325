"""The deployments: a set for each book, with forms that are filled in from its policy."""

from typing import Any, get_args

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.callables import ParameterSchema

from flows.deployments import approval, bookings, flows
from flows.deployments.cron import require_usable_cron
from flows.deployments.forms import plain_form
from flows.deployments.long_lists import split_long_lists
from flows.deployments.notifications import RELEASE_TAG, TAG
from flows.deployments.stress import stress
from flows.nightly.artifacts import artifact_key
from flows.service.job import book_policy, book_time_zone
from flows.settings import Settings
from graphops.errors import InputError
from graphops.policy import Objective, Policy
from graphops.shocks import Shocks

_FEWEST = [objective for objective in get_args(Objective) if objective.startswith("fewest")]
_FEWEST_TIME_LIMIT = 300.0
_DEFAULT_SHOCKS = Shocks(largest=10)
_LISTS_FIELD = "lists_from_policy_file"
_FORBIDDEN_IN_NAMES = set("/%&><")


def nightly_deployment(settings: Settings, book: str) -> RunnerDeployment:
    section = settings.book(book)
    zone = book_time_zone(section, book_policy(section))
    schedules = []
    if section.cron:
        try:
            require_usable_cron(section.cron, zone)
        except InputError as error:
            raise InputError(f"The book {book!r}: {error}") from None
        schedules.append(Cron(section.cron, timezone=zone, slug="night"))
    return _deployment(flows.nightly, book, {"book": book}, {"book": [book]}, schedules)


def on_demand_deployments(settings: Settings, book: str) -> list[RunnerDeployment]:
    policy = book_policy(settings.book(book))
    fewest = policy.divisible.model_copy(
        update={
            "objective": policy.objective if policy.objective in _FEWEST else _FEWEST[0],
            "time_limit": policy.time_limit or _FEWEST_TIME_LIMIT,
        }
    )
    # The form holds this book's policy, so it offers no other book.
    choices = {"book": [book]}
    values, fewest_values = _form_values(book, policy), _form_values(book, fewest)
    shocks, _ = split_long_lists(_DEFAULT_SHOCKS)
    fewest_choices = choices | {"Objective": _FEWEST}
    return [
        _deployment(flows.clearing, book, values, choices),
        _deployment(flows.what_if, book, values, choices),
        _deployment(flows.compression_only, book, {"book": book}, choices),
        _deployment(flows.fewest_non_cleared, book, fewest_values, fewest_choices),
        _deployment(stress, book, values | {"shocks": shocks}, choices),
    ]


def release_deployment(book: str) -> RunnerDeployment:
    return _deployment(approval.release, book, {"book": book}, {"book": [book]}, tag=RELEASE_TAG)


def booking_deployments(book: str) -> list[RunnerDeployment]:
    served: list[Flow[..., Any]] = [
        bookings.reconcile,
        bookings.confirm,
        bookings.cancel,
        bookings.reverse,
        bookings.resolve,
    ]
    return [_deployment(flow, book, {"book": book}, {"book": [book]}) for flow in served]


def many_books_deployment(books: list[str]) -> RunnerDeployment:
    return _deployment(flows.many_books, "all", {"books": books}, {"books": books})


def _form_values(book: str, policy: Policy) -> dict[str, Any]:
    """The policy's long lists are only named. The run reads them from the book's policy file."""
    short_policy, long_lists = split_long_lists(policy)
    values: dict[str, Any] = {"book": book, "policy": short_policy}
    if long_lists:
        values[_LISTS_FIELD] = list(long_lists)
    return values


def _deployment(
    flow: Flow[..., Any],
    name: str,
    parameters: dict[str, Any],
    choices: dict[str, list[str]],
    schedules: list[Schedule] | None = None,
    tag: str = TAG,
) -> RunnerDeployment:
    deployment = RunnerDeployment.from_flow(
        flow,
        artifact_key(name) if _FORBIDDEN_IN_NAMES & set(name) or name.endswith(".py") else name,
        schedules=schedules or [],
        parameters=parameters,
        tags=[tag],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    # Prefect derives the form from the function's signature, and has no argument for another.
    form = plain_form(flow.parameters.model_dump(), choices)
    if _LISTS_FIELD not in parameters:
        form["properties"].pop(_LISTS_FIELD, None)
    deployment._parameter_openapi_schema = ParameterSchema(**form)
    return deployment
