"""How one group works, and how often things go wrong in it."""

from dataclasses import dataclass
from itertools import product

# Each is the kind of amounts, whether the export is dated, and whether it replaces.
_EXPORTS = list(product(("open", "full"), (False, True), (True, False)))
# Each is how payments are sent, and how the book learns what became of them.
_ROUTINES = [
    ("release", "statements"),
    ("drafts", "statements"),
    ("release", "confirm"),
    ("by hand", "confirm"),
    ("release", "statements"),
    ("drafts", "confirm"),
    ("release", "statements"),
]


@dataclass(frozen=True)
class Style:
    """`disorder` scales every chance of a mishap. At 0, reports still come up to a day late."""

    amounts: str
    is_dated: bool
    replaces: bool
    sending: str
    feedback: str
    disorder: float = 1.0
    has_centre: bool = False

    @classmethod
    def of(cls, seed, disorder=1.0):
        """Any 8 seeds in a row have every kind of export, and any 56 every combination."""
        return cls(*_EXPORTS[seed % len(_EXPORTS)], *_ROUTINES[seed % len(_ROUTINES)], disorder)

    @classmethod
    def under_centre(cls, seed):
        """Only a release can make pay-outs wait for pay-ins, so every payment is released."""
        feedback = "confirm" if seed % 3 == 2 else "statements"
        return cls(*_EXPORTS[seed % len(_EXPORTS)], "release", feedback, has_centre=True)


class Luck:
    """The one source of chance."""

    def __init__(self, draw, disorder):
        self.draw, self._disorder = draw, disorder

    def mishap(self, chance):
        return self.draw.random() < chance * self._disorder

    def lag(self):
        """By how many nights something is late."""
        return self.draw.randint(1, 6) if self.mishap(0.2) else self.draw.choice((0, 0, 1))
