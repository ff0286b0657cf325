"""Telling the book's own changes to an invoice from those that an export reports.

Either side may learn of a payment first. The book remembers its own changes until an export shows
them (`Invoice.unposted`), and the export's until a bank report explains them (`unexplained`), so
that the later report of one payment is recognised and changes no amount.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate

from graphops.bookkeeping.records import WITHDRAWN, Difference, Invoice, Movement, Shares

PAYMENT_KINDS = ("in_flight", "paid", "reopened")


def explain(movements: Sequence[Movement], change: int) -> list[Movement] | None:
    """The movements still unposted if the export's `change` is some of them, and else None.

    Payments, set-offs and credit notes are each posted oldest first, at their own pace. A payment
    that has failed explains nothing until its failure is posted too, since it may have been made
    again by hand.
    """
    if not change:
        return list(movements)
    payments, set_offs, credits = (
        [each for each in movements if each.kind in kinds]
        for kinds in (PAYMENT_KINDS, ("set_off",), ("credit",))
    )
    payments = _by_day(payments)
    others: dict[int, list[Movement]] = {}
    for posted_set_offs, set_off in enumerate(_running_totals(set_offs)):
        for posted_credits, credit in enumerate(_running_totals(credits)):
            rest = set_offs[posted_set_offs:] + credits[posted_credits:]
            others.setdefault(set_off + credit, rest)
    for posted, paid in enumerate(_running_totals(payments)):
        failed = {each.key for each in payments[posted:] if each.kind == "reopened"}
        shown = {each.key for each in payments[:posted] if each.kind != "reopened"}
        if change - paid in others and not failed & shown:
            return payments[posted:] + others[change - paid]
    return None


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
    found = [each for each in invoice.unposted if (each.key, each.kind) == (key, kind)]
    rest = tuple(each for each in invoice.unposted if each not in found)
    return invoice._replace(unposted=rest), abs(total(found))


def landed(invoice: Invoice, key: str, amount: int, day: dt.date) -> Invoice:
    """Mark so much of an instruction's movement as paid. It keeps its place in the queue."""
    movements = []
    for each in invoice.unposted:
        if (each.key, each.kind) != (key, "in_flight"):
            movements.append(each)
            continue
        paid = min(amount, -each.amount_minor)
        amount -= paid
        movements += [
            Movement(key, "paid", -paid, day),
            each._replace(amount_minor=each.amount_minor + paid),
        ]
    return invoice._replace(unposted=tuple(each for each in movements if each.amount_minor))


def falls_since(version: int, day: dt.date | None) -> Callable[[Difference], bool]:
    """Which falls can be a payment of that day, planned at that version of the book."""

    def fits(difference: Difference) -> bool:
        is_free = difference.amount_minor < 0 and difference.key in ("", WITHDRAWN)
        in_time = not day or not difference.as_of or day <= difference.as_of
        return is_free and difference.version > version and in_time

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
    # A withdrawal or a rise had changed the invoice's amount, wrongly as it turns out.
    restored = -total(each for each in taken if each.key == WITHDRAWN or each.amount_minor > 0)
    changed = invoice._replace(
        amount_minor=invoice.amount_minor + restored, unexplained=tuple(left)
    )
    if withdrawn := total(each for each in taken if each.key == WITHDRAWN):
        # Should the invoice come back, its export may not show this part yet.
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
    for each in movements:
        day = each.day or day
        dated.append((day, each))
    return [each for _, each in sorted(dated, key=lambda pair: pair[0])]


def _running_totals(movements: Sequence[Movement]) -> list[int]:
    return [0, *accumulate(each.amount_minor for each in movements)]
