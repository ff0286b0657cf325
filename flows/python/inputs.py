"""A Python user's arguments, as the reader and the service take them."""

import datetime as dt
import operator
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from flows.export import ExportOptions
from graphops.errors import InputError
from graphops.files.policy_file import read_policy
from graphops.files.read import PartyList, ReadOptions, Source, read_parties, read_rates
from graphops.files.read.adapters import cash_table, graph_tables, matrix_entities, matrix_table
from graphops.messages import did_you_mean
from graphops.netting_terms import Rates
from graphops.policy import Policy, parse_policy
from graphops.ranking import RankOptions
from graphops.shocks import Shocks
from graphops.validation import parse_model

PathName = str | PathLike[str]
Table = pd.DataFrame | PathName
PolicyLike = Policy | Mapping[str, Any] | PathName
Day = dt.date | str

_SOURCE_TYPES = (pd.DataFrame, str, PathLike)


class Tables(NamedTuple):
    liabilities: list[Source]
    cash: Source | None
    cash_flows: Source | None


def as_tables(
    liabilities: Any, cash: Any, cash_flows: Table | None, entities: Sequence[object] | None
) -> Tables:
    """Matrices, graphs and mappings become DataFrames."""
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
    return Tables(
        [] if liabilities is None else _sources(liabilities),
        None if cash is None else as_source(cash, "cash"),
        None if cash_flows is None else as_source(cash_flows, "cash_flows"),
    )


def as_source(value: object, name: str) -> Source:
    if isinstance(value, str | PathLike):
        return Path(value)
    if not isinstance(value, pd.DataFrame):
        raise InputError(
            f"{name}: cannot read a {type(value).__name__}. Give a DataFrame or a file."
        )
    return value


def as_options(
    options: ReadOptions | None, more: Mapping[str, Any], parties: Table | None = None
) -> ReadOptions:
    """The options with `more` on top. A file of parties is one too, as its aliases merge names."""
    given = dict(more)
    for name in sorted(given.keys() - ReadOptions.model_fields):
        raise InputError(
            f"Unknown argument {name!r}.{did_you_mean(name, ReadOptions.model_fields)}"
        )
    if isinstance(parties, str | PathLike):
        given["parties"] = Path(parties)
    if "as_of" in given:
        given["as_of"] = as_date(given["as_of"], "as_of")
    if isinstance(given.get("where"), str):
        given["where"] = (given["where"],)
    if not isinstance(options, ReadOptions | None):
        raise InputError(f"options: give ReadOptions, and not a {type(options).__name__}.")
    before = options.model_dump(exclude_unset=True) if options else {}
    return parse_model(ReadOptions, before | given, "arguments")


def as_export(options: ExportOptions | Mapping[str, Any] | None, name: str) -> ExportOptions:
    if isinstance(options, ExportOptions):
        return options
    return parse_model(ExportOptions, options or {}, name)


def as_path(path: object, name: str) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"{name}: give a path, and not a {type(path).__name__}.")
    return Path(path)


def as_items(given: Iterable[object]) -> list[object]:
    """The arguments of a method that takes several, each of which may also be a list of them."""
    lists = (x if isinstance(x, Iterable) and not isinstance(x, str) else [x] for x in given)
    return [item for items in lists for item in items]


def as_parties(parties: Table, encoding: str = "") -> PartyList:
    listed = read_parties(as_source(parties, "parties"), encoding)
    if listed.aliases and isinstance(parties, pd.DataFrame):
        raise InputError("parties: aliases merge names as they are read. Give them in a file.")
    return listed


def as_rates(rates: Any, options: ReadOptions) -> Rates:
    if isinstance(rates, Mapping | pd.Series):
        listed = [(code, str(rate)) for code, rate in rates.items()]
        rates = pd.DataFrame(listed, columns=["currency", "per_base"])
    return read_rates(as_source(rates, "rates"), options)


def require_use_of_rates(rates: Any, policy: Policy) -> None:
    if rates is not None and not policy.settlement.is_net:
        raise InputError('rates: they need a policy with settlement.mode "centre" or "settle-up".')


def as_policy(policy: PolicyLike | None) -> Policy:
    if isinstance(policy, str | PathLike):
        return read_policy(Path(policy))
    return policy if isinstance(policy, Policy) else parse_policy(policy or {})


def as_shocks(shocks: Shocks | Mapping[str, Any] | None) -> Shocks:
    if not isinstance(shocks, Shocks | Mapping | None):
        raise InputError(f"shocks: give Shocks or its keys, and not a {type(shocks).__name__}.")
    return shocks if isinstance(shocks, Shocks) else parse_model(Shocks, shocks or {}, "shocks")


def as_rank_options(*values: object) -> RankOptions:
    given = dict(zip(RankOptions.model_fields, values, strict=True))
    return parse_model(RankOptions, given, "arguments")


def as_date(day: Day | None, name: str) -> dt.date | None:
    """A plain date, also from a timestamp: Neo4j's driver refuses subclasses."""
    if day is None:
        return None
    try:
        return dt.date.fromisoformat(day.isoformat()[:10] if isinstance(day, dt.date) else day)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {day!r} is not a date such as '2030-01-04'.") from None


def as_integer(number: Any, name: str) -> int:
    try:
        return operator.index(number)
    except TypeError:
        raise InputError(f"{name}: {number!r} is not a whole number.") from None


def _sources(value: object) -> list[Source]:
    if isinstance(value, list | tuple) and value and isinstance(value[0], _SOURCE_TYPES):
        return [as_source(each, "liabilities") for each in value]
    return [as_source(value, "liabilities")]


def as_texts(given: Iterable[object]) -> list[str]:
    return [str(each) for each in as_items(given)]
