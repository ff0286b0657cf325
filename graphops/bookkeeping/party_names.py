"""A party that was renamed or merged has one name in the book, whichever a file or a plan uses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from graphops.accounting import Sides
from graphops.bank.accounts import Accounts
from graphops.bookkeeping.movements import joined_shares
from graphops.bookkeeping.records import Modes, Pair, PlannedPayment, PlanRecord
from graphops.netting_terms import Netting

_Record = TypeVar("_Record", bound=tuple[Any, ...])
_PARTY_FIELDS = ("debtor", "creditor", "entity", "payer", "payee", "party")


class Names:
    """Each method returns its argument with the book's names."""

    def __init__(self, own_names: Mapping[str, str]) -> None:
        self._own = own_names

    @classmethod
    def of(cls, modes: Modes) -> "Names":
        return cls(dict(modes.other_names))

    def party(self, name: str) -> str:
        return self._own.get(name, name)

    def pair(self, pair: Pair) -> Pair:
        return self.party(pair[0]), self.party(pair[1]), pair[2]

    def record(self, record: _Record) -> _Record:
        """A named tuple. It is the same object if it has no other name."""
        named: Any = record
        names = ((field, getattr(record, field, "")) for field in _PARTY_FIELDS)
        changes = {field: self._own[name] for field, name in names if name in self._own}
        return named._replace(**changes) if changes else record

    def records(self, records: Sequence[_Record]) -> Sequence[_Record]:
        return list(map(self.record, records)) if self._own else records

    def exports(self, exports: Iterable[tuple[str, str]]) -> frozenset[tuple[str, str]]:
        return frozenset((self.party(party), side) for party, side in exports)

    def sides(self, sides: Sides) -> Sides:
        return replace(sides, reported=self.exports(sides.reported))

    def netting(self, terms: Netting) -> Netting:
        chosen = {
            field: {self.party(name): choice for name, choice in getattr(terms, field).items()}
            for field in ("home_currency", "rules")
        }
        return terms.model_copy(update=chosen)

    def accounts(self, accounts: Accounts) -> Accounts:
        """An account under another name serves a party that has none under its own."""
        listed = accounts.by_holder
        own = {holder: account for holder, account in listed.items() if holder[0] not in self._own}
        others = {(self.party(name), code): account for (name, code), account in listed.items()}
        return replace(accounts, by_holder=others | own)

    def plan(self, plan: PlanRecord) -> PlanRecord:
        """A plan that was made before the parties were merged."""
        if not self._own:
            return plan
        cash = plan.opening_cash
        return plan._replace(
            set_offs=tuple((name, self.pair(pair), amount) for name, pair, amount in plan.set_offs),
            payments=self._one_for_each_pair(plan.payments),
            netted=self._one_for_each_pair(plan.netted),
            claims=tuple(self.records(plan.claims)),
            opening_cash={(self.party(name), code): cash[name, code] for name, code in cash},
        )

    def _one_for_each_pair(self, payments: Sequence[PlannedPayment]) -> tuple[PlannedPayment, ...]:
        joined: dict[tuple[int, Pair], PlannedPayment] = {}
        for payment in self.records(payments):
            if first := joined.get(key := (payment.period, payment.pair)):
                amount = first.amount_minor + payment.amount_minor
                shares = joined_shares(first.shares, payment.shares)
                payment = first._replace(amount_minor=amount, shares=shares)
            joined[key] = payment
        return tuple(joined.values())
