"""What a notebook shows: a text, and a drawing of liability over time."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from flows.outcomes.books import Comparison
from flows.report.chart import chart_of
from flows.report.html import render
from flows.text.tables import aligned
from graphops.messages import printable
from graphops.money import NO_CURRENCY, format_grouped
from graphops.plan import CurrencySummary

_BAR_CHARACTERS = 30


class Panel(NamedTuple):
    """One currency's two lines: what is owed after set-off, and then at each day's close."""

    currency: str
    decimals: int
    ours: Sequence[int]
    theirs: Sequence[int]

    @property
    def title(self) -> str:
        unit = "" if self.currency == NO_CURRENCY else f", in {printable(self.currency)}"
        return f"Still owed{unit}"


@dataclass(frozen=True)
class Drawing:
    """Liability over time. It is a picture in a notebook, and bars in a terminal."""

    names: tuple[str, str]
    dates: Sequence[dt.date]
    panels: Sequence[Panel]

    @property
    def svg(self) -> str:
        charts = [chart_of(x.ours, x.theirs, x.decimals, self.dates) for x in self.panels]
        return render("drawing.svg", names=self.names, panels=self.panels, charts=charts)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the picture as an SVG file."""
        Path(path).write_text(self.svg, encoding="utf-8")

    def __repr__(self) -> str:
        return "\n\n".join(map(self._bars, self.panels)) or "Nothing is owed."

    def _repr_svg_(self) -> str:
        return self.svg

    def _bars(self, panel: Panel) -> str:
        highest = max(1, *panel.ours)
        days = ["after set-off", *map(str, self.dates)]
        rows = [
            (
                day,
                *(format_grouped(amount, panel.decimals) for amount in (ours, theirs)),
                "#" * -(-_BAR_CHARACTERS * ours // highest),
            )
            for day, ours, theirs in zip(days, panel.ours, panel.theirs, strict=True)
        ]
        return "\n".join(
            aligned([(panel.title, *self.names, ""), *rows], (False, True, True, False))
        )


def cell_html(text: str, drawing: Drawing | None = None) -> str:
    return render("cell.html", text=text, svg=drawing.svg if drawing and drawing.panels else "")


def plan_drawing(summaries: Mapping[str, CurrencySummary], dates: Sequence[dt.date]) -> Drawing:
    panels = [
        Panel(code, each.decimals, each.liability_by_period_minor, each.baseline_by_period_minor)
        for code, each in summaries.items()
    ]
    return Drawing(("this plan", "paying pro rata"), dates, panels)


def comparison_drawing(comparison: Comparison) -> Drawing:
    """Both plans on the days of either. A line is level before its start and after its end."""
    days = sorted({day for dates in comparison.dates for day in dates})
    panels = []
    for code in sorted({code for side in comparison.summaries for code in side}):
        summaries = [side.get(code) for side in comparison.summaries]
        decimals = max(summary.decimals for summary in summaries if summary)
        lines = (
            _on_days(summary, dates, days, decimals)
            for summary, dates in zip(summaries, comparison.dates, strict=True)
        )
        panels.append(Panel(code, decimals, *lines))
    return Drawing(comparison.names, days, panels)


def _on_days(
    summary: CurrencySummary | None,
    dates: Sequence[dt.date],
    days: Sequence[dt.date],
    decimals: int,
) -> list[int]:
    if summary is None:
        return [0] * (len(days) + 1)
    periods_past = [0, *(bisect_right(dates, day) for day in days)]
    scale = 10 ** (decimals - summary.decimals)
    return [summary.liability_by_period_minor[period] * scale for period in periods_past]
