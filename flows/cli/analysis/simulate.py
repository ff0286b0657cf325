"""`clearing simulate`: play a controller against the pro-rata baseline."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from flows import api
from flows.cli.flags import (
    NO_INPUT_FLAGS,
    NO_POLICY_FLAGS,
    Files,
    InputFlags,
    PolicyFlags,
    print_note,
)
from flows.export import check_destination, export_plan
from flows.servers.dask import open_mapper
from flows.text.progress import terminal_progress
from flows.text.simulation import simulation_text
from graphops.errors import InputError
from graphops.ledger import Ledger
from optim.analysis.control import Forecast, mean_forecast, zero_forecast


def simulate(
    liabilities: Files,
    /,
    *,
    forecast: Literal["mean", "zero"] | None = None,
    forecast_liabilities: Path | None = None,
    forecast_cash_flows: Path | None = None,
    horizon: int | None = None,
    out: Path | None = None,
    inputs: InputFlags = NO_INPUT_FLAGS,
    policy_flags: PolicyFlags = NO_POLICY_FLAGS,
) -> None:
    """Plan anew each period on a forecast, and compare with paying pro rata. Starts no server.

    Args:
        liabilities: Who owes whom. Rows that arrive later, like inflows, are hidden until their
            period.
        forecast: Expect the mean of what has come so far, or nothing (mean).
        forecast_liabilities: Expect the future liabilities of this file instead.
        forecast_cash_flows: Expect the inflows of this file instead.
        horizon: Always look this many periods ahead. Without it, look to the last period.
        out: Write what the controller paid to this folder, as a plan.
    """
    supplied = forecast_liabilities or forecast_cash_flows
    if forecast and supplied:
        raise InputError("Give either --forecast or the files of a forecast, not both.")
    policy = policy_flags.policy()
    if out:
        check_destination(out)
    ledger = inputs.read(liabilities)
    expected: Forecast | Ledger = zero_forecast if forecast == "zero" else mean_forecast
    if supplied:
        files = replace(inputs, cash=None, cash_flows=forecast_cash_flows)
        expected = files.read(forecast_liabilities, ledger.decimals)
    invoices = ledger.liabilities
    some_arrive_later = invoices["arrival_period"].any() or invoices["arrival_date"].notna().any()
    if ledger.cash_flows.empty and not some_arrive_later:
        print_note("Nothing in the files arrives later, so the controller meets no surprise.")
    with open_mapper() as mapper:
        verified = api.simulate(
            ledger, policy, expected, horizon=horizon, progress=terminal_progress(), mapper=mapper
        )
    if out:
        export_plan(verified, out)
    print(simulation_text(verified.plan))
    if out:
        print(f"\nThe verified payments are in {out}")
