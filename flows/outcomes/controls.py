"""The outcomes of the use cases about users, controls and requests."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.payments import Released
from graphops.bookkeeping.control_records import RequestContent, RequestedRelease, User
from graphops.bookkeeping.records import Event


@dataclass(frozen=True)
class Invited:
    """The `link` works once, and is shown only here."""

    change: Change
    user: User
    link: str = field(repr=False)
    expires: dt.datetime


@dataclass(frozen=True)
class Disabled:
    """`requests` are the open ones that have lost the user's approval."""

    change: Change
    user: User
    requests: tuple[str, ...]


@dataclass(frozen=True)
class Controlled:
    """How many users must approve each of the book's releases. Only setting it is a `change`."""

    book: str
    approvals: int
    change: Change | None = None


@dataclass(frozen=True)
class ShownRequest:
    """`changes` are what people have done to the book since the release before this request."""

    book: str
    request: RequestedRelease
    content: RequestContent
    changes: tuple[Event, ...]
    decimals: Mapping[str, int]


@dataclass(frozen=True)
class Answered:
    """The request after an answer. Only the last approval has `released` it.

    `paths` are the bank files that this answer wrote.
    """

    change: Change
    request: RequestedRelease
    released: Released | None = None
    paths: tuple[Path, ...] = ()
