"""The geometry of the ranking's picture: each party's harm against its own debts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flows.text.ranking import CurrencyRanking
from graphops.arrays import Floats

_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 400, 12, 312
_MOST_DOTS, _NAMED, _NAME_LENGTH, _LINE_HEIGHT = 300, 10, 22, 17
_MOST_TICKS = 7

Ticks = list[tuple[float, float]]


class Dot(NamedTuple):
    """A party. One of the first few has a `label`, which stands to the right at `label_y`."""

    x: float
    y: float
    name: str
    harm_minor: int
    brings_down: bool
    label: str
    label_y: float


@dataclass(frozen=True)
class RankingPicture:
    """In SVG coordinates. Ticks are `(position, amount)`. Both axes have the same scale."""

    dots: list[Dot]
    x_ticks: Ticks
    y_ticks: Ticks
    left: float = _LEFT
    right: float = _RIGHT
    top: float = _TOP
    bottom: float = _BOTTOM


def ranking_picture(results: CurrencyRanking) -> RankingPicture | None:
    """The most harmful parties on logarithmic axes, or None if no failure does harm."""
    shown = results.parties[results.parties["harm_minor"] > 0].head(_MOST_DOTS)
    if shown.empty:
        return None
    amounts = np.log10(shown[["owes_minor", "harm_minor"]].to_numpy(float)) - results.decimals
    low, high = amounts.min() - 0.1, amounts.max() + 0.1

    def scaled(logarithms: Floats, start: float, end: float) -> list[float]:
        return list((start + (end - start) * (logarithms - low) / (high - low)).round(1).tolist())

    xs, ys = scaled(amounts[:, 0], _LEFT, _RIGHT), scaled(amounts[:, 1], _BOTTOM, _TOP)
    label_ys = _kept_apart(ys[:_NAMED])
    dots = [
        Dot(
            xs[at],
            ys[at],
            row["entity"],
            row["harm_minor"],
            row["brought_down"] > 0,
            _shortened(row["entity"]) if at < _NAMED else "",
            label_ys[at] if at < _NAMED else 0.0,
        )
        for at, row in enumerate(shown.to_dict("records"))
    ]
    ticks = _round_amounts(low, high)
    x_ticks, y_ticks = (
        list(zip(scaled(np.log10(ticks), start, end), ticks.tolist(), strict=True))
        for start, end in ((_LEFT, _RIGHT), (_BOTTOM, _TOP))
    )
    return RankingPicture(dots, x_ticks, y_ticks)


def _round_amounts(low: float, high: float) -> Floats:
    """Round amounts between two powers of ten, as many as there is room for."""
    powers = 10.0 ** np.arange(math.floor(low), math.ceil(high) + 1)
    for factors in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(powers, factors).ravel()
        ticks = ticks[(ticks >= 10**low) & (ticks <= 10**high)]
        if len(ticks) <= _MOST_TICKS:
            break
    return np.asarray(ticks[:: math.ceil(len(ticks) / _MOST_TICKS) or 1])


def _kept_apart(heights: list[float]) -> list[float]:
    """Each label at its dot's height, or as near as the other labels and the axis allow."""
    placed: list[float] = []
    for at, height in enumerate(heights):
        lowest = _BOTTOM - (len(heights) - 1 - at) * _LINE_HEIGHT
        placed.append(max(min(height, lowest), placed[-1] + _LINE_HEIGHT if placed else _TOP))
    return placed


def _shortened(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…"
