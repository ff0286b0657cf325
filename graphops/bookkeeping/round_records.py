"""The record of a round of net settlement."""

import datetime as dt
from collections import Counter
from typing import Literal, NamedTuple

from graphops.bookkeeping.records import Claim, PlannedPayment

_TO_CENTRE = {"pay-in": 1, "pay-out": -1}


class Round(NamedTuple):
    """One period of a plan under net settlement, whose invoices wait for all of its transfers.

    `settled_minor` has an amount for each of the `transfers`. `claims` are those that the round
    uses up, and `worth` gives each currency's minor unit in the base, which is first, if there are
    rates. A round is `failing` from the moment that one transfer fails, until no other is in
    flight. Graph schema 2 did not keep its `centre_name`.
    """

    run_id: str
    period: int
    id: str
    date: dt.date
    status: Literal["open", "failing", "discharged", "failed"]
    opened_by: int
    transfers: tuple[PlannedPayment, ...] = ()
    settled_minor: tuple[int, ...] = ()
    claims: tuple[Claim, ...] = ()
    worth: tuple[tuple[str, str], ...] = ()
    ended_by: int = 0
    centre_name: str = ""

    @property
    def key(self) -> tuple[str, int]:
        return self.run_id, self.period

    @property
    def centre(self) -> str:
        """It is empty if the parties settle up."""
        sent = (x for x in self.transfers[:1] if x.role != "settle-up")
        return next(
            (x.creditor if x.role == "pay-in" else x.debtor for x in sent), self.centre_name
        )

    def taken_in(self) -> Counter[str]:
        """What the round leaves its centre in each currency."""
        amounts: Counter[str] = Counter()
        for claim in self.claims:
            amounts[claim.currency] += claim.amount_minor
        for sent in self.transfers:
            amounts[sent.currency] += _TO_CENTRE.get(sent.role, 0) * sent.amount_minor
        return amounts

    @property
    def is_live(self) -> bool:
        return self.status in ("open", "failing")

    def unsettled(self) -> list[PlannedPayment]:
        """The transfers that have not settled in full, each with what is left of it."""
        both = zip(self.transfers, self.settled_minor, strict=True)
        rest = (
            transfer._replace(amount_minor=transfer.amount_minor - settled)
            for transfer, settled in both
        )
        return [transfer for transfer in rest if transfer.amount_minor > 0]
