"""The format of `summary.json`, for writing it and for reading it back."""

import datetime as dt
import json
import math
from decimal import Decimal
from importlib.metadata import version
from operator import not_
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, PlainSerializer, ValidationError

from graphops.errors import InputError
from graphops.files.limits import MAX_DECIMALS
from graphops.money import format_minor, to_minor
from graphops.plan import BoundCovers, CurrencySummary, Plan, Proof, Status, Weights
from graphops.validation import faults_of

TOTALS = ("gross", "set_off", "paid", "remaining", "injected")
_AMOUNTS = (*TOTALS, "overdue", "early", "drawn", "floor")
_SERIES = ("paid_by_period", "liability_by_period", "baseline_by_period")
_COPIED_FIELDS = (
    *("status", "solver", "compression", "objective", "own_terms_cost"),
    *("decimals", "non_cleared", "cash_assumed", "bound_covers", "bound_proof", "set_off_proof"),
    *("weights", "averaged_pairs", "ignores_seniority"),
    *("divisible_objective", "divisible_payments"),
)
_MAX_DIGITS = 40

_Printable = Annotated[str, Field(pattern=r"^\P{C}*$")]
_Amount = Annotated[
    Decimal, Field(max_digits=_MAX_DIGITS), PlainSerializer(lambda amount: f"{amount:f}")
]


class Seconds(BaseModel):
    compress: float
    schedule: float


class StatedFigures(BaseModel):
    """One currency's figures, in major units. A bound of minus infinity is null.

    The fields with a default are missing from the files of earlier versions.
    """

    status: Status
    solver: _Printable
    compression: _Printable
    objective: float
    lower_bound: float | None
    gap: float
    bound_covers: BoundCovers = ""
    bound_proof: Proof = "solver"
    set_off_proof: Proof = "solver"
    own_terms_cost: float
    decimals: int = Field(ge=0, le=MAX_DECIMALS)
    gross: _Amount
    set_off: _Amount
    paid: _Amount
    remaining: _Amount
    injected: _Amount
    overdue: _Amount = Decimal(0)
    early: _Amount = Decimal(0)
    drawn: _Amount = Decimal(0)
    weights: Weights = Field("", exclude_if=not_)
    averaged_pairs: int = Field(0, exclude_if=not_)
    ignores_seniority: bool = Field(False, exclude_if=not_)
    floor: _Amount | None = None
    divisible_objective: float | None = Field(None, exclude_if=lambda value: value is None)
    divisible_payments: int | None = Field(None, exclude_if=lambda value: value is None)
    non_cleared: int
    payments: int
    cash_assumed: bool
    paid_by_period: list[_Amount]
    liability_by_period: list[_Amount]
    baseline_by_period: list[_Amount]
    seconds: Seconds

    @classmethod
    def of(cls, summary: CurrencySummary, payments: int) -> Self:
        def text(amount_minor: int | None) -> str | None:
            return None if amount_minor is None else format_minor(amount_minor, summary.decimals)

        return cls.model_validate(
            {name: getattr(summary, name) for name in _COPIED_FIELDS}
            | {name: text(getattr(summary, f"{name}_minor")) for name in _AMOUNTS}
            | {name: list(map(text, getattr(summary, f"{name}_minor"))) for name in _SERIES}
            | {
                "lower_bound": summary.lower_bound if math.isfinite(summary.lower_bound) else None,
                "gap": summary.gap,
                "payments": payments,
                "seconds": Seconds(
                    compress=round(summary.compress_seconds, 6),
                    schedule=round(summary.schedule_seconds, 6),
                ),
            }
        )

    def summary(self) -> CurrencySummary:
        def minor(amount: Decimal | None) -> int | None:
            return None if amount is None else to_minor(amount, self.decimals, "summary.json")

        figures = {name: getattr(self, name) for name in _COPIED_FIELDS}
        figures |= {f"{name}_minor": minor(getattr(self, name)) for name in _AMOUNTS}
        figures |= {f"{name}_minor": tuple(map(minor, getattr(self, name))) for name in _SERIES}
        return CurrencySummary(
            **figures,
            lower_bound=-math.inf if self.lower_bound is None else self.lower_bound,
            compress_seconds=self.seconds.compress,
            schedule_seconds=self.seconds.schedule,
        )


class StatedSummary(BaseModel):
    format: Literal[1]
    version: str
    dates: list[dt.date]
    currencies: dict[str, StatedFigures]


def summary_json(plan: Plan) -> str:
    payments = plan.payments["currency"].value_counts()
    currencies = {
        code: StatedFigures.of(summary, int(payments.get(code, 0)))
        for code, summary in plan.currencies.items()
    }
    stated = StatedSummary(
        format=1, version=version("liability-clearing"), dates=plan.dates, currencies=currencies
    )
    return stated.model_dump_json(indent=2) + "\n"


def read_summary(path: Path) -> StatedSummary:
    try:
        return StatedSummary.model_validate(json.loads(path.read_bytes()))
    except ValidationError as error:
        key, cause = faults_of(error)[0]
        if key == "format" and isinstance(error.errors()[0]["input"], int):
            raise InputError(f"{path}: this version reads only format 1. Upgrade it.") from None
        raise InputError(f"{path}: {key or 'its content'!r}: {cause}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}.") from None
