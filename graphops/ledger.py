"""The ledger: who owes whom, who holds cash, and what is known to come."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field

import pandas as pd

from graphops.errors import InputError
from graphops.money import NO_CURRENCY, require_within_limit
from graphops.netting_terms import Netting

_REQUIRED = object()
_DATE = "datetime64[s]"
_Columns = Mapping[str, tuple[str, object]]

LIABILITY_COLUMNS: _Columns = {
    "id": ("str", _REQUIRED),
    "debtor": ("str", _REQUIRED),
    "creditor": ("str", _REQUIRED),
    "currency": ("str", NO_CURRENCY),
    "amount_minor": ("int64", _REQUIRED),
    "due_date": (_DATE, pd.NaT),
    "hold": ("bool", False),
    "weight": ("float64", 1.0),
    "arrival_period": ("int64", 0),
    "arrival_date": (_DATE, pd.NaT),
    "pay_first": ("bool", False),
    "number": ("str", ""),
    "seniority": ("int64", 1),
    "debtor_number": ("str", ""),
    "credit_notes": ("str", ""),
    "payment_reference": ("str", ""),
}
CASH_COLUMNS: _Columns = {
    "entity": ("str", _REQUIRED),
    "currency": ("str", NO_CURRENCY),
    "cash_minor": ("int64", _REQUIRED),
    "min_cash_minor": ("int64", 0),
    "credit_line_minor": ("int64", 0),
    "at_centre_minor": ("int64", 0),
    "equity_minor": ("Int64", pd.NA),
}
CASH_FLOW_COLUMNS: _Columns = {
    "entity": ("str", _REQUIRED),
    "currency": ("str", NO_CURRENCY),
    "amount_minor": ("int64", _REQUIRED),
    "period": ("int64", 0),
    "date": (_DATE, pd.NaT),
}


@dataclass(frozen=True, eq=False)
class Ledger:
    """Invoices, cash and cash flows in whole minor units, in any row order. See `make_ledger`.

    `liabilities` has a row per invoice, with the amount that is still open. One on `hold` is
    neither set off nor paid. A future one has an `arrival_period` from 1 or an `arrival_date`.
    Its `number` is as its creditor knows it: unlike the `id`, which is its default, it may recur.
    `debtor_number` is the debtor's, if that differs. `credit_notes` have been taken off already.
    `cash` has a row per entity and currency; when it is empty, each net debtor is taken to bring
    its net debt. `cash_flows` holds outside cash (negative when it leaves) by period or by date.
    A date, where there is one, overrides the period.
    An invoice marked `pay_first` goes before its pair's others. Cash may be negative, and may
    fall to minus `credit_line_minor`. `parties` are all that a book knows, of whom the tables may
    have none. Only default cascades read an invoice's `seniority`, where 1 is paid first, and only
    the ranking a party's `equity_minor`, which may be missing.

    `at_centre_minor` is the part of the cash that a netting centre already holds, or is negative
    for an advance. With `assumes_cash`, the rows of `cash` say only that. `netting` has the rates
    and the parties' choices.
    """

    liabilities: pd.DataFrame
    cash: pd.DataFrame
    cash_flows: pd.DataFrame
    decimals: Mapping[str, int]
    parties: Set[str] = frozenset()
    netting: Netting = field(default_factory=Netting)
    assumes_cash: bool = False

    @property
    def numbers(self) -> dict[str, str]:
        """By id, the number of each invoice whose creditor does not know it by that id."""
        other = self.liabilities[self.liabilities["number"] != self.liabilities["id"]]
        return dict(zip(other["id"].tolist(), other["number"].tolist(), strict=True))

    @property
    def references(self) -> dict[str, str]:
        """By id, the structured reference of each invoice that is paid under one."""
        owed = self.liabilities[self.liabilities["payment_reference"] != ""]
        return dict(zip(owed["id"].tolist(), owed["payment_reference"].tolist(), strict=True))

    @property
    def currencies(self) -> list[str]:
        """The currencies in which something is owed."""
        return sorted(self.liabilities["currency"].unique())

    @property
    def paid_currencies(self) -> set[str]:
        """Those, and the ones in which parties may settle their nets."""
        rates = self.netting.rates
        homes = {rates.base, *self.netting.home_currency.values()} if rates else set()
        return {*self.currencies, *homes} - {""}

    @property
    def cash_assumed(self) -> bool:
        return self.assumes_cash or self.cash.empty


def make_ledger(
    liabilities: pd.DataFrame,
    cash: pd.DataFrame | None = None,
    cash_flows: pd.DataFrame | None = None,
    *,
    decimals: Mapping[str, int],
    parties: Set[str] = frozenset(),
    netting: Netting | None = None,
    assumes_cash: bool = False,
) -> Ledger:
    """Fill in optional columns and refuse what no plan could be built on.

    Readers report the same faults by file and row; this is the last guard for every source.
    """
    if "id" in liabilities and "number" not in liabilities:
        liabilities = liabilities.assign(number=liabilities["id"])
    ledger = Ledger(
        _complete(liabilities, LIABILITY_COLUMNS),
        _complete(cash, CASH_COLUMNS),
        _complete(cash_flows, CASH_FLOW_COLUMNS),
        dict(decimals),
        parties,
        netting or Netting(),
        assumes_cash,
    )
    owed, balances, flows = ledger.liabilities, ledger.cash, ledger.cash_flows
    _refuse(owed, owed["amount_minor"] < 0, "id", "has a negative amount")
    _refuse(owed, owed["debtor"] == owed["creditor"], "id", "is owed by a party to itself")
    _refuse(owed, ~owed["weight"].between(0, float("inf"), "left"), "id", "has no usable weight")
    _refuse(owed, owed["seniority"] < 1, "id", "has a seniority below 1")
    _refuse(owed, owed["arrival_period"] < 0, "id", "arrives in a negative period")
    if not owed["id"].is_unique:
        _refuse(owed, owed["id"].duplicated(), "id", "is used by two liabilities")
    _refuse(
        balances, balances.duplicated(["entity", "currency"]), "entity", "has two cash balances"
    )
    _refuse(balances, balances["min_cash_minor"] < 0, "entity", "has a negative cash minimum")
    _refuse(balances, balances["credit_line_minor"] < 0, "entity", "has a negative credit line")
    _refuse(
        flows, flows["date"].isna() & (flows["period"] < 1), "entity", "has an undated cash flow"
    )
    for table, column, what in (
        (owed, "amount_minor", "liabilities"),
        (balances, "cash_minor", "cash balances"),
        (balances, "min_cash_minor", "cash minimums"),
        (balances, "credit_line_minor", "credit lines"),
        (balances, "at_centre_minor", "balances with the centre"),
        (flows, "amount_minor", "cash flows"),
    ):
        for currency, amounts in table.groupby("currency")[column]:
            if currency not in ledger.decimals:
                raise InputError(f"The decimals of the currency {currency!r} are not known.")
            require_within_limit(amounts, f"The {currency} {what}")
    return ledger


def _complete(table: pd.DataFrame | None, columns: _Columns) -> pd.DataFrame:
    table = pd.DataFrame() if table is None else table.reset_index(drop=True)
    complete = {}
    for name, (dtype, default) in columns.items():
        if name in table:
            complete[name] = table[name].astype(pd.api.types.pandas_dtype(dtype))
        elif default is not _REQUIRED:
            complete[name] = pd.Series(default, index=table.index, dtype=dtype)
        elif len(table):
            raise InputError(f"The ledger has no column {name!r}.")
        else:
            complete[name] = pd.Series(index=table.index, dtype=dtype)
    return pd.DataFrame(complete, copy=False)


def _refuse(table: pd.DataFrame, faulty: "pd.Series[bool]", key: str, cause: str) -> None:
    if faulty.any():
        raise InputError(f"The {key} {table.loc[faulty, key].iloc[0]!r} {cause}.")
