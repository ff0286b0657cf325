"""The errors a user can meet. Each carries the exit code of the command line."""

import difflib
from collections.abc import Iterable


class ClearingError(Exception):
    """A failure with a message that is fit to show without a traceback."""

    exit_code = 1


class InputError(ClearingError):
    """A file, flag, policy or setting is wrong. Trying again will not help."""

    exit_code = 2


class InfeasibleError(ClearingError):
    """No plan can meet the policy."""

    exit_code = 3


class VerificationError(ClearingError):
    """A plan broke a rule when it was replayed."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the nearest choice, or nothing when none is near."""
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def printable(name: str) -> str:
    """A user's name for a message. A control character in it must not reach the terminal."""
    return name if name.isprintable() else repr(name)
