import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from graphops.errors import InfeasibleError, InputError
from graphops.ledger import make_ledger
from graphops.policy import Policy
from graphops.synthetic import paper_ledger, random_ledger
from graphops.verify import verify
from optim.clearing import clear
from optim.model import components
from tests.support.builders import MONDAY, ledger_of
from tests.support.plans import plan_of, trade_plan


def least_liability(debts, cash, periods):
    """Try every whole payment of every period."""

    @cache
    def best(left, held, to_go):
        if not to_go:
            return sum(left)
        options = []
        for amounts in itertools.product(*(range(owed + 1) for owed in left)):
            after = dict(held)
            for (debtor, _, _), amount in zip(debts, amounts, strict=True):
                after[debtor] -= amount
            if min(after.values()) >= 0:
                for (_, creditor, _), amount in zip(debts, amounts, strict=True):
                    after[creditor] += amount
                rest = tuple(np.subtract(left, amounts).tolist())
                options.append(best(rest, tuple(after.items()), to_go - 1))
        return sum(left) + min(options)

    return best(tuple(amount for *_, amount in debts), tuple(cash.items()), periods)


@pytest.mark.parametrize("solver", ["first-order", "cvxpy"])
@pytest.mark.parametrize("seed", range(12))
def test_small_plans_match_brute_force(seed, solver):
    random = np.random.default_rng(seed)
    pairs = random.permutation(list(itertools.permutations("ABCD", 2)))[:5].tolist()
    debts = [(debtor, creditor, int(random.integers(1, 4))) for debtor, creditor in pairs]
    cash = dict(zip("ABCD", random.integers(0, 3, 4).tolist(), strict=True))
    plan = plan_of(ledger_of(debts, cash), compression="none", solver=solver)
    summary = plan.currencies["EUR"]
    assert sum(summary.liability_by_period_minor) == least_liability(debts, cash, 3)
    assert summary.status == "optimal"


def test_the_papers_network_clears_in_four_periods():
    summary = plan_of(paper_ledger("clearing"), periods=9, compression="none").currencies["XXX"]
    assert summary.lower_bound <= 7411.709373
    assert 7411.709371 <= summary.objective <= 7411.709372 * (1 + 1e-4)
    assert summary.liability_by_period_minor[3] > 0
    assert summary.liability_by_period_minor[4] == 0


def test_a_plan_worked_out_by_hand():
    plan = trade_plan()
    parts_by_id = plan.statement.set_index("id")[["set_off_minor", "paid_minor", "remaining_minor"]]
    assert parts_by_id.T.to_dict("list") == {
        "A-early": [3000, 3000, 0],
        "A-late": [0, 3500, 500],
        "B-1": [3000, 2000, 0],
        "C-1": [3000, 0, 0],
        "C-held": [0, 0, 999],
        "D-1": [0, 1200, 0],
    }
    assert plan.currencies["EUR"].paid_by_period_minor == (5000, 3500, 0)
    assert plan.currencies["JPY"].paid_by_period_minor == (1200, 0, 0)


def test_without_cash_each_net_debtor_brings_its_net_debt():
    plan = plan_of(ledger_of([("A", "B", 100), ("B", "C", 150)]))
    assert plan.positions["cash_minor"].tolist() == [100, 50, 0]
    assert plan.currencies["EUR"].cash_assumed
    assert plan.currencies["EUR"].remaining_minor == 0


@pytest.mark.parametrize("compression", ["none", "greedy", "optimal"])
def test_row_order_does_not_change_the_plan(compression):
    ledger = random_ledger(40, 200, "starved")
    twice = pd.concat([ledger.liabilities, ledger.liabilities.assign(id=lambda t: t["id"] + "b")])
    first, second = (
        plan_of(
            make_ledger(
                twice.sample(frac=1, random_state=seed),
                ledger.cash.sample(frac=1, random_state=seed),
                decimals=ledger.decimals,
            ),
            compression=compression,
        )
        for seed in (1, 2)
    )
    pd.testing.assert_frame_equal(first.statement, second.statement)
    pd.testing.assert_frame_equal(first.payments, second.payments)


@pytest.mark.parametrize(
    "debts", [[("A", "B", 5), ("B", "A", 5)], [("A", "B", 5, {"hold": True})], [("A", "B", 0)]]
)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"objective": "fewest-liabilities"},
        {"objective": "fewest-entities", "solver": "reweighted"},
        {"objective": "fastest"},
        {"solver": "pro-rata"},
        {"solver": "admm"},
        {"bailout": {"allowed": True}},
        {"constraints": {"pro_rata": True, "full_clearance": True}},
    ],
)
def test_nothing_to_pay_gives_an_empty_schedule(debts, settings):
    plan = plan_of(ledger_of(debts), **settings)
    assert plan.payments.empty
    assert (plan.currencies["EUR"].status, plan.currencies["EUR"].objective) == ("optimal", 0)


def test_a_time_limit_gives_a_verified_plan_and_its_true_gap():
    summary = plan_of(random_ledger(300, 1500), periods=9, time_limit=1e-9).currencies["XXX"]
    assert summary.status == "time_limit"
    assert summary.lower_bound <= summary.objective


def test_a_listener_can_stop_the_work():
    def stop(stage, gap):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        clear(random_ledger(50, 200), Policy(), progress=stop)


def test_large_disconnected_parts_are_planned_apart(monkeypatch):
    one, other = random_ledger(30, 120, seed=1), random_ledger(30, 120, "starved", seed=2)
    renamed = {name: other.liabilities[name] + "x" for name in ("id", "debtor", "creditor")}
    ledger = make_ledger(
        pd.concat([one.liabilities, other.liabilities.assign(**renamed)]),
        pd.concat([one.cash, other.cash.assign(entity=other.cash["entity"] + "x")]),
        decimals=one.decimals,
    )
    policy, jobs = Policy(compression="none"), []
    together = clear(ledger, policy).currencies["XXX"]

    def counting(function, items):
        jobs.append(len(items))
        return map(function, items)

    monkeypatch.setattr(components, "LARGE_PART", 100)
    apart = verify(clear(ledger, policy, mapper=counting), ledger, policy).currencies["XXX"]
    assert jobs == [1, 2]
    assert apart.objective == pytest.approx(together.objective, rel=1e-4)


def test_the_fastest_plan_gives_every_currency_the_longest_horizon():
    chain = [(debtor, creditor, 10) for debtor, creditor in itertools.pairwise("ABCDE")]
    ledger = ledger_of([*chain, ("A", "B", 10, {"currency": "USD"})])
    plan = plan_of(ledger, periods=2, objective="fastest")
    assert plan.plan.policy.periods == 4
    assert [summary.objective for summary in plan.currencies.values()] == [4, 1]


class TestKeptPayments:
    LEDGER = ledger_of([("A", "B", 10), ("A", "C", 10), ("C", "D", 10)], {"A": 10})
    POLICY = Policy(periods=3, start_date=MONDAY)

    def payments(self, rows, ledger=LEDGER):
        columns = ["period", "debtor", "creditor", "amount_minor"]
        kept = pd.DataFrame(rows, columns=columns).assign(currency="EUR")
        plan = verify(clear(ledger, self.POLICY, kept=kept), ledger, self.POLICY)
        return plan.payments[columns].to_numpy().tolist(), plan.currencies["EUR"]

    def test_stay_even_where_another_plan_is_better(self):
        payments, summary = self.payments([(1, "A", "B", 10)])
        assert payments == [[1, "A", "B", 10]]
        assert (summary.solver, summary.status) == ("kept", "feasible")

    def test_are_followed_by_what_the_new_horizon_allows(self):
        payments, summary = self.payments([(1, "A", "C", 10)])
        assert payments == [[1, "A", "C", 10], [2, "C", "D", 10]]
        assert (summary.solver, summary.status) == ("kept", "optimal")

    @pytest.mark.parametrize("rows", [[(1, "B", "A", 1)], [(4, "A", "B", 1)], [(1, "C", "D", 1)]])
    def test_are_dropped_when_they_no_longer_fit(self, rows):
        payments, summary = self.payments(rows)
        assert payments == [[1, "A", "C", 10], [2, "C", "D", 10]]
        assert summary.solver != "kept"


def test_compression_alone_plans_no_payment():
    ledger = ledger_of([("A", "B", 5), ("B", "C", 10), ("C", "A", 20)])
    plan = plan_of(ledger, solver="none")
    assert plan.payments.empty
    assert plan.currencies["EUR"].remaining_minor == 20
    with pytest.raises(InfeasibleError, match="Set-off alone"):
        plan_of(ledger, solver="none", constraints={"full_clearance": True})


def test_the_baseline_is_refused_where_it_breaks_a_rule():
    ledger = ledger_of([("A", "B", 10), ("A", "C", 10)], {"A": 10})
    assert plan_of(ledger, solver="pro-rata").payments["amount_minor"].tolist() == [5, 5]
    with pytest.raises(InfeasibleError, match="pro rata"):
        plan_of(
            ledger, solver="pro-rata", constraints={"deadlines": [{"period": 1, "creditor": "B"}]}
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "reweighted"}, "needs the objective"),
        ({"solver": "none", "objective": "fastest"}, "only the objective liability"),
        ({"solver": "pro-rata", "bailout": {"allowed": True}}, "plans no bailout"),
        ({"objective": "fewest-entities", "bailout": {"allowed": True}}, "takes no bailout"),
    ],
)
def test_choices_that_do_not_go_together_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plan_of(ledger_of([("A", "B", 1)]), **settings)


def test_an_empty_ledger_is_refused():
    ledger = ledger_of([("A", "B", 1)])
    with pytest.raises(InputError, match="no open liability"):
        clear(replace(ledger, liabilities=ledger.liabilities.iloc[:0]), Policy())
