"""The parties' own codes for the accounts that postings name."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import product
from pathlib import Path

from graphops.errors import InputError
from graphops.files.read import ReadOptions, read_table
from graphops.messages import did_you_mean, printable, quoted

_LIMITS = ("entity", "counterparty", "currency")
_ALIASES = {"party": "entity", "company": "entity", "partner": "counterparty", "ccy": "currency"}
_MISSPELT = 0.8


@dataclass(frozen=True)
class Chart:
    """Codes by account, party, counterparty and currency. Any of the last three may be empty."""

    codes: Mapping[tuple[str, ...], str] = field(default_factory=dict)

    @property
    def parties(self) -> set[str]:
        return {name for _, *names, _ in self.codes for name in names if name}

    def code(self, account: str, party: str, counterparty: str, currency: str) -> str:
        """The code of the row that fits most closely, or else the account's name."""
        keys = product((account,), (party, ""), (counterparty, ""), (currency, ""))
        return next(filter(None, map(self.codes.get, keys)), account) if self.codes else account


def read_chart(path: Path, accounts: Collection[str], encoding: str = "") -> Chart:
    """A misspelt column is refused: without its `entity`, a code would be every party's."""
    source = printable(str(path))
    table = read_table(path, ReadOptions(encoding=encoding), name="chart", telling=("code",))
    for alias, name in _ALIASES.items():
        table = table.rename(columns={} if name in table else {alias: name})
    known = ("account", "code", *_LIMITS)
    absent = [name for name in known if name not in table]
    for column in table.columns.difference(list(known)):
        if get_close_matches(column, absent, cutoff=_MISSPELT):
            hint = did_you_mean(column, absent)
            raise InputError(f"{source}: unknown column {quoted(column)}.{hint}")
    if "account" not in table or "code" not in table:
        raise InputError(f"{source}: it needs the columns account and code.")
    codes: dict[tuple[str, ...], str] = {}
    for row, cells in table.reindex(columns=known, fill_value="").to_dict("index").items():
        account, code = cells["account"].lower(), cells["code"]
        key = account, cells["entity"], cells["counterparty"], cells["currency"].upper()
        if account not in accounts:
            cause = f"there is no account {quoted(account)}, only {', '.join(accounts)}."
        elif not code:
            cause = "the code is missing."
        elif codes.setdefault(key, code) != code:
            cause = f"a row above gives that account the code {quoted(codes[key])}."
        else:
            continue
        raise InputError(f"{source}, row {row}: {cause}")
    return Chart(codes)
