"""The picture of the network before and after set-off.

Arrows among more than a few dozen parties show nothing. So a large network is shown whole as a
matrix of groups, and by the arrows of its core: the largest party, and then each time the party
most exposed to those already chosen.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flows.report.currency_view import CurrencyView
from graphops.arrays import Ints, sum_by
from graphops.settlement.savings import Savings

_MAX_PARTIES = 24
_MAX_DEBTS = 90
_RADIUS = 150
_DOT_RADII = (3.5, 9.0)
_WIDTHS = (1.2, 13.0)
_MAX_LABEL = 17
_GROUPS = 16


@dataclass(frozen=True)
class Party:
    """A party's dot on the circle. Points are complex numbers, with the circle's centre at 0."""

    name: str
    at: complex
    radius: float
    net_debt_minor: int

    @property
    def label(self) -> str:
        return self.name if len(self.name) <= _MAX_LABEL else f"{self.name[: _MAX_LABEL - 1]}…"

    @property
    def label_at(self) -> complex:
        """Near the top and bottom, labels step outwards so that neighbours do not overlap."""
        if not self.at:
            return 20j
        outwards = _unit(self.at)
        return self.at + outwards * 14 + 1j * outwards.imag**25 * 16

    @property
    def anchor(self) -> str:
        if abs(self.at.real) < 1:
            return "middle"
        return "start" if self.at.real > 0 else "end"


@dataclass(frozen=True)
class Debt:
    debtor: str
    creditor: str
    amount_minor: int
    cancelled: bool
    outline: str


@dataclass(frozen=True)
class Side:
    """The network before or after set-off. `matrix` is empty if all parties are drawn."""

    debts: list[Debt]
    matrix: list[list[int]]
    pairs: int
    debtors: int
    gross_minor: int


@dataclass(frozen=True)
class Picture:
    parties: list[Party]
    before: Side
    after: Side


def network_picture(view: CurrencyView) -> Picture:
    pairs = _pairs(view)
    parties, net_debt, volume = _circle(pairs, len(view.positions), view.names)
    among = _among(pairs, parties)
    drawn = among.nlargest(_MAX_DEBTS, "before")
    cell = _matrix_cells(pairs, net_debt, volume) if len(among) < len(pairs) else None
    before, after = (_side(pairs, drawn, parties, cell, name) for name in ("before", "after"))
    return Picture(list(parties.values()), before, after)


def flow_picture(savings: Savings) -> Picture:
    """The money that moves with no netting and with it, on one scale. A centre is in the middle."""
    names, centre = savings.names, len(savings.names) - 1
    before, after = (
        flows.assign(before=flows["amount_minor"], after=flows["amount_minor"])
        for flows in (savings.before, savings.after)
    )
    parties, _, _ = _circle(before, len(names), lambda chosen: names[chosen].tolist())
    if (after[["debtor", "creditor"]] == centre).any(axis=None):
        parties[centre] = Party(names[centre], 0j, _DOT_RADII[1], 0)
    drawn = [_among(flows, parties).nlargest(_MAX_DEBTS, "before") for flows in (before, after)]
    widest = max(each["before"].to_numpy().max(initial=1) for each in drawn)
    return Picture(
        list(parties.values()),
        _side(before, drawn[0], parties, None, "before", widest),
        _side(after, drawn[1], parties, None, "after", widest),
    )


def _among(pairs: pd.DataFrame, parties: dict[int, Party]) -> pd.DataFrame:
    return pairs[pairs["debtor"].isin(list(parties)) & pairs["creditor"].isin(list(parties))]


def _circle(
    pairs: pd.DataFrame, size: int, names: Callable[[Ints], list[str]]
) -> tuple[dict[int, Party], Ints, Ints]:
    """The parties to draw by their numbers, and every party's net debt and volume."""
    amount = pairs["before"].to_numpy()
    owes, is_owed = (
        sum_by(pairs[side].to_numpy(), amount, size) for side in ("debtor", "creditor")
    )
    net_debt, volume = owes - is_owed, owes + is_owed
    chosen = _core(pairs, volume)
    chosen = chosen[np.argsort(-net_debt[chosen], kind="stable")]
    largest = volume.max(initial=1)
    parties = {
        int(index): Party(
            name,
            _place(rank, len(chosen)),
            round(_scaled(volume[index] / largest, _DOT_RADII), 1),
            int(net_debt[index]),
        )
        for rank, (index, name) in enumerate(zip(chosen, names(chosen), strict=True))
    }
    return parties, net_debt, volume


def _pairs(view: CurrencyView) -> pd.DataFrame:
    invoices, size = view.invoices, len(view.positions)
    key = invoices["debtor"].to_numpy() * size + invoices["creditor"].to_numpy()
    keys, pair = np.unique(key, return_inverse=True)
    before = sum_by(pair, invoices["amount_minor"].to_numpy(), len(keys))
    after = before - sum_by(pair, invoices["set_off_minor"].to_numpy(), len(keys))
    debtor, creditor = np.divmod(keys, size)
    pairs = pd.DataFrame({"debtor": debtor, "creditor": creditor, "before": before, "after": after})
    return pairs[before > 0]


def _core(pairs: pd.DataFrame, volume: Ints) -> Ints:
    """Choose the parties to draw, each time the one most exposed to those already chosen."""
    debtor, creditor, amount = (pairs[name].to_numpy() for name in ("debtor", "creditor", "before"))
    exposure = np.zeros_like(volume)
    available = volume > 0
    chosen = []
    for _ in range(min(_MAX_PARTIES, int(available.sum()))):
        score = exposure if exposure[available].any() else volume
        party = int(np.where(available, score, -1).argmax())
        chosen.append(party)
        available[party] = False
        for this, other in ((debtor, creditor), (creditor, debtor)):
            edges = np.flatnonzero(this == party)
            exposure[other[edges]] += amount[edges]
    return np.array(chosen, dtype=np.int64)


def _matrix_cells(pairs: pd.DataFrame, net_debt: Ints, volume: Ints) -> Ints:
    """Each pair's cell. Groups are of equal size, and run from pure debtors to pure creditors."""
    order = np.argsort(-net_debt / np.maximum(volume, 1), kind="stable")
    group = np.argsort(order) * _GROUPS // len(order)
    return np.asarray(group[pairs["debtor"]] * _GROUPS + group[pairs["creditor"]], dtype=np.int64)


def _place(rank: int, count: int) -> complex:
    """A point on the circle: rank 0 is on the left, and later ones alternate above and below."""
    steps = (rank + 1) // 2 * (1 if rank % 2 else -1)
    return cmath.rect(_RADIUS, math.pi + steps * math.tau / count)


def _side(
    pairs: pd.DataFrame,
    drawn: pd.DataFrame,
    parties: dict[int, Party],
    cell: Ints | None,
    column: str,
    widest: int = 0,
) -> Side:
    debts = []
    for row in drawn[drawn[column] > 0].to_dict("records"):
        debtor, creditor = parties[row["debtor"]], parties[row["creditor"]]
        width = _scaled(row[column] / (widest or drawn["before"].max()), _WIDTHS)
        outline = _arrow(debtor, creditor, width)
        debts.append(Debt(debtor.name, creditor.name, row[column], not row["after"], outline))
    owed = pairs[pairs[column] > 0]
    matrix = []
    if cell is not None:
        matrix = sum_by(cell, pairs[column].to_numpy(), _GROUPS**2).reshape(_GROUPS, -1).tolist()
    return Side(debts, matrix, len(owed), owed["debtor"].nunique(), int(owed[column].sum()))


def _scaled(share: float, limits: tuple[float, float]) -> float:
    return max(limits[0], limits[1] * math.sqrt(share))


def _arrow(debtor: Party, creditor: Party, width: float) -> str:
    """The SVG path of a curved arrow."""
    start, end = debtor.at, creditor.at
    # Bending to one side keeps the two directions of a pair apart.
    control = (start + end) * (0.5 - 0.16 * abs(end - start) / _RADIUS) + (end - start) * 0.09j
    leaving, arriving, across = _unit(control - start), _unit(end - control), _unit(end - start)
    start += leaving * debtor.radius
    tip = end - arriving * (creditor.radius + 2)
    neck = tip - arriving * (6 + width * 0.8)
    # Multiplying a direction by 1j turns it by a right angle, so `half` points across the shaft.
    half = 0.5j * width
    barb = arriving * (half * 1.3 + 2j)
    points = (
        *(start + leaving * half * 0.5, control + across * half, neck + arriving * half),
        *(neck + barb, tip, neck - barb),
        *(neck - arriving * half, control - across * half, start - leaving * half * 0.5),
    )
    return "M{}Q{} {}L{} {} {} {}Q{} {}Z".format(*(f"{p.real:.1f},{p.imag:.1f}" for p in points))


def _unit(vector: complex) -> complex:
    return vector / abs(vector)
