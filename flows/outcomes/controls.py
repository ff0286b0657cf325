"""The outcomes of the use cases about users, controls and requests."""

import datetime as dt
from dataclasses import dataclass, field

from flows.outcomes.change import Change
from graphops.bookkeeping.control_records import User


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
