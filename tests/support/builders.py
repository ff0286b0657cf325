"""Small ledgers and networks for tests."""

import datetime as dt
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from graphops.calendar import Timetable
from graphops.invoices import invoices_of
from graphops.ledger import make_ledger
from graphops.policy import Calendar
from graphops.synthetic import random_ledger

MONDAY = dt.date(2030, 1, 7)


def ledger_of(debts, cash=None, cash_flows=None, currency="EUR", decimals=2, lines=None):
    """Debts are `(debtor, creditor, amount_minor)`, optionally with a dict of more columns.

    Cash is `{entity: cash_minor}`, and flows are `(entity, period, amount_minor)`. Credit
    `lines` are `{entity: credit_line_minor}`.
    """
    rows = [
        {"id": f"L{number}", "debtor": debtor, "creditor": creditor, "amount_minor": amount}
        | {"currency": currency, "hold": False, "weight": 1.0, "arrival_period": 0}
        | {"pay_first": False, "seniority": 1, "payment_reference": ""}
        | (more[0] if more else {})
        for number, (debtor, creditor, amount, *more) in enumerate(debts)
    ]
    balances = pd.DataFrame(list((cash or {}).items()), columns=["entity", "cash_minor"])
    balances["credit_line_minor"] = [(lines or {}).get(name, 0) for name in cash or {}]
    flows = pd.DataFrame(cash_flows or [], columns=["entity", "period", "amount_minor"])
    return make_ledger(
        pd.DataFrame(rows),
        balances.assign(currency=currency),
        flows.assign(currency=currency),
        decimals=dict.fromkeys({currency, *(row["currency"] for row in rows)}, decimals),
    )


def dated_ledger(size, shape="uniform"):
    """Random invoices, five for each party, due from a week before `MONDAY` to five weeks after."""
    ledger = random_ledger(size // 5, size, shape)
    days = np.random.default_rng(0).integers(-7, 35, size).astype("timedelta64[D]")
    due = (np.datetime64(MONDAY) + days).astype("datetime64[s]")
    return replace(ledger, liabilities=ledger.liabilities.assign(due_date=due))


def only_invoices(ledger):
    (currency,) = ledger.currencies
    return invoices_of(ledger, currency, Timetable(Calendar(), MONDAY))


def network_of(ledger):
    """The ledger's one currency, with nothing set off."""
    invoices = only_invoices(ledger)
    return invoices.network(np.zeros_like(invoices.amount))


def reference_data(*parts):
    """A path under the folder of reference data that CLEARING_TEST_DATA names, or a skip."""
    folder = os.environ.get("CLEARING_TEST_DATA")
    if not folder:
        pytest.skip("CLEARING_TEST_DATA names no folder of reference data")
    return Path(folder, *parts)


def run_clearing(*arguments, env=None, timeout=300):
    """Run the command line in its own process, as a user would."""
    return subprocess.run(
        [sys.executable, "-m", "flows.cli", *map(str, arguments)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )
