import json
from dataclasses import replace

import numpy as np
import pytest

from flows.api import simulate
from flows.cli import main
from flows.paper.instances import exogenous_ledger
from graphops.errors import InfeasibleError, InputError
from graphops.policy import parse_policy
from optim.analysis.control import Outlook, controller, mean_forecast, zero_forecast
from optim.clearing import clear
from tests.support.builders import ledger_of

# B will owe D in period 2, so A's scarce cash does twice the good when it goes to B.
FORK = [
    ("A", "B", 1000),
    ("A", "C", 1000, {"weight": 1.2}),
    ("B", "D", 1000, {"arrival_period": 2}),
]


def policy_of(periods=4, **settings):
    return parse_policy({"periods": periods, "compression": "none"} | settings)


def paid(verified):
    columns = ["period", "debtor", "creditor", "amount_minor"]
    return list(verified.plan.payments[columns].itertuples(index=False, name=None))


def summary_of(verified):
    (summary,) = verified.plan.currencies.values()
    return summary


@pytest.fixture(scope="module")
def surprising():
    return exogenous_ledger(5, entities=12, edges=40)


def test_a_forecast_changes_what_is_paid_today():
    ledger = ledger_of(FORK, {"A": 1000})
    blind, informed = (simulate(ledger, policy_of(), each) for each in (zero_forecast, ledger))
    assert paid(blind) == [(1, "A", "C", 1000)]
    assert paid(informed) == [(1, "A", "B", 1000), (2, "B", "D", 1000)]
    assert summary_of(blind).lower_bound == pytest.approx(summary_of(informed).objective, rel=1e-3)


def test_a_horizon_of_one_period_sees_no_forecast():
    ledger = ledger_of(FORK, {"A": 1000})
    assert paid(simulate(ledger, policy_of(), ledger, horizon=1)) == [(1, "A", "C", 1000)]
    assert paid(simulate(ledger, policy_of(), ledger, horizon=3))[0] == (1, "A", "B", 1000)


def test_a_receding_horizon_looks_past_the_last_period():
    ledger = ledger_of(FORK, {"A": 1000})
    assert paid(simulate(ledger, policy_of(1), ledger)) == [(1, "A", "C", 1000)]
    assert paid(simulate(ledger, policy_of(1), ledger, horizon=3)) == [(1, "A", "B", 1000)]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"costs": {"time_weight": 0.7}, "constraints": {"cash_fraction": "0.5"}},
        {"costs": {"smooth_payments": 1.0}},
        {"constraints": {"max_payments": [{"amount": "0.5"}]}},
    ],
)
def test_a_perfect_forecast_plays_the_plan_made_in_hindsight(surprising, settings):
    policy = policy_of(5, **settings)
    (best,) = clear(surprising, policy).currencies.values()
    played = summary_of(simulate(surprising, policy, surprising))
    assert played.objective == pytest.approx(best.objective, rel=5e-4)


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("forecast", [zero_forecast, mean_forecast])
def test_the_future_does_not_reach_into_the_past(surprising, forecast, horizon):
    owed, flows = surprising.liabilities.copy(), surprising.cash_flows.copy()
    owed.loc[owed["arrival_period"] > 3, "amount_minor"] *= 7
    flows.loc[flows["period"] > 3, "amount_minor"] //= 5
    other = replace(surprising, liabilities=owed, cash_flows=flows)
    one, two = (
        paid(simulate(ledger, policy_of(5), forecast, horizon=horizon))
        for ledger in (surprising, other)
    )
    assert [row for row in one if row[0] <= 3] == [row for row in two if row[0] <= 3]
    assert one != two


def test_each_period_starts_from_the_last_plan(surprising, monkeypatch):
    starts, solve = [], controller.solve_schedule

    def noting_the_start(problem, options, solver, warm):
        starts.append(warm and (warm.paid.shape[0], warm.cash_prices.shape[0]))
        return solve(problem, options, solver, warm)

    monkeypatch.setattr(controller, "solve_schedule", noting_the_start)
    simulate(surprising, policy_of(4))
    assert starts == [None, (3, 3), (2, 2), (1, 1)]


def test_the_mean_forecast_repeats_what_has_come():
    debts = [("A", "B", 600, {"arrival_period": 1}), ("A", "B", 900, {"arrival_period": 3})]
    outlooks = []

    def noting(known, period, ahead):
        outlooks.append(mean_forecast(known, period, ahead))
        return outlooks[-1]

    simulate(
        ledger_of(debts, {"A": 0}, [("A", 2, 100), ("B", 4, -1), ("B", 1, 2)]), policy_of(), noting
    )
    assert [each.arrivals.ravel().tolist() for each in outlooks] == [
        [600] * 3,
        [300] * 2,
        [500],
        [],
    ]
    assert outlooks[1].inflows.tolist() == [[50, 1]] * 2


def test_cash_is_kept_for_an_outflow_that_an_unforeseen_inflow_will_cover():
    ledger = ledger_of([("A", "B", 100)], {"A": 50}, [("A", 2, 200), ("A", 3, -150)])
    assert paid(simulate(ledger, policy_of(), zero_forecast)) == [(2, "A", "B", 100)]


def test_a_deadline_that_seems_out_of_reach_is_still_pursued():
    debts = [("A", "B", 100), ("A", "C", 100, {"weight": 2.0})]
    ledger = ledger_of(debts, {"A": 60}, [("A", 3, 40)])
    policy = policy_of(constraints={"deadlines": [{"period": 3, "creditor": "B"}]})
    assert paid(simulate(ledger, policy, zero_forecast)) == [(1, "A", "B", 60), (3, "A", "B", 40)]


def test_a_rule_missed_for_lack_of_foresight_is_infeasible():
    ledger = ledger_of(FORK, {"A": 1000})
    policy = policy_of(constraints={"deadlines": [{"period": 2, "debtor": "B"}]})
    with pytest.raises(InfeasibleError, match="cannot meet the policy in period 2"):
        simulate(ledger, policy, zero_forecast)


@pytest.mark.parametrize("seed", range(12))
def test_random_policies_play_a_verified_plan_near_the_bound(seed):
    random = np.random.default_rng(seed)
    debts = [
        (
            f"E{a}",
            f"E{(a + step) % 5}",
            int(amount),
            {"arrival_period": int(arrival), "due_date": np.datetime64("2030-01-07") + int(days)},
        )
        for a, step, amount, arrival, days in random.integers(
            [0, 1, 1, 0, 0], [5, 5, 10**5, 4, 6], (12, 5)
        )
    ]
    cash = {f"E{number}": int(random.integers(100, 10**5)) for number in range(5)}
    flows = [(name, int(random.integers(1, 5)), int(random.integers(10**5))) for name in cash]
    policy = policy_of(
        start_date="2030-01-07",
        compression="optimal",
        costs={"lateness": float(seed % 2), "squared_payments": float(seed % 3 == 0) / 1000},
        constraints={"min_cash": [{"amount": seed % 2}], "cash_fraction": "0.8" if seed % 4 else 1},
    )
    played = simulate(ledger_of(debts, cash, flows), policy, horizon=[None, 2, 6][seed % 3])
    summary = summary_of(played)
    assert summary.paid_minor > 0
    assert summary.lower_bound <= summary.objective < 1.2 * summary.lower_bound


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": policy_of(objective="fastest")}, "objective 'liability'"),
        ({"horizon": 0}, "horizon must be"),
        ({"forecast": ledger_of([("A", "Bee", 1)])}, "names 'Bee'"),
        ({"forecast": ledger_of([("A", "B", 1)], currency="USD")}, "'USD' is not in"),
        ({"forecast": ledger_of([("A", "B", 1)], decimals=3)}, "2 decimals"),
        ({"forecast": lambda *_: Outlook(np.zeros(1), np.zeros(1))}, r"shape \(3, 3\)"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"ledger": ledger_of(FORK, {"A": 1000}), "policy": policy_of()} | arguments)


def test_the_command_plays_a_supplied_forecast(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "debtor,creditor,amount,weight,arrival_period\n"
    (tmp_path / "owed.csv").write_text(f"{header}A,B,10,1,\nA,C,10,1.2,\nB,D,10,1,2\n")
    (tmp_path / "expected.csv").write_text(f"{header}B,D,12,1,2\n")
    (tmp_path / "cash.csv").write_text("entity,cash\nA,10\n")
    command = ["simulate", "owed.csv", "--cash", "cash.csv", "--periods", "3"]
    assert main([*command, "--forecast-liabilities", "expected.csv", "--out", "played"]) == 0
    assert ["sum", "50.00", "60.00"] in [
        line.split() for line in capsys.readouterr().out.split("\n")
    ]
    summary = json.loads((tmp_path / "played" / "summary.json").read_text())
    assert summary["currencies"]["XXX"]["paid"] == "20.00"
    assert main([*command, "--forecast", "zero"]) == 0
    assert "16.7% more liability" in capsys.readouterr().out
    assert main([*command, "--forecast", "zero", "--forecast-liabilities", "expected.csv"]) == 2
