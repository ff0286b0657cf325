"""Who may do what. Every use case asks here, and no front end decides it."""

import os
from collections.abc import Collection
from enum import Enum

from flows.service.caller import TOKEN_VARIABLE, Caller, Login, connected, login_of
from graphops.bookkeeping.control_records import User, UserRole
from graphops.bookkeeping.party_names import Names
from graphops.errors import AccessError, NotFoundError
from graphops.store.book.reading import read_modes
from graphops.store.users import SecretHolder


class Right(Enum):
    """What a use case does, in the words of its refusal."""

    READ_OWN = "read the book"
    READ = "read the whole book"
    SPEAK = "speak for a party"
    CHANGE = "change the book"
    APPROVE = "approve or decline a release"
    ADMINISTER = "change the book's users or controls"


_RIGHTS: dict[UserRole, Collection[Right]] = {
    "treasurer": (Right.READ_OWN, Right.READ, Right.SPEAK, Right.CHANGE),
    "approver": (Right.READ_OWN, Right.READ, Right.APPROVE),
    "auditor": (Right.READ_OWN, Right.READ),
    "party": (Right.READ_OWN, Right.SPEAK),
}


def require(caller: Caller, book: str, right: Right) -> None:
    """Refuse unless the caller has the right now. The administrator has all but to approve."""
    login = caller.login
    if not login:
        if right is Right.APPROVE:
            require_user(caller)
        return
    if login.book != book:
        raise NotFoundError(f"There is no book {book!r} for the user {caller.name!r}.")
    # A connection may outlive its user.
    login_of(caller.store, SecretHolder(book, login.user.name, login.user.added_by, False))
    if right not in _RIGHTS[login.user.role]:
        raise AccessError(
            f"The user {caller.name!r} has the role {login.user.role}, which may not "
            f"{right.value}. Nothing was changed."
        )
    if right is Right.APPROVE and not login.may_approve:
        cause = "This token was not made to approve or decline. Nothing was changed."
        raise AccessError(cause, "token-cannot-approve", name=caller.name)


def login_for_flow(book: str) -> Login | None:
    """The environment's token, checked before a flow starts. The token itself reaches no flow."""
    if not os.environ.get(TOKEN_VARIABLE):
        return None
    with connected() as caller:
        require(caller, book, Right.CHANGE)
        return caller.login


def may(caller: Caller, right: Right) -> bool:
    """Whether to offer the caller something. The use case still calls `require`."""
    return right in _RIGHTS[caller.user.role] if caller.user else right is not Right.APPROVE


def require_user(caller: Caller) -> User:
    if not caller.user:
        cause = "Only a user of the book can ask for a release or answer a request."
        raise AccessError(f"{cause} Nothing was changed.", "user-needed")
    return caller.user


def own_parties(caller: Caller) -> frozenset[str] | None:
    """The parties whose data the caller may see, under their present names. None means all."""
    if not caller.login or caller.login.user.role != "party":
        return None
    names = Names.of(read_modes(caller.store, caller.login.book))
    return frozenset(map(names.party, caller.login.user.parties))
