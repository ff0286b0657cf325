"""What has been settled on an invoice's number, worked out a second time for the check at release.

It starts from what was sent, confirmed, netted and set off, and from what banks and people have
said. It reads no open amount, and shares no rule with the bookkeeping, whose mistakes it must find.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from graphops.bank.accounts import Account, Accounts
from graphops.bookkeeping.records import Event, Instruction, Invoice, Payment

_UNSENT = ("draft", "withdrawn", "cancelled")
_account = lru_cache(maxsize=2**16)(Account.from_json)


class Past(NamedTuple):
    """The records that name some invoices, with the instructions of those payments.

    `set_offs` has what confirmed runs set off on each of the invoices.
    """

    instructions: Sequence[Instruction]
    payments: Sequence[Payment]
    set_offs: Mapping[str, int]


class Namesakes:
    """The invoices that have one of the wanted invoices' numbers, in the same currency."""

    def __init__(self, wanted: Iterable[Invoice], known: Iterable[Invoice]) -> None:
        self._by_number: dict[tuple[str, str], list[Invoice]] = {
            (number, invoice.currency): [] for invoice in wanted for number in invoice.numbers
        }
        for invoice in known:
            for number in invoice.numbers:
                if (same := self._by_number.get((number, invoice.currency))) is not None:
                    same.append(invoice)

    def ids(self) -> set[str]:
        return {invoice.id for same in self._by_number.values() for invoice in same}

    def of(self, invoice: Invoice) -> list[Invoice]:
        """Those that are not known to be other instalments or other uses of its number."""
        lists = (self._by_number[number, invoice.currency] for number in invoice.numbers)
        others = {other.id: other for same in lists for other in same if other.id != invoice.id}
        return [other for other in others.values() if _may_be_one(invoice, other)]


def _may_be_one(first: Invoice, second: Invoice) -> bool:
    # One side's number for an invoice may by chance be the other side's for another.
    if first.other_number and second.other_number and first.number != second.number:
        return False
    if first.is_separate and second.is_separate:
        return first.pair != second.pair and first.terms.due_date == second.terms.due_date
    return not first.is_separate and not second.is_separate


class Settlements:
    """What was settled on each invoice or is on its way, less what provably failed."""

    def __init__(self, past: Past, events: Mapping[int, Event], accounts: Accounts | None) -> None:
        self._accounts, self._settled = accounts, Counter(past.set_offs)
        self._attempts: dict[str, dict[str, Instruction]] = defaultdict(dict)
        sent_by_id = {sent.id: sent for sent in past.instructions}
        holders = {(key[0], _key(account)) for key, account in _listed(accounts).items()}
        self._holders = Counter(account for _, account in holders)
        booked: dict[str, list[Payment]] = defaultdict(list)
        for payment in past.payments:
            booked[payment.instruction if payment.instruction in sent_by_id else ""].append(payment)
        by_people = {number for number, event in events.items() if event.kind == "reverse"}
        for payment in booked[""]:
            if not payment.reverses or payment.event in by_people:
                self._settled.update(dict(payment.shares))
        for sent in past.instructions:
            payments = booked[sent.id]
            self._settled.update(_settled_by(sent, payments, by_people))
            if sent.status not in _UNSENT and sent.role != "netted":
                for name, _ in (
                    *sent.shares,
                    *(share for paid in payments for share in paid.shares),
                ):
                    self._attempts[name][sent.id] = sent

    def on_number(self, invoice: Invoice, namesakes: Iterable[Invoice]) -> dict[str, int]:
        """By invoice: this one, and its namesakes between the same two parties or accounts."""
        same = [invoice, *(other for other in namesakes if self._is_between_same(invoice, other))]
        return {found.id: self._settled[found.id] for found in same if self._settled[found.id]}

    def attempts(self, invoice_ids: Iterable[str]) -> list[Instruction]:
        """The payments that were sent for these invoices, the latest first."""
        found = {sent for name in invoice_ids for sent in self._attempts.get(name, {}).values()}
        return sorted(found, key=lambda sent: (sent.date, sent.release, sent.id), reverse=True)

    def _is_between_same(self, invoice: Invoice, other: Invoice) -> bool:
        """Each side is the same party, or has an account that the other invoice was paid with."""
        sent = self._attempts.get(other.id, {}).values()
        payers = {attempt.payer_account for attempt in sent}
        payees = {attempt.payee_account for attempt in sent}
        return (
            invoice.debtor == other.debtor or self._has_one_of(invoice, invoice.debtor, payers)
        ) and (
            invoice.creditor == other.creditor
            or self._has_one_of(invoice, invoice.creditor, payees)
        )

    def _has_one_of(self, invoice: Invoice, party: str, written: set[str]) -> bool:
        """An account that several parties share identifies none of them."""
        listed = _listed(self._accounts)
        account = listed.get((party, invoice.currency)) or listed.get((party, ""))
        if not account or self._holders[_key(account)] > 1:
            return False
        return any(is_same_account(text, account) for text in written)


def is_same_account(written: str, account: Account) -> bool:
    """Whether an instruction was written with this account, under whatever name or address."""
    return bool(written) and _key(_account(written)) == _key(account)


def _key(account: Account) -> str:
    return account.iban or f"{account.bic[:8] or account.bank_code}/{account.number}"


def _listed(accounts: Accounts | None) -> Mapping[tuple[str, str], Account]:
    return accounts.by_holder if accounts else {}


def _settled_by(sent: Instruction, payments: list[Payment], by_people: set[int]) -> Counter[str]:
    """What the instruction has paid or may yet pay. However often it was booked, it counts once."""
    standing: Counter[str] = Counter()
    for payment in payments:
        standing.update(dict(payment.shares))
    if sent.status in ("released", "settled"):
        claimed = standing + Counter(dict(sent.shares))
        if sum(claimed.values()) or not payments:
            return claimed
    elif sent.status in _UNSENT:
        is_debited = _count_entries(sent, is_back=False) > _count_entries(sent, is_back=True)
        return standing + Counter(dict(sent.shares) if is_debited else {})
    last = max(payments, key=lambda payment: payment.event, default=None)
    if (last and last.event in by_people) or _has_failed(sent):
        return standing
    # It is said to have failed, with no proof.
    undone = (share for payment in payments if payment.reverses for share in payment.shares)
    return standing + Counter(dict(sent.shares) or {name: -amount for name, amount in undone})


def _has_failed(sent: Instruction) -> bool:
    """Whether a bank has rejected or returned it, and has not debited it beyond that."""
    returns = _count_entries(sent, is_back=True)
    is_rejected = any(status.kind == "rejected" for status in sent.statuses)
    # Graph schema 2 kept only the day of a return.
    was_returned = sent.return_credited_on or sent.return_debited_on
    debits = _count_entries(sent, is_back=False)
    return bool(returns or is_rejected or was_returned) and debits <= returns + bool(was_returned)


def _count_entries(sent: Instruction, *, is_back: bool) -> int:
    """How often the payer's account shows the whole payment, or its return.

    A debit counts only under the payment's own id, since a lump sum may leave it out.
    """
    distinct: dict[str, set[object]] = defaultdict(set)
    in_report: Counter[object] = Counter()
    for seen in sent.sightings:
        is_whole = seen.ordered_minor == sent.amount_minor or seen.link == "sum"
        is_own = is_back or seen.link == "id"
        if (seen.side, seen.is_back) == ("payer", is_back) and is_whole and is_own:
            entry = seen.entry
            in_report[key := (entry.report, entry.day, entry.reference)] += 1
            distinct[entry.form].add((entry.day, entry.reference, in_report[key]))
    return max(map(len, distinct.values()), default=0)
