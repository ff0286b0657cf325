"""Telling the book's own changes to an invoice from those that an export reports.

Either side may learn of a payment first. The book remembers its own changes until an export shows
them (`Invoice.unposted`), and the export's until a bank report explains them (`unexplained`), so
that the later report of one payment is recognised and changes no amount.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, product

from graphops.bookkeeping.records import (
    WITHDRAWN,
    Difference,
    Invoice,
    Movement,
    MovementKind,
    Shares,
)

PAYMENT_KINDS: tuple[MovementKind, ...] = ("in_flight", "paid", "reopened")


def explain(movements: Sequence[Movement], change: int) -> list[Movement] | None:
    """If some of the movements add up to an export's `change`, return the others. Else None.

    The accounts post payments, set-offs and credit notes as three queues, each oldest first and at
    its own pace. A failed payment counts only together with its failure: alone, the same fall
    could be a payment that someone made by hand in its place.
    """
    if not change:
        return list(movements)
    payments = _by_day(of_kinds(movements, *PAYMENT_KINDS))
    set_offs, credits = of_kinds(movements, "set_off"), of_kinds(movements, "credit")
    # For each sum that set-offs and credit notes can make, those that it leaves unposted.
    left_by_sum: dict[int, list[Movement]] = {}
    for posted_set_offs, set_off in enumerate(_running_totals(set_offs)):
        for posted_credits, credit in enumerate(_running_totals(credits)):
            left = set_offs[posted_set_offs:] + credits[posted_credits:]
            left_by_sum.setdefault(set_off + credit, left)
    for posted, paid in enumerate(_running_totals(payments)):
        shown = {move.key for move in of_kinds(payments[:posted], "in_flight", "paid")}
        failed = {move.key for move in of_kinds(payments[posted:], "reopened")}
        if change - paid in left_by_sum and shown.isdisjoint(failed):
            return payments[posted:] + left_by_sum[change - paid]
    return None


def explainable(movements: Sequence[Movement]) -> list[int]:
    """Every change that the movements `explain`, from the one that leaves the most unposted."""
    queues = (
        _by_day(of_kinds(movements, *PAYMENT_KINDS)),
        of_kinds(movements, "set_off"),
        of_kinds(movements, "credit"),
    )
    sums = set(map(sum, product(*map(_running_totals, queues))))
    return sorted((change for change in sums if explain(movements, change) is not None), key=abs)


def of_kinds(movements: Iterable[Movement], *kinds: MovementKind) -> list[Movement]:
    return [movement for movement in movements if movement.kind in kinds]


def total(changes: Iterable[Movement | Difference]) -> int:
    return sum(change.amount_minor for change in changes)


def with_movement(invoice: Invoice, movement: Movement) -> Invoice:
    """The invoice with a change of the book's own, which is yet to be posted."""
    if not movement.amount_minor:
        return invoice
    # A reservation changes what is payable, and not what is open.
    change = 0 if movement.kind == "in_flight" else movement.amount_minor
    return invoice._replace(
        open_minor=invoice.open_minor + change, unposted=(*invoice.unposted, movement)
    )


def without_movement(invoice: Invoice, key: str, kind: str) -> tuple[Invoice, int]:
    """Forget a movement, and return how much of it was still unposted."""
    found = [move for move in invoice.unposted if (move.key, move.kind) == (key, kind)]
    others = tuple(move for move in invoice.unposted if move not in found)
    return invoice._replace(unposted=others), abs(total(found))


def landed(invoice: Invoice, key: str, amount: int, day: dt.date) -> Invoice:
    """Mark so much of an instruction's movement as paid. It keeps its place in the queue."""
    movements = []
    for move in invoice.unposted:
        if (move.key, move.kind) != (key, "in_flight"):
            movements.append(move)
            continue
        paid = min(amount, -move.amount_minor)
        amount -= paid
        movements.append(move._replace(kind="paid", amount_minor=-paid, day=day))
        movements.append(move._replace(amount_minor=move.amount_minor + paid))
    return invoice._replace(unposted=tuple(move for move in movements if move.amount_minor))


def falls_since(version: int, day: dt.date | None) -> Callable[[Difference], bool]:
    """A test for the falls that can be a payment of that day, planned at that book version."""

    def fits(difference: Difference) -> bool:
        is_unclaimed = difference.amount_minor < 0 and difference.key in ("", WITHDRAWN)
        in_time = not day or not difference.as_of or day <= difference.as_of
        return is_unclaimed and difference.version > version and in_time

    return fits


def absorb(
    invoice: Invoice, amount: int, fits: Callable[[Difference], bool]
) -> tuple[Invoice, list[Difference]]:
    """Explain up to `amount` of the differences that fit, oldest first. Returns those parts."""
    taken, left = [], []
    for difference in invoice.unexplained:
        size = min(amount, abs(difference.amount_minor)) if fits(difference) else 0
        part = size if difference.amount_minor > 0 else -size
        amount -= size
        if part:
            taken.append(difference._replace(amount_minor=part))
        # An invoice that left the export stays marked so, even when all of it is explained.
        if difference.amount_minor != part or difference.key == WITHDRAWN:
            left.append(difference._replace(amount_minor=difference.amount_minor - part))
    if not taken:
        return invoice, []
    # What looked like a withdrawal or a rise was a payment or a return, so the full amount stands.
    withdrawn = total(change for change in taken if change.key == WITHDRAWN)
    risen = total(change for change in taken if change.amount_minor > 0)
    changed = invoice._replace(
        amount_minor=invoice.amount_minor - withdrawn - risen, unexplained=tuple(left)
    )
    if withdrawn:
        # If an export lists the invoice again, it may not show this payment yet.
        movement = Movement(WITHDRAWN, "paid", withdrawn)
        changed = changed._replace(unposted=(*changed.unposted, movement))
    return changed, taken


def split_shares(shares: Shares, amount: int) -> tuple[Shares, Shares]:
    """The first `amount` of the shares, and the rest."""
    first, rest = [], []
    for invoice_id, share in shares:
        part = min(share, amount)
        amount -= part
        if part:
            first.append((invoice_id, part))
        if share > part:
            rest.append((invoice_id, share - part))
    return tuple(first), tuple(rest)


def joined_shares(*parts: Iterable[tuple[str, int]]) -> Shares:
    """The shares together, with each invoice once."""
    amounts: dict[str, int] = {}
    for part in parts:
        for invoice_id, share in part:
            amounts[invoice_id] = amounts.get(invoice_id, 0) + share
    return tuple((invoice_id, share) for invoice_id, share in amounts.items() if share)


def _by_day(movements: Sequence[Movement]) -> list[Movement]:
    """In the order in which they happened. One with no day stays behind the one before it."""
    day, dated = dt.date.min, []
    for movement in movements:
        day = movement.day or day
        dated.append((day, movement))
    return [movement for _, movement in sorted(dated, key=lambda pair: pair[0])]


def _running_totals(movements: Sequence[Movement]) -> list[int]:
    return [0, *accumulate(movement.amount_minor for movement in movements)]
