import csv

import pytest

from flows.api import simulate
from flows.cli import main
from flows.paper.instances import exogenous_ledger, true_mean_forecast
from graphops.policy import Policy


def values_of(folder, *flags):
    assert main(["paper", "--out", str(folder), *flags]) == 0
    with (folder / "paper-values.csv").open(encoding="utf-8") as file:
        return {(row["experiment"], row["quantity"]): row["ours"] for row in csv.DictReader(file)}


def test_the_fewest_non_cleared_are_the_papers(tmp_path):
    values = values_of(tmp_path, "--section", "7.5")
    assert values["Fewest non-cleared", "fewest: non-cleared"] == "10"
    assert values["Fewest non-cleared", "fewest: final gross liability"] == "29.78"
    (figure,) = tmp_path.glob("*.png")
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_control_beats_the_baseline_on_a_small_instance_of_unknown_inputs():
    policy = Policy(periods=8, compression="none")
    played = simulate(exogenous_ledger(8, 30, 200), policy, true_mean_forecast)
    (summary,) = played.plan.currencies.values()
    assert sum(summary.liability_by_period_minor) < 0.97 * sum(summary.baseline_by_period_minor)


@pytest.mark.slow
def test_every_experiment(tmp_path):
    values = values_of(tmp_path)
    optima = {
        ("Gross liability", "sum of gross liability"): 7411.709372,
        ("Risk-weighted liability", "sum of risk-weighted liability"): 2116.268958,
        ("Squared payments", "objective with weight 1"): 11097.515,
        ("Squared payments", "objective with weight 10"): 27645.012,
        ("Squared payments", "objective with weight 100"): 152421.695,
        ("Liability reduction", "sum of gross liability"): 14849.345857,
    }
    assert {key: float(values[key]) for key in optima} == pytest.approx(optima, rel=1e-4)
    assert values["Gross liability", "cleared at t"] == "5"
    control, baseline = (
        float(values["Unknown inputs", f"{name}: sum of gross liability"])
        for name in ("MPC", "baseline")
    )
    assert control < baseline
    assert len(list(tmp_path.glob("*.png"))) == 6
