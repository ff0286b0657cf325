"""How one group works, and how often things go wrong in it."""

from dataclasses import dataclass
from itertools import product

# Each is the kind of amounts, whether the export is dated, and whether it replaces.
_EXPORTS = list(product(("open", "full"), (False, True), (True, False)))
# Only a release can make pay-outs wait for pay-ins, so net settlement is always released.
ROUTINES = [
    {"sending": "release", "feedback": "statements"},
    {"sending": "drafts", "feedback": "statements"},
    {"sending": "release", "feedback": "confirm"},
    {"sending": "by hand", "feedback": "confirm"},
    {"sending": "release", "feedback": "statements", "settlement": "centre"},
    {"sending": "drafts", "feedback": "confirm"},
    {"sending": "release", "feedback": "statements", "settlement": "settle-up"},
    {"sending": "release", "feedback": "confirm", "settlement": "centre", "has_rates": True},
    {"sending": "release", "feedback": "statements"},
    {"sending": "release", "feedback": "confirm", "settlement": "settle-up", "has_rates": True},
    {"sending": "release", "feedback": "statements", "settlement": "centre", "has_rates": True},
]

# The routines whose accounts are kept from postings. A centre with rates deals its currencies.
POSTED_ROUTINES = [
    {"feedback": "statements"},
    {"feedback": "statements", "settlement": "settle-up"},
    {"feedback": "statements", "settlement": "centre", "has_rates": True},
    {"feedback": "confirm", "settlement": "centre", "has_rates": True},
    {"feedback": "confirm", "settlement": "settle-up", "has_rates": True},
]


@dataclass(frozen=True)
class Style:
    """`sending` is how payments reach the bank, and `feedback` how the book hears of them.

    A release needs so many `approvals`. `disorder` scales every chance of a mishap. At 0, the bank
    and the accounts are only late.
    """

    amounts: str
    is_dated: bool
    replaces: bool
    sending: str
    feedback: str
    settlement: str = "pairs"
    has_rates: bool = False
    is_two_sided: bool = False
    has_payment_lines: bool = False
    has_undated_cash: bool = False
    approvals: int = 0
    disorder: float = 1.0
    is_posted: bool = False

    @classmethod
    def of(cls, seed, **changes):
        """Any 11 seeds in a row have every routine, and any 88 each with every kind of export."""
        routine, export = ROUTINES[seed % len(ROUTINES)], _EXPORTS[seed % len(_EXPORTS)]
        extras = {
            "is_two_sided": seed % 13 == 5,
            "has_payment_lines": seed % 39 == 18 and export[0] == "open",
            "has_undated_cash": routine["feedback"] == "confirm" and seed % 3 == 0,
            "approvals": (0, 0, 1, 0, 2)[seed % 5] * (routine["sending"] == "release"),
        }
        return cls(*export, **routine | extras | changes)

    @classmethod
    def posted(cls, seed, **changes):
        """Such accounts learn of a payment late, so their exports can have no date."""
        routine, undated = (
            POSTED_ROUTINES[seed % len(POSTED_ROUTINES)],
            [x for x in _EXPORTS if not x[1]],
        )
        return cls(*undated[seed % len(undated)], "release", **routine | changes, is_posted=True)


class Luck:
    """The one source of chance."""

    def __init__(self, draw, disorder):
        self.draw, self._disorder = draw, disorder

    def chance(self, chance):
        return self.draw.random() < chance

    def mishap(self, chance):
        return self.chance(chance * self._disorder)

    def lag(self):
        """By how many nights something is late."""
        return self.draw.randint(1, 6) if self.chance(0.2) else self.draw.choice((0, 0, 1))
