"""The Python API. The names in `__all__` are the public ones; none of them needs a server."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from flows.export import ExportOptions, export_plan
from graphops.calendar import Timetable, with_fixed_days
from graphops.combinations import SIMULATION, require_compatible
from graphops.errors import ClearingError, InfeasibleError, InputError, VerificationError
from graphops.files.policy_file import read_policy
from graphops.files.read import (
    PartyList,
    ReadOptions,
    Source,
    read_ledger,
    read_parties,
    read_rates,
)
from graphops.files.read.adapters import cash_table, graph_tables, matrix_entities, matrix_table
from graphops.ledger import Ledger
from graphops.messages import did_you_mean, printable
from graphops.policy import Policy, parse_policy
from graphops.shocks import Shocks
from graphops.verify import VerifiedPlan, verify
from optim.analysis.control import (
    Controller,
    Forecast,
    Outlook,
    SuppliedForecast,
    mean_forecast,
    zero_forecast,
)
from optim.analysis.explain import explain_plan
from optim.analysis.stress import stress_test
from optim.clearing import clear
from optim.model.term import Term, Trajectory
from optim.options import Progress, silent
from optim.parallel import Mapper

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
    "read",
    "simulate",
    "solve",
    "stress_test",
    "zero_forecast",
]

_SOURCE_TYPES = (pd.DataFrame, str, PathLike)

_log = logging.getLogger(__name__)


def read(
    liabilities: Any,
    cash: Any = None,
    cash_flows: pd.DataFrame | str | PathLike[str] | None = None,
    *,
    entities: Sequence[object] | None = None,
    options: ReadOptions | None = None,
    rates: Any = None,
    parties: pd.DataFrame | str | PathLike[str] | None = None,
) -> Ledger:
    """Make a ledger from amounts in major units. Remarks on the reading are logged as warnings.

    `liabilities` is a DataFrame, a file or a folder, a list of those, a directed NetworkX graph,
    or a SciPy or NumPy matrix whose rows are the debtors and are named by `entities`. `cash` is a
    DataFrame, a file, a mapping by name, or one amount per row of the matrix.

    For net settlement, `rates` is a file, a DataFrame, or a mapping from each currency to its units
    per base. `parties` is a file or a DataFrame of `entity`, `home_currency` and `netting`.
    """
    names = None
    if issparse(liabilities) or isinstance(liabilities, np.ndarray):
        names = matrix_entities(liabilities, entities)
        liabilities = matrix_table(liabilities, names)
    elif entities is not None:
        raise InputError("entities: only the rows of a matrix take names.")
    elif isinstance(liabilities, nx.Graph):
        liabilities, node_cash = graph_tables(liabilities)
        cash = node_cash if cash is None else cash
    if not (cash is None or isinstance(cash, _SOURCE_TYPES)):
        cash = cash_table(cash, names)
    options = options or ReadOptions()
    if isinstance(parties, str | PathLike):
        options = options.model_copy(update={"parties": Path(parties)})
    reading = read_ledger(
        _sources(liabilities),
        None if cash is None else _source(cash, "cash"),
        None if cash_flows is None else _source(cash_flows, "cash_flows"),
        options,
    )
    for note in reading.notes:
        _log.warning(note)
    return _with_terms(reading.ledger, rates, parties, options)


def solve(
    liabilities: Any,
    cash: Any = None,
    policy: Policy | Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    terms: Sequence[Term] = (),
    rates: Any = None,
    parties: pd.DataFrame | str | PathLike[str] | None = None,
) -> VerifiedPlan:
    """Compress, schedule and verify.

    `liabilities` is a ledger from `read`, or with `cash` anything that `read` takes. `policy` is
    a `Policy`, its keys as a mapping, or a TOML file. `terms` are costs and constraints to add.
    `rates` and `parties` are as for `read`, and replace a ledger's own.
    """
    if isinstance(liabilities, Ledger) and cash is not None:
        raise InputError("cash: a ledger has its own. Pass a policy by name, as policy=...")
    if isinstance(liabilities, Ledger):
        given = read_parties(Path(parties)) if isinstance(parties, str | PathLike) else parties
        ledger = _with_terms(liabilities, rates, given, ReadOptions())
    else:
        ledger = read(liabilities, cash, rates=rates, parties=parties)
    if isinstance(policy, str | PathLike):
        policy = read_policy(Path(policy))
    elif not isinstance(policy, Policy):
        policy = parse_policy(policy or {})
    if rates is not None and not policy.settlement.is_net:
        raise InputError('rates: they need a policy with settlement.mode "centre" or "settle-up".')
    return verify(clear(ledger, policy, terms=terms), ledger, policy)


def simulate(
    ledger: Ledger,
    policy: Policy,
    forecast: Forecast | Ledger = mean_forecast,
    *,
    horizon: int | None = None,
    terms: Sequence[Term] = (),
    progress: Progress = silent,
    mapper: Mapper = map,
) -> VerifiedPlan:
    """Plan anew each period, learning the ledger's future only as it arrives. Returns what is paid.

    A ledger as `forecast` supplies the liabilities and inflows to expect. With a `horizon`, the
    controller always looks that far ahead. The lower bound is that of a plan made in hindsight.
    """
    require_compatible(policy, SIMULATION)
    policy = with_fixed_days(policy, ledger.currencies)
    if isinstance(forecast, Ledger):
        _require_comparable(forecast, ledger)
        forecast = SuppliedForecast(forecast, Timetable.of(policy))
    controller = Controller(forecast, horizon)
    plan = clear(ledger, policy, terms=terms, progress=progress, mapper=mapper, planner=controller)
    return verify(plan, ledger, policy)


def _with_terms(ledger: Ledger, rates: Any, parties: object, options: ReadOptions) -> Ledger:
    """The ledger with these rates, and with the parties' choices unless it was read with them."""
    netting = ledger.netting
    if isinstance(parties, pd.DataFrame):
        parties = read_parties(parties)
        if parties.aliases:
            raise InputError("parties: aliases merge names as they are read. Give them in a file.")
    if isinstance(parties, PartyList):
        netting = parties.terms(netting.rates)
    if isinstance(rates, Mapping | pd.Series):
        listed = [(code, str(rate)) for code, rate in rates.items()]
        rates = pd.DataFrame(listed, columns=["currency", "per_base"])
    if rates is not None:
        netting = netting.model_copy(update={"rates": read_rates(_source(rates, "rates"), options)})
    return replace(ledger, netting=netting)


def _sources(value: object) -> list[Source]:
    if isinstance(value, list | tuple) and value and isinstance(value[0], _SOURCE_TYPES):
        return [_source(each, "liabilities") for each in value]
    return [_source(value, "liabilities")]


def _source(value: object, name: str) -> Source:
    if isinstance(value, str | PathLike):
        return Path(value)
    if not isinstance(value, pd.DataFrame):
        raise InputError(
            f"{name}: cannot read a {type(value).__name__}. Give a DataFrame or a file."
        )
    return value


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
