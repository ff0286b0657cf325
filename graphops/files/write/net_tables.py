"""The tables that net settlement adds to a plan's folder: deals, journal, and what waits."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from graphops.arrays import Ints, positions_in
from graphops.calendar import Timetable
from graphops.cut_off import as_planned
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.escaping import inert_table
from graphops.files.write.journal import journal
from graphops.files.write.plan_tables import as_text, with_dates
from graphops.instalments import instalments
from graphops.money import format_minor
from graphops.netting_terms import Netting
from graphops.settlement.deal_sheet import deal_sheet
from graphops.settlement.purses import Purses
from graphops.verify import VerifiedPlan

TERMS_FILE, FX_FILE, JOURNAL_FILE, WAITING_FILE = (
    "netting.json",
    "fx.csv",
    "journal.csv",
    "waiting.csv",
)
NET_FILES = ("transfers.csv", TERMS_FILE, FX_FILE, JOURNAL_FILE, WAITING_FILE)


def write_terms(netting: Netting, folder: Path) -> None:
    (folder / TERMS_FILE).write_bytes(netting.model_dump_json(indent=2).encode() + b"\n")


class NetTables:
    """What follows from a plan that nets. `purses` are those of its statement's rows."""

    def __init__(self, verified: VerifiedPlan) -> None:
        self.plan, self.ledger = verified.plan, verified.ledger
        assert self.plan.netting is not None
        self.netting = self.plan.netting
        self.purses = Purses.of(self.plan.statement, self.netting, self.plan.policy.settlement.mode)

    @cached_property
    def instalments(self) -> pd.DataFrame:
        """`period, invoice, amount_minor`, where an invoice is a row of the statement."""
        plan = self.plan
        periods = plan.payments["period"].to_numpy()
        if len(periods) and periods.min() < periods.max():
            parts = instalments(plan)
            return parts.assign(period=periods[parts["payment"]])
        paid = plan.statement["paid_minor"].to_numpy()
        invoice = np.flatnonzero(paid)
        columns = {"invoice": invoice, "amount_minor": paid[invoice]}
        return pd.DataFrame(columns).assign(period=periods.max(initial=1))

    @cached_property
    def deals(self) -> pd.DataFrame:
        return deal_sheet(self.plan, self.ledger.cash)

    @cached_property
    def waiting(self) -> pd.DataFrame:
        """The invoices that are not settled as soon as they may be, and why.

        The `cause` is `own cash` if the debtor could not fund its net even if all its debtors paid,
        `debtors` if it waits for theirs, chiefly for that of `waits_for`, and else `rule`.
        """
        statement, parts = self.plan.statement, self.instalments
        waits = np.zeros(len(statement), dtype=np.int64)
        if statement["remaining_minor"].any() or (parts["period"] > 1).any():
            opens = self._opening_periods()
            late = parts[parts["period"] > opens[parts["invoice"]]]
            np.add.at(waits, late["invoice"], late["amount_minor"])
            waits += statement["remaining_minor"].to_numpy() * (opens <= self.plan.policy.periods)
        rows = np.flatnonzero(waits * (self.plan.policy.solver != "none"))
        last = (
            parts[parts["invoice"].isin(rows)]
            .groupby("invoice")["period"]
            .max()
            .reindex(rows, fill_value=1)
        )
        table = statement.iloc[rows][["id", "debtor", "creditor", "currency", "remaining_minor"]]
        table.insert(4, "waiting_minor", waits[rows])
        days = with_dates(last.to_frame(), self.plan)["date"].array
        table["paid_by"] = pd.Series(days, table.index).where(table["remaining_minor"] == 0, "")
        return table.assign(**self._causes(self.purses.of_debts(rows), waits[rows])).reset_index(
            drop=True
        )

    def _opening_periods(self) -> Ints:
        """The first period in which each invoice may be paid. For one on hold it never comes."""
        policy = self.plan.policy
        owed, timetable = as_planned(self.ledger, policy).liabilities, Timetable.of(policy)
        arrival = timetable.arrival_periods(owed["arrival_date"], owed["arrival_period"])
        earliest = timetable.earliest_periods(owed["due_date"], policy.constraints.max_days_early)
        opens = np.where(
            owed["hold"], policy.periods + 1, np.maximum(arrival, earliest).clip(min=1)
        )
        return np.asarray(opens[positions_in(owed["id"], self.plan.statement["id"])])

    def _causes(self, debts: Purses, amount: Ints) -> dict[str, Any]:
        if not len(amount):
            return {"cause": "", "waits_for": ""}
        worth = np.array([float(self.netting.unit_value(code)) for code in debts.currencies])
        value, unit = amount * worth[debts.currency], worth[debts.held_in]
        owes, is_owed = (
            np.bincount(side, value, len(debts)) for side in (debts.payer, debts.payee)
        )
        lacks = owes - is_owed > (self._spare_after_first_period() + 1) * unit
        claims = pd.Series(value).groupby([debts.payee, debts.owner[debts.payer]]).sum()
        worst = claims.sort_values(kind="stable").index.to_frame(index=False).groupby(0)[1].last()
        chief = worst.reindex(debts.payer, fill_value=-1).to_numpy()
        cause = np.select([lacks[debts.payer], chief >= 0], ["own cash", "debtors"], "rule")
        return {
            "cause": cause,
            "waits_for": np.append(debts.parties, "")[np.where(cause == "debtors", chief, -1)],
        }

    def _spare_after_first_period(self) -> Ints:
        """Each purse's cash and credit once period 1 is settled, beyond its minimum."""
        purses, first = self.purses, self.instalments.query("period == 1")
        paid = np.zeros(len(self.plan.statement), dtype=np.int64)
        np.add.at(paid, first["invoice"], first["amount_minor"])
        spare, cash = purses.receipts(paid), self.ledger.cash
        free = cash["credit_line_minor"].where(cash["min_cash_minor"] == 0, -cash["min_cash_minor"])
        for table, amounts in (
            (self.plan.positions, self.plan.positions["cash_minor"]),
            (cash, free),
        ):
            purse = purses.find(table)
            np.add.at(spare, purse[purse >= 0], amounts.to_numpy()[purse >= 0])
        return np.maximum(spare, 0)

    def write(self, folder: Path, dealt: Mapping[str, int] | None) -> None:
        """Write every file but the journal. What the centre has `dealt` is not asked for again."""
        write_terms(self.netting, folder)
        deals, waiting = self._deals_as_text(dealt), as_text(self.waiting, self.plan.decimals)
        write_csv(inert_table(deals, ("currency", "base_currency")), folder / FX_FILE)
        names = ("id", "debtor", "creditor", "currency", "waits_for")
        write_csv(inert_table(waiting, names), folder / WAITING_FILE)

    def write_journal(self, folder: Path) -> None:
        write_csv(
            journal(self.plan, self.ledger.cash, self.purses, self.instalments),
            folder / JOURNAL_FILE,
        )

    def _deals_as_text(self, dealt: Mapping[str, int] | None) -> pd.DataFrame:
        """The rows of `fx.csv`."""
        deals = with_dates(deal_sheet(self.plan, self.ledger.cash, dealt), self.plan)
        rates = self.netting.rates
        base, per_base = (rates.base, rates.per_base) if rates else ("", {})
        columns = ["period", "date", "side", "currency", "amount_minor"]
        return as_text(deals[columns], self.plan.decimals).assign(
            per_base=[f"{per_base[code]:f}" for code in deals["currency"]],
            base_currency=base,
            base_amount=[
                format_minor(each, self.plan.decimals[base]) for each in deals["base_minor"]
            ],
        )


_known: WeakKeyDictionary[VerifiedPlan, NetTables] = WeakKeyDictionary()


def net_tables(verified: VerifiedPlan) -> NetTables:
    """A plan's tables, worked out once for its files, its report and its summary."""
    if verified not in _known:
        _known[verified] = NetTables(verified)
    return _known[verified]
