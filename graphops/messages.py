"""Notes, and counts, names and hints as they appear in messages."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice

_SHOWN_ITEMS = 5
_SHOWN_CHARACTERS = 60


@dataclass(frozen=True)
class Note:
    """Something to tell that is no failure. Its `code` and `facts` are as for an error."""

    text: str
    code: str = ""
    facts: Mapping[str, object] = field(default_factory=dict)
    is_warning: bool = False

    def __str__(self) -> str:
        return self.text


def did_you_mean(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """Return a sentence that names the nearest choice, or nothing when none is near."""
    nearest = difflib.get_close_matches(word, list(choices), n=1, cutoff=cutoff)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def printable(name: str) -> str:
    """A user's name for a message. A control character in it must not reach the terminal."""
    return name if name.isprintable() else repr(name)


def quoted(text: str) -> str:
    """A cell as a message shows it: short, and harmless to a terminal."""
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")


def some(items: Iterable[str], count: int) -> str:
    """The first few of `count` items."""
    shown = ", ".join(islice(items, _SHOWN_ITEMS))
    return f"{shown} and {count - _SHOWN_ITEMS:,} more" if count > _SHOWN_ITEMS else shown
