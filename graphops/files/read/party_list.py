"""The list of parties: their aliases, and how each takes part in net settlement."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from graphops.errors import InputError
from graphops.files.read.currency_signs import currency_code
from graphops.files.read.formats.files import Source
from graphops.files.read.layout import read_table
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import Findings, problems_error
from graphops.messages import did_you_mean, printable, quoted
from graphops.netting_terms import Netting, Rates

_SETTINGS = ("home_currency", "netting")
_TELLING = ("alias", "aliases", *_SETTINGS)
_HEADERS = {"party": "entity", "aliases": "alias", "currency": "home_currency"}
_NETTING = {"home": "", "by-currency": "by-currency", "none": "none", "gross": "gross"}


@dataclass(frozen=True)
class PartyList:
    """`aliases` maps another name to its party. The others map a party to its setting, if any."""

    aliases: dict[str, str] = field(default_factory=dict)
    home_currency: dict[str, str] = field(default_factory=dict)
    netting: dict[str, str] = field(default_factory=dict)
    # Whether the file has a column for a setting, and not aliases alone.
    has_settings: bool = False

    def terms(self, rates: Rates | None) -> Netting:
        values = {"rates": rates, "home_currency": self.home_currency, "rules": self.netting}
        return Netting.model_validate(values)


def read_parties(path: Source | None, encoding: str = "") -> PartyList:
    """Read `entity` and any of `alias`, `home_currency` and `netting`. A party may recur."""
    parties = PartyList()
    if path is None:
        return parties
    table, source = (
        read_table(path, ReadOptions(encoding=encoding), name="parties", telling=_TELLING),
        printable("the parties table" if isinstance(path, pd.DataFrame) else str(path)),
    )
    table = table.rename(columns={old: new for old, new in _HEADERS.items() if new not in table})
    alias_columns = [name for name in table.columns if re.fullmatch(r"alias_?\d*", name)]
    _check_columns([name for name in table.columns if name not in alias_columns], source)
    if not alias_columns and not set(_SETTINGS) & set(table.columns):
        raise InputError(f"{source}: no column 'alias', 'home_currency' or 'netting'.")
    cells = table.reindex(columns=["entity", *_SETTINGS, *alias_columns], fill_value="")
    columns = [cells[name].tolist() for name in cells]
    entities, faults = set(columns[0]), {}
    for row, entity, currency, netting, *aliases in zip(table.index, *columns, strict=True):
        try:
            if not entity:
                raise ValueError("the entity is missing.")
            for cell in aliases:
                _add_aliases(parties, entity, cell, entities)
            _add_settings(parties, entity, _settings(currency, netting))
        except ValueError as error:
            faults[row] = str(error)
    if faults:
        findings = Findings(source)
        findings.refuse(np.array(list(faults)), list(faults.values()).__getitem__)
        raise problems_error([findings])
    return replace(parties, has_settings=bool(set(_SETTINGS) & set(table.columns)))


def _check_columns(columns: list[str], source: str) -> None:
    """A misspelt `netting` must not be passed over: a party would be netted against its rules."""
    absent = [name for name in ("entity", "alias", *_SETTINGS) if name not in columns]
    for column in set(columns) - {"entity", *_SETTINGS}:
        if hint := did_you_mean(column, absent, cutoff=0.8):
            raise InputError(f"{source}: unknown column {quoted(column)}.{hint}")
    if "entity" not in columns:
        raise InputError(f"{source}: no column 'entity' names the parties.")


def _add_aliases(parties: PartyList, entity: str, cell: str, entities: set[str]) -> None:
    # The whole cell counts too, since a name may hold a semicolon.
    for alias in sorted({cell, *map(str.strip, re.split("[;|]", cell))} - {"", entity}):
        if alias in entities:
            raise ValueError(f"the alias {quoted(alias)} is an entity of this file too.")
        if (known := parties.aliases.setdefault(alias, entity)) != entity:
            raise ValueError(f"{quoted(alias)} is an alias of {quoted(known)} already.")


@lru_cache
def _settings(currency: str, netting: str) -> tuple[str, str]:
    try:
        currency = currency_code(currency)
    except ValueError as error:
        raise ValueError(f"the home_currency {quoted(currency)} {error}") from None
    rule = re.sub("[ _]", "-", netting.casefold()) or "home"
    if rule not in _NETTING:
        raise ValueError(f"the netting {quoted(netting)} is not one of {', '.join(_NETTING)}.")
    return currency, _NETTING[rule]


def _add_settings(parties: PartyList, entity: str, settings: tuple[str, str]) -> None:
    for name, value in zip(_SETTINGS, settings, strict=True):
        if value and (known := getattr(parties, name).setdefault(entity, value)) != value:
            raise ValueError(f"{quoted(entity)} has the {name} {known} already.")
