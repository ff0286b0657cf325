"""What a plan's stored prices prove, by formulas that owe nothing to the solvers.

Put a price on every rule that ties pairs together, and each pair can choose its payments alone.
The sum of those cheapest choices, less the worth of what the rules allow, is a cost that no plan
is below, whatever the prices are. Wrong prices can only prove less.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints
from graphops.policy import Policy
from graphops.prices import PAIR_RULES, PARTY_RULES, PRICE_KEYS, PURSE_RULES, RULES, price_columns
from graphops.verify.costs import tangent
from graphops.verify.invoices import pair_caps, set_off_caps
from graphops.verify.numbering import NumberedDebts, fraction_of, require
from graphops.verify.replay import Replay

# A bound may exceed what is proven by this share of the cost of paying nothing.
FLOAT_NOISE = 1e-9
# The rounding error of a sum, as a share of the size of its terms. It counts against the proof.
_ROUNDING = 1e-15

# A table for each rule: a row per party or pair, and a column per period from 0.
Tables = dict[str, Floats]


def require_price_table(prices: pd.DataFrame, periods: int) -> None:
    columns = price_columns(periods)
    require(
        list(prices.columns) == [*PRICE_KEYS, *columns],
        "The prices have other columns than the plan's periods.",
    )
    for name in PRICE_KEYS:
        is_text = pd.api.types.is_string_dtype(prices[name]) and prices[name].notna().all()
        require(bool(is_text), f"The prices' column {name} is not all text.")
    for name in columns:
        is_number = prices[name].dtype == "float64" and np.isfinite(prices[name]).all()
        require(bool(is_number), f"The prices of {name} are not all finite numbers.")
    require(
        bool(prices["rule"].isin([*RULES, *PURSE_RULES.values()]).all()),
        "A price is for an unknown rule.",
    )


def price_tables(debts: NumberedDebts, prices: pd.DataFrame, periods: int) -> Tables:
    """One currency's prices. Every rule on cash has a table, and the others may lack one."""
    tables = {rule: np.zeros((len(debts.names), periods + 1)) for rule in PARTY_RULES}
    for rule, rows in prices[prices["currency"] == debts.currency].groupby("rule"):
        if rule in PURSE_RULES.values():
            continue
        count = len(debts.debtor if rule in PAIR_RULES else debts.names)
        tables[str(rule)] = np.zeros((count, periods + 1))
        index = (
            debts.pairs(rows["entity"], rows["creditor"])
            if rule in PAIR_RULES
            else debts.parties(rows["entity"])
        )
        require(
            index.min() >= 0,
            f"A {debts.currency} price is for a party or pair that the ledger lacks.",
        )
        tables[str(rule)][index] = rows[price_columns(periods)].to_numpy()
    return tables


def check_least_set_off(debts: NumberedDebts, policy: Policy, prices: Tables) -> None:
    """Require that no other set-off leaves less weighted debt, to within the policy's gap."""
    balance, cap = prices["opening"][:, 0], np.maximum(prices["closing"][:, 0], 0)
    weight, debtor = debts.rows["weight"].to_numpy(), debts.debtor[debts.pair]
    left = np.where(debts.opens > 0, 0, debts.payable)
    # What setting off one more unit of an invoice is worth, net of the prices.
    worth = weight - (balance[debtor] - balance[debts.creditor[debts.pair]]) - cap[debtor]
    unused = _most_set_off(debts, policy) - debts.per_debtor(debts.per_pair(debts.set_off))
    best = _worthiest(debts, policy, worth, left + debts.set_off)
    missed = worth @ (best - debts.set_off) + cap @ unused
    allowed = 2 * policy.gap * (weight @ left) + FLOAT_NOISE * (weight @ (left + debts.set_off))
    require(missed <= allowed, f"The prices do not prove the {debts.currency} set-off optimal.")


def _worthiest(debts: NumberedDebts, policy: Policy, worth: Floats, room: Ints) -> Ints:
    """The set-off of each invoice that is worth most, with no rule but its pair's cap."""
    best = np.where(worth > 0, room, 0)
    if policy.set_off.pair_caps:
        order = np.argsort(-worth)
        so_far = pd.Series(best[order]).groupby(debts.pair[order]).cumsum().to_numpy()
        beyond = so_far - pair_caps(debts, policy)[debts.pair[order]]
        best[order] -= np.clip(beyond, 0, best[order])
    return best


def check_bound(replayed: Replay, policy: Policy, prices: Tables, stated: float) -> None:
    """Require that the prices prove the stated bound."""
    debts = replayed.debts
    is_provable = policy.objective == "liability"
    require(is_provable, f"No prices can prove the {debts.currency} bound under this policy.")
    bound, scale = _Dual(replayed, policy).bound(prices)
    if not stated <= bound + FLOAT_NOISE * scale:
        no_prices = {rule: np.zeros_like(table) for rule, table in prices.items()}
        bound = max(_Dual(replayed, policy).bound(no_prices)[0], bound)
    require(
        stated <= bound + FLOAT_NOISE * scale,
        f"The {debts.currency} prices prove a bound of {bound:.10g}, not {stated:.10g}.",
    )


def pair_bound(
    replayed: Replay, policy: Policy, ends: tuple[Ints, Ints], pay: Floats, receive: Floats
) -> tuple[float, float]:
    """The least that a currency's pairs can cost, and the cost of paying nothing, in major units.

    The pairs pay from and into the purses `ends`, which have these prices.
    """
    return _Dual(replayed, policy).at_prices({}, ends, pay, receive, np.zeros(0))


def _require_best_in_turn(replayed: Replay, policy: Policy) -> None:
    """Prices on pairs bound whole invoices only if none could gain by going out of turn."""
    debts = replayed.debts
    queue = debts.queue[debts.payable[debts.queue] > 0]
    overtakes = np.diff(debts.due[queue]) < 0
    overtakes &= bool(policy.costs.lateness or policy.constraints.due_dates)
    require(
        not replayed.slices.averaged_pairs
        and not (overtakes & (np.diff(debts.pair[queue]) == 0)).any(),
        f"No prices can prove the {debts.currency} bound on invoices that may go out of turn.",
    )


def _most_set_off(debts: NumberedDebts, policy: Policy) -> Ints:
    """Each party's cap, or all its debts that are open to set-off if those are less."""
    open_debts = debts.per_pair(np.where(debts.opens > 0, 0, debts.payable + debts.set_off))
    return np.minimum(set_off_caps(debts, policy), debts.per_debtor(open_debts))


class _Dual:
    """The policy's program in cumulative amounts x[pair, t], where t = 0 is set-off."""

    def __init__(self, replayed: Replay, policy: Policy) -> None:
        self.replayed, self.policy = replayed, policy
        self.debts, self.rules = replayed.debts, replayed.rules
        self.time_weights = policy.costs.time_weight ** np.arange(policy.periods + 1.0)

    def bound(self, prices: Tables) -> tuple[float, float]:
        """The bound that the prices prove, and the cost of paying nothing, in major units."""
        ends = self.debts.debtor.astype(np.int64), self.debts.creditor.astype(np.int64)
        return self.at_prices(prices, ends, *self._party_terms(prices))

    def at_prices(
        self, prices: Tables, ends: tuple[Ints, Ints], pay: Floats, receive: Floats, allowed: Floats
    ) -> tuple[float, float]:
        from graphops.verify.pair_optimum import cheapest_payments

        if self.policy.pays_whole_invoices:
            _require_best_in_turn(self.replayed, self.policy)
        # Each slice may choose alone, which can only lower the bound.
        debts, slices, weights = self.debts, self.replayed.slices, self.replayed.weights
        # Most periods have the same limits as the one before, and share its rows.
        distinct: list[Ints] = []
        index: list[int] = []
        owed = []
        for limits in self._limits():
            owed.append(limits[0])
            for row in limits[1:]:
                known = index[-3] if len(index) >= 3 else -1
                if known < 0 or not np.array_equal(distinct[known], row):
                    known = len(distinct)
                    distinct.append(row)
                index.append(known)
        extra, pair_constant = self._pair_terms(prices, owed)
        if self.policy.costs.nonlinear:
            slopes, constant = tangent(debts, self.policy.costs, prices, owed)
            extra, pair_constant = (
                slopes + extra if len(extra) else slopes,
                pair_constant + constant,
            )
        lateness = self.policy.costs.lateness * self.time_weights
        pair = slices.pair
        least, size = cheapest_payments(
            (ends[0][pair], ends[1][pair], weights, self.rules.maximum[pair].astype(float)),
            np.array([slices.of(row) for row in distinct], dtype=float),
            np.reshape(index, (-1, 3)),
            (self.time_weights, lateness, pay, receive, extra[pair] if len(extra) else extra),
        )
        unpaid = sum(
            g * float(weights @ slices.arrived(period, owed[period]))
            for period, g in enumerate(self.time_weights)
        )
        late = sum(
            price * float(distinct[row].sum())
            for price, row in zip(lateness, index[2::3], strict=True)
        )
        error = _ROUNDING * (size + np.abs(allowed).sum() + abs(pair_constant))
        bound = float(unpaid + least.sum() + pair_constant - allowed.sum() - error)
        unit = 10.0**debts.decimals
        return bound / unit, max(unpaid + late, bound) / unit

    def _party_terms(self, prices: Tables) -> tuple[Floats, Floats, Floats]:
        """By party: the prices of having paid and been paid, and the worth of its funds."""
        rules, fraction = self.rules, float(self.policy.constraints.cash_fraction)
        opening, closing = np.maximum(prices["opening"], 0), np.maximum(prices["closing"], 0)
        # Cash below zero costs no more than its price, however dear the rule is made.
        credit = prices["credit"].clip(0, self.policy.costs.credit * self.time_weights)
        balance, cap = (
            (prices["opening"][:, 0], closing[:, 0].copy()) if self.debts.joint else (0.0, 0.0)
        )
        opening[:, 0] = closing[:, 0] = credit[:, 0] = 0
        # The rules on cash need not bind a party that opens below its line.
        is_overdrawn = self.replayed.positions["cash_minor"].to_numpy() < -rules.line
        opening[is_overdrawn] = closing[is_overdrawn] = 0
        allowed = cap * _most_set_off(self.debts, self.policy).astype(float)
        for period, funds in enumerate(self.replayed.funds):
            allowed += opening[:, period] * fraction * (funds + rules.line)
            allowed += closing[:, period] * (funds - rules.minimum) + credit[:, period] * funds
        following = np.pad(opening[:, 1:], ((0, 0), (0, 1)))
        receive = fraction * following + closing + credit
        pay = receive + opening - following
        receive = np.where(rules.nets[:, None], pay, receive)
        pay[:, 0] += balance + cap
        receive[:, 0] += balance
        return pay, receive, allowed

    def _pair_terms(self, prices: Tables, owed: list[Ints]) -> tuple[Floats, float]:
        """What the prices of rules on pairs add to the cost of x, and to the constant."""
        debts, constraints = self.debts, self.policy.constraints
        extra = np.zeros((len(debts.debtor) if prices.keys() & PAIR_RULES else 0, len(owed)))
        constant = 0.0
        if "milestone" in prices:
            for period in {when for when, _ in self.rules.milestones if when < len(owed)}:
                fraction = float(
                    min(share for when, share in self.rules.milestones if when == period)
                )
                price = np.maximum(prices["milestone"][:, period], 0)
                extra[:, 0] += fraction * price
                extra[:, period] -= price
                constant += (1 - fraction) * float(price @ owed[period])
        if "pro_rata" in prices and constraints.pro_rata and not debts.joint:
            price = prices["pro_rata"][:, -1]
            share = owed[-1] / np.maximum(debts.per_debtor(owed[-1]), 1)[debts.debtor]
            extra[:, -1] += price - np.bincount(debts.debtor, share * price)[debts.debtor]
            constant -= constraints.pro_rata_tolerance_minor * float(np.abs(price).sum())
        return extra, constant

    def _limits(self) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
        """For each period: what a pair has come to owe, must have paid, may have paid, has due."""
        debts, policy, constraints = self.debts, self.policy, self.policy.constraints
        # Without a rule that demands payments, the bailout is the least that clears everything.
        must_clear = constraints.full_clearance or (
            policy.bailout.allowed
            and not constraints.demand_payments
            and not self.replayed.positions["unpaid_minor"].any()
        )
        ends = debts.queue_ends(debts.planned)
        owed = opened = floor = due = nothing = np.zeros_like(debts.debtor, dtype=np.int64)
        for period in range(policy.periods + 1):
            if (arrives := debts.arrival == period).any():
                owed = owed + debts.per_pair(debts.planned * arrives)
            if (opens := debts.opens == period).any():
                opened = opened + debts.per_pair(debts.planned * opens)
            if (falls_due := (debts.due == period) & (debts.planned > 0)).any():
                due = due.copy()
                np.maximum.at(due, debts.pair[falls_due], ends[falls_due])
            demands = [owed * pairs for when, pairs in self.rules.deadlines if when == period]
            demands += [
                owed - fraction_of(owed, share)
                for when, share in self.rules.milestones
                if when == period
            ]
            if constraints.due_dates:
                demands.append(due)
            if must_clear and period == policy.periods:
                demands.append(opened)
            floor = np.maximum.reduce([floor, *demands]) if demands else floor
            most = opened
            if not period:
                most = np.minimum(opened, pair_caps(debts, policy)) if debts.joint else nothing
            yield (
                owed,
                floor,
                most,
                due if policy.costs.lateness else nothing,
            )
