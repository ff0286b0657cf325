"""Let every party fail in turn, and measure the harm by the clearing vector and by DebtRank.

A failure only adds to the losses, so each starts from the cascade in which nobody fails, and costs
what it touches.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints, positions_in
from graphops.calendar import Timetable, with_fixed_days
from graphops.combinations import RANKING_AFTER_SET_OFF, require_compatible
from graphops.errors import InputError
from graphops.invoices import invoices_of
from graphops.ledger import Ledger
from graphops.network import Network
from graphops.policy import Policy
from graphops.ranking import Ranking, RankOptions
from optim.analysis.contagion import Classes, Contagion, Response, classes_of
from optim.analysis.default_cascade import at_horizon, clearing_response, whole_shortfalls
from optim.clearing import compress_ledger, with_set_off_chosen
from optim.options import Progress, silent
from optim.parallel import Mapper

# So many failures are one piece of work.
_PIECE = 250


@dataclass(frozen=True, eq=False)
class _Spread:
    """A contagion once it has come to rest, in a form that can travel to a worker."""

    classes: Classes
    response: Response
    loss: Floats
    shortfall: Floats

    @classmethod
    def of(cls, classes: Classes, response: Response) -> "_Spread":
        contagion = Contagion(classes, response)
        contagion.spread(np.arange(len(response.owes)))
        return cls(classes, response, contagion.loss, contagion.shortfall)

    def resumed(self) -> Contagion:
        contagion = Contagion(self.classes, Response(*(each.copy() for each in self.response)))
        contagion.loss[:], contagion.shortfall[:] = self.loss, self.shortfall
        return contagion

    @contextmanager
    def failure(self, contagion: Contagion, party: int) -> Iterator[Ints]:
        """Within the block the party pays nothing. Yields the others whom that hits."""
        response = contagion.response
        response.bearable[party], response.offset[party] = -np.inf, response.owes[party]
        hit = contagion.spread(np.array([party]))
        yield hit[hit != party]
        contagion.loss[hit], contagion.shortfall[hit] = self.loss[hit], self.shortfall[hit]
        response.bearable[party] = self.response.bearable[party]
        response.offset[party] = self.response.offset[party]


@dataclass(frozen=True, eq=False)
class _Exposed:
    """One currency's debts under both measures, and each party's `shortfall` with no failure."""

    owes: Ints
    equity: Ints
    clearing: _Spread
    distress: _Spread

    @classmethod
    def of(cls, network: Network, equity: Ints, options: RankOptions) -> "_Exposed":
        owes = network.by_debtor(network.amount)
        response = clearing_response(network, options.cash_recovery, options.receipt_recovery)
        # A distress of h is a shortfall of h on all a party's debts, whatever their seniority.
        slope = np.where(equity > 0, owes / np.maximum(equity, 1), 0.0)
        distress = Response(
            np.zeros(len(owes)), np.where(equity > 0, 0.0, owes), slope, owes.astype(float)
        )
        # Harm is made of shortfalls, so the losses of those who can bear any are not followed.
        may_default = (owes > 0) & (network.by_creditor(network.amount) > response.bearable)
        return cls(
            owes,
            equity,
            _Spread.of(classes_of(network).owed_to(may_default), response),
            _Spread.of(classes_of(replace(network, seniority=None)), distress),
        )

    @property
    def shortfall(self) -> Ints:
        return whole_shortfalls(self.clearing.shortfall, self.owes)


def rank_parties(
    ledger: Ledger,
    policy: Policy,
    options: RankOptions,
    *,
    progress: Progress = silent,
    mapper: Mapper = map,
) -> Ranking:
    """Rank the parties of each currency. `mapper` may run the failures elsewhere."""
    networks = [
        at_horizon(network, policy.periods)
        for network in _networks(ledger, policy, options, progress, mapper)
    ]
    equities = [_equity(ledger, network) for network in networks]
    exposed = [
        _Exposed.of(network, equity, options)
        for network, (equity, _) in zip(networks, equities, strict=True)
    ]
    pieces = [
        (number, debtors[start : start + _PIECE])
        for number, each in enumerate(exposed)
        for debtors in [np.flatnonzero(each.owes)]
        for start in range(0, len(debtors), _PIECE)
    ]
    figures = [np.zeros((network.entity_count, 3), dtype=np.int64) for network in networks]
    done, count = 0, sum(len(parties) for _, parties in pieces)
    for (number, parties), found in zip(
        pieces, mapper(partial(_fail, exposed), pieces), strict=True
    ):
        figures[number][parties] = found
        done += len(parties)
        progress(f"failure {done:,} of {count:,}", None)
    unshocked = {
        "currency": [network.currency for network in networks],
        "defaults": [np.count_nonzero(each.clearing.shortfall) for each in exposed],
        "shortfall_minor": [each.shortfall.sum() for each in exposed],
        "stated": [stated for _, stated in equities],
    }
    return Ranking(
        options,
        {network.currency: network.decimals for network in networks},
        pd.concat(map(_table, networks, exposed, figures), ignore_index=True),
        pd.DataFrame(unshocked),
        ledger.cash_assumed,
    )


def _networks(
    ledger: Ledger, policy: Policy, options: RankOptions, progress: Progress, mapper: Mapper
) -> list[Network]:
    if ledger.liabilities.empty:
        raise InputError("There is no open liability, so there is nobody to rank.")
    if options.after_set_off:
        require_compatible(policy, RANKING_AFTER_SET_OFF)
        compressed = compress_ledger(ledger, policy, progress=progress, mapper=mapper)
        currencies = with_set_off_chosen(compressed, progress, mapper)
        return [each.invoices.by_seniority(each.set_off.amounts) for each in currencies]
    timetable = Timetable.of(with_fixed_days(policy, ledger.paid_currencies))
    every = (invoices_of(ledger, currency, timetable) for currency in ledger.currencies)
    return [invoices.by_seniority(np.zeros_like(invoices.amount)) for invoices in every]


def _equity(ledger: Ledger, network: Network) -> tuple[Ints, int]:
    """The cash table's equity, or else net worth; and for how many parties it is the table's."""
    cash = ledger.cash
    rows = cash[(cash["currency"] == network.currency) & cash["equity_minor"].notna()]
    party = positions_in(pd.Index(network.entities, dtype="str"), rows["entity"])
    equity = network.net_worth
    equity[party[party >= 0]] = rows["equity_minor"].to_numpy(np.int64)[party >= 0]
    return equity, int((party >= 0).sum())


def _fail(currencies: Sequence[_Exposed], piece: tuple[int, Ints]) -> Ints:
    """For each party of the piece: its harm, its DebtRank, and how many it brings down."""
    exposed, parties = currencies[piece[0]], piece[1]
    clearing, distress = exposed.clearing.resumed(), exposed.distress.resumed()
    owes, before, at_stake = exposed.owes, exposed.shortfall, np.maximum(exposed.equity, 0)
    was_sound = exposed.clearing.shortfall == 0
    figures = np.zeros((len(parties), 3), dtype=np.int64)
    for row, party in enumerate(parties.tolist()):
        with exposed.clearing.failure(clearing, party) as hit:
            shortfall = clearing.shortfall[hit]
            others = (whole_shortfalls(shortfall, owes[hit]) - before[hit]).sum()
            brought_down = np.count_nonzero(shortfall[was_sound[hit]])
        with exposed.distress.failure(distress, party) as hit:
            lost = np.minimum(distress.loss[hit], at_stake[hit]).sum()
        figures[row] = owes[party] - before[party] + others, round(lost), brought_down
    return figures


def _table(network: Network, exposed: _Exposed, figures: Ints) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "entity": pd.array(network.entities, dtype="str"),
            "currency": network.currency,
            **dict(zip(("harm_minor", "debtrank_minor", "brought_down"), figures.T, strict=True)),
            "owes_minor": exposed.owes,
            "equity_minor": exposed.equity,
        }
    ).sort_values(["harm_minor", "debtrank_minor"], ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table
