"""The rates of a plan or of its round, as what each currency's minor unit is worth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from graphops.bookkeeping.book import Book
from graphops.money import usual_decimals
from graphops.settlement.purses import rounded


@dataclass(frozen=True)
class PlanRates:
    """`worth` is in minor units of the `base`."""

    base: str
    worth: Mapping[str, Fraction]

    @classmethod
    def of(cls, book: Book, in_major: Iterable[tuple[str, str | Fraction]]) -> Self:
        """The base is the first at par. The book learns its decimals, if nothing is owed in it."""
        worth = {code: Fraction(value) for code, value in in_major}
        decimals = {code: book.decimals.get(code, usual_decimals(code)) for code in worth}
        base = min(worth, key=lambda code: abs(worth[code] * 10 ** decimals[code] - 1))
        book.decimals = {base: decimals[base], **book.decimals}
        return cls(base, {code: value / worth[base] for code, value in worth.items()})

    def in_base(self, currency: str, amount_minor: int) -> int:
        exact = amount_minor * self.worth[currency]
        return int(rounded(exact.numerator, exact.denominator))
