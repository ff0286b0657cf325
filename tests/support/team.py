"""The users of a book, each at the command line with a token."""

import os
from unittest.mock import patch

import pytest

from flows.cli import main


class Team:
    """Tina is a treasurer, Abe and Ava approve, Otto audits, and Bea speaks for B."""

    ROLES = (
        ("Tina", "treasurer"),
        ("Abe", "approver"),
        ("Ava", "approver"),
        ("Otto", "auditor"),
        ("Bea", "party", "--party", "B"),
    )

    def __init__(self, treasury):
        self.treasury, self._tokens = treasury, {}

    def token(self, name):
        """The user is added when it is first needed."""
        if name not in self._tokens:
            _, role, *flags = next(row for row in self.ROLES if row[0] == name)
            self.treasury("users", "add", name, "--role", role, *flags)
            may_approve = ["--may-approve"] * (role == "approver")
            self._tokens[name] = self.treasury("users", "token", name, *may_approve).strip()
        return self._tokens[name]

    def acting(self, name):
        return with_token(self.token(name))

    def __call__(self, name, *arguments, code=0):
        with self.acting(name):
            return self.treasury(*arguments, code=code)


def with_token(token):
    return patch.dict(os.environ, CLEARING_TOKEN=token)


def exit_code(*arguments):
    """A command with no `--book`."""
    return main(list(map(str, arguments)))


@pytest.fixture
def team(treasury):
    return Team(treasury)
