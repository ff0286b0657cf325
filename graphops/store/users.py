"""A book's users, and the secrets with which they prove who they are.

Only a digest of a secret is stored. Secrets are no records of the book, so that using one never
waits for the book's lock.
"""

import datetime as dt
import hashlib
import secrets
from typing import Literal, NamedTuple

from graphops.bookkeeping.control_records import User
from graphops.store.book import tables
from graphops.store.connection import Store

SecretKind = Literal["token", "invitation"]

_SECRET_BYTES = 32
_ADD = """
CREATE (:UserSecret {digest: $digest, kind: $kind, book: $book, user: $user, added_by: $added_by,
    may_approve: $may_approve, expires: $expires})
"""
_LIVE = """
MATCH (s:UserSecret {digest: $digest, kind: $kind})
WHERE (s.expires IS NULL OR s.expires > datetime())
"""
_HOLDER = "s.book AS book, s.user AS user, s.added_by AS added_by, s.may_approve AS may_approve"
# The first write takes the node's lock, so only one of two uses at once finds it unused.
_USE = f"{_LIVE} SET s.uses = coalesce(s.uses, 0) + 1 WITH s WHERE s.uses = 1 RETURN {_HOLDER}"
_FIND = f"{_LIVE} AND s.uses IS NULL RETURN {_HOLDER}"
_FORGET = "MATCH (s:UserSecret {book: $book, user: $user, kind: 'invitation'}) DELETE s"


class SecretHolder(NamedTuple):
    """Whom a secret was made for."""

    book: str
    user: str
    added_by: int
    may_approve: bool


def read_users(store: Store, book: str) -> list[User]:
    with store.session() as session:
        return sorted(tables.USERS.read(session, tables.USERS.match, book=book))


def new_secret(
    store: Store,
    kind: SecretKind,
    book: str,
    user: User,
    *,
    may_approve: bool = False,
    expires: dt.datetime | None = None,
) -> str:
    # Hexadecimal digits never start with a dash, which a command would take for a flag.
    secret = secrets.token_hex(_SECRET_BYTES)
    holder = SecretHolder(book, user.name, user.added_by, may_approve)._asdict()
    with store.session(write=True) as session:
        session.run(_ADD, holder, digest=digest_of(secret), kind=kind, expires=expires).consume()
    return secret


def find_secret(store: Store, kind: SecretKind, secret: str) -> SecretHolder | None:
    """Whose it is, unless it has been used up or has expired."""
    found = store.read(_FIND, digest=digest_of(secret), kind=kind)
    return SecretHolder(**found[0]) if found else None


def use_up_secret(store: Store, kind: SecretKind, secret: str) -> SecretHolder | None:
    with store.session(write=True) as session:
        found = session.run(_USE, digest=digest_of(secret), kind=kind).values()
    return SecretHolder(*found[0]) if found else None


def forget_invitations(store: Store, book: str, user: str) -> None:
    with store.session(write=True) as session:
        session.run(_FORGET, book=book, user=user).consume()


def digest_of(secret: str) -> str:
    """The secrets are random and long, so they need no salt or slow hash."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
