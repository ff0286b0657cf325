"""The terms of net settlement: exchange rates, and the currency in which each party settles."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from graphops.errors import InputError
from graphops.messages import some
from graphops.validation import StrictModel

NettingRule = Literal["by-currency", "none", "gross"]


class Rates(StrictModel):
    """How many units of each currency one unit of the `base` buys, exactly as published.

    The `base` is empty where the table does not name it. `source` names the table in messages.
    """

    per_base: dict[str, Decimal]
    base: str = ""
    date: dt.date | None = None
    source: str = "rates"

    def with_base(self, wanted: str) -> "Rates":
        """The table with its base known and listed. `wanted` is the policy's, or empty."""
        for code, rate in self.per_base.items():
            if rate <= 0:
                raise InputError(f"{self.source}: the rate of {code} is {rate}, and not positive.")
        at_par = [code for code, rate in self.per_base.items() if rate == 1]
        base = wanted or self.base or (at_par[0] if len(at_par) == 1 else "")
        if not base:
            raise InputError(
                f"{self.source}: the table does not show its base currency. Name it as "
                "the policy's settlement.base_currency."
            )
        own = self.base or (at_par[0] if at_par and base not in at_par else base)
        if own != base:
            raise InputError(
                f"{self.source}: these rates are per {own}, but the base currency is {base}. "
                f"Use the base currency {own}, or a table of rates per {base}."
            )
        if self.per_base.get(base, 1) != 1:
            raise InputError(
                f"{self.source}: the base currency {base} has the rate {self.per_base[base]}, "
                f"and not 1. Give each rate as units of its currency per {base}."
            )
        return self.model_copy(
            update={"base": base, "per_base": {**self.per_base, base: Decimal(1)}}
        )

    def require(self, needed: Mapping[str, str]) -> None:
        """Refuse a table that lacks one of these currencies. Each maps to who needs it."""
        missing = [f"{code} ({use})" for code, use in needed.items() if code not in self.per_base]
        if missing:
            raise InputError(
                f"{self.source}: there is no rate for {some(missing, len(missing))}. "
                f"Add each as units per {self.base}."
            )


class Netting(StrictModel):
    """The rates, and each party's choices where they are not the default.

    A party settles in its `home_currency`, or else in the base. Under the rule `by-currency` it has
    a net for each invoice currency, and under `none` it pays and is paid pair by pair. So does
    a `gross` party, of which nothing is set off either, whatever the settlement.
    A plan's terms are in force as they stand, and have the `decimals` of each currency in use.
    """

    rates: Rates | None = None
    home_currency: dict[str, str] = Field(default_factory=dict)
    rules: dict[str, NettingRule] = Field(default_factory=dict)
    decimals: dict[str, Annotated[int, Field(ge=0, le=18)]] = Field(default_factory=dict)

    @property
    def outsiders(self) -> list[str]:
        """The parties that stay with pairs."""
        return [party for party, rule in self.rules.items() if rule in ("none", "gross")]

    @property
    def gross(self) -> list[str]:
        return sorted(party for party, rule in self.rules.items() if rule == "gross")

    @property
    def under_pairs(self) -> "Netting":
        """What counts of these terms when nothing is netted."""
        return Netting(rules=dict.fromkeys(self.gross, "gross"))

    def unit_value(self, currency: str) -> Fraction:
        """The worth of one minor unit in major units of the base. Without rates, in its own."""
        rate = Fraction(self.rates.per_base[currency]) if self.rates else Fraction(1)
        return 1 / (rate * int(10 ** self.decimals[currency]))
