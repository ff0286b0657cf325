"""Plans under net settlement: worked examples, the cash rule, and random groups against an LP."""

import numpy as np
import pandas as pd
import pytest

from flows.api import read
from graphops.errors import InfeasibleError, InputError
from graphops.settlement.deal_sheet import deal_sheet
from tests.support.builders import ledger_of, reference_data
from tests.support.net_oracle import assert_money_is_kept, cost_in_dollars, least_cost, random_group
from tests.support.netting import (
    CENTRE,
    HOMES,
    THREE_CURRENCIES,
    group_of,
    netted,
    transfers_of,
)

FOUR_PARTIES = [
    (debtor, creditor, amount * 100)
    for debtor, owed in {
        "A": {"B": 250, "C": 50, "D": 250},
        "B": {"A": 300, "C": 150, "D": 300},
        "C": {"A": 270, "B": 230, "D": 400},
        "D": {"A": 600, "B": 500, "C": 300},
    }.items()
    for creditor, amount in owed.items()
]
# In dollars, Ann owes 100 and Bob 100.
CHAIN = [("Ann", "Bob", 88_00, "EUR"), ("Bob", "Cy", 68_00, "GBP")]


def remaining(verified):
    return dict(zip(verified.statement["id"], verified.statement["remaining_minor"], strict=True))


def test_in_the_base_currency_the_centre_bears_a_cent():
    verified = netted(group_of(THREE_CURRENCIES))
    assert transfers_of(verified) == {
        (1, "UK", CENTRE, 632_517_40, "USD"),
        (1, "SA", CENTRE, 208_482_58, "USD"),
        (1, CENTRE, "FR", 840_999_99, "USD"),
    }
    deals = deal_sheet(verified.plan, verified.ledger.cash)
    assert deals.to_numpy().tolist() == [[1, "rounding", "USD", -1, -1]]


def test_each_party_settles_in_its_home_currency():
    assert transfers_of(netted(group_of(THREE_CURRENCIES, homes=HOMES))) == {
        (1, "UK", CENTRE, 430_111_83, "GBP"),
        (1, "SA", CENTRE, 1_277_164_30, "ZAR"),
        (1, CENTRE, "FR", 740_079_99, "EUR"),
    }


@pytest.mark.parametrize("compression", ["auto", "none", "greedy"])
def test_twelve_debts_become_four_transfers_whatever_is_set_off(compression):
    verified = netted(ledger_of(FOUR_PARTIES), compression=compression)
    assert verified.currencies["EUR"].gross_minor == 3600_00
    assert transfers_of(verified) == {
        (1, "C", CENTRE, 400_00, "EUR"),
        (1, "D", CENTRE, 450_00, "EUR"),
        (1, CENTRE, "A", 620_00, "EUR"),
        (1, CENTRE, "B", 230_00, "EUR"),
    }


def test_a_party_that_nets_by_currency_converts_nothing():
    found = transfers_of(
        netted(group_of(THREE_CURRENCIES, homes=HOMES, rules={"UK": "by-currency"}))
    )
    assert {each for each in found if "UK" in each} == {
        (1, "UK", CENTRE, 1_200_000_00, "ZAR"),
        (1, "UK", CENTRE, 480_000_00, "EUR"),
        (1, CENTRE, "UK", 74_000_00, "GBP"),
    }


def test_a_party_that_stays_out_pays_and_is_paid_pair_by_pair():
    assert transfers_of(netted(group_of(THREE_CURRENCIES, homes=HOMES, rules={"SA": "none"}))) == {
        *((1, *debt) for debt in THREE_CURRENCIES if "SA" in debt),
        (1, "UK", CENTRE, 370_909_09, "GBP"),
        (1, CENTRE, "FR", 480_000_00, "EUR"),
    }


def test_a_cycle_through_a_party_that_stays_out_is_set_off_and_leaves_nobody_short():
    debts = [(*pair, 88_00, "EUR") for pair in ("AN", "NB", "BA", "AC")]
    verified = netted(group_of(debts, rules={"N": "none"}))
    assert verified.currencies["EUR"].set_off_minor == 3 * 88_00
    assert transfers_of(verified) == {
        (1, "A", CENTRE, 100_00, "USD"),
        (1, CENTRE, "C", 100_00, "USD"),
    }


def test_without_rates_each_currency_has_its_own_nets():
    found = transfers_of(netted(group_of(CHAIN, homes={"Ann": "JPY"}, rates=None)))
    assert {each[1:] for each in found} == {
        ("Ann", CENTRE, 88_00, "EUR"),
        (CENTRE, "Bob", 88_00, "EUR"),
        ("Bob", CENTRE, 68_00, "GBP"),
        (CENTRE, "Cy", 68_00, "GBP"),
    }


def test_money_passes_down_a_chain_within_one_period():
    verified = netted(group_of(CHAIN, [("Ann", 100_00, "USD")]))
    assert transfers_of(verified) == {
        (1, "Ann", CENTRE, 100_00, "USD"),
        (1, CENTRE, "Cy", 100_00, "USD"),
    }


@pytest.mark.parametrize(
    ("cash", "rules", "left"),
    [
        (("Ann", 25_00, "USD"), {}, {"L0": 66_00, "L1": 51_00}),
        (("Ann", 88_00, "EUR"), {}, {"L0": 88_00, "L1": 68_00}),
        (("Ann", 25_00, "USD", {"credit_line_minor": 25_00}), {}, {"L0": 44_00, "L1": 34_00}),
        (
            ("Ann", 100_00, "USD", {"min_cash_minor": 50_00}),
            {"min_cash": True},
            {"L0": 44_00, "L1": 34_00},
        ),
    ],
    ids=["short", "cash in another currency", "credit line", "minimum"],
)
def test_what_a_party_cannot_fund_waits_and_so_does_its_creditor(cash, rules, left):
    assert remaining(netted(group_of(CHAIN, [cash]))) == left


def test_an_invoice_on_hold_is_in_no_net():
    debts = [(*CHAIN[0], {"hold": True}), CHAIN[1]]
    verified = netted(group_of(debts, [("Ann", 100_00, "USD"), ("Bob", 50_00, "USD")]))
    assert remaining(verified) == {"L0": 88_00, "L1": 34_00}


def test_a_bailout_is_in_the_currency_in_which_its_party_settles():
    ledger = group_of(CHAIN, [("Ann", 137, "JPY")], homes={"Ann": "JPY"})
    verified = netted(ledger, bailout={"allowed": True}, constraints={"full_clearance": True})
    given = verified.injections[["entity", "currency", "amount_minor"]]
    assert given.to_numpy().tolist() == [["Ann", "JPY", 15_000]]


def test_a_due_date_that_no_net_can_meet_names_the_party():
    debts = [(*CHAIN[0], {"due_date": pd.Timestamp("2030-01-07")})]
    with pytest.raises(InfeasibleError, match="Ann"):
        netted(group_of(debts, [("Ann", 99_00, "USD")]), constraints={"due_dates": True})


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [
        ({"compression": "joint"}, "Set-off is within one currency"),
        ({"costs": {"squared_payments": 1}}, "costs.squared_payments takes one currency"),
        ({"settlement": {"mode": "centre", "centre": "Bob"}}, "'Bob' has invoices"),
        ({"settlement": {"mode": "centre", "base_currency": "EUR"}}, "these rates are per USD"),
    ],
)
def test_what_is_not_supported_says_so(settings, refusal):
    with pytest.raises(InputError, match=refusal):
        netted(group_of(CHAIN, [("Ann", 25_00, "USD")]), **settings)


def test_a_missing_rate_names_who_needs_it():
    with pytest.raises(InputError, match=r"no rate for CHF \(the home currency of 'Cy'\)"):
        netted(group_of(CHAIN, homes={"Cy": "CHF"}))


def _seeds(quick, slow):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, slow))]


@pytest.mark.parametrize("seed", _seeds(2, 20))
@pytest.mark.parametrize("mode", ["centre", "settle-up"])
@pytest.mark.parametrize("currencies", [("USD", "JPY", "KWD"), ("USD",)], ids=["mixed", "one"])
def test_random_groups_keep_every_minor_unit_at_the_least_cost(seed, mode, currencies):
    for number in range(5 * seed, 5 * seed + 5):
        ledger, settings = random_group(number, mode, currencies)
        verified = netted(ledger, mode, compression="none", **settings)
        assert_money_is_kept(verified)
        best = least_cost(ledger, verified.plan.policy)
        assert cost_in_dollars(verified) == pytest.approx(best, rel=2e-4, abs=1), number


@pytest.mark.parametrize("solver", ["first-order", "cvxpy"])
@pytest.mark.parametrize(("number", "mode"), [(90, "centre"), (64, "settle-up")])
def test_a_cash_fraction_plans_for_an_outflow_that_only_receipts_cover(number, mode, solver):
    ledger, settings = random_group(number, mode)
    verified = netted(ledger, mode, compression="none", solver=solver, **settings)
    best = least_cost(ledger, verified.plan.policy)
    assert cost_in_dollars(verified) == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("seed", _seeds(2, 20))
@pytest.mark.parametrize("mode", ["centre", "settle-up"])
def test_rounding_overdraws_nobody_when_debts_are_a_few_minor_units(seed, mode):
    for number in range(5 * seed, 5 * seed + 5):
        ledger, settings = random_group(number, mode, dollars=0.2)
        assert_money_is_kept(netted(ledger, mode, **settings))


@pytest.mark.parametrize(
    ("case", "optimum"),
    [("due-exact", 519710.51), ("due-short", 4163105.51), ("due-tight", 6704990.08)],
)
def test_reference_cases_reach_the_optimum_of_settling_at_once(case, optimum):
    folder = reference_data("cases", case)
    ledger = read(folder / "liabilities.csv", folder / "cash.csv")
    (summary,) = netted(ledger, periods=8, costs={"lateness": 10}).currencies.values()
    assert summary.objective == pytest.approx(optimum, rel=1e-4)
    assert summary.lower_bound <= optimum + 0.01


@pytest.mark.parametrize("mode", ["centre", "settle-up"])
def test_an_overdrawn_party_pays_nothing_at_any_rate(mode):
    debts = [("D", "A", 100_00, "USD"), ("A", "B", 50_00, "EUR")]
    cash = [("D", -1_00, "USD"), ("A", 60_00, "USD")]
    verified = netted(group_of(debts, cash), mode)
    assert set(verified.payments["debtor"]) == {"A"}
    assert verified.positions.set_index("entity")["unpaid_minor"]["D"] == 100_00


@pytest.mark.parametrize("seed", range(8))
def test_plans_with_overdrawn_parties_and_rates_pass_the_verifier(seed):
    random, codes = np.random.default_rng(seed), ["USD", "EUR", "JPY"]
    pairs = [random.choice(list("ABCDE"), 2, replace=False).tolist() for _ in range(7)]
    debts = [(*pair, int(random.integers(1, 9000)), str(random.choice(codes))) for pair in pairs]
    cash = [(party, int(random.integers(-3000, 3000)), "USD") for party in "ABCDE"]
    verified = netted(group_of(debts, cash), ["centre", "settle-up"][seed % 2], periods=2)
    opening, closing = (verified.positions[name] for name in ("cash_minor", "closing_cash_minor"))
    assert (closing >= opening.clip(upper=0)).all()
