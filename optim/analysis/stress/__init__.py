"""Stress tests: shock the ledger after set-off, and see who defaults and what would save them."""

from functools import partial

import pandas as pd

from graphops.combinations import STRESS_TEST, require_compatible
from graphops.ledger import Ledger
from graphops.policy import Policy
from graphops.shocks import Shocks, StressTest
from optim.analysis.stress.outcome import solve_scenario
from optim.analysis.stress.scenarios import Exposures, draw_scenarios, require_known_parties
from optim.clearing import Compressed, compress_ledger, with_set_off_chosen
from optim.options import Progress, progress_under, silent
from optim.parallel import Mapper


def stress_test(
    ledger: Ledger,
    shocks: Shocks,
    policy: Policy,
    *,
    progress: Progress = silent,
    mapper: Mapper = map,
) -> StressTest:
    """Solve every scenario, and the ledger without a shock. `mapper` may run them elsewhere."""
    require_compatible(policy, STRESS_TEST)
    require_known_parties(shocks, ledger)
    compressed = compress_ledger(ledger, policy, progress=progress, mapper=mapper)
    return solve_scenarios(compressed, shocks, progress=progress, mapper=mapper)


def solve_scenarios(
    compressed: Compressed, shocks: Shocks, *, progress: Progress = silent, mapper: Mapper = map
) -> StressTest:
    currencies = with_set_off_chosen(compressed, progress, mapper)
    exposures = Exposures.of(
        [each.network for each in currencies],
        [each.invoices.by_seniority(each.set_off.amounts) for each in currencies],
    )
    scenarios = draw_scenarios(shocks, exposures)
    listener = progress_under(mapper, progress)
    solve = partial(solve_scenario, exposures, compressed.policy, shocks, listener)
    figures, defaults = [], []
    for done, outcomes in enumerate(mapper(solve, scenarios)):
        figures += [outcome.figures for outcome in outcomes]
        defaults += [outcome.defaults for outcome in outcomes]
        progress(f"scenario {done} of {len(scenarios) - 1}", None)
    decimals = {network.currency: network.decimals for network in exposures.networks}
    return StressTest(
        compressed.policy,
        shocks,
        decimals,
        _with_harm(figures),
        pd.concat(defaults, ignore_index=True),
    )


def _with_harm(figures: list[dict[str, object]]) -> pd.DataFrame:
    """The figures as a table, with each scenario's shortfall above that without a shock."""
    # As objects, amounts beside missing ones do not pass through floats.
    table = pd.DataFrame(figures, dtype=object)
    table = table.astype({"unpaid_minor": "Int64", "bailout_minor": "Int64"}).infer_objects()
    unshocked = table.groupby("currency")["shortfall_minor"].transform("first")
    position = list(table).index("shortfall_minor") + 1
    table.insert(position, "harm_minor", table["shortfall_minor"] - unshocked)
    return table
