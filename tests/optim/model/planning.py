"""Verified plans for small ledgers, as a user gets them."""

import pytest

from graphops.errors import InfeasibleError
from graphops.policy import parse_policy
from graphops.verify import verify
from optim.clearing import clear
from tests.support.builders import MONDAY


def plan_for(ledger, terms=(), **settings):
    policy = parse_policy({"compression": "none", "start_date": MONDAY} | settings)
    return verify(clear(ledger, policy, terms=terms), ledger, policy).plan


def refusal(ledger, terms=(), **settings):
    with pytest.raises(InfeasibleError) as caught:
        plan_for(ledger, terms, **settings)
    return str(caught.value)


def summary_of(plan):
    (summary,) = plan.currencies.values()
    return summary


def paid(plan, debtor, creditor):
    """What the pair pays in each period."""
    rows = plan.payments.query("debtor == @debtor and creditor == @creditor")
    by_period = dict(zip(rows["period"], rows["amount_minor"], strict=True))
    return [by_period.get(period + 1, 0) for period in range(plan.policy.periods)]


def injections(plan):
    return list(plan.injections[["entity", "period", "amount_minor"]].itertuples(False, None))
