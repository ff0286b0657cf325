"""The sums that lead from a party's invoices, through the rates, to its one amount."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import pandas as pd

from graphops.money import format_grouped
from graphops.netting_terms import Netting
from graphops.settlement.purses import Purses, rounded
from graphops.settlement.transfer_table import net_positions
from graphops.verify import VerifiedPlan

# Exact figures are shown with this many more decimals than their currency has.
_MORE_DECIMALS = 4


class CurrencyNet(NamedTuple):
    """A party's invoices in one currency that are paid so far. `in_base` is their net as text."""

    currency: str
    received_minor: int
    paid_minor: int
    rate: str
    in_base: str


class Working(NamedTuple):
    """One period of one purse. Amounts are what the party gets, and negative where it pays.

    `balancing_minor` is the unit by which settling up may round the other way.
    """

    period: int
    nets: list[CurrencyNet]
    in_base: str
    rate: str
    exact: str
    rounded_minor: int
    balancing_minor: int
    earlier_minor: int
    at_centre_minor: int

    @property
    def amount_minor(self) -> int:
        return self.rounded_minor + self.balancing_minor - self.earlier_minor + self.at_centre_minor


def net_workings(verified: VerifiedPlan) -> dict[tuple[str, str], list[Working]]:
    """By party and the currency that it settles in: each period in which its net changes."""
    plan, cash = verified.plan, verified.ledger.cash
    if plan.netting is None:
        return {}
    payments = plan.payments[~plan.paid_directly]
    purses = Purses.of(payments, plan.netting, plan.policy.settlement.mode)
    keys = list(purses.keys.itertuples(index=False, name=None))
    legs: defaultdict[tuple[str, str], defaultdict[int, Counter[tuple[str, bool]]]]
    legs = defaultdict(lambda: defaultdict(Counter))
    columns = (payments[name].tolist() for name in ("period", "currency", "amount_minor"))
    for payer, payee, period, code, amount in zip(
        purses.payer, purses.payee, *columns, strict=True
    ):
        legs[keys[payer]][period][code, False] += amount
        legs[keys[payee]][period][code, True] += amount
    moved = _by_purse(net_positions(purses, payments), "net_minor")
    held = _by_purse(cash[cash["at_centre_minor"] != 0].assign(period=1), "at_centre_minor")
    return {
        key: list(_periods(plan.netting, key[1], legs[key], moved[key], held[key]))
        for key in {*legs, *held}
    }


def _by_purse(table: pd.DataFrame, column: str) -> defaultdict[tuple[str, str], Counter[int]]:
    amounts: defaultdict[tuple[str, str], Counter[int]] = defaultdict(Counter)
    for row in table.to_dict("records"):
        amounts[row["entity"], row["currency"]][row["period"]] += row[column]
    return amounts


def _periods(
    netting: Netting,
    currency: str,
    legs: defaultdict[int, Counter[tuple[str, bool]]],
    moved: Counter[int],
    held: Counter[int],
) -> Iterator[Working]:
    rates = netting.rates
    base = rates.base if rates else currency

    def rate_of(code: str) -> str:
        return f"{rates.per_base[code]:f}" if rates else "1"

    def text(value: Fraction, code: str) -> str:
        places = netting.decimals[code] + _MORE_DECIMALS
        return format_grouped(rounded(*(value * 10**places).as_integer_ratio()), places)

    so_far: Counter[tuple[str, bool]] = Counter()
    earlier = 0
    for period in sorted({*legs, *moved, *held}):
        so_far.update(legs[period])
        nets, total = [], Fraction()
        for code in sorted({code for code, _ in so_far}):
            received, paid = so_far[code, True], so_far[code, False]
            total += (value := (received - paid) * netting.unit_value(code))
            nets.append(CurrencyNet(code, received, paid, rate_of(code), text(value, base)))
        exact = total / netting.unit_value(currency)
        whole, settled = rounded(*exact.as_integer_ratio()), earlier + moved[period]
        in_own = text(exact / 10 ** netting.decimals[currency], currency)
        yield Working(
            period,
            nets,
            text(total, base),
            rate_of(currency),
            in_own,
            whole,
            settled - whole,
            earlier,
            held[period],
        )
        earlier = settled
