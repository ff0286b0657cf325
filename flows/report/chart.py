"""The geometry of the chart of liability per period."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from graphops.plan import CurrencySummary

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 676, 10, 224
_MAX_DATE_LABELS = 10
_MOST_GRID_LINES = 5

Point = tuple[float, float]


@dataclass(frozen=True)
class Chart:
    """The chart in SVG coordinates. Grid `levels` are `(y, amount)`; `labels` are `(x, text)`."""

    plan: list[Point]
    baseline: list[Point]
    levels: list[tuple[float, float]]
    labels: list[tuple[float, str]]
    left: float = _LEFT
    right: float = _RIGHT
    bottom: float = _BOTTOM


def liability_chart(summary: CurrencySummary, dates: Sequence[dt.date]) -> Chart:
    plan, baseline = summary.liability_by_period_minor, summary.baseline_by_period_minor
    return chart_of(plan, baseline, summary.decimals, dates)


def chart_of(
    plan: Sequence[int], baseline: Sequence[int], decimals: int, dates: Sequence[dt.date]
) -> Chart:
    """Each line has an amount in minor units after set-off, and then one for each date."""
    highest = max(1, *plan, *baseline)
    step = _round_step(highest / _MOST_GRID_LINES)
    top = step * math.ceil(highest / step)
    xs = np.linspace(_LEFT, _RIGHT, len(dates) + 1).round(1).tolist()

    def y(amount_minor: int) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * amount_minor / top, 1)

    names = ["Set-off", *(f"{date.day} {date:%b}" for date in dates)]
    return Chart(
        plan=list(zip(xs, map(y, plan), strict=True)),
        baseline=list(zip(xs, map(y, baseline), strict=True)),
        levels=[(y(level), level / 10**decimals) for level in range(0, top + 1, step)],
        labels=list(zip(xs, names, strict=True))[:: math.ceil(len(dates) / _MAX_DATE_LABELS)],
    )


def _round_step(least: float) -> int:
    """The first of 1, 2, 5, 10, 20, ... that is at least `least`."""
    power = int(10 ** max(math.floor(math.log10(least)), 0))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
