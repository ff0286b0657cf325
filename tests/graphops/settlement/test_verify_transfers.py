"""The verifier rejects transfers that do not carry out the plan."""

import re
from dataclasses import replace
from decimal import Decimal

import pandas as pd
import pytest

from graphops.errors import VerificationError
from graphops.verify import verify
from tests.support.netting import HOMES, RATES, THREE_CURRENCIES, group_of, netted

SHORT = [("UK", 100_000_00, "GBP"), ("SA", 500_000_00, "ZAR")]


def rejection(verified, ledger=None, **changes):
    with pytest.raises(VerificationError) as error:
        verify(replace(verified.plan, **changes), ledger or verified.ledger, verified.plan.policy)
    return str(error.value)


@pytest.fixture(scope="module", params=["centre", "settle-up", "no rates"])
def verified(request):
    if request.param == "no rates":
        return netted(group_of(THREE_CURRENCIES, rates=None))
    return netted(group_of(THREE_CURRENCIES, homes=HOMES), request.param)


@pytest.mark.parametrize("change", [-1, 1])
def test_a_wrong_cent_in_any_transfer(verified, change):
    for row in verified.plan.transfers.index:
        transfers = verified.plan.transfers.copy()
        transfers.loc[row, "amount_minor"] += change
        assert re.search(
            "but its net is|more than its opening cash", rejection(verified, transfers=transfers)
        )


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda rows: rows.iloc[1:], "but its net is"),
        (lambda rows: rows.assign(period=2), "but its net is"),
        (lambda rows: rows.assign(payer=rows["payee"], payee=rows["payer"]), "but its net is"),
        (lambda rows: pd.concat([rows, rows.head(1)], ignore_index=True), "is made twice"),
        (lambda rows: rows.replace("FR", "A stranger"), "no debt explains"),
    ],
    ids=["missing", "late", "turned round", "twice", "diverted"],
)
def test_a_transfer_that_is_not_as_planned(verified, edit, fault):
    assert fault in rejection(verified, transfers=edit(verified.plan.transfers))


def test_a_plan_without_its_transfers(verified):
    assert "transfers" in rejection(verified, transfers=None)


def test_a_plan_made_at_other_rates():
    verified = netted(group_of(THREE_CURRENCIES, homes=HOMES))
    rates = RATES.model_copy(update={"per_base": RATES.per_base | {"EUR": Decimal("0.881")}})
    assert "rates" in rejection(verified, group_of(THREE_CURRENCIES, homes=HOMES, rates=rates))


def test_a_net_that_is_a_cent_more_than_the_cash():
    verified = netted(group_of(THREE_CURRENCIES, SHORT, homes=HOMES))
    poorer = group_of(THREE_CURRENCIES, [("UK", 99_999_99, "GBP"), SHORT[1]], homes=HOMES)
    positions = verified.plan.positions.copy()
    positions.loc[positions["entity"] == "UK", ["cash_minor", "net_worth_minor"]] -= 1
    assert "'UK' pays 0.01 GBP more" in rejection(verified, poorer, positions=positions)


def test_a_bound_over_all_currencies_needs_its_prices():
    verified = netted(group_of(THREE_CURRENCIES, SHORT, homes=HOMES), compression="none")
    assert "do not prove a bound" in rejection(verified, prices=verified.plan.prices.iloc[:0])
