"""The checks on a stress scenario: its cascade of defaults, and the schedules behind it."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.verify.numbering import add_up, fraction_of, require

# A cascade is found in floats, to about this share of a party's debts and claims.
_FLOAT_NOISE = 1e-9


class Debts(NamedTuple):
    """What each pair owes, and each party's cash and credit. For a schedule, both are by period."""

    debtor: Ints
    creditor: Ints
    owed: Ints
    funds: Ints
    seniority: Ints | None = None


def check_cascade(
    debts: Debts,
    stopped: Flags,
    shortfall: Ints,
    defaults: Flags,
    cash_recovery: float,
    receipt_recovery: float,
) -> None:
    """Require a clearing vector: each party pays in full, or defaults and pays all that it has."""
    size = len(debts.funds)
    owes, claims = (add_up(side, debts.owed, size) for side in (debts.debtor, debts.creditor))
    rank = np.ones_like(debts.debtor) if debts.seniority is None else debts.seniority
    # Each debtor's payment goes to its classes in turn.
    left, received, share = owes - shortfall, np.zeros(len(rank)), np.zeros(len(rank))
    for seniority in np.unique(rank):
        these = rank == seniority
        debtor = debts.debtor[these]
        of_class = add_up(debtor, debts.owed[these], size)
        share[these] = debts.owed[these] / np.maximum(of_class, 1)[debtor]
        received[these] = share[these] * np.minimum(left, of_class)[debtor]
        left = np.maximum(left - of_class, 0)
    receipts = np.bincount(debts.creditor, received, size)
    # Every shortfall is rounded to a minor unit.
    room = 2 + np.bincount(debts.creditor, share, size) + _FLOAT_NOISE * (owes + claims)
    spare = debts.funds + receipts - owes
    recovered = np.minimum(debts.funds, cash_recovery * debts.funds) + receipt_recovery * receipts
    due = np.where(stopped, 0, np.where(defaults, np.clip(recovered, 0, owes), owes))
    is_misjudged = (owes > 0) & np.where(
        defaults, ~stopped & (spare > room), stopped | (spare < -room)
    )
    require(not is_misjudged.any(), "A scenario's defaulters are not those that cannot pay.")
    require(
        bool((np.abs(owes - shortfall - due) <= room).all()),
        "A scenario's shortfalls do not add up.",
    )


def replay_schedule(
    debts: Debts,
    overdrawn: Flags,
    paid: Ints,
    injected: Ints | None,
    minimum: Ints,
    maximum: Ints | None,
    fraction: Fraction,
) -> tuple[int, int]:
    """Check cumulative payments and injections, and return what is left unpaid and is injected."""
    size = len(overdrawn)
    injected = np.zeros_like(debts.funds) if injected is None else injected
    net, before, topped_up, waiting = np.zeros(size, np.int64), 0, 0, overdrawn
    for now, owed, funds, bailout in zip(paid, debts.owed, debts.funds, injected, strict=True):
        payment = now - before
        in_range = (payment >= 0) & (now <= owed) & (maximum is None or payment <= maximum)
        require(
            bool(in_range.all() and (bailout >= topped_up).all()), "A scenario has a wrong payment."
        )
        spent, opening = add_up(debts.debtor, payment, size), funds + bailout + net
        net += add_up(debts.creditor, payment, size) - spent
        waiting = waiting & (spent == 0)
        short = (spent > fraction_of(opening, fraction)) | (funds + bailout + net < minimum)
        require(not (short & ~waiting).any(), "A scenario pays with cash that is not there.")
        before, topped_up = now, bailout
    return int((debts.owed[-1] - paid[-1]).sum()), sum(injected[-1].tolist())
