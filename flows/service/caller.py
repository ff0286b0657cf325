"""Who calls a use case, and on which database."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, Settings, load_settings
from graphops.bookkeeping.control_records import User
from graphops.errors import AccessError
from graphops.store import Store
from graphops.store.users import SecretHolder, find_secret, read_users

TOKEN_VARIABLE = "CLEARING_TOKEN"


class Login(NamedTuple):
    """A user who has proved to be that user. A token approves only if it `may_approve`."""

    book: str
    user: User
    may_approve: bool = True


@dataclass(frozen=True)
class Caller:
    """`name` is whom a book records for the caller's changes.

    A caller with no `login` works on the server itself, and is its administrator. `pending` names
    the stored change that is being applied for it.
    """

    store: Store
    settings: Settings
    name: str
    login: Login | None = None
    pending: str = ""

    @property
    def user(self) -> User | None:
        return self.login.user if self.login else None

    @property
    def book(self) -> str:
        """The book that is meant when none is named."""
        return self.login.book if self.login else DEFAULT_BOOK

    def logged_in(self, login: Login | None) -> "Caller":
        return replace(self, name=login.user.name, login=login) if login else self

    def with_token(self, token: str) -> "Caller":
        holder = find_secret(self.store, "token", token.strip())
        if not holder:
            raise AccessError("The token is not known. Nothing was changed.", "bad-token")
        return self.logged_in(login_of(self.store, holder))


def login_of(store: Store, holder: SecretHolder) -> Login:
    """The holder as the book has it now. Raises if that user has been disabled."""
    for user in read_users(store, holder.book):
        if (user.name, user.added_by) == (holder.user, holder.added_by) and not user.is_disabled:
            return Login(holder.book, user, holder.may_approve)
    raise AccessError(f"The user {holder.user!r} is disabled. Nothing was changed.", "disabled")


@contextmanager
def connected(name: str = "", token: str | None = None) -> Iterator[Caller]:
    """A caller on the configured database, whose server is started if it is the product's own.

    The `token` defaults to the environment's, and an empty one means none.
    """
    settings = load_settings()
    token = os.environ.get(TOKEN_VARIABLE, "") if token is None else token
    with open_store(settings) as store:
        caller = Caller(store, settings, name)
        yield caller.with_token(token) if token else caller
