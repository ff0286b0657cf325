"""The records of a book's controls: its users, and their requests for releases."""

import datetime as dt
from typing import Literal, NamedTuple

from graphops.bookkeeping.records import Role

UserRole = Literal["treasurer", "approver", "auditor", "party"]
RequestStatus = Literal["requested", "sent", "declined", "void"]


RESTORED = "The book has been restored from a backup."


class User(NamedTuple):
    """A person who works in one book. `parties` are those for which a party's user speaks.

    `added_by` is an event. A user who is disabled and added again has a later one, and no token or
    login of the earlier one counts for it. `invited_by` is the event of the last invitation.
    """

    name: str
    role: UserRole
    added_by: int
    parties: tuple[str, ...] = ()
    email: str = ""
    is_disabled: bool = False
    invited_by: int = 0
    tokens: int = 0


class Outlet(NamedTuple):
    """The accounts file, folder and version that a release was given in place of the book's own."""

    accounts: str = ""
    encoding: str = ""
    folder: str = ""
    pain_version: Literal["", "09", "03"] = ""


BOOKS_OWN = Outlet()


class RequestedRelease(NamedTuple):
    """A release that waits for `approvals_needed` users, and is void after its `last_day`.

    `raised_by` and `ended_by` are events, and `after_release` the last one that had sent anything.
    `reason` says why it was declined or is void.
    """

    id: str
    run_id: str
    period: int
    date: dt.date
    last_day: dt.date
    asked_by: str
    asked_at: str
    approvals_needed: int
    raised_by: int
    status: RequestStatus = "requested"
    is_of_latest_plan: bool = True
    after_release: int = 0
    outlet: Outlet = BOOKS_OWN
    approved_by: tuple[str, ...] = ()
    reason: str = ""
    ended_by: int = 0


class RequestedPayment(NamedTuple):
    """A payment as a request fixes it. The accounts are JSON, and empty for one made by hand.

    One that `is_written_again` was released before, and only its file would be new.
    """

    id: str
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    date: dt.date
    role: Role
    remittance: str
    payer_account: str
    payee_account: str
    file: str
    is_written_again: bool


class AccountChange(NamedTuple):
    """An account of a request, as JSON. `old` is the one last used, and empty for a new party."""

    party: str
    currency: str
    old: str
    new: str


class RequestContent(NamedTuple):
    """What a request would send and book. It is written once, and never changes.

    `set_offs` and `netted` have a currency, a count and an amount in minor units. `invoices` are
    all that it pays, nets or sets off. The fields after `destination` only inform the approver.
    """

    id: str
    payments: tuple[RequestedPayment, ...] = ()
    set_offs: tuple[tuple[str, int, int], ...] = ()
    netted: tuple[tuple[str, int, int], ...] = ()
    invoices: tuple[str, ...] = ()
    destination: str = ""
    account_changes: tuple[AccountChange, ...] = ()
    retries: tuple[str, ...] = ()
    kept_back: tuple[str, ...] = ()
    decimals: tuple[tuple[str, int], ...] = ()
