"""Ledgers with rates, and policies that net them."""

from dataclasses import replace
from decimal import Decimal

import pandas as pd

from graphops.ledger import make_ledger
from graphops.netting_terms import Netting, Rates
from graphops.policy import parse_policy
from graphops.verify import verify
from optim.clearing import clear
from tests.support.builders import MONDAY

CENTRE = "Netting centre"
DECIMALS = {"USD": 2, "EUR": 2, "GBP": 2, "ZAR": 2, "JPY": 0, "KWD": 3}
PER_USD = {"USD": "1", "EUR": "0.880", "GBP": "0.680", "ZAR": "6.126", "JPY": "151.37"}
RATES = Rates(
    per_base={code: Decimal(rate) for code, rate in (PER_USD | {"KWD": "0.3071"}).items()}
)
HOMES = {"UK": "GBP", "FR": "EUR", "SA": "ZAR"}
# A published accountancy exercise.
THREE_CURRENCIES = [
    ("UK", "SA", 1_200_000_00, "ZAR"),
    ("UK", "FR", 480_000_00, "EUR"),
    ("FR", "SA", 800_000_00, "ZAR"),
    ("SA", "UK", 74_000_00, "GBP"),
    ("SA", "FR", 375_000_00, "EUR"),
]


def group_of(debts, cash=(), flows=(), homes=None, rules=None, rates=RATES):
    """Debts are `(debtor, creditor, amount_minor, currency)`, optionally with more columns.

    Cash is `(entity, cash_minor, currency)`, again with an optional dict, and flows are
    `(entity, period, amount_minor, currency)`.
    """

    def rows(entries, names, **defaults):
        return pd.DataFrame(
            defaults | dict(zip(names, entry, strict=False)) | dict(*entry[len(names) :])
            for entry in entries
        )

    owed = rows(
        debts,
        ["debtor", "creditor", "amount_minor", "currency"],
        hold=False,
        weight=1.0,
        arrival_period=0,
    )
    ledger = make_ledger(
        owed.assign(id=[f"L{number}" for number in range(len(owed))]),
        rows(
            cash,
            ["entity", "cash_minor", "currency"],
            min_cash_minor=0,
            credit_line_minor=0,
            at_centre_minor=0,
        ),
        rows(flows, ["entity", "period", "amount_minor", "currency"]),
        decimals=DECIMALS,
    )
    return replace(
        ledger, netting=Netting(rates=rates, home_currency=homes or {}, rules=rules or {})
    )


def net_policy(mode="centre", **values):
    values = {"periods": 4, "start_date": MONDAY, "settlement": {"mode": mode}} | values
    return parse_policy(values)


def netted(ledger, mode="centre", **values):
    policy = net_policy(mode, **values)
    return verify(clear(ledger, policy), ledger, policy)


def transfers_of(verified):
    """`(period, payer, payee, amount_minor, currency)` for each transfer."""
    table = verified.plan.transfers[["period", "payer", "payee", "amount_minor", "currency"]]
    return set(table.itertuples(index=False, name=None))
