"""Advices: all the invoices of a released payment, as one of its parties knows them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.movements import joined_shares, split_shares
from graphops.bookkeeping.records import Instruction, Shares


class AdviceLine(NamedTuple):
    """A `payment`, an `invoice` that it pays, or one that is `netted` in its round.

    A round that has failed has `reopened` its invoices, and the next counts what was `carried`.
    """

    party: str
    release: int
    payment: str
    date: dt.date
    status: str
    item: str
    debtor: str
    creditor: str
    invoice: str
    currency: str
    amount_minor: int


def payees(sent: Instruction) -> tuple[str, ...]:
    """Whom a payment is explained to: its payee, and the payer of a net, but never the centre."""
    both = sent.debtor, sent.creditor
    return {"pay-in": both[:1], "settle-up": both}.get(sent.role, both[1:])


def advices(
    book: Book,
    payments: Collection[Instruction],
    addressees: Callable[[Instruction], Iterable[str]] = payees,
) -> Iterator[AdviceLine]:
    """A transfer's advice has only its addressee's own debts and claims, once for each release."""
    rounds = {(sent.run_id, sent.period) for sent in payments if sent.role != "payment"}
    netted = defaultdict(list)
    for debt in book.instructions.among("run_id", (run_id for run_id, _ in rounds)):
        key = debt.run_id, debt.period
        if (
            key in rounds
            and debt.role == "netted"
            and debt.id.startswith(f"{book.rounds[key].id}-")
        ):
            for party in debt.pair[:2]:
                netted[key, party].append(debt)
    paying = {*payments, *(debt for debts in netted.values() for debt in debts)}
    book.payments.read("instruction", (sent.id for sent in paying if sent.settled_minor))
    shares = {sent.id: _as_released(book, sent) for sent in paying}
    book.invoices.read_keys(name for own in shares.values() for name, _ in own)
    told = set()
    for sent in sorted(payments, key=lambda sent: (sent.release, sent.date, sent.pair, sent.id)):
        for party in addressees(sent):
            head = party, sent.release, sent.id, sent.date, sent.status
            about = sent.debtor, sent.creditor, sent.reference, sent.currency, sent.amount_minor
            yield AdviceLine(*head, "payment", *about)
            item, debts = "invoice", [sent]
            if sent.role != "payment":
                key = sent.run_id, sent.period
                if (key, party, sent.release) in told or not (of := book.rounds.get(key)):
                    continue
                told.add((key, party, sent.release))
                item, debts = "reopened" if of.status == "failed" else "netted", netted[key, party]
                for claim in (claim for claim in of.claims if claim.entity == party):
                    ends = (of.centre, party) if claim.amount_minor > 0 else (party, of.centre)
                    amount = abs(claim.amount_minor)
                    yield AdviceLine(*head, "carried", *ends, "", claim.currency, amount)
            for debt in debts:
                for name, share in shares[debt.id]:
                    number = book.invoices[name].number_for(party)
                    yield AdviceLine(*head, item, *debt.pair[:2], number, debt.currency, share)


def _as_released(book: Book, sent: Instruction) -> Shares:
    """An instruction keeps only the shares that have not settled."""
    history = book.history_of(sent.id) if sent.settled_minor else []
    mistaken = {payment.reverses for payment in history if not payment.is_return}
    made = (paid for paid in history if not paid.reverses and paid.id not in mistaken)
    settled = tuple(share for paid in made for share in paid.shares)
    rest = sum(share for _, share in sent.shares)
    return joined_shares(split_shares(settled, sent.amount_minor - rest)[0], sent.shares)
