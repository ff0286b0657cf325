"""A book's users: adding and disabling them, their invitations and their tokens."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from flows.outcomes.change import Change
from flows.outcomes.controls import Disabled, Invited
from flows.servers.web import web_url
from flows.service.access import Right, require
from flows.service.caller import Caller, Login, login_of
from flows.service.events import new_event
from flows.service.release_log import catch_up
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.control_records import User, UserRole
from graphops.bookkeeping.controls import users as rules
from graphops.errors import AccessError, InputError
from graphops.messages import did_you_mean
from graphops.store import users as stored
from graphops.store.book.directory import list_books, require_book

INVITATION_LIFETIME = dt.timedelta(days=3)


@dataclass(frozen=True, kw_only=True)
class AddUserRequest:
    book: str
    name: str
    role: UserRole
    parties: Sequence[str] = ()
    email: str = ""


def add_user(caller: Caller, request: AddUserRequest) -> Invited:
    """A treasurer may add a party's user, but no approver: that would be a second pair of eyes."""
    right = Right.CHANGE if request.role == "party" else Right.ADMINISTER
    require(caller, request.book, right)
    require_book(caller.store, request.book)
    with new_event(caller, request.book, "user", right=right) as book:
        known = rules.user_named(book.users.values(), request.name)
        if known and known.is_disabled:
            # Adding the user again undoes what the administrator did.
            require(caller, book.name, Right.ADMINISTER)
        user = rules.add_user(book, request.name, request.role, request.parties, request.email)
        parties = f" of {', '.join(user.parties)}" if user.parties else ""
        book.event = book.event._replace(what=f"added {user.name}, {user.role}{parties}")
    return _invitation(caller, book, user)


def list_users(caller: Caller, book: str | None) -> list[tuple[str, User]]:
    """Each user with its book. With no `book`, those of every book that the caller has."""
    books = [book] if book else books_of(caller)
    for name in books:
        require(caller, name, Right.READ)
        require_book(caller.store, name)
    return [(name, user) for name in books for user in stored.read_users(caller.store, name)]


def books_of(caller: Caller) -> list[str]:
    return [caller.login.book] if caller.login else list_books(caller.store)


def disable_user(caller: Caller, book: str | None, name: str) -> Disabled:
    """End the user's tokens, invitations and sessions, and its approvals of open requests."""
    with _about_user(caller, book, name, "disabled") as (changed, user):
        requests = rules.disable_user(changed, user)
    return Disabled(Change.of(changed), user, tuple(requests))


def invite_user(caller: Caller, book: str | None, name: str) -> Invited:
    """A new invitation, in place of any earlier one. It is also how a user recovers a login."""
    with _about_user(caller, book, name, "invited") as (changed, user):
        changed.users[user.name] = user._replace(invited_by=changed.event.number)
    return _invitation(caller, changed, changed.users[user.name])


def new_token(caller: Caller, book: str | None, name: str, *, may_approve: bool = False) -> str:
    what = "made a token that may approve for" if may_approve else "made a token for"
    with _about_user(caller, book, name, what) as (changed, user):
        if may_approve and user.role != "approver":
            raise InputError(f"The user {user.name!r} has the role {user.role}, not approver.")
        changed.users[user.name] = user._replace(tokens=user.tokens + 1)
    return stored.new_secret(caller.store, "token", changed.name, user, may_approve=may_approve)


def invited_user(caller: Caller, secret: str, *, use_up: bool = False) -> Login:
    """Whom an invitation is for. Once it is used up, it is refused like an expired one."""
    holder = stored.find_secret(caller.store, "invitation", secret)
    if holder:
        catch_up(caller, holder.book)
        login = login_of(caller.store, holder._replace(may_approve=True))
        if not use_up or stored.use_up_secret(caller.store, "invitation", secret):
            return login
    raise AccessError("This invitation has been used, or has expired. Ask for a new one.")


@contextmanager
def _about_user(
    caller: Caller, book: str | None, name: str, what: str
) -> Iterator[tuple[Book, User]]:
    """An event of the administrator's about a user who is not disabled."""
    book = book or _book_with_user(caller, name)
    require(caller, book, Right.ADMINISTER)
    require_book(caller.store, book)
    with new_event(caller, book, "user", right=Right.ADMINISTER) as changed:
        user = rules.user_named(changed.users.values(), name)
        if not user:
            hint = did_you_mean(name, changed.users)
            raise InputError(f"The book {book!r} has no user {name!r}.{hint}", "unknown-user")
        if user.is_disabled:
            cause = f"The user {user.name!r} is disabled. Nothing was changed."
            raise InputError(cause, "disabled")
        changed.event = changed.event._replace(what=f"{what} {user.name}")
        yield changed, user


def _book_with_user(caller: Caller, name: str) -> str:
    users = list_users(caller, None)
    named = [(book, user) for book, user in users if rules.user_named([user], name)]
    books = [book for book, user in named if not user.is_disabled] or [book for book, _ in named]
    if len(books) > 1:
        cause = f"The books {', '.join(map(repr, books))} each have a user {name!r}."
        raise InputError(cause, "which-book")
    if not books:
        hint = did_you_mean(name, (user.name for _, user in users))
        raise InputError(f"No book has a user {name!r}.{hint}", "unknown-user")
    return books[0]


def _invitation(caller: Caller, book: Book, user: User) -> Invited:
    store, expires = caller.store, dt.datetime.now(dt.UTC) + INVITATION_LIFETIME
    stored.forget_invitations(store, book.name, user.name)
    secret = stored.new_secret(store, "invitation", book.name, user, expires=expires)
    link = f"{web_url(caller.settings)}/invitation/{secret}"
    return Invited(Change.of(book), user, link, expires)
