"""How losses spread from debtors to creditors, for clearing vectors and for DebtRank alike.

A party answers the loss on its claims with a shortfall on its debts, which falls on its most junior
creditors first. Shortfalls only ever rise here, so they end at the least ones that fit together.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import bicgstab, splu
from threadpoolctl import threadpool_limits

from graphops.arrays import Flags, Floats, Ints, sum_by
from graphops.network import Network
from optim.model.problem import NumericalError

RELATIVE_ERROR = 1e-13
# A shortfall does not rise by less than this share of it, or of a minor unit if that is less.
_NEGLIGIBLE = 1e-7
_FLOAT_STEP = 1e-15
_KRYLOV_ITERATIONS = 1000
# Losses are passed along this many edges, for each edge and in any case, before a linear solve.
_WORK_PER_EDGE, _LEAST_WORK = 100, 500_000
# The parts of each loss to keep in a linear solve, until its losses do not grow without end.
_DAMPINGS = (1.0, *(1 - 0.25**power for power in range(20, 0, -1)), *(0.5 ** np.arange(1, 60)))


class Classes(NamedTuple):
    """The debts in classes: by debtor, and the most junior first.

    Party i has the classes from `first_class[i]`, and class c the debts from `first_debt[c]`.
    That class bears the part of its debtor's shortfall from `start[c]` to `end[c]`, and each of its
    debts a `share` of that. `edge` is each debt's position in the network.
    """

    first_class: Ints
    first_debt: Ints
    start: Floats
    end: Floats
    edge: Ints
    creditor: Ints
    share: Floats

    def owed_to(self, creditors: Flags) -> "Classes":
        """The same classes, of whose debts only those to these creditors are followed."""
        kept = np.flatnonzero(creditors[self.creditor])
        return self._replace(
            first_debt=np.searchsorted(kept, self.first_debt),
            edge=self.edge[kept],
            creditor=self.creditor[kept],
            share=self.share[kept],
        )


class Response(NamedTuple):
    """Past a loss of `bearable`, a party falls short by `offset + slope * loss`, up to `owes`."""

    bearable: Floats
    offset: Floats
    slope: Floats
    owes: Floats


class _State(NamedTuple):
    loss: Floats
    shortfall: Floats
    # Room for the kernel's work. The flags are all false between calls.
    queue: Ints
    is_queued: Flags
    touched: Ints
    is_touched: Flags


def classes_of(network: Network) -> Classes:
    rank = np.zeros_like(network.debtor) if network.seniority is None else network.seniority
    edge = np.flatnonzero(network.amount)
    if network.seniority is not None:
        edge = edge[np.lexsort((-rank[edge], network.debtor[edge]))]
    debtor, amount = network.debtor[edge], network.amount[edge]
    starts = (np.diff(debtor, prepend=-1) != 0) | (np.diff(rank[edge], prepend=0) != 0)
    first, of_debt = np.flatnonzero(starts), np.cumsum(starts) - 1
    size = sum_by(of_debt, amount, len(first))
    first_class = np.searchsorted(debtor[first], np.arange(network.entity_count + 1))
    before = np.cumsum(size) - size
    start = before - before[first_class[debtor[first]]]
    return Classes(
        first_class,
        np.append(first, len(edge)),
        start.astype(float),
        (start + size).astype(float),
        edge,
        network.creditor[edge],
        amount / size[of_debt],
    )


class Contagion:
    """Each party's `loss` and `shortfall` so far. The `response` may be made harsher meanwhile."""

    def __init__(self, classes: Classes, response: Response) -> None:
        size = len(response.owes)
        self.classes, self.response = classes, response
        self.loss, self.shortfall = np.zeros(size), np.zeros(size)
        room = (np.zeros(size, kind) for kind in (np.int64, bool, np.int64, bool))
        self._state = _State(self.loss, self.shortfall, *room)

    def spread(self, parties: Ints) -> Ints:
        """Let these different parties respond, and then their creditors. Returns all who are hit.

        Stepping along debts costs only what it touches, which keeps a long cascade linear. Losses
        that go round and round are left to a linear solver.
        """
        most_work = _WORK_PER_EDGE * len(self.classes.edge) + _LEAST_WORK
        hit, is_done = _pass_on(self.classes, self.response, self._state, parties, most_work)
        while not is_done:
            self._leap()
            hit = np.arange(len(self.loss))
            _, is_done = _pass_on(self.classes, self.response, self._state, hit, most_work)
        return hit

    def losses_by_debt(self, shortfall: Floats) -> Floats:
        classes = self.classes
        of_debtor = np.repeat(shortfall, np.diff(classes.first_class))
        borne = np.clip(of_debtor, classes.start, classes.end) - classes.start
        return np.asarray(np.repeat(borne, np.diff(classes.first_debt)) * classes.share)

    def _leap(self) -> None:
        """Go straight towards where the losses would end, until some class is wiped out."""
        classes, response, size = self.classes, self.response, len(self.loss)
        debtor = np.repeat(np.arange(size), np.diff(classes.first_class))
        is_short = self.loss > response.bearable
        at = self.shortfall[debtor]
        bears_next = is_short[debtor] & (classes.start <= at) & (at < classes.end)
        members, room = debtor[bears_next], (classes.end - at)[bears_next]
        counts = np.diff(classes.first_debt)
        debts = np.repeat(bears_next, counts)
        creditor = classes.creditor[debts]
        passed_on = sparse.csr_array(
            (
                classes.share[debts] * response.slope[creditor],
                (creditor, debtor.repeat(counts)[debts]),
            ),
            (size, size),
        )[members][:, members]
        rise = np.array([_rise(response, self._state, party) for party in members.tolist()])
        if not rise.any():
            return
        rise = _in_the_limit(sparse.csr_array(passed_on), rise)
        self.shortfall[members] += rise / max((rise / room).max(), 1.0)
        self.loss[:] = np.bincount(classes.creditor, self.losses_by_debt(self.shortfall), size)


def _in_the_limit(passed_on: "sparse.csr_array[np.float64]", first: Floats) -> Floats:
    """The sum of all rounds of a loss, or where that has no end, of rounds that are damped."""
    for damping in _DAMPINGS:
        system = sparse.eye_array(len(first), format="csr") - damping * passed_on
        with suppress(RuntimeError):  # The system is singular.
            total = _solve(sparse.csr_array(system), first)
            if np.isfinite(total).all() and total.min() >= -RELATIVE_ERROR * total.sum():
                return np.maximum(total, 0)
    raise NumericalError("The losses could not be followed. Check the amounts and the equity.")


def _solve(system: "sparse.csr_array[np.float64]", right: Floats) -> Floats:
    """Solve by iteration, which suits a well-connected graph, or else by sparse factors."""
    # One thread adds up in the same order everywhere.
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        # BiCGSTAB breaks down on a sparse first residual, so it starts from a dense point.
        guess = np.full(len(right), right.mean())
        solution, _ = bicgstab(
            system, right, guess, rtol=RELATIVE_ERROR / 10, maxiter=_KRYLOV_ITERATIONS
        )
        error = np.abs(system @ solution - right).sum() / np.abs(solution).sum()
    if error <= 10 * RELATIVE_ERROR:
        return np.asarray(solution, dtype=float)
    return np.asarray(splu(system.tocsc()).solve(right), dtype=float)


@njit(cache=True, nogil=True, inline="always")
def _rise(response: Response, state: _State, party: int) -> float:
    """How much more the party falls short, or 0 if that is negligible."""
    loss, now = state.loss[party], state.shortfall[party]
    if loss <= response.bearable[party]:
        return 0.0
    rise = min(response.offset[party] + response.slope[party] * loss, response.owes[party]) - now
    return rise if rise > _FLOAT_STEP * now + _NEGLIGIBLE * min(now, 1.0) else 0.0


@njit(cache=True, nogil=True)
def _pass_on(
    classes: Classes, response: Response, state: _State, parties: Ints, most_work: int
) -> tuple[Ints, bool]:
    """Serve a queue of the parties whose loss has risen. Returns who was hit, and if it emptied."""
    loss, shortfall, queue, is_queued, touched, is_touched = state
    head, waiting, hit, work = 0, len(parties), len(parties), 0
    queue[:waiting] = touched[:hit] = parties
    is_queued[parties] = is_touched[parties] = True
    tail = waiting % len(queue)
    while waiting:
        party = queue[head]
        head, waiting = head + 1 if head + 1 < len(queue) else 0, waiting - 1
        is_queued[party] = False
        before, rise = shortfall[party], _rise(response, state, party)
        if not rise or work > most_work:
            continue
        after = shortfall[party] = before + rise
        for group in range(classes.first_class[party], classes.first_class[party + 1]):
            borne = min(after, classes.end[group]) - max(before, classes.start[group])
            if borne <= 0:
                continue
            first, end = classes.first_debt[group], classes.first_debt[group + 1]
            work += end - first + 1
            # Numba need not check an unsigned index for being negative.
            for debt in range(np.uint64(first), np.uint64(end)):
                creditor = np.uint64(classes.creditor[debt])
                loss[creditor] += borne * classes.share[debt]
                if is_queued[creditor]:
                    continue
                if not is_touched[creditor]:
                    touched[hit], is_touched[creditor] = creditor, True
                    hit += 1
                queue[tail], is_queued[creditor] = creditor, True
                tail, waiting = tail + 1 if tail + 1 < len(queue) else 0, waiting + 1
    is_touched[touched[:hit]] = False
    return touched[:hit].copy(), work <= most_work
