"""Places that keep state between calls, for solvers that work in rounds."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Hosts(Protocol):
    """Runs pure functions. A result stays where it was made, until it is gathered."""

    @property
    def host_count(self) -> int: ...

    def submit(self, host: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return a handle on the result, which later calls may take as an argument."""

    def gather(self, handles: Sequence[Any]) -> list[Any]: ...


class InProcess:
    """This process alone, where a handle is the result itself."""

    host_count = 1

    def submit(self, host: int, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        return list(handles)
