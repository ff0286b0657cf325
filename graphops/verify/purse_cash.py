"""The cash of a plan that converts currencies, replayed from its transfers, and its bound."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints, positions_in
from graphops.calendar import Timetable
from graphops.ledger import Ledger
from graphops.plan import Plan
from graphops.prices import PURSE_RULES, price_columns
from graphops.verify.bounds import FLOAT_NOISE, pair_bound
from graphops.verify.numbering import add_up, forbid, fraction_of, require
from graphops.verify.replay import Replay
from graphops.verify.rows import due_after_cut_off
from graphops.verify.transfers import NumberedPurses


class PurseCash:
    """Plays each purse's cash forward. `receipts` are its net transfers so far, by period."""

    def __init__(
        self,
        purses: NumberedPurses,
        plan: Plan,
        ledger: Ledger,
        receipts: list[Ints],
        replays: Mapping[str, Replay],
    ) -> None:
        self.purses, self.plan, self.ledger, self.replays = purses, plan, ledger, replays
        self.policy, self.timetable = plan.policy, Timetable.of(plan.policy)
        self.nets = ~purses.stays_out[purses.owner]
        self.value_of_unit = (purses.unit / purses.scale).astype(float)[purses.held_in]
        self.line = purses.totals(ledger.cash, "credit_line_minor")
        self.minimum = self._minimum()
        self.stated = self._stated_positions()
        self.first_cash = self._first_cash()
        self.ends = {code: self._purses_of(replayed) for code, replayed in replays.items()}
        self.funds: list[Ints] = []
        self.drawn: list[Ints] = []
        self._replay(receipts)

    @property
    def credit(self) -> pd.DataFrame:
        purses = self.purses
        columns = {"currency": purses.codes[purses.held_in], "entity": purses.names[purses.owner]}
        deepest = np.max(self.drawn, axis=0)
        return pd.DataFrame(columns).assign(credit_line_minor=self.line, drawn_minor=deepest)

    @property
    def credit_cost(self) -> float:
        """In the base currency."""
        drawn = np.array(self.drawn) @ self.value_of_unit
        return float(self.policy.costs.credit * self._time_weights[1:] @ drawn)

    @property
    def _time_weights(self) -> Floats:
        return self.policy.costs.time_weight ** np.arange(self.policy.periods + 1.0)

    def _minimum(self) -> Ints:
        purses = self.purses
        minimum = purses.totals(self.ledger.cash, "min_cash_minor")
        for least in self.policy.constraints.min_cash:
            named = np.asarray(purses.names == least.entity)[purses.owner] | (not least.entity)
            for number, code in enumerate(purses.codes):
                if least.currency in ("", code):
                    these = named & (purses.held_in == number)
                    amount = math.ceil(Fraction(least.amount) * 10 ** purses.netting.decimals[code])
                    minimum[these] = np.maximum(minimum[these], amount)
        return np.where(minimum > 0, minimum, -self.line)

    def _stated_positions(self) -> pd.DataFrame:
        positions = self.plan.positions
        purse = self.purses.find(positions["entity"], positions["currency"])
        is_complete = np.array_equal(np.sort(purse), np.arange(len(self.purses)))
        require(is_complete, "The positions are not those of the parties' settlement currencies.")
        return positions.iloc[np.argsort(purse)]

    def _first_cash(self) -> Ints:
        """The opening cash, once the positions' cash and net worth after set-off are checked."""
        purses, owed = self.purses, self.ledger.liabilities
        later = self.timetable.arrival_periods(owed["arrival_date"], owed["arrival_period"]) > 0
        statement = self.plan.statement
        set_off = statement["set_off_minor"].iloc[positions_in(statement["id"], owed["id"])]
        later |= due_after_cut_off(owed, self.policy)
        present = np.where(owed["hold"] | later, 0, owed["amount_minor"] - set_off.to_numpy())
        direct = present * purses.is_direct
        claims = add_up(purses.payee, direct, len(purses)) - add_up(
            purses.payer, direct, len(purses)
        )
        cash, worth = (self.stated[name].to_numpy() for name in ("cash_minor", "net_worth_minor"))
        value = purses.net_value(purses.payer, purses.payee, purses.currency, present - direct)
        purses.require_rounded(worth - cash - claims, value, "is said to be owed {} net, not {}.")
        expected = purses.totals(self.ledger.cash, "cash_minor")
        if self.ledger.cash_assumed:
            expected = np.maximum(cash - worth, 0)
        self._forbid(np.abs(cash - expected), "is said to open with {} more or less than it has.")
        return expected

    def _replay(self, receipts: list[Ints]) -> None:
        purses, plan, flows = self.purses, self.plan, self.ledger.cash_flows
        flow_period = self.timetable.arrival_periods(flows["date"], flows["period"])
        assert plan.transfers is not None
        direct, given = plan.transfers[plan.transfers["direct"]], plan.injections
        self._check_bailouts()
        waiting, first_paid = self.first_cash < -self.line, self._first_payments()
        cash, before = self.first_cash, np.zeros_like(self.first_cash)
        self.funds.append(cash + purses.totals(given, "amount_minor"))
        for period, so_far in enumerate(receipts, start=1):
            inflow = purses.totals(flows[flow_period == period], "amount_minor")
            self.funds.append(self.funds[-1] + inflow)
            opening = (
                cash + inflow + purses.totals(given[given["period"] == period], "amount_minor")
            )
            now = direct[direct["period"] == period]
            sent, got = (
                purses.totals(now.assign(entity=now[side]), "amount_minor")
                for side in ("payer", "payee")
            )
            cash, before = opening - sent + got + so_far - before, so_far
            spent, available = np.where(self.nets, opening - cash, sent), opening + self.line
            share = fraction_of(available, self.policy.constraints.cash_fraction)
            for excess, fault in (
                (spent - available, "pays {} more than its opening cash in"),
                (spent - share, "pays {} more than its cash fraction in"),
                (self.minimum - cash, "is {} below its minimum after"),
            ):
                is_bound = ~waiting | (first_paid <= period)
                self._forbid(excess * is_bound, f"{fault} period {period}.")
            self.drawn.append(np.maximum(-cash, 0))
        closing = self.stated["closing_cash_minor"].to_numpy()
        self._forbid(np.abs(closing - cash), "is said to close with {} more or less than it has.")
        self._check_unpaid()

    def _first_payments(self) -> Ints:
        """For a purse that opens below its line: the first period in which it settles a debt."""
        purses, payments = self.purses, self.plan.payments
        first = np.full(len(purses), self.policy.periods + 1)
        if (self.first_cash < -self.line).any():
            ends = purses.parties(payments["debtor"]), purses.parties(payments["creditor"])
            payer = purses.at(purses.keys_of(*ends, purses.numbers(payments["currency"]))[0])
            np.minimum.at(first, payer, payments["period"].to_numpy())
        return first

    def _check_bailouts(self) -> None:
        purses, given, bailout = self.purses, self.plan.injections, self.policy.bailout
        strangers = given[purses.find(given["entity"], given["currency"]) < 0]
        require(
            strangers.empty,
            f"Cash goes where no debt is settled: {strangers.head(1).to_dict('records')}.",
        )
        require(bailout.allowed or given.empty, "The policy allows no bailout.")
        value = (
            purses.totals(given, "amount_minor").astype(object) * purses.unit[purses.held_in]
        ).sum()
        for budget in bailout.budgets:
            most, divisor = budget.amount.as_integer_ratio()
            require(value * divisor <= most * purses.scale, "The bailout is over its budget.")

    def _purses_of(self, replayed: Replay) -> tuple[Ints, Ints]:
        """The purses that each of a currency's pairs is paid from and into."""
        purses, pairs = self.purses, replayed.debts
        party = positions_in(purses.names, pairs.names)
        currency = np.full(len(pairs.debtor), purses.codes.get_loc(pairs.currency))
        payer, payee = purses.keys_of(party[pairs.debtor], party[pairs.creditor], currency)
        return purses.at(payer), purses.at(payee)

    def _check_unpaid(self) -> None:
        purses = self.purses
        value: Any = np.zeros(len(purses), dtype=object)
        for code, replayed in self.replays.items():
            if replayed.unpaid.any():
                currency = np.full(len(replayed.unpaid), purses.codes.get_loc(code))
                value += purses.value(self.ends[code][0], currency, replayed.unpaid)
        unpaid = (-(-value // purses.unit[purses.held_in])).astype(np.int64)
        stated = self.stated["unpaid_minor"].to_numpy()
        self._forbid(
            np.abs(stated - unpaid), "is said to leave {} more or less unpaid than it does."
        )

    def _forbid(self, excess: Ints, fault: str) -> None:
        purses = self.purses
        forbid(excess > 0, lambda at: purses.blame(at, fault.format(purses.money(at, excess[at]))))

    def check_bound(self, prices: pd.DataFrame) -> None:
        """Require that the prices prove the sum of the currencies' bounds, at the rates."""
        rates, policy = self.purses.netting.rates, self.policy
        assert rates is not None
        is_linear = policy.objective == "liability" and not policy.costs.nonlinear
        require(
            is_linear and not policy.bailout.allowed,
            "No prices can prove the bound under this policy.",
        )
        per_base = {code: float(rates.per_base[code]) for code in self.replays}
        stated = sum(self.plan.currencies[code].lower_bound / per_base[code] for code in per_base)
        rows = prices[prices["rule"].isin(PURSE_RULES.values())]
        # With no prices the bound is the cost of paying everything as soon as it may be.
        for used in [rows, rows.iloc[:0]]:
            price, receive, worth = self._purse_terms(used)
            bound, scale = -worth, 0.0
            for code, replayed in self.replays.items():
                least, size = pair_bound(replayed, self.policy, self.ends[code], price, receive)
                bound, scale = bound + least / per_base[code], scale + size / per_base[code]
            if stated <= max(bound, 0) + FLOAT_NOISE * scale:
                return
        require(False, f"The prices do not prove a bound of {stated:.10g} {rates.base}.")

    def _purse_terms(self, rows: pd.DataFrame) -> tuple[Floats, Floats, float]:
        """By purse, the prices of having paid and been paid; and the worth of all funds."""
        purses, policy = self.purses, self.policy
        tables = {
            rule: np.zeros((len(purses), policy.periods + 1)) for rule in PURSE_RULES.values()
        }
        for rule, some in rows.groupby("rule"):
            purse = purses.find(some["entity"], some["currency"])
            require(purse.min() >= 0, "A price is for cash that settles no debt.")
            tables[str(rule)][purse, 1:] = some[price_columns(policy.periods)[1:]].clip(lower=0)
        opening, closing, credit = tables.values()
        credit = np.minimum(credit, policy.costs.credit * self._time_weights)
        is_overdrawn = self.first_cash < -self.line
        opening[is_overdrawn] = closing[is_overdrawn] = 0
        fraction = float(policy.constraints.cash_fraction)
        # Rounding lets an exact net pass its purse's cash by this many minor units.
        reach = 1.0 if policy.settlement.mode == "settle-up" else 0.5
        funds, line, minimum = np.array(self.funds).T, self.line[:, None], self.minimum[:, None]
        allowed = opening * (fraction * (funds + line) + reach * (2 - fraction))
        allowed += closing * (funds - minimum + reach) + credit * (funds + reach)
        following = np.pad(opening[:, 1:], ((0, 0), (0, 1)))
        receive = fraction * following + closing + credit
        pay = receive + opening - following
        worth = float(allowed.sum(axis=1) @ self.value_of_unit)
        return pay, np.where(self.nets[:, None], pay, receive), worth
