"""From the names in a policy to the parties and edges of a network."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import BaseModel

from graphops.arrays import Flags, Ints
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.messages import did_you_mean
from graphops.money import to_minor
from graphops.network import Mix, Network
from graphops.policy import PairAmount, Policy

_NAME_KEYS = ("entity", "debtor", "creditor", "currency")


class Directory:
    """Finds columns by name. An empty name selects every one, and an absent name none."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def entities(self, name: str = "", currency: str = "") -> Ints:
        if mix := self._network.mix:
            return np.flatnonzero(self._named(name) & _is_in(mix, mix.of_entity, currency))
        if not name:
            return np.arange(self._network.entity_count)
        return np.array([self._index[name]] if name in self._index else [], dtype=np.int64)

    def pairs(self, debtor: str = "", creditor: str = "", currency: str = "") -> Ints:
        network = self._network
        if mix := network.mix:
            between = self._named(debtor)[network.debtor] & self._named(creditor)[network.creditor]
            return np.flatnonzero(between & _is_in(mix, mix.of_edge, currency))
        first, last = 0, network.edge_count
        if debtor:
            index = self._index.get(debtor, network.entity_count)
            first, last = np.searchsorted(network.debtor, [index, index + 1])
        edges = np.arange(first, last, dtype=np.int64)
        if creditor:
            edges = edges[network.creditor[first:last] == self._index.get(creditor, -1)]
        return edges

    def _named(self, name: str) -> Flags:
        names = self._network.entities
        return np.asarray(names == name) if name else np.ones(len(names), dtype=bool)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self._network.entities)}


def pair_limits(network: Network, entries: Iterable[PairAmount], key: str) -> Ints:
    """For each edge of one currency, the least amount of the entries that match its pair."""
    directory, limits = Directory(network), np.full(network.edge_count, np.iinfo(np.int64).max)
    for entry in entries:
        if entry.currency in ("", network.currency):
            edges = directory.pairs(entry.debtor, entry.creditor)
            most = to_minor(entry.amount, network.decimals, f"policy: {key}")
            limits[edges] = np.minimum(limits[edges], most)
    return limits


def least_transfer(policy: Policy, currency: str, decimals: int) -> int:
    entries = (each for each in policy.constraints.min_transfer if each.currency in ("", currency))
    what = "policy: constraints.min_transfer"
    return max((to_minor(each.amount, decimals, what) for each in entries), default=0)


def _is_in(mix: Mix, currencies: Ints, code: str) -> Flags:
    return np.array([code in ("", each) for each in mix.codes])[currencies]


def check_policy_names(policy: Policy, ledger: Ledger) -> None:
    """Refuse a name that the ledger lacks: a misspelt rule would silently bind nobody."""
    named = list(_names_in(policy, ""))
    if not named:
        return
    owed, tables = ledger.liabilities, (ledger.cash, ledger.cash_flows)
    parties = [owed["debtor"], owed["creditor"], *(table["entity"] for table in tables)]
    entities = {*pd.concat(parties).unique(), *ledger.parties}
    currencies, netting = set(ledger.decimals), ledger.netting
    if netting.rates and policy.settlement.is_net:
        base = netting.rates.with_base(policy.settlement.base_currency).base
        currencies |= {base, *netting.home_currency.values()}
    for path, key, name in named:
        kind, known = ("currency", currencies) if key == "currency" else ("entity", entities)
        if name not in known:
            raise InputError(
                f"policy: {path}{key}: the ledger has no {kind} {name!r}."
                + did_you_mean(name, sorted(known))
            )


def _names_in(section: BaseModel, path: str) -> Iterator[tuple[str, str, str]]:
    for key, value in section:
        if key in _NAME_KEYS and value:
            yield path, key, value
        elif isinstance(value, BaseModel):
            yield from _names_in(value, f"{path}{key}.")
        elif isinstance(value, tuple):
            for number, entry in enumerate(value):
                if isinstance(entry, BaseModel):
                    yield from _names_in(entry, f"{path}{key}.{number}.")
