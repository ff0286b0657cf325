"""The parties' bank accounts, which bank files need."""

import json
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from graphops.bank import sepa
from graphops.bank.schemes import SCHEMES
from graphops.errors import InputError
from graphops.files.read import read_table
from graphops.files.read.options import parse_options
from graphops.files.read.problems import Findings, problems_error
from graphops.messages import did_you_mean, quoted, some
from graphops.money import iso_decimals

_MAIN_COLUMNS = ("entity", "iban", "account", "bic", "currency", "name", "town", "country")
_SCHEME_COLUMNS = ("routing_number", "sort_code", "state", "scheme", "purpose", "company_id")
_COLUMNS = (*_MAIN_COLUMNS, "street", "postcode", *_SCHEME_COLUMNS)
_ALIASES = {"party": "entity", "ccy": "currency", "swift": "bic", "city": "town", "zip": "postcode"}
_ALIASES |= {"account_number": "account", "aba": "routing_number", "sortcode": "sort_code"}
_QR_BANKS = range(30_000, 32_000)
_ROUTING_WEIGHTS = (3, 7, 1) * 3
_MISSPELT = 0.8
_ACCOUNT_NUMBER = re.compile(r"[A-Za-z0-9][A-Za-z0-9 ./-]{0,33}")
# The older schema's pattern, which is the stricter one.
_BIC = re.compile(r"[A-Z]{6}[A-Z2-9][A-NP-Z0-9]([A-Z0-9]{3})?")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Account:
    """It has an `iban`, or else a `number` and a code of its bank. What is not known is empty."""

    name: str
    iban: str = ""
    number: str = ""
    bic: str = ""
    town: str = ""
    country: str = ""
    in_sepa: bool = False
    street: str = ""
    postcode: str = ""
    routing_number: str = ""
    sort_code: str = ""
    state: str = ""
    scheme: str = ""
    purpose: str = ""
    company_id: str = ""

    @property
    def has_own_code(self) -> bool:
        """Whether a routing number or a sort code was given for it."""
        return bool(self.routing_number or self.sort_code)

    @property
    def bank_country(self) -> str:
        by_code = "US" if self.routing_number else "GB" if self.sort_code else ""
        return by_code or self.iban[:2] or self.bic[4:6]

    @property
    def bank_code(self) -> str:
        """Its routing number or sort code. A British IBAN has that within it."""
        within = self.iban[8:14] if self.iban.startswith("GB") else ""
        return self.routing_number or self.sort_code or within

    @property
    def label(self) -> str:
        """Its IBAN, or else its number after any routing number or sort code."""
        return self.iban or f"{self.bank_code} {self.number}".lstrip()

    @property
    def is_qr(self) -> bool:
        """Whether it is a Swiss QR-IBAN, which takes payments only with a QR reference."""
        return self.iban.startswith(("CH", "LI")) and int(self.iban[4:9]) in _QR_BANKS

    def is_same(self, other: "Account") -> bool:
        if self.iban or other.iban:
            return self.iban == other.iban
        return (self.number, self.bank_code or self.bic) == (
            other.number,
            other.bank_code or other.bic,
        )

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

    def find(self, entity: str, currency: str) -> Account | None:
        return self.by_holder.get((entity, currency)) or self.by_holder.get((entity, ""))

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
    absent = [column for column in (*_MAIN_COLUMNS, *_SCHEME_COLUMNS[:2]) if column not in table]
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
    import pycountry
    from schwifty import IBAN

    bic, number = _checked_bic(cells["bic"]), cells["account"]
    if bool(cells["iban"]) == bool(number):
        raise ValueError("give either an IBAN or an account number.")
    has_bank = bic or cells["routing_number"] or cells["sort_code"]
    if number and not (has_bank and _ACCOUNT_NUMBER.fullmatch(number)):
        raise ValueError(
            "an account number needs a BIC, a routing number or a sort code, and has up to 34 "
            "letters and digits."
        )
    try:
        iban = IBAN(cells["iban"]) if cells["iban"] else None
    except ValueError as error:
        raise ValueError(f"the IBAN {quoted(cells['iban'])} is not valid: {error!s:.80}.") from None
    town, country = cells["town"], cells["country"].upper()
    if (town or country) and not (town and re.fullmatch("[A-Z]{2}", country)):
        raise ValueError("an address needs a town and a two-letter country, such as DE.")
    if country not in ("", "XK") and not pycountry.countries.get(alpha_2=country):
        hint = {"UK": " Britain is GB.", "EL": " Greece is GR."}.get(country, "")
        raise ValueError(f"{quoted(country)} is no country in ISO 3166.{hint}")
    name = cells["name"] or cells["entity"]
    in_sepa = iban is not None and (iban.in_sepa_zone or iban.country_code in sepa.NEW_MEMBERS)
    street, postcode = cells["street"], cells["postcode"]
    plain = Account(name, str(iban or ""), number, bic, town, country, in_sepa, street, postcode)
    # A QR reference has no place in a SEPA transfer.
    return _with_scheme(replace(plain, in_sepa=False) if plain.is_qr else plain, cells)


def _with_scheme(plain: Account, cells: Mapping[str, str]) -> Account:
    """A spreadsheet drops the zeros before a code, and none is put back by a guess."""
    routing, sort = (re.sub("[- ]", "", cells[name]) for name in ("routing_number", "sort_code"))
    scheme, purpose = cells["scheme"].lower(), cells["purpose"].upper()
    if routing and not _is_routing_number(routing):
        raise ValueError(f"the routing number {quoted(routing)} is not nine digits that check.")
    if sort and not (re.fullmatch("[0-9]{6}", sort) and (plain.iban or _is_british(plain.number))):
        raise ValueError("a sort code has six digits and its account eight, with any zeros first.")
    if (routing and (sort or plain.iban)) or (sort and plain.iban and sort != plain.bank_code):
        raise ValueError("its IBAN, routing number and sort code are not of one bank.")
    if purpose and not re.fullmatch("[A-Z]{4}", purpose):
        raise ValueError(f"the purpose {quoted(purpose)} is no ISO 20022 code, such as INTC.")
    account = replace(
        plain,
        routing_number=routing,
        sort_code=sort,
        state=cells["state"],
        scheme=scheme,
        purpose=purpose,
        company_id=cells["company_id"],
    )
    if scheme and scheme not in SCHEMES:
        raise ValueError(f"the scheme {quoted(scheme)} is none of {', '.join(SCHEMES)}.")
    if scheme and SCHEMES[scheme].country != account.bank_country:
        raise ValueError(f"the scheme {scheme} needs a bank in {SCHEMES[scheme].country}.")
    return account


def _is_routing_number(text: str) -> bool:
    if not re.fullmatch("[0-9]{9}", text):
        return False
    weighted = zip(map(int, text), _ROUTING_WEIGHTS, strict=True)
    return sum(digit * weight for digit, weight in weighted) % 10 == 0


def _is_british(number: str) -> bool:
    return bool(re.fullmatch("[0-9]{8}", number))


def _checked_bic(text: str) -> str:
    from schwifty import BIC

    if not text:
        return ""
    bic = BIC(text, allow_invalid=True)
    if not (_BIC.fullmatch(bic) and bic.is_valid):
        raise ValueError(f"the BIC {quoted(text)} is not valid. One looks like COBADEFFXXX.")
    return str(bic)
