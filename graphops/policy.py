"""The policy: everything that describes a run, from a file, flags, a form or Python.

Amounts are in major units. In a list entry, an empty name or currency means "every one".
"""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from graphops.messages import did_you_mean
from graphops.validation import StrictModel, parse_model

MAX_PERIODS = 1000
# Each of these is a price on an amount, or on the number of transfers. All other costs are convex.
LINEAR_COSTS = (
    *("liability", "risk_weighted", "risk_scale", "lateness", "credit", "time_weight"),
    "per_transfer",
)

# A form takes either as text.
CutOff = Annotated[dt.date | Literal["month-end"], WithJsonSchema({"type": "string"})]
Compression = Literal["auto", "none", "greedy", "optimal", "joint"]
Objective = Literal["liability", "fewest-liabilities", "fewest-entities", "fastest"]
SettlementMode = Literal["pairs", "centre", "settle-up"]
Solver = Literal["auto", "first-order", "cvxpy", "admm", "reweighted", "pro-rata", "none"]


class _PolicySection(StrictModel):
    @classmethod
    def _nearest_key(cls, key: str) -> str:
        """Suggest a key of this section, or else one that belongs in another section."""
        homes = {
            inner: f"{name}.{inner}"
            for name, field in Policy.model_fields.items()
            if isinstance(field.annotation, type) and issubclass(field.annotation, StrictModel)
            for inner in field.annotation.model_fields
        }
        if key in homes:
            return f" Did you mean {homes[key]!r}?"
        return super()._nearest_key(key) or did_you_mean(key, homes.values())


class CurrencyAmount(_PolicySection):
    amount: Decimal = Field(ge=0, title="Amount")
    currency: str = Field("", title="Currency", description="Empty for every currency.")


class EntityAmount(CurrencyAmount):
    entity: str = Field("", title="Entity", description="Empty for every entity.")


class PairAmount(CurrencyAmount):
    debtor: str = Field("", title="Debtor", description="Empty for every debtor.")
    creditor: str = Field("", title="Creditor", description="Empty for every creditor.")


class Timed(_PolicySection):
    """A demand on the close of a period, or of the last period on or before a date."""

    period: int | None = Field(None, ge=1, title="Period", description="Or else give a date.")
    date: dt.date | None = Field(None, title="Date", description="In place of a period.")

    @model_validator(mode="after")
    def _require_one_time(self) -> Self:
        if (self.period is None) == (self.date is None):
            raise ValueError("give either a period or a date")
        return self


class Deadline(Timed):
    """What the debtor owes the creditor by then is cleared once that period's payments are made."""

    debtor: str = Field("", title="Debtor", description="Empty for every debtor.")
    creditor: str = Field("", title="Creditor", description="Empty for every creditor.")
    currency: str = Field("", title="Currency", description="Empty for every currency.")


class Milestone(Timed):
    """By then, each pair owes at most this fraction of what set-off left it."""

    remaining_fraction: Decimal = Field(ge=0, le=1, decimal_places=6, title="Remaining fraction")


class Calendar(_PolicySection):
    """Periods are business days: Monday to Friday, less the holidays."""

    time_zone: str = Field("UTC", title="Time zone", description="Such as Europe/Berlin.")
    settlement_time: dt.time = Field(dt.time(12), title="Settlement time")
    holidays: tuple[str, ...] | None = Field(
        None,
        title="Holiday calendars",
        description="TARGET, a country (DE) or a region (DE-BY). Unset, euros follow TARGET.",
    )


class SetOffCap(EntityAmount, PairAmount):
    """A limit on all of an entity's debts, or with a debtor or creditor on each such pair's."""

    @model_validator(mode="after")
    def _require_one_kind(self) -> Self:
        if self.entity and self.is_per_pair:
            raise ValueError("give either an entity, or a debtor and a creditor")
        return self

    @property
    def is_per_pair(self) -> bool:
        return bool(self.debtor or self.creditor)


class SetOffRules(_PolicySection):
    """How cycles are cancelled (§3.1)."""

    objective: Literal["weighted", "squares"] = Field("weighted", title="Set-off objective")
    caps: tuple[SetOffCap, ...] = Field(
        (), title="Caps", description="The most of an entity's or a pair's debts to set off."
    )

    @property
    def entity_caps(self) -> tuple[SetOffCap, ...]:
        return tuple(cap for cap in self.caps if not cap.is_per_pair)

    @property
    def pair_caps(self) -> tuple[SetOffCap, ...]:
        return tuple(cap for cap in self.caps if cap.is_per_pair)


class Constraints(_PolicySection):
    """Rules that every plan must meet (§4.2)."""

    full_clearance: bool = Field(False, title="Clear everything")
    pro_rata: bool = Field(False, title="Leave each debtor's remainder pro rata")
    pro_rata_tolerance_minor: int = Field(2, ge=1, title="Pro-rata tolerance in minor units")
    min_cash: tuple[EntityAmount, ...] = Field(
        (), title="Cash minimums", description="Held at the close of every period."
    )
    max_payments: tuple[PairAmount, ...] = Field(
        (), title="Payment maximums", description="Per pair and period."
    )
    cash_fraction: Decimal = Field(
        Decimal(1), gt=0, le=1, decimal_places=6, title="Fraction of cash to spend per period"
    )
    due_dates: bool = Field(False, title="Meet every invoice's due date")
    deadlines: tuple[Deadline, ...] = Field((), title="Deadlines")
    milestones: tuple[Milestone, ...] = Field((), title="Milestones")
    max_days_early: int | None = Field(
        None, ge=0, le=36_500, title="Most days before its due date that an invoice is settled"
    )
    due_by: CutOff | None = Field(
        None, title="Leave out invoices that are due after", description="A date, or month-end."
    )
    undated_due: bool = Field(False, title="An invoice with no due date is due at once")
    whole_invoices: bool = Field(False, title="Pay each invoice whole, or not at all")
    min_transfer: tuple[CurrencyAmount, ...] = Field(
        (), title="Least transfers", description="A smaller transfer is not made."
    )

    @field_validator("due_by", mode="wrap")
    @classmethod
    def _as_cut_off(cls, value: object, parse: ValidatorFunctionWrapHandler) -> object:
        # A number would pass for a timestamp.
        if not isinstance(value, int | float):
            with suppress(ValidationError):
                return parse(value or None)
        raise ValueError("give a date, such as 2030-01-31, or month-end")

    @property
    def demand_payments(self) -> bool:
        return bool(self.full_clearance or self.due_dates or self.deadlines or self.milestones)


class Costs(_PolicySection):
    """The weight of each cost in the objective (§4.3, §7.3), on amounts in major units."""

    liability: float = Field(1.0, ge=0, title="Weighted gross liability")
    risk_weighted: float = Field(0.0, ge=0, title="Risk-weighted liability")
    risk_scale: float = Field(1.0, gt=0, title="Risk scale", description="exp(-net worth / scale)")
    lateness: float = Field(0.0, ge=0, title="Overdue amount per period")
    credit: float = Field(0.0, ge=0, title="Credit drawn per period")
    per_transfer: float = Field(0.0, ge=0, allow_inf_nan=False, title="Price of each transfer")
    squared_payments: float = Field(0.0, ge=0, title="Squared payments")
    cash_distance_l1: float = Field(0.0, ge=0, title="Distance from cash to net worth")
    cash_distance_l2: float = Field(0.0, ge=0, title="Squared distance from cash to net worth")
    smooth_payments: float = Field(0.0, ge=0, title="Squared change in payments")
    piecewise_constant: float = Field(0.0, ge=0, title="Absolute change in payments")
    global_restructuring: float = Field(0.0, ge=0, title="Change in all payments at once")
    entity_restructuring: float = Field(0.0, ge=0, title="Change in each entity's payments")
    time_weight: float = Field(1.0, gt=0, title="Factor on stage costs per period")

    @property
    def nonlinear(self) -> dict[str, float]:
        """The weights of the convex costs in use."""
        return {key: weight for key, weight in self if weight and key not in LINEAR_COSTS}


class Bailout(_PolicySection):
    """The least outside cash that lets the plan succeed (§7.1)."""

    allowed: bool = Field(False, title="Inject cash where needed")
    budgets: tuple[CurrencyAmount, ...] = Field((), title="Budgets")


class Settlement(_PolicySection):
    """How the money moves: pair by pair, or as each party's net."""

    mode: SettlementMode = Field(
        "pairs",
        title="Settlement",
        description="'centre' nets against a centre; 'settle-up' has net payers pay net receivers.",
    )
    centre: str = Field("Netting centre", pattern=r"^\S(.*\S)?$", title="Name of the centre")
    base_currency: str = Field(
        "", title="Base currency", description="Empty for that of the table of rates."
    )

    @field_validator("base_currency")
    @classmethod
    def _as_code(cls, code: str) -> str:
        return code.strip().upper()

    @property
    def is_net(self) -> bool:
        return self.mode != "pairs"


class Policy(_PolicySection):
    """Describes one run, and is stored with it."""

    periods: int = Field(10, ge=1, le=MAX_PERIODS, title="Payment periods")
    compression: Compression = Field(
        "auto", title="Compression", description="'joint' chooses set-off and payments together."
    )
    objective: Objective = Field("liability", title="Objective")
    solver: Solver = Field(
        "auto", title="Solver", description="'none' only compresses; 'pro-rata' is the baseline."
    )
    gap: float = Field(1e-4, ge=0, lt=1, title="Relative gap")
    time_limit: float | None = Field(None, gt=0, title="Time limit in seconds")
    start_date: dt.date | None = Field(
        None, title="First payment day", description="By default the next business day."
    )
    calendar: Calendar = Field(default_factory=Calendar, title="Calendar")
    set_off: SetOffRules = Field(default_factory=SetOffRules, title="Set-off")
    constraints: Constraints = Field(default_factory=Constraints, title="Constraints")
    costs: Costs = Field(default_factory=Costs, title="Costs")
    bailout: Bailout = Field(default_factory=Bailout, title="Bailout")
    settlement: Settlement = Field(default_factory=Settlement, title="Net settlement")

    @property
    def is_discrete(self) -> bool:
        """Whether payments are chosen by invoice or by transfer, and not as divisible amounts."""
        rules = self.constraints
        in_use = rules.whole_invoices or rules.min_transfer or self.costs.per_transfer
        return bool(in_use) and self.solver != "none"

    @property
    def pays_whole_invoices(self) -> bool:
        return self.is_discrete and self.constraints.whole_invoices

    @property
    def divisible(self) -> Self:
        """The policy without whole invoices, least transfers and a price on each transfer."""
        rules = self.constraints.model_copy(update={"whole_invoices": False, "min_transfer": ()})
        costs = self.costs.model_copy(update={"per_transfer": 0.0})
        return self.model_copy(update={"constraints": rules, "costs": costs})


def parse_policy(values: Mapping[str, Any], source: str = "policy") -> Policy:
    return parse_model(Policy, values, source)
