"""A book's methods for users, controls and approvals."""

from collections.abc import Iterable
from typing import get_args

import pandas as pd

from flows.outcomes.controls import Answered, Controlled, Disabled, Invited, ShownRequest
from flows.python import inputs
from flows.python.connection import Connection, use_case
from flows.service import approvals as answering
from flows.service import requests, users
from flows.text.controls import users_table
from flows.text.requests import requests_table
from graphops.bookkeeping.control_records import UserRole
from graphops.errors import InputError


class Controls(Connection):
    @use_case
    def add_user(
        self, name: str, *, role: UserRole, party: str | Iterable[str] = (), email: str = ""
    ) -> Invited:
        """Add a user, whose invitation is the outcome's `link`."""
        if role not in get_args(UserRole):
            raise InputError(f"role: {role!r} is none of {', '.join(get_args(UserRole))}.")
        parties = [str(own) for own in inputs.as_items([party])]
        request = users.AddUserRequest(
            book=self.name, name=str(name), role=role, parties=parties, email=str(email)
        )
        return users.add_user(self._caller, request)

    @use_case
    def users(self) -> pd.DataFrame:
        """The book's users, with their roles and parties."""
        return users_table(users.list_users(self._caller, self.name))

    @use_case
    def disable(self, name: str) -> Disabled:
        """End a user's logins and tokens, and its approvals of requests that are still open."""
        return users.disable_user(self._caller, self.name, str(name))

    @use_case
    def invite(self, name: str) -> Invited:
        """A new invitation for a user, in place of any earlier one."""
        return users.invite_user(self._caller, self.name, str(name))

    @use_case
    def token(self, name: str, *, may_approve: bool = False) -> str:
        """A new token for a user. It is given only this once."""
        return users.new_token(self._caller, self.name, str(name), may_approve=may_approve)

    @use_case
    def controls(self, *, approvals: int | None = None) -> Controlled:
        """Set how many users must approve each release, or say how many do."""
        number = None if approvals is None else inputs.as_integer(approvals, "approvals")
        return answering.controls(self._caller, self.name, number)

    @use_case
    def requests(self, id: str | None = None) -> pd.DataFrame | ShownRequest:
        """The requests for releases, the newest first, or all that one of them would send."""
        if id is not None:
            return requests.show_request(self._caller, self.name, str(id))
        found = requests.list_requests(self._caller, self.name)
        return requests_table([(self.name, request) for request in found])

    @use_case
    def approve(self, id: str) -> Answered:
        """Approve a request. The last approval sends its release."""
        return answering.approve(self._caller, answering.AnswerRequest(book=self.name, id=str(id)))

    @use_case
    def decline(self, id: str, *, reason: str = "") -> Answered:
        """Decline a request. Nothing of it is sent."""
        answer = answering.AnswerRequest(book=self.name, id=str(id), reason=str(reason))
        return answering.decline(self._caller, answer)

    @use_case
    def trail(self) -> pd.DataFrame:
        """Every event of the book, with who acted, and the checksums of its files."""
        return requests.trail(self._caller, self.name)
