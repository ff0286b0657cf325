"""The parties' bank accounts, which bank files need."""

import json
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from graphops.errors import InputError
from graphops.files.read import read_table
from graphops.files.read.options import parse_options
from graphops.files.read.problems import Findings, problems_error
from graphops.messages import did_you_mean, quoted, some
from graphops.money import iso_decimals

_MAIN_COLUMNS = ("entity", "iban", "account", "bic", "currency", "name", "town", "country")
_COLUMNS = (*_MAIN_COLUMNS, "street", "postcode")
_ALIASES = {"party": "entity", "ccy": "currency", "swift": "bic", "city": "town", "zip": "postcode"}
_MISSPELT = 0.8
_ACCOUNT_NUMBER = re.compile(r"[A-Za-z0-9][A-Za-z0-9 ./-]{0,33}")
# The older schema's pattern, which is the stricter one.
_BIC = re.compile(r"[A-Z]{6}[A-Z2-9][A-NP-Z0-9]([A-Z0-9]{3})?")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Account:
    """It has an `iban`, or else a `number` and a `bic`. What is not known is empty."""

    name: str
    iban: str = ""
    number: str = ""
    bic: str = ""
    town: str = ""
    country: str = ""
    in_sepa: bool = False
    street: str = ""
    postcode: str = ""

    def to_json(self) -> str:
        """What is known of the account. Message ids are digests of this text, so keep its form."""
        known = {field: value for field, value in vars(self).items() if value}
        return json.dumps(known, sort_keys=True, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Account":
        return cls(**json.loads(text))


@dataclass(frozen=True)
class Accounts:
    """Accounts by entity and currency. One with an empty currency serves for every other."""

    source: str
    by_holder: Mapping[tuple[str, str], Account]
    encoding: str = ""

    def of(self, entity: str, currency: str) -> Account:
        return self.by_holder.get((entity, currency)) or self.by_holder[entity, ""]

    def require(self, holders: Iterable[tuple[str, str]]) -> None:
        """Refuse unless there is an account for each party and currency."""
        needed = set(holders)
        missing = sorted(
            (party, currency)
            for party, currency in needed
            if not {(party, currency), (party, "")} & self.by_holder.keys()
        )
        if missing:
            names = some((f"{quoted(name)} in {code}" for name, code in missing), len(missing))
            unused = {name for name, _ in self.by_holder} - {name for name, _ in needed}
            raise InputError(
                f"{self.source}: no account for {names}. Every party that pays or is paid needs "
                f"one.{did_you_mean(missing[0][0], unused)}"
            )


def read_accounts(path: Path, encoding: str = "") -> Accounts:
    """Raises InputError with the faulty rows."""
    options = parse_options({"encoding": encoding})
    table = read_table(path, options, name="accounts", telling=("iban", "bic", "swift"))
    table = table.rename(columns={old: new for old, new in _ALIASES.items() if new not in table})
    _check_columns(table, path)
    accounts: dict[tuple[str, str], Account] = {}
    faults = {}
    rows = table.reindex(columns=_COLUMNS, fill_value="")
    lists = (rows[name].tolist() for name in _COLUMNS)
    for row, *values in zip(rows.index, *lists, strict=True):
        cells = dict(zip(_COLUMNS, values, strict=True))
        try:
            holder, account = _holder(cells), _account(cells)
            if accounts.setdefault(holder, account) != account:
                raise ValueError(f"a second account for {quoted(holder[0])} in the same currency.")
        except ValueError as error:
            faults[row] = str(error)
    if faults:
        findings = Findings(str(path))
        findings.refuse(np.array(list(faults)), list(faults.values()).__getitem__)
        raise problems_error([findings])
    return Accounts(str(path), accounts, encoding)


def _check_columns(table: pd.DataFrame, path: Path) -> None:
    """A misspelt `currency` must not be passed over: money would go to another account."""
    absent = [column for column in _MAIN_COLUMNS if column not in table]
    unread = [column for column in table.columns if column not in _COLUMNS]
    for column in unread:
        if get_close_matches(column, absent, cutoff=_MISSPELT):
            hint = did_you_mean(column, absent)
            raise InputError(f"{path}: unknown column {quoted(column)}.{hint}")
    if unread:
        _log.warning(
            "note: %s: columns not read: %s.", path, some(map(quoted, unread), len(unread))
        )
    if "entity" not in table or not ("iban" in table or "account" in table):
        raise InputError(f"{path}: it needs the columns entity and iban (or account and bic).")


def _holder(cells: Mapping[str, str]) -> tuple[str, str]:
    currency = cells["currency"].upper()
    if not cells["entity"]:
        raise ValueError("the entity is missing.")
    if currency and iso_decimals(currency) is None:
        raise ValueError(f"{quoted(currency)} is not an ISO 4217 currency.")
    return cells["entity"], currency


def _account(cells: Mapping[str, str]) -> Account:
    from schwifty import IBAN

    bic, number = _checked_bic(cells["bic"]), cells["account"]
    if bool(cells["iban"]) == bool(number):
        raise ValueError("give either an IBAN or an account number.")
    if number and not (bic and _ACCOUNT_NUMBER.fullmatch(number)):
        raise ValueError("an account number needs a BIC, and has up to 34 letters and digits.")
    try:
        iban = IBAN(cells["iban"]) if cells["iban"] else None
    except ValueError as error:
        raise ValueError(f"the IBAN {quoted(cells['iban'])} is not valid: {error!s:.80}.") from None
    town, country = cells["town"], cells["country"].upper()
    if (town or country) and not (town and re.fullmatch("[A-Z]{2}", country)):
        raise ValueError("an address needs a town and a two-letter country, such as DE.")
    name = cells["name"] or cells["entity"]
    in_sepa = iban is not None and iban.in_sepa_zone
    street, postcode = cells["street"], cells["postcode"]
    return Account(name, str(iban or ""), number, bic, town, country, in_sepa, street, postcode)


def _checked_bic(text: str) -> str:
    from schwifty import BIC

    if not text:
        return ""
    bic = BIC(text, allow_invalid=True)
    if not (_BIC.fullmatch(bic) and bic.is_valid):
        raise ValueError(f"the BIC {quoted(text)} is not valid. One looks like COBADEFFXXX.")
    return str(bic)
