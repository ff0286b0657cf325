"""The entries of each party's statement: its invoices, transfers and cash."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from flows.report.net_workings import Working, net_workings
from graphops.accounting import credit_notes_in
from graphops.instalments import instalments, not_yet_due, outside_cash, unpayable
from graphops.netting_terms import Netting
from graphops.plan import Plan
from graphops.verify import VerifiedPlan


class PlanTerms(NamedTuple):
    """What all statements of a plan share."""

    dates: Sequence[dt.date]
    decimals: Mapping[str, int]
    netting: Netting | None

    @classmethod
    def of(cls, plan: Plan) -> "PlanTerms":
        return cls(plan.dates, plan.decimals, plan.netting)

    @property
    def base(self) -> str:
        return self.netting.rates.base if self.netting and self.netting.rates else ""


class Invoice(NamedTuple):
    """An invoice and how it is settled. `instalments` are `(period, amount_minor)`.

    `number` is the creditor's, and `debtor_number` the debtor's if that differs.
    """

    number: str
    debtor_number: str
    credit_notes: str
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    set_off_minor: int
    paid_minor: int
    remaining_minor: int
    due_date: dt.date | None
    held: bool
    late: bool
    waits: bool
    instalments: list[tuple[int, int]]

    def number_for(self, party: str) -> str:
        return (party == self.debtor and self.debtor_number) or self.number

    @property
    def credits(self) -> list[tuple[str, int]]:
        """Each credit note that has been taken off the open amount, with its share."""
        return credit_notes_in(self.credit_notes)


class Transfer(NamedTuple):
    period: int
    counterparty: str
    paid_minor: int
    received_minor: int


class CashDay(NamedTuple):
    period: int
    opening_minor: int
    outside_minor: int
    injected_minor: int
    paid_minor: int
    received_minor: int
    closing_minor: int


@dataclass(slots=True)
class PartyStatement:
    """One party's entries in one currency. `outside` and `injected` are amounts by period.

    It `has_cash` unless these invoices are settled in another currency.
    """

    currency: str
    decimals: int
    cash_minor: int
    cash_assumed: bool
    credit_line_minor: int
    drawn_minor: int
    has_cash: bool = True
    at_centre_minor: int = 0
    workings: list[Working] = field(default_factory=list)
    payable: list[Invoice] = field(default_factory=list)
    receivable: list[Invoice] = field(default_factory=list)
    transfers: list[Transfer] = field(default_factory=list)
    outside: Counter[int] = field(default_factory=Counter)
    injected: Counter[int] = field(default_factory=Counter)
    _sums: dict[str, list[int]] = field(default_factory=dict, compare=False)

    def sums(self, side: str) -> list[int]:
        """What is open, set off, paid and remaining of the `payable` or `receivable` invoices."""
        if side not in self._sums:
            names = "amount_minor", "set_off_minor", "paid_minor", "remaining_minor"
            self._sums[side] = [sum(map(attrgetter(x), getattr(self, side))) for x in names]
        return self._sums[side]

    def cash_days(self, periods: int) -> list[CashDay]:
        """The first day, the last, and each one between on which the party's cash moves."""
        paid: Counter[int] = Counter()
        received: Counter[int] = Counter()
        for transfer in self.transfers:
            paid[transfer.period] += transfer.paid_minor
            received[transfer.period] += transfer.received_minor
        days, cash = [], self.cash_minor - self.at_centre_minor
        for period in sorted({1, periods, *paid, *self.outside, *self.injected}):
            outside, injected = self.outside[period], self.injected[period]
            closing = cash + outside + injected - paid[period] + received[period]
            days.append(
                CashDay(period, cash, outside, injected, paid[period], received[period], closing)
            )
            cash = closing
        return days


def party_statements(verified: VerifiedPlan) -> dict[str, list[PartyStatement]]:
    """Each party's statements, one for each of its currencies."""
    plan = verified.plan
    statements = _Statements(plan.decimals, verified.ledger.cash_assumed)
    parties = plan.positions.merge(verified.credit, on=["entity", "currency"])
    amounts = ("cash_minor", "credit_line_minor", "drawn_minor")
    for party, currency, cash, *credit in _rows(parties, "entity", "currency", *amounts):
        statements[party, currency] = PartyStatement(
            currency, statements.decimals[currency], cash, statements.cash_assumed, *credit
        )
    for key, workings in net_workings(verified).items():
        statements[key].workings = workings
        statements[key].at_centre_minor = sum(each.at_centre_minor for each in workings)
    for invoice in _invoices(verified):
        statements[invoice.debtor, invoice.currency].payable.append(invoice)
        statements[invoice.creditor, invoice.currency].receivable.append(invoice)
    columns = ("period", "currency", "amount_minor")
    moved = plan.transfers
    if moved is None:
        moved = plan.payments.rename(columns={"debtor": "payer", "creditor": "payee"})
    in_order = moved.sort_values("period", kind="stable")
    for payer, payee, period, currency, amount in _rows(in_order, "payer", "payee", *columns):
        statements[payer, currency].transfers.append(Transfer(period, payee, amount, 0))
        statements[payee, currency].transfers.append(Transfer(period, payer, 0, amount))
    for party, period, currency, amount in _rows(plan.injections, "entity", *columns):
        statements[party, currency].injected[period] += amount
    for party, period, currency, amount in _rows(outside_cash(verified), "entity", *columns):
        if (party, currency) in statements:
            statements[party, currency].outside[period] += amount
    by_party = defaultdict(list)
    # The currency in which a party settles comes first.
    for party, currency in sorted(
        statements, key=lambda key: (key[0], not statements[key].has_cash, key[1])
    ):
        by_party[party].append(statements[party, currency])
    return dict(by_party)


class _Statements(dict[tuple[str, str], PartyStatement]):
    """Statements by party and currency. One with no position in the plan starts when it is used."""

    def __init__(self, decimals: dict[str, int], cash_assumed: bool) -> None:
        self.decimals, self.cash_assumed = decimals, cash_assumed

    def __missing__(self, key: tuple[str, str]) -> PartyStatement:
        empty = PartyStatement(key[1], self.decimals[key[1]], 0, self.cash_assumed, 0, 0, False)
        return self.setdefault(key, empty)


def _invoices(verified: VerifiedPlan) -> list[Invoice]:
    plan = verified.plan
    held, late = unpayable(verified)
    owed = verified.ledger.liabilities.set_index("id")
    texts = ("number", "debtor_number", "credit_notes")
    described = {name: plan.statement["id"].map(owed[name]) for name in (*texts, "due_date")}
    due = described.pop("due_date")
    due_dates = pd.Series(due.to_numpy("datetime64[D]").tolist(), due.index, dtype=object)
    table = plan.statement.assign(
        **described, due_date=due_dates, held=held, late=late, waits=not_yet_due(verified)
    )
    columns = [name for name in Invoice._fields if name != "instalments"]
    invoices = [Invoice._make((*row, [])) for row in _rows(table, *columns)]
    periods = plan.payments["period"].tolist()
    for invoice, payment, amount in _rows(instalments(plan), "invoice", "payment", "amount_minor"):
        invoices[invoice].instalments.append((periods[payment], amount))
    return invoices


def _rows(table: pd.DataFrame, *columns: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(table[column].tolist() for column in columns), strict=True)
