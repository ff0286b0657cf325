"""Set-off as a circulation: the graph on which every compression method works."""

from dataclasses import dataclass

import numpy as np

from graphops.arrays import Floats, Ints, sum_by
from graphops.invoices import Invoices
from graphops.money import to_minor
from graphops.policy import EntityAmount
from optim.model.problem import Prices


@dataclass(frozen=True, eq=False)
class Circuit:
    """A graph in which a set-off is a flow within `amount` that is balanced at every node.

    The first `debt_count` arcs are debts. A party with a cap is two nodes: its claims end at
    one, its debts start at the other, and one of the last arcs joins them with the cap as amount.
    `barred` is what each debt has beyond its arc, because its pair has a cap.
    """

    size: int
    tail: Ints
    head: Ints
    amount: Ints
    barred: Ints

    @property
    def debt_count(self) -> int:
        return len(self.barred)

    def net_outflow(self, flow: Ints) -> Ints:
        return sum_by(self.tail, flow, self.size) - sum_by(self.head, flow, self.size)

    def party_prices(self, price: Floats) -> Prices:
        """From the nodes' prices, those of each party's balance and of its cap, as period 0."""
        caps = slice(self.debt_count, None)
        capped, entrance = self.head[caps], self.tail[caps]
        balance, cap = price[: self.size - len(capped)].copy(), np.zeros(self.size - len(capped))
        cap[capped] = np.maximum(price[capped] - price[entrance], 0)
        balance[capped] = price[entrance]
        return {"opening": balance[None], "closing": cap[None]}

    def on_debts(self, values: Ints) -> Ints:
        """Extend one value per debt with zeros for the caps."""
        return np.pad(values, (0, len(self.amount) - self.debt_count))


def circuit_of(debtor: Ints, creditor: Ints, amount: Ints, caps: Ints) -> Circuit:
    """The circuit of these debts. `caps` has a value per party; those that can bind are arcs."""
    size = len(caps)
    reach = np.minimum(sum_by(debtor, amount, size), sum_by(creditor, amount, size))
    capped = np.flatnonzero(caps < reach)
    entrance = np.arange(size)
    entrance[capped] = size + np.arange(len(capped))
    return Circuit(
        size + len(capped),
        np.concatenate([debtor, entrance[capped]]),
        np.concatenate([entrance[creditor], capped]),
        np.concatenate([amount, caps[capped]]),
        np.zeros_like(amount),
    )


def caps_of(invoices: Invoices, rules: tuple[EntityAmount, ...]) -> Ints:
    """The most of each party's debts that may be set off: the least of the rules that apply."""
    caps = np.where(invoices.is_gross, 0, np.iinfo(np.int64).max)
    index = {name: number for number, name in enumerate(invoices.entities)} if rules else {}
    for rule in rules:
        if rule.currency in ("", invoices.currency) and (not rule.entity or rule.entity in index):
            who = index[rule.entity] if rule.entity else slice(None)
            cap = to_minor(rule.amount, invoices.decimals, "set_off.caps")
            caps[who] = np.minimum(caps[who], cap)
    return caps
