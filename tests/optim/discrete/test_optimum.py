"""Whole invoices, least transfers and fees against a plain integer program."""

import itertools
from dataclasses import replace

import pandas as pd
import pytest

from flows.api import read
from graphops.errors import InfeasibleError
from graphops.policy import parse_policy
from optim.discrete import annealing, search
from tests.support.builders import MONDAY, reference_data
from tests.support.invoice_program import (
    FEE,
    LEAST,
    WHOLE,
    InvoiceProgram,
    invoice_ledger,
    random_case,
)
from tests.support.net_oracle import random_group
from tests.support.netting import netted
from tests.support.plans import plan_of

MANY = pytest.param(range(100, 400), marks=pytest.mark.slow, id="many")


def summary_of(ledger, settings):
    return plan_of(ledger, **{"compression": "none"} | settings).currencies["EUR"]


def optimum(ledger, settings, **more):
    return InvoiceProgram(ledger, parse_policy(settings | {"start_date": MONDAY})).optimum(**more)


@pytest.mark.parametrize("seeds", [pytest.param([*range(25), 396], id="few"), MANY])
def test_any_mix_of_rules_has_the_optimum_or_is_proven_to_have_no_plan(seeds):
    for seed in seeds:
        ledger, settings = random_case(seed)
        if (best := optimum(ledger, settings)) is None:
            with pytest.raises(InfeasibleError, match="meets the policy"):
                summary_of(ledger, settings)
            continue
        summary = summary_of(ledger, settings)
        # The program may pay fractions of a cent.
        cents = 0 if settings["constraints"].get("whole_invoices") else 0.2
        assert summary.objective == pytest.approx(best, rel=1e-4, abs=1e-6 + cents), seed
        assert summary.lower_bound <= best + 1e-6 + cents, seed


@pytest.mark.parametrize("seeds", [pytest.param([*range(40, 50), 336], id="few"), MANY])
def test_without_the_integer_program_plans_hold_and_bounds_are_true(seeds, monkeypatch):
    for size in ("_SMALL", "_MEDIUM"):
        monkeypatch.setattr(search, size, 0)
    for seed in seeds:
        ledger, settings = random_case(seed)
        if (best := optimum(ledger, settings)) is not None:
            summary = summary_of(ledger, settings)
            assert summary.lower_bound - 0.2 <= best <= summary.objective + 1e-6, seed


@pytest.mark.parametrize("rules", [WHOLE, LEAST])
def test_a_search_that_cannot_mend_its_plan_leaves_out_only_what_it_must(rules, monkeypatch):
    monkeypatch.setattr(annealing, "_MENDING_ROUNDS", 1)
    for name, value in {"_CHAINS": 1, "_MEDIUM": 0, "_LAST_RESORT": 0}.items():
        monkeypatch.setattr(search, name, value)
    assert summary_of(invoice_ledger(30, 120, 600), rules | {"periods": 8}).gap < 0.25


@pytest.mark.slow
@pytest.mark.parametrize(("periods", "rules"), [(4, WHOLE), (4, LEAST), (8, FEE)])
@pytest.mark.parametrize("seed", range(6))
def test_sixty_invoices_have_the_optimum(seed, periods, rules, monkeypatch):
    """The plain program takes too long to prove it, so the proof is that of a longer search."""
    ledger, settings = invoice_ledger(8, 20, 60, seed), rules | {"periods": periods}
    found = summary_of(ledger, settings)
    monkeypatch.setattr(search, "_NODES", 1_000_000)
    proven = found if found.status == "optimal" else summary_of(ledger, settings)
    assert found.objective <= min(proven.lower_bound, optimum(ledger, settings, nodes=300)) * 1.0001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "periods", "rules", "most"),
    [
        ("small", 4, WHOLE, 1079793.53 * 1.0001),
        ("small", 4, LEAST, 1079453.52 * 1.0001),
        ("small", 8, FEE, 430.33 * 1.0001),
        ("group", 8, WHOLE, (14299712.39 + 14175153.35) / 2),
        ("group", 10, FEE, 2288.13 * 1.02),
        ("large", 8, WHOLE, (131555013.58 + 125698418.25) / 2),
    ],
)
def test_the_reference_cases(case, periods, rules, most):
    folder = reference_data("cases", f"invoices-{case}")
    ledger = read(folder / "liabilities.csv", folder / "cash.csv")
    plan = plan_of(ledger, compression="none", periods=periods, **rules)
    assert sum(each.objective for each in plan.currencies.values()) <= most


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(2), id="few"),
        pytest.param(range(2, 60), marks=pytest.mark.slow, id="many"),
    ],
)
def test_whole_invoices_under_net_settlement_with_rates(seeds):
    for seed, mode in itertools.product(seeds, ["centre", "settle-up"]):
        ledger, settings = random_group(seed, mode)
        settings["constraints"] = settings.get("constraints", {}) | WHOLE["constraints"]
        plan = netted(ledger, mode, **settings).plan
        assert not (plan.statement[["paid_minor", "remaining_minor"]] > 0).all(axis=1).any()
        assert all(each.status == "optimal" for each in plan.currencies.values()), seed


@pytest.mark.parametrize("rules", [WHOLE, FEE])
def test_each_small_part_of_a_larger_ledger_has_its_optimum(rules, monkeypatch):
    monkeypatch.setattr(search, "_SMALL", 40)
    monkeypatch.setattr(search, "_MEDIUM", 0)
    parts = [invoice_ledger(3, 5, 10, seed) for seed in range(5)]

    def joined(table, *columns):
        renamed = (
            getattr(part, table).assign(**{x: pd.col(x) + f"/{n}" for x in columns})
            for n, part in enumerate(parts)
        )
        return pd.concat(renamed, ignore_index=True)

    owed, cash = joined("liabilities", "id", "debtor", "creditor"), joined("cash", "entity")
    settings = rules | {"periods": 4}
    summary = summary_of(replace(parts[0], liabilities=owed, cash=cash), settings)
    assert summary.status == "optimal"
    best = sum(optimum(part, settings) for part in parts)
    assert summary.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("rules", [WHOLE, FEE])
def test_the_order_of_the_rows_does_not_matter(rules, monkeypatch):
    for name, value in {"_CHAINS": 30_000, "_SMALL": 0, "_MEDIUM": 0}.items():
        monkeypatch.setattr(search, name, value)
    ledger = invoice_ledger(10, 30, 300)
    mixed = {
        name: getattr(ledger, name).sample(frac=1, random_state=1, ignore_index=True)
        for name in ("liabilities", "cash")
    }
    one, other = (plan_of(each, periods=8, **rules) for each in (ledger, replace(ledger, **mixed)))
    assert one.currencies["EUR"].status == "feasible"
    assert one.statement.equals(other.statement)
    assert one.payments.equals(other.payments)
