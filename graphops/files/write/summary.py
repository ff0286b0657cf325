"""The content of `summary.json`."""

import math
from importlib.metadata import version
from typing import Any

from graphops.money import format_minor
from graphops.plan import CurrencySummary, Plan

FORMAT = 1
TOTALS = ("gross", "set_off", "paid", "remaining", "injected")
SERIES = ("paid_by_period", "liability_by_period", "baseline_by_period")


def summary_document(plan: Plan) -> dict[str, Any]:
    payments = plan.payments["currency"].value_counts()
    return {
        "format": FORMAT,
        "version": version("liability-clearing"),
        "dates": [day.isoformat() for day in plan.dates],
        "currencies": {
            currency: _currency_document(summary, int(payments.get(currency, 0)))
            for currency, summary in plan.currencies.items()
        },
    }


def _currency_document(summary: CurrencySummary, payments: int) -> dict[str, Any]:
    def text(amount_minor: int) -> str:
        return format_minor(amount_minor, summary.decimals)

    return {
        "status": summary.status,
        "solver": summary.solver,
        "objective": _number(summary.objective),
        "lower_bound": _number(summary.lower_bound),
        "gap": _number(summary.gap),
        "decimals": int(summary.decimals),
        **{name: text(getattr(summary, f"{name}_minor")) for name in TOTALS},
        "non_cleared": int(summary.non_cleared),
        "payments": payments,
        "cash_assumed": bool(summary.cash_assumed),
        **{name: list(map(text, getattr(summary, f"{name}_minor"))) for name in SERIES},
        "seconds": {
            "compress": round(summary.compress_seconds, 6),
            "schedule": round(summary.schedule_seconds, 6),
        },
    }


def _number(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else None
