"""Which transfers of net settlement can be released: pay-outs wait for the money to pay them."""

import datetime as dt
from collections import Counter
from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.instructions import instructions_of, new_transfer
from graphops.bookkeeping.netting.centre_cover import missing_pay_ins, shortfall
from graphops.bookkeeping.netting.rounds import (
    can_open,
    fail_round,
    is_in_doubt,
    open_round,
    round_obstacle,
    transfers_of,
)
from graphops.bookkeeping.records import Holder, Instruction, PlannedPayment, PlanRecord
from graphops.bookkeeping.round_records import Round


class Choice(NamedTuple):
    """`netted` counts the debts of a round that has just been opened."""

    chosen: list[Instruction]
    kept_back: list[tuple[PlannedPayment, str]]
    netted: int


def choose_transfers(
    book: Book, plan: PlanRecord, period: int, cover: Counter[Holder], today: dt.date
) -> Choice:
    """Take the earlier rounds as far as they can go, and then open the period's own.

    What is chosen or promised comes off `cover`.
    """
    sender = _Sender(book, cover)
    day, netted = max(plan.dates[period - 1], today), 0
    for key, unsent in book.unsent_transfers().items():
        if book.rounds[key].date <= day:
            sender.advance(book.rounds[key], unsent, day)
    if book.runs[plan.id].is_latest and can_open(book, plan, period):
        transfers = transfers_of(plan, period)
        book.decimals = {**plan.decimals, **book.decimals}
        if reason := round_obstacle(book, plan, period) or sender.hopeless(transfers):
            sender.kept_back += [(transfer, "its net no longer holds") for transfer in transfers]
            book.note(f"Nothing of period {period} is netted, as {reason}. Plan again.")
        else:
            netted = sum(planned.period == period for planned in plan.netted)
            sender.advance(open_round(book, plan, period), transfers, day)
    return Choice(sender.chosen, sender.kept_back, netted)


class _Sender:
    def __init__(self, book: Book, cover: Counter[Holder]) -> None:
        self.chosen: list[Instruction] = []
        self.kept_back: list[tuple[PlannedPayment, str]] = []
        self._book, self._cover = book, cover
        self._coming: Counter[Holder] = Counter()
        for sent in book.in_flight():
            self._coming[sent.creditor, sent.currency] += sent.in_flight_minor

    def hopeless(self, transfers: list[PlannedPayment]) -> str:
        """Who cannot pay, even with all that is on its way to it. Assumed cash is never short."""
        needs: Counter[Holder] = Counter()
        for transfer in transfers:
            if self._book.has_cash and transfer.role != "pay-out":
                needs[transfer.debtor, transfer.currency] += transfer.amount_minor
        for (party, currency), need in needs.items():
            short = need - self._cover[party, currency] - self._coming[party, currency]
            if short > 0:
                return f"{party!r} is {self._book.money(short, currency)} short of its net"
        return ""

    def advance(self, of: Round, unsent: list[PlannedPayment], day: dt.date) -> None:
        book = self._book
        if reason := self.hopeless(unsent):
            book.note(f"The round {of.id} sends nothing more, as {reason}.")
            fail_round(book, of)
            return
        known = instructions_of(book, of.run_id)
        pay_outs = [transfer for transfer in unsent if transfer.role == "pay-out"]
        unfunded = self._unfunded(of, pay_outs) if pay_outs else ""
        for transfer in unsent:
            holder = transfer.debtor, transfer.currency
            short = transfer.amount_minor - self._cover[holder] if book.has_cash else 0
            self._cover[holder] -= transfer.amount_minor
            self._coming[transfer.creditor, transfer.currency] += transfer.amount_minor
            if transfer.role == "pay-out" and unfunded:
                self.kept_back.append((transfer, f"the round {of.id} {unfunded}"))
            elif transfer.role != "pay-out" and short > 0:
                lack = book.money(min(short, transfer.amount_minor), transfer.currency)
                self.kept_back.append((transfer, f"the payer waits for {lack} that is on its way"))
            elif (draft := known.get((of.period, transfer.pair, ""))) and draft.status == "draft":
                self.chosen.append(draft)
            else:
                self.chosen.append(new_transfer(book, of.run_id, transfer, day))

    def _unfunded(self, of: Round, pay_outs: list[PlannedPayment]) -> str:
        """Why the centre cannot make the pay-outs, all of them, if it cannot."""
        book, centre = self._book, pay_outs[0].debtor
        if is_in_doubt(book, of):
            return "has a transfer that is in doubt"
        missing = missing_pay_ins(of)
        chosen = (
            (sent.currency, sent.amount_minor) for sent in self.chosen if sent.debtor == centre
        )
        short = shortfall(book, of, pay_outs, chosen)
        if short == {}:
            return ""
        if missing:
            return (
                f"waits for the pay-in of {missing[0].debtor!r}{' and others' * (len(missing) > 1)}"
            )
        if short:
            lack = " and ".join(book.money(amount, currency) for currency, amount in short.items())
            return f"needs more than {centre!r} has in its accounts: it is {lack} short"
        owing = sorted(claim.entity for claim in book.claims.values() if claim.amount_minor < 0)
        return f"waits for what {owing[0]!r} owes the centre" if owing else ""
