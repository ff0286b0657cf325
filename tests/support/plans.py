"""Verified plans for the tests of what is written."""

import csv
from functools import cache

import pandas as pd

from graphops.ledger import make_ledger
from graphops.policy import parse_policy
from graphops.verify import verify
from optim.clearing import clear
from tests.support.builders import MONDAY, ledger_of

AWKWARD_NAMES = [
    'O\'Neil "& Sons", Ltd',
    "`rm` ${x} {{ 7*7 }}",
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=document.title='run'>",
    "=1+1",
    "../x",
    "<r>&</r>",
    "株式会社 東京",
    "شركة النور",
    "007",
    "NA",
    "_x0041_",
]


def plan_of(ledger, **settings):
    policy = parse_policy({"periods": 3, "start_date": MONDAY} | settings)
    return verify(clear(ledger, policy), ledger, policy)


@cache
def awkward_plan():
    """A ring of awkward names, each owing more than the last: some pay and some are short."""
    ring = zip(AWKWARD_NAMES, [*AWKWARD_NAMES[1:], AWKWARD_NAMES[0]], strict=True)
    debts = [
        (debtor, creditor, 1000 * (number + 1), {"id": f"{debtor}#{number}"})
        for number, (debtor, creditor) in enumerate(ring)
    ]
    debts.append((AWKWARD_NAMES[0], AWKWARD_NAMES[5], 700))
    return plan_of(ledger_of(debts, dict.fromkeys(AWKWARD_NAMES, 300)))


@cache
def trade_plan():
    """Small enough to work out by hand.

    In EUR, 30.00 goes round the cycle. Ann then owes Bob 70.00, and pays 50.00 from her cash on
    Monday and 15.00 from an outside flow on Tuesday. Bob passes on 20.00 to Cy on Tuesday. Cy's
    debt to Dee is on hold. In JPY, Dee pays Ann at once.
    """
    euros = ledger_of(
        [
            ("Ann", "Bob", 4000, {"id": "A-late", "due_date": pd.Timestamp("2030-02-01")}),
            ("Ann", "Bob", 6000, {"id": "A-early", "due_date": pd.Timestamp("2030-01-10")}),
            ("Bob", "Cy", 5000, {"id": "B-1"}),
            ("Cy", "Ann", 3000, {"id": "C-1"}),
            ("Cy", "Dee", 999, {"id": "C-held", "hold": True}),
        ],
        {"Ann": 5000},
        [("Ann", 2, 1500)],
    )
    yen = ledger_of([("Dee", "Ann", 1200, {"id": "D-1"})], {"Dee": 2000}, currency="JPY")
    return plan_of(
        make_ledger(
            pd.concat([euros.liabilities, yen.liabilities]),
            pd.concat([euros.cash, yen.cash]),
            euros.cash_flows,
            decimals={"EUR": 2, "JPY": 0},
        )
    )


def csv_rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def write_accounts(path, parties):
    from schwifty import IBAN

    ibans = [str(IBAN.generate("NL", "ABNA", str(1000 + n))) for n in range(len(parties))]
    pd.DataFrame({"entity": parties, "iban": ibans}).to_csv(path, index=False)
    return path
