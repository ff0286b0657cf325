"""How each user signs in to the web app. Like a secret, a login is no record of the book."""

from typing import NamedTuple

from graphops.store.connection import Store

_KEEP = """
MATCH (:Book {name: $book})
MERGE (l:WebLogin {book: $book, user: $user}) SET l += $login, l.folded_name = $folded_name
"""


class WebLogin(NamedTuple):
    """A password's hash with a sealed second factor, or an OpenID `issuer` and `subject`.

    `id` is new whenever the login changes, and `added_by` is the user's.
    """

    id: str
    book: str
    user: str
    added_by: int
    password_hash: str = ""
    second_factor: str = ""
    issuer: str = ""
    subject: str = ""


def keep_login(store: Store, login: WebLogin) -> None:
    """It takes the place of the user's last one."""
    names = {"book": login.book, "user": login.user, "folded_name": login.user.casefold()}
    with store.session(write=True) as session:
        session.run(_KEEP, names, login=login._asdict()).consume()


def login_with_id(store: Store, login_id: str) -> WebLogin | None:
    return next(iter(_logins(store, "{id: $id}", id=login_id)), None)


def logins_named(store: Store, name: str) -> list[WebLogin]:
    """Users of several books may have one name."""
    return _logins(store, "{folded_name: $name}", name=name.casefold())


def logins_bound_to(store: Store, issuer: str, subject: str) -> list[WebLogin]:
    return _logins(store, "{issuer: $issuer, subject: $subject}", issuer=issuer, subject=subject)


def _logins(store: Store, properties: str, **parameters: str) -> list[WebLogin]:
    cypher = f"MATCH (l:WebLogin {properties}) RETURN properties(l) AS login ORDER BY l.book"
    found = (row["login"] for row in store.read(cypher, **parameters))
    return [WebLogin(*(login[name] for name in WebLogin._fields)) for login in found]
