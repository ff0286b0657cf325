"""Stress tests: the shocks to try, and what came of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd
from pydantic import Field

from graphops.policy import Policy
from graphops.validation import StrictModel

MAX_SCENARIOS = 10_000
NO_SHOCK = "no shock"
_LARGEST_BY_DEFAULT = 10


class CashCut(StrictModel):
    entity: str = Field("", title="Entity", description="Empty for every entity.")
    fraction: Decimal = Field(ge=0, le=1, decimal_places=6, title="Fraction of its cash lost")


class Scenario(StrictModel):
    """Shocks that strike together, after set-off and before the first payment."""

    name: str = Field(min_length=1, title="Name")
    cash_cuts: tuple[CashCut, ...] = Field((), title="Cash cuts")
    failures: tuple[str, ...] = Field((), title="Parties that stop paying")

    @classmethod
    def failure_of(cls, entity: str) -> "Scenario":
        return cls(name=f"{entity} fails", failures=(entity,))


class RandomShortfalls(StrictModel):
    """Random scenarios, in which some parties lose a uniformly drawn part of their cash."""

    count: int = Field(0, ge=0, le=MAX_SCENARIOS, title="Scenarios")
    seed: int = Field(0, ge=0, title="Seed")
    probability: float = Field(0.2, ge=0, le=1, title="Chance that a party is hit")
    max_fraction: float = Field(1.0, ge=0, le=1, title="Largest fraction of cash lost")


class Shocks(StrictModel):
    """The scenarios of one stress test."""

    largest: int = Field(
        0, ge=0, le=MAX_SCENARIOS, title="Largest debtors", description="Each fails in turn."
    )
    random: RandomShortfalls = Field(default_factory=RandomShortfalls, title="Random shortfalls")
    scenarios: tuple[Scenario, ...] = Field((), title="Own scenarios")
    cash_recovery: float = Field(1.0, ge=0, le=1, title="Part of a defaulter's cash recovered")
    receipt_recovery: float = Field(1.0, ge=0, le=1, title="Part of its receipts recovered")

    def or_largest(self) -> "Shocks":
        """These shocks, or if they have no scenario, the failure of each of the largest debtors."""
        if self.scenarios or self.largest or self.random.count:
            return self
        return self.model_copy(update={"largest": _LARGEST_BY_DEFAULT})


@dataclass(frozen=True, eq=False)
class StressTest:
    """A stress test's results, in whole minor units. Scenario 0 is the ledger without any shock.

    - `scenarios`: `number, scenario, currency, failed, defaults, shortfall_minor, harm_minor,
      unpaid_minor, bailout_minor, timed_out`. `failed` names the party when its failure is the
      only shock. The shortfall is what defaulters leave unpaid when all pay pro rata, and the
      harm is its rise over scenario 0. `unpaid_minor` is what the best plan leaves open, and
      `bailout_minor` the least cash that lets all but the failed parties pay in full. Those two
      are missing where no such plan exists.
    - `defaults`: `number, scenario, currency, entity, wave, shortfall_minor`.
    """

    policy: Policy
    shocks: Shocks
    decimals: Mapping[str, int]
    scenarios: pd.DataFrame
    defaults: pd.DataFrame

    @property
    def ranking(self) -> pd.DataFrame:
        """The rows of single failures with a `rank` per currency, the most harmful first."""
        failures = self.scenarios[self.scenarios["failed"] != ""]
        ranked = failures.drop_duplicates(["currency", "failed"]).sort_values(
            ["currency", "harm_minor", "failed"], ascending=[True, False, True]
        )
        return ranked.assign(rank=ranked.groupby("currency").cumcount() + 1)
