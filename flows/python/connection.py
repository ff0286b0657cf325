"""An open book in Python, apart from its commands."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Concatenate, ParamSpec, Self, TypeVar

from flows.service.caller import Caller, Login, connected
from flows.settings import acting_user
from flows.text.front_ends import PYTHON
from graphops.errors import InputError
from graphops.store import require_book_name

_P = ParamSpec("_P")
_R = TypeVar("_R")
_Book = TypeVar("_Book", bound="Connection")


def use_case(
    method: Callable[Concatenate[_Book, _P], _R],
) -> Callable[Concatenate[_Book, _P], _R]:
    """Follow a server that has moved since the last call, and word remedies for Python."""

    @wraps(method)
    def call(book: _Book, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        if book.is_closed:
            raise InputError(f"The book {book.name!r} is closed. Open it again.")
        with PYTHON.wording_errors():
            book._caller.store.reconnect()
            return method(book, *args, **kwargs)

    return call


class Connection:
    """A book's name, and who acts on it."""

    def __init__(self, name: str, by: str | None = None, token: str | None = None) -> None:
        if not isinstance(name, str):
            raise InputError(f"book: give its name as text, and not a {type(name).__name__}.")
        require_book_name(name)
        self.name, self.is_closed = name, False
        self._connection = ExitStack()
        self._caller: Caller = self._connection.enter_context(connected(acting_user(by), token))

    def close(self) -> None:
        """End the connection. The servers stay up."""
        self.is_closed = True
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str], Login | None]:
        """A copy opens its own connection. Prefect pickles a task's inputs, so none has a token."""
        return type(self), (self.name, self._caller.name, ""), self._caller.login

    def __setstate__(self, login: Login) -> None:
        self._caller = self._caller.logged_in(login)

    def __repr__(self) -> str:
        return f"Book {self.name!r} at {self._caller.store.uri}{' (closed)' * self.is_closed}"
