"""The Python API. The names in `__all__` are the public ones. Only `open_book` needs a server."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from flows.export import ExportOptions, export_plan
from flows.python import inputs
from flows.python.display import print_outcomes_in_words
from flows.python.inputs import PolicyLike, Table
from flows.python.plans import VerifiedPlan
from flows.settings import DEFAULT_BOOK
from flows.text.front_ends import PYTHON_FUNCTIONS
from graphops.calendar import Timetable, with_fixed_days
from graphops.combinations import SIMULATION, require_compatible
from graphops.errors import ClearingError, InfeasibleError, InputError, VerificationError
from graphops.files.read import ReadOptions, read_ledger
from graphops.ledger import Ledger
from graphops.messages import did_you_mean, printable
from graphops.policy import Policy
from graphops.ranking import Ranking
from graphops.shocks import Shocks, StressTest
from graphops.verify import verify
from optim.analysis import ranking, stress
from optim.analysis.control import (
    Controller,
    Forecast,
    Outlook,
    SuppliedForecast,
    mean_forecast,
    zero_forecast,
)
from optim.analysis.explain import explain_plan
from optim.clearing import clear
from optim.model.term import Term, Trajectory
from optim.options import Progress, silent
from optim.parallel import Mapper

if TYPE_CHECKING:
    from flows.python.book import Book

__all__ = [
    "ClearingError",
    "ExportOptions",
    "InfeasibleError",
    "InputError",
    "Outlook",
    "Policy",
    "ReadOptions",
    "Shocks",
    "Term",
    "Trajectory",
    "VerificationError",
    "VerifiedPlan",
    "explain_plan",
    "export_plan",
    "mean_forecast",
    "open_book",
    "rank_parties",
    "read",
    "simulate",
    "solve",
    "stress_test",
    "zero_forecast",
]

_log = logging.getLogger(__name__)

print_outcomes_in_words()


def open_book(
    book: str = DEFAULT_BOOK, *, by: str | None = None, token: str | None = None
) -> "Book":
    """Connect to a book in the configured Neo4j, which is started if it is the product's own.

    The first load makes the book. `by` is whom it records for changes (the user who is logged in).
    With a `token`, which defaults to `CLEARING_TOKEN`, it acts as that user of the book instead.
    """
    from flows.python.book import Book

    return Book(book, by, token)


@PYTHON_FUNCTIONS.wording_errors()
def read(
    liabilities: Any,
    cash: Any = None,
    cash_flows: Table | None = None,
    *,
    entities: Sequence[object] | None = None,
    options: ReadOptions | None = None,
    rates: Any = None,
    parties: Table | None = None,
) -> Ledger:
    """Make a ledger from amounts in major units. Remarks on the reading are logged as warnings.

    `liabilities` is a DataFrame, a file or a folder, a list of those, a directed NetworkX graph,
    or a SciPy or NumPy matrix whose rows are the debtors and are named by `entities`. `cash` is a
    DataFrame, a file, a mapping by name, or one amount per row of the matrix.

    For net settlement, `rates` is a file, a DataFrame, or a mapping from each currency to its units
    per base. `parties` is a file or a DataFrame of `entity`, `home_currency` and `netting`.
    """
    if liabilities is None:
        raise InputError("liabilities: give a DataFrame, a file, a graph or a matrix.")
    options = inputs.as_options(options, {}, parties)
    reading = read_ledger(*inputs.as_tables(liabilities, cash, cash_flows, entities), options)
    for note in PYTHON_FUNCTIONS.notes(reading.coded_notes()):
        _log.warning(note)
    # A file of parties has been read with the rest.
    unread = parties if isinstance(parties, pd.DataFrame) else None
    return _with_terms(reading.ledger, rates, unread, options)


@PYTHON_FUNCTIONS.wording_errors()
def solve(
    liabilities: Any,
    cash: Any = None,
    policy: PolicyLike | None = None,
    *,
    terms: Sequence[Term] = (),
    rates: Any = None,
    parties: Table | None = None,
    options: ReadOptions | None = None,
) -> VerifiedPlan:
    """Compress, schedule and verify.

    `liabilities` is a ledger from `read`, or with `cash` and `options` whatever `read` takes.
    `policy` is a `Policy`, its keys as a mapping, or a TOML file. `terms` are costs and constraints
    to add. `rates` and `parties` are as for `read`, and replace a ledger's own.
    """
    ledger = _as_ledger(liabilities, cash, options, rates, parties)
    policy = inputs.as_policy(policy)
    inputs.require_use_of_rates(rates, policy)
    return VerifiedPlan.of(verify(clear(ledger, policy, terms=terms), ledger, policy))


@PYTHON_FUNCTIONS.wording_errors()
def simulate(
    ledger: Any,
    policy: PolicyLike,
    forecast: Forecast | Ledger = mean_forecast,
    *,
    cash: Any = None,
    horizon: int | None = None,
    terms: Sequence[Term] = (),
    progress: Progress = silent,
    mapper: Mapper = map,
    options: ReadOptions | None = None,
) -> VerifiedPlan:
    """Plan anew each period, learning the ledger's future only as it arrives. Returns what is paid.

    A ledger as `forecast` supplies the liabilities and inflows to expect. With a `horizon`, the
    controller always looks that far ahead. The lower bound is that of a plan made in hindsight.
    The inputs are as for `solve`.
    """
    ledger, policy = _as_ledger(ledger, cash, options), inputs.as_policy(policy)
    if not (callable(forecast) or isinstance(forecast, Ledger)):
        raise InputError("forecast: give a function, or a ledger from `read`. Give cash by name.")
    require_compatible(policy, SIMULATION)
    policy = with_fixed_days(policy, ledger.paid_currencies)
    if isinstance(forecast, Ledger):
        _require_comparable(forecast, ledger)
        forecast = SuppliedForecast(forecast, Timetable.of(policy))
    controller = Controller(forecast, horizon)
    plan = clear(ledger, policy, terms=terms, progress=progress, mapper=mapper, planner=controller)
    return VerifiedPlan.of(verify(plan, ledger, policy))


@PYTHON_FUNCTIONS.wording_errors()
def stress_test(
    ledger: Any,
    shocks: Shocks | Mapping[str, Any],
    policy: PolicyLike | None,
    *,
    cash: Any = None,
    progress: Progress = silent,
    mapper: Mapper = map,
    options: ReadOptions | None = None,
) -> StressTest:
    """Solve each scenario of the shocks. The inputs are as for `solve`."""
    shocks, policy = inputs.as_shocks(shocks), inputs.as_policy(policy)
    ledger = _as_ledger(ledger, cash, options)
    return stress.stress_test(ledger, shocks, policy, progress=progress, mapper=mapper)


@PYTHON_FUNCTIONS.wording_errors()
def rank_parties(
    liabilities: Any,
    cash: Any = None,
    policy: PolicyLike | None = None,
    *,
    after_set_off: bool = False,
    cash_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
    progress: Progress = silent,
    mapper: Mapper = map,
    options: ReadOptions | None = None,
) -> Ranking:
    """Let every party fail in turn, and rank them by the harm. The inputs are as for `solve`."""
    chosen = inputs.as_rank_options(after_set_off, cash_recovery, receipt_recovery)
    ledger, policy = _as_ledger(liabilities, cash, options), inputs.as_policy(policy)
    return ranking.rank_parties(ledger, policy, chosen, progress=progress, mapper=mapper)


def _as_ledger(
    source: Any,
    cash: Any,
    options: ReadOptions | None,
    rates: Any = None,
    parties: Table | None = None,
) -> Ledger:
    if not isinstance(source, Ledger):
        return read(source, cash, options=options, rates=rates, parties=parties)
    if cash is not None:
        raise InputError("cash: a ledger has its own. Pass a policy by name, as policy=...")
    if options is not None:
        raise InputError("options: a ledger has been read already. Give them to `read`.")
    return _with_terms(source, rates, parties, ReadOptions())


def _with_terms(ledger: Ledger, rates: Any, parties: Table | None, options: ReadOptions) -> Ledger:
    """The ledger with these rates and these parties' choices, in place of its own."""
    netting = ledger.netting
    if parties is not None:
        netting = inputs.as_parties(parties).terms(netting.rates)
    if rates is not None:
        netting = netting.model_copy(update={"rates": inputs.as_rates(rates, options)})
    return replace(ledger, netting=netting)


def _require_comparable(forecast: Ledger, ledger: Ledger) -> None:
    """Refuse a forecast with parties, currencies or decimals that the ledger does not have."""
    owed, expected = ledger.liabilities, forecast.liabilities
    for currency in {*expected["currency"].unique(), *forecast.cash_flows["currency"].unique()}:
        if currency not in ledger.decimals:
            raise InputError(f"The forecast's currency {currency!r} is not in the ledger.")
        if forecast.decimals[currency] != ledger.decimals[currency]:
            raise InputError(
                f"The forecast needs the ledger's {ledger.decimals[currency]} decimals of "
                f"{printable(currency)}."
            )
    columns = (owed["debtor"], owed["creditor"], ledger.cash["entity"], ledger.cash_flows["entity"])
    parties = {name for column in columns for name in column.unique()}
    for column in (expected["debtor"], expected["creditor"], forecast.cash_flows["entity"]):
        if len(unknown := column[~column.isin(parties)]):
            name = unknown.iloc[0]
            raise InputError(
                f"The forecast names {name!r}, and the ledger does not."
                + did_you_mean(name, sorted(parties))
            )
