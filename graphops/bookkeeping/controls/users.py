"""Adding and disabling a book's users."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.control_records import User, UserRole
from graphops.bookkeeping.party_names import Names
from graphops.errors import InputError
from graphops.messages import did_you_mean, quoted

_LONGEST_NAME = 100
_EMAIL = re.compile(r"[^@\s<>,;\"]+@[^@\s<>,;\"]+\.[^@\s<>,;\"]+")


def add_user(
    book: Book, name: str, role: UserRole, parties: Sequence[str] = (), email: str = ""
) -> User:
    """A disabled user may be added again, under the same name and with any role."""
    name, email = " ".join(name.split()), email.strip()
    if not name or len(name) > _LONGEST_NAME or not name.isprintable():
        raise InputError(f"A user's name is 1 to {_LONGEST_NAME} printable characters.")
    if email and not (_EMAIL.fullmatch(email) and email.isprintable()):
        raise InputError(f"{quoted(email)} is no e-mail address.")
    if role == "party" and not parties:
        raise InputError("A party's user needs its party.", "party-needed")
    if role != "party" and parties:
        raise InputError(f"A user with the role {role} works for all parties, so name none.")
    known = user_named(book.users.values(), name)
    if known and not known.is_disabled:
        cause = f"The book {book.name!r} has the user {known.name!r} already."
        raise InputError(cause, "user-exists", name=known.name)
    own = sorted({Names.of(book.modes).party(party.strip()) for party in parties})
    for party in own:
        if party not in book.parties:
            hint = did_you_mean(party, book.parties)
            raise InputError(f"The book {book.name!r} has no party {quoted(party)}.{hint}")
    name, event = known.name if known else name, book.event.number
    user = User(name, role, event, tuple(own), email, invited_by=event)
    book.users[user.name] = user
    return user


def disable_user(book: Book, user: User) -> list[str]:
    """Returns the open requests from which the user's approval is taken."""
    book.users[user.name] = user._replace(is_disabled=True)
    approved = [
        request
        for request in book.requests.values()
        if request.status == "requested" and user.name in request.approved_by
    ]
    for request in approved:
        others = tuple(name for name in request.approved_by if name != user.name)
        book.requests[request.id] = request._replace(approved_by=others)
    return [request.id for request in approved]


def user_named(users: Iterable[User], name: str) -> User | None:
    """Names that differ only in case or spacing are one, so that nobody passes for another."""
    return next((user for user in users if _folded(user.name) == _folded(name)), None)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
