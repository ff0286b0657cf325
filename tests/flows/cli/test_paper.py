import re
from pathlib import Path

import pytest

from flows.api import simulate
from flows.cli import main
from flows.paper.instances import exogenous_ledger, true_mean_forecast
from graphops.policy import Policy
from tests.support.plans import csv_rows


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["paper", "--out", str(folder)]) == 0
    return folder


@pytest.mark.slow
def test_one_section_alone(tmp_path):
    assert main(["paper", "--out", str(tmp_path), "--section", "6.2"]) == 0
    assert {row["section"] for row in csv_rows(tmp_path / "paper-values.csv")} == {"6.2"}
    (figure,) = tmp_path.glob("*.png")
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_the_manual_has_the_figures_that_the_command_gives(folder):
    page = (Path(__file__).parents[3] / "docs/methods/paper.md").read_text("utf-8")
    stated = [row.split(" | ") for row in re.findall(r"^\| (\d.*) \|$", page, re.MULTILINE)]
    given = [list(row.values()) for row in csv_rows(folder / "paper-values.csv")]
    assert [row[:-1] for row in stated] == [row[:-1] for row in given]
    for (*name, shown), (*_, found) in zip(stated, given, strict=True):
        figure = float(shown.removeprefix("about ").replace(",", ""))
        room = 0.1 if shown.startswith("about") else 1e-4
        assert float(found) == pytest.approx(figure, rel=room, abs=0.011), name


def test_control_beats_the_baseline_on_a_small_instance_of_unknown_inputs():
    policy = Policy(periods=8, compression="none")
    played = simulate(exogenous_ledger(8, 30, 200), policy, true_mean_forecast)
    (summary,) = played.plan.currencies.values()
    assert sum(summary.liability_by_period_minor) < 0.97 * sum(summary.baseline_by_period_minor)


def test_every_experiment_meets_its_known_optimum(folder):
    rows = csv_rows(folder / "paper-values.csv")
    values = {(row["experiment"], row["quantity"]): row["ours"] for row in rows}
    assert values["Fewest non-cleared", "fewest: non-cleared"] == "10"
    assert values["Fewest non-cleared", "fewest: final gross liability"] == "29.78"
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
    assert len(list(folder.glob("*.png"))) == 6
