"""Who defaults when every debtor pays pro rata: clearing vectors and the cascade behind them.

The greatest clearing vector of Eisenberg and Noe, or of Rogers and Veraart when a default
destroys value, found wave by wave with the fictitious default algorithm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, splu
from threadpoolctl import threadpool_limits

from graphops.arrays import Flags, Floats, Ints, sum_by
from graphops.errors import InputError
from graphops.network import Events, Network

# In minor units: a smaller loss is not followed further, and a smaller gap is no default.
_NEGLIGIBLE = 1e-7
_HALF_A_UNIT = 0.5
_RELATIVE_ERROR = 1e-13
_KRYLOV_ITERATIONS = 1000
# What one step of NumPy costs, counted in edges.
_STEP_WORK = 1000


@dataclass(frozen=True, eq=False)
class Cascade:
    """Who defaults and what that costs, per party, rounded to minor units.

    `wave` is 0 for a party that pays in full, 1 for one that defaults even if all its debtors
    pay, and n + 1 for one that the first n waves bring down. `worst_debtor` is the party on
    which it loses most, or -1.
    """

    wave: Ints
    owes: Ints
    shortfall: Ints
    loss: Ints
    worst_debtor: Ints

    @property
    def pays(self) -> Ints:
        """The clearing vector."""
        return self.owes - self.shortfall


def at_horizon(network: Network, periods: int) -> Network:
    """The network as if all that arrives within the horizon were there already.

    Outside payments take cash down to the credit line, but no further.
    """

    def total(events: Events, size: int) -> Ints:
        within = events.select(events.period <= periods)
        return sum_by(within.index, within.amount, size)

    cash = network.cash + total(network.cash_flows, network.entity_count)
    return replace(
        network,
        amount=network.amount + total(network.arrivals, network.edge_count),
        cash=np.where(network.overdrawn, cash, np.maximum(cash, -network.line)),
        arrivals=Events(),
        cash_flows=Events(),
    )


def default_cascade(
    network: Network,
    cash_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
    stopped: Flags | None = None,
) -> Cascade:
    """Find the cascade. A defaulter passes on these fractions, and a `stopped` party nothing.

    A credit line counts as cash. A defaulter below its line pays only what is left once it is back.
    """
    require_recoveries(cash_recovery, receipt_recovery)
    network = replace(network, cash=network.cash + network.line, credit_line=None)
    stopped = np.zeros(network.entity_count, dtype=bool) if stopped is None else stopped
    claims, drained = network.by_creditor(network.amount), network.overdrawn
    while True:
        cascade = _cascade(network, cash_recovery, receipt_recovery, stopped, drained)
        back = drained & (network.cash + receipt_recovery * (claims - cascade.loss) > 0)
        if not back.any():
            return cascade
        drained = drained & ~back


def _cascade(
    network: Network, cash_recovery: float, receipt_recovery: float, stopped: Flags, drained: Flags
) -> Cascade:
    """The cascade in which the `drained` parties pay nothing if they default."""
    owes, claims = network.by_debtor(network.amount), network.by_creditor(network.amount)
    worth, lost_cash = network.net_worth, (1 - cash_recovery) * np.maximum(network.cash, 0)
    # The shortfall of a defaulter whose own debtors all pay.
    own_shortfall = lost_cash + (1 - receipt_recovery) * claims - worth
    own_shortfall = np.where(stopped | drained, owes, own_shortfall)
    passes_on = np.where(stopped | drained, 0.0, receipt_recovery)
    bearable = worth + _HALF_A_UNIT + 10 * _RELATIVE_ERROR * claims

    losses, wave = _Losses(network, owes), np.zeros_like(owes)
    failing, number = np.flatnonzero(((worth < 0) | stopped) & (owes > 0)), 1
    while len(failing):
        wave[failing] = number
        losses.passes_on[failing] = passes_on[failing]
        first = own_shortfall[failing] + passes_on[failing] * losses.loss[failing]
        hit = losses.spread(failing, first)
        failing = hit[(wave[hit] == 0) & (owes[hit] > 0) & (losses.loss[hit] > bearable[hit])]
        number += 1

    shortfall = np.where(
        stopped | (drained & (wave > 0)),
        owes,
        np.minimum(np.rint(losses.shortfall).astype(int), owes),
    )
    loss = np.minimum(np.rint(losses.loss).astype(np.int64), claims)
    worst = _worst_debtors(network, losses.share * shortfall[network.debtor])
    return Cascade(wave, owes, shortfall, loss, np.where(loss > 0, worst, -1))


def require_recoveries(*fractions: float) -> None:
    if not all(0 <= fraction <= 1 for fraction in fractions):
        raise InputError("A recovery is a fraction from 0 to 1.")


class _Losses:
    """Shortfalls, and the losses that they cause, with the defaulters so far."""

    def __init__(self, network: Network, owes: Ints) -> None:
        self.network = network
        self.share: Floats = network.amount / np.maximum(owes, 1)[network.debtor]
        self.first_edge = network.first_edge
        self.shortfall: Floats = np.zeros(len(owes))
        self.loss: Floats = np.zeros(len(owes))
        # The part of a further loss that a party hands to its creditors.
        self.passes_on: Floats = np.zeros(len(owes))

    def spread(self, debtors: Ints, shortfalls: Floats) -> Ints:
        """Follow new shortfalls through the defaulters, and return who loses by them.

        Stepping along edges costs only what it touches, which keeps a long cascade linear. Losses
        that go round and round are left to a linear solver.
        """
        hit, work = [], 0
        while len(debtors) and work < self.network.edge_count + 5 * _STEP_WORK:
            creditors, losses, edges_used = self._step(debtors, shortfalls)
            hit.append(creditors)
            work += edges_used + _STEP_WORK
            onward = self.passes_on[creditors] * losses
            debtors, shortfalls = creditors[onward > _NEGLIGIBLE], onward[onward > _NEGLIGIBLE]
        if len(debtors):
            hit.append(self._step(*self._in_the_limit(debtors, shortfalls))[0])
        return np.unique(np.concatenate(hit))

    def _step(self, debtors: Ints, shortfalls: Floats) -> tuple[Ints, Floats, int]:
        first = self.first_edge[debtors]
        degree = self.first_edge[debtors + 1] - first
        edges = np.repeat(first - degree.cumsum() + degree, degree) + np.arange(degree.sum())
        creditors, position = np.unique(self.network.creditor[edges], return_inverse=True)
        losses = np.bincount(position, self.share[edges] * np.repeat(shortfalls, degree))
        self.shortfall[debtors] += shortfalls
        self.loss[creditors] += losses
        return creditors, losses.astype(float), len(edges)

    def _in_the_limit(self, debtors: Ints, shortfalls: Floats) -> tuple[Ints, Floats]:
        network, size = self.network, len(self.loss)
        members = np.flatnonzero(self.passes_on)
        handed_on = self.share * self.passes_on[network.creditor]
        matrix = sparse.csr_array((handed_on, (network.creditor, network.debtor)), (size, size))
        system = sparse.eye_array(len(members), format="csr") - matrix[members][:, members]
        start = np.bincount(debtors, shortfalls, size)[members].astype(float)
        return members, _solve(sparse.csr_array(system), start)


def _solve(system: "sparse.csr_array[np.float64]", right: Floats) -> Floats:
    """Solve by iteration, which suits a well-connected graph, or else by sparse factors."""
    # One thread adds up in the same order everywhere.
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        # BiCGSTAB breaks down on a sparse first residual, so it starts from a dense point.
        guess = np.full(len(right), right.mean())
        solution, _ = bicgstab(
            system, right, guess, rtol=_RELATIVE_ERROR / 10, maxiter=_KRYLOV_ITERATIONS
        )
        error = np.abs(system @ solution - right).sum() / np.abs(solution).sum()
    if error <= 10 * _RELATIVE_ERROR:
        return np.asarray(solution, dtype=float)
    return np.asarray(splu(system.tocsc()).solve(right), dtype=float)


def _worst_debtors(network: Network, edge_loss: Floats) -> Ints:
    worst_loss = np.zeros(network.entity_count)
    np.maximum.at(worst_loss, network.creditor, edge_loss)
    worst = np.flatnonzero((edge_loss > 0) & (edge_loss == worst_loss[network.creditor]))
    debtor = np.full(network.entity_count, -1)
    np.maximum.at(debtor, network.creditor[worst], network.debtor[worst])
    return debtor
