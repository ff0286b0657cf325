"""A journal of a plan that nets: for each party, entries whose debits equal their credits.

An entry is a party's set-off in one currency, or its settlement of one period in one currency.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.arrays import Ints, positions_in, sum_by
from graphops.files.write.escaping import inert_column
from graphops.money import format_column
from graphops.plan import Plan
from graphops.settlement.purses import Purses

_ACCOUNTS = ["payables", "receivables", "bank", "netting centre", "rounding"]
_PAYABLES, _RECEIVABLES, _BANK, _CENTRE, _ROUNDING = range(len(_ACCOUNTS))
# Set-off has the period 0. `amount` is a debit, and -1 stands for no party or invoice.
_FIELDS = ("entity", "period", "currency", "account", "other", "amount", "invoice", "settled")


def journal(
    plan: Plan, cash: pd.DataFrame, purses: Purses, instalments: pd.DataFrame
) -> pd.DataFrame:
    """The lines as text. `purses` and `instalments` refer to the rows of the statement."""
    assert plan.transfers is not None
    held = cash[cash["at_centre_minor"] != 0]
    others = pd.Index([plan.policy.settlement.centre, *held["entity"]], dtype="str").unique()
    names = purses.parties.append(others.difference(purses.parties, sort=False))
    centre = len(purses.parties) if plan.policy.settlement.mode == "centre" else -1

    def numbers(table: pd.DataFrame, party: str) -> tuple[Ints, Ints]:
        return positions_in(names, table[party]), positions_in(purses.currencies, table["currency"])

    set_off = plan.statement["set_off_minor"].to_numpy()
    invoice, period, paid = (
        instalments[name].to_numpy() for name in ("invoice", "period", "amount_minor")
    )
    is_set_off = np.flatnonzero(set_off)
    pieces = [
        *_invoice_lines(purses, is_set_off, 0, set_off[is_set_off], converted=False),
        *_invoice_lines(purses, invoice, period, paid, converted=True),
    ]
    (payer, currency), (payee, _) = (numbers(plan.transfers, side) for side in ("payer", "payee"))
    period, amount = (plan.transfers[name].to_numpy() for name in ("period", "amount_minor"))
    for entity, other, debit in ((payer, payee, -amount), (payee, payer, amount)):
        pieces.append(_lines(entity, period, currency, _BANK, other, debit)[:, entity != centre])
    entity, currency = numbers(held, "entity")
    pieces.append(_lines(entity, 1, currency, _CENTRE, centre, -held["at_centre_minor"].to_numpy()))
    lines = _balanced(np.hstack(pieces), plan.policy.periods + 1, len(purses.currencies))
    return _as_text(dict(zip(_FIELDS, lines, strict=True)), plan, purses, names)


def _lines(*fields: Ints | int) -> Ints:
    """A row for each of `_FIELDS`, and a column for each line."""
    return np.array(np.broadcast_arrays(*[*fields, -1, 0][: len(_FIELDS)]), dtype=np.int64)


def _invoice_lines(
    purses: Purses, invoice: Ints, period: Ints | int, amount: Ints, *, converted: bool
) -> list[Ints]:
    debts = purses.of_debts(invoice)
    debtor, creditor = debts.owner[debts.payer], debts.owner[debts.payee]
    lines = []
    for purse, entity, other, account, sign in (
        (debts.payer, debtor, creditor, _PAYABLES, 1),
        (debts.payee, creditor, debtor, _RECEIVABLES, -1),
    ):
        currency = debts.held_in[purse] if converted else debts.currency
        booked = purses.converted(amount, debts.currency, currency)
        lines.append(
            _lines(entity, period, currency, account, other, sign * booked, invoice, amount)
        )
    return lines


def _balanced(lines: Ints, periods: int, currencies: int) -> Ints:
    """The lines by entry, with one more where they differ from the net, which is rounded once."""
    key = (lines[0] * periods + lines[1]) * currencies + lines[2]
    entry, keys = pd.factorize(key)
    rest = sum_by(entry, lines[_FIELDS.index("amount")], len(keys))
    keys, rest = keys[rest != 0], rest[rest != 0]
    entity, period = np.divmod(keys // currencies, periods)
    rounding = _lines(entity, period, keys % currencies, _ROUNDING, -1, -rest)
    return np.hstack([lines, rounding]).take(np.argsort(np.r_[key, keys], kind="stable"), axis=1)


def _as_text(
    lines: dict[str, Ints], plan: Plan, purses: Purses, names: "pd.Index[str]"
) -> pd.DataFrame:
    def pick(choices: object, index: Ints) -> pa.Array:
        return pa.array(choices, pa.large_string()).take(pa.array(index, mask=index < 0))

    def inert(texts: "pd.Index[str] | pd.Series[str]") -> object:
        return inert_column(pd.Series(texts, dtype="str")).array

    def money(amount: Ints, currency: Ints) -> pa.Array:
        return pa.array(format_column(pd.Series(amount), pd.Series(decimals[currency])))

    decimals = np.array([plan.decimals[code] for code in purses.currencies], dtype=np.int64)
    days = [day.isoformat() for day in plan.dates]
    entries = ["set-off", *(f"period {number}" for number in range(1, len(days) + 1))]
    invoice, is_debit = lines["invoice"], lines["amount"] >= 0
    invoiced_in = np.append(purses.currency, -1)[invoice]
    amount, blank = (
        money(np.abs(lines["amount"]), lines["currency"]),
        pa.scalar(None, pa.large_string()),
    )
    parties, currencies = inert(names), inert(purses.currencies)
    columns = {
        "entity": pick(parties, lines["entity"]),
        "date": pick([days[0], *days], lines["period"]),
        "entry": pick(entries, lines["period"]),
        "account": pick(_ACCOUNTS, lines["account"]),
        "counterparty": pick(parties, lines["other"]),
        "invoice": pick(inert(plan.statement["id"]), invoice),
        "currency": pick(currencies, lines["currency"]),
        "debit": pc.if_else(is_debit, amount, blank),
        "credit": pc.if_else(is_debit, blank, amount),
        "invoice_currency": pick(currencies, invoiced_in),
        "invoice_amount": pc.if_else(invoice < 0, blank, money(lines["settled"], invoiced_in)),
    }
    return pd.DataFrame({name: pd.array(text, dtype="str") for name, text in columns.items()})
