"""Between a book and the planner: the ledger to plan from, and the record of a plan."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import pandas as pd

from graphops.accounting import Doubt, credit_notes_text
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import account_of, cash_for_planning
from graphops.bookkeeping.cash_records import CashAccount, CashFlow
from graphops.bookkeeping.exceptions import FAILED_PAY_IN
from graphops.bookkeeping.records import (
    Claim,
    ExceptionRecord,
    Invoice,
    PlannedPayment,
    PlanRecord,
    Terms,
    transfer_role,
)
from graphops.instalments import instalments
from graphops.ledger import Ledger, make_ledger
from graphops.plan import BELOW_LEAST_TRANSFER, Plan

_PAIR = ["debtor", "creditor", "currency"]
_BALANCE = ["entity", "currency", "cash_minor", "min_cash_minor", "credit_line_minor"]


def payable_invoices(invoices: Iterable[Invoice]) -> pd.DataFrame:
    """The invoices with something open that is not in flight, with that as their amount."""
    rows = [
        (
            invoice.id,
            invoice.creditor_number or invoice.label,
            invoice.debtor_number,
            *invoice.pair,
            invoice.payable_minor,
            invoice.loaded_in_period,
            *invoice.terms,
        )
        for invoice in invoices
        if invoice.payable_minor or not (invoice.amount_minor or invoice.is_withdrawn)
    ]
    columns = ["id", "number", "debtor_number", *_PAIR, "amount_minor", "loaded_in_period"]
    columns += Terms._fields
    return pd.DataFrame(rows, columns=columns)


def open_ledger(book: Book, invoices: pd.DataFrame, start: dt.date) -> Ledger:
    """The ledger for a plan that starts on that day, from the book's `payable_invoices`.

    Future periods count from the first that is neither confirmed nor in flight.
    """
    cash, flows = cash_for_planning(book, start)
    accounts = [account_of(book, holder)._replace(cash_minor=cash[holder]) for holder in cash]
    held = invoices["hold"].astype(bool) | invoices["id"].isin(book.held_invoices())
    if parties := book.held_parties():
        held |= invoices["debtor"].isin(parties) | invoices["creditor"].isin(parties)
    if failed := {record.subject for record in book.open_exceptions([FAILED_PAY_IN])}:
        accounts = [
            _without_cash(account) if account.entity in failed else account for account in accounts
        ]
        flows = [flow for flow in flows if flow.entity not in failed or flow.amount_minor < 0]
        # Where cash is assumed, only a hold keeps a party from bringing its net.
        held |= invoices["debtor"].isin(() if book.has_cash else failed)
    claims = Counter({holder: claim.amount_minor for holder, claim in book.claims.items()})
    accounts += [CashAccount(*holder) for holder in claims if holder not in cash]
    balances = pd.DataFrame(list(map(attrgetter(*_BALANCE), accounts)), columns=_BALANCE)
    balances["equity_minor"] = pd.array(
        [account.equity_minor for account in accounts], dtype="Int64"
    )
    balances["at_centre_minor"] = [claims[account[:2]] for account in accounts]
    if book.has_cash:
        balances["cash_minor"] += balances["at_centre_minor"]
    ahead = invoices["arrival_period"] + invoices["loaded_in_period"] - book.period
    notes = _credit_notes(book)
    owed = invoices.assign(
        arrival_period=ahead.where((invoices["arrival_period"] > 0) & (ahead > 0), 0),
        hold=held,
        credit_notes=invoices["id"].map(notes).fillna("") if notes else "",
    )
    expected = pd.DataFrame(flows, columns=list(CashFlow._fields))
    return make_ledger(
        owed,
        balances,
        expected,
        decimals=book.decimals,
        parties=book.parties,
        assumes_cash=bool(claims) and not book.has_cash,
    )


def _credit_notes(book: Book) -> dict[str, str]:
    shares = defaultdict(list)
    for credit in book.credits.all():
        for invoice_id, share in credit.applied:
            shares[invoice_id].append((credit.id, share))
    return {invoice_id: credit_notes_text(sorted(of)) for invoice_id, of in shares.items()}


def _without_cash(account: CashAccount) -> CashAccount:
    return account._replace(cash_minor=min(account.cash_minor, 0), credit_line_minor=0)


def note_stranded(book: Book, doubts: Iterable[Doubt]) -> None:
    """Keep an exception open for each remainder that the latest plan strands. It holds nothing."""
    pairs = set()
    for doubt in doubts:
        pairs.add(subject := repr(pair := (doubt.debtor, doubt.creditor, doubt.currency)))
        record = ExceptionRecord("", doubt.kind, subject, doubt.detail, *pair, doubt.amount_minor)
        book.raise_exception(record, doubt.detail)
    for record in book.open_exceptions([BELOW_LEAST_TRANSFER]):
        if record.subject not in pairs:
            book.clear_exception(record.kind, record.subject)


def plan_record(
    plan: Plan, ledger: Ledger, run_id: str, *, has_legacy_ids: bool = False
) -> PlanRecord:
    """The plan as the bookkeeping takes it."""
    statement, parts = plan.statement, instalments(plan)
    shares = defaultdict(list)
    ids = statement["id"].iloc[parts["invoice"].to_numpy()].tolist()
    for payment, name, amount in zip(
        parts["payment"].tolist(), ids, parts["amount_minor"].tolist(), strict=True
    ):
        shares[payment].append((name, amount))
    payments = _rows(plan.payments, "period", *_PAIR, "amount_minor")
    set_offs = _rows(statement[statement["set_off_minor"] > 0], "id", *_PAIR, "set_off_minor")
    cash = _rows(plan.positions, "entity", "currency", "cash_minor")
    dates = tuple(plan.dates)
    record = PlanRecord(
        run_id,
        plan.policy.start_date or dates[0],
        dates,
        tuple((name, tuple(pair), amount) for name, *pair, amount in set_offs),
        tuple(
            PlannedPayment._make((*row, tuple(shares[place]), "payment"))
            for place, row in enumerate(payments)
        ),
        {(entity, currency): amount for entity, currency, amount in cash},
        ledger.numbers,
        has_legacy_ids,
        references=ledger.references,
    )
    return _with_transfers(record, plan, ledger)


def _with_transfers(record: PlanRecord, plan: Plan, ledger: Ledger) -> PlanRecord:
    """Under net settlement, transfers take the place of the payments that are netted."""
    if plan.transfers is None or plan.netting is None:
        return record
    settlement, netting = plan.policy.settlement, plan.netting
    centre = settlement.centre if settlement.mode == "centre" else ""
    net = plan.transfers[~plan.transfers["direct"]]
    transfers = [
        PlannedPayment._make((*row, (), transfer_role(centre, row[1])))
        for row in _rows(net, "period", "payer", "payee", "currency", "amount_minor")
    ]
    marked = list(zip(record.payments, plan.paid_directly.tolist(), strict=True))
    claims = ledger.cash[ledger.cash["at_centre_minor"] != 0]
    rated = [netting.rates.base, *netting.decimals] if netting.rates else []
    return record._replace(
        payments=(*(row for row, is_direct in marked if is_direct), *transfers),
        netted=tuple(row._replace(role="netted") for row, is_direct in marked if not is_direct),
        claims=tuple(map(Claim._make, _rows(claims, "entity", "currency", "at_centre_minor"))),
        centre=centre,
        worth={code: netting.unit_value(code) for code in rated},
        decimals=plan.decimals,
    )


def _rows(table: pd.DataFrame, *columns: str) -> list[Any]:
    return list(zip(*(table[name].tolist() for name in columns), strict=True))
