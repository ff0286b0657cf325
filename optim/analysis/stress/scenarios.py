"""From a set of shocks to scenarios, and from a scenario to the network that it leaves."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from graphops.arrays import Flags, Ints, Names
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.messages import did_you_mean
from graphops.network import Network
from graphops.shocks import NO_SHOCK, RandomShortfalls, Scenario, Shocks
from optim.model.shares import scale_down

_PARTS = 10**6


@dataclass(frozen=True, eq=False)
class Exposures:
    """Every currency's network. `party` numbers its parties among all, so shocks span them.

    `by_seniority` has the same debts in their classes.
    """

    networks: Sequence[Network]
    by_seniority: Sequence[Network]
    parties: Names
    party: Sequence[Ints]

    @classmethod
    def of(cls, networks: Sequence[Network], by_seniority: Sequence[Network]) -> "Exposures":
        parties = np.unique(np.concatenate([network.entities for network in networks]))
        party = [np.searchsorted(parties, network.entities) for network in networks]
        return cls(networks, by_seniority, parties, party)


@dataclass(frozen=True)
class Drawn:
    """A scenario with its number in the test. `draw` counts the random ones from 1."""

    number: int
    scenario: Scenario
    draw: int = 0

    @property
    def failed(self) -> str:
        """The party whose failure is the only shock."""
        failures = set(self.scenario.failures)
        return failures.pop() if len(failures) == 1 and not self.scenario.cash_cuts else ""


def require_known_parties(shocks: Shocks, ledger: Ledger) -> None:
    if not shocks.scenarios:
        return
    owed = ledger.liabilities
    parties = set(pd.concat([owed["debtor"], owed["creditor"]]).unique())
    for scenario in shocks.scenarios:
        for name in (*scenario.failures, *(cut.entity for cut in scenario.cash_cuts if cut.entity)):
            if name not in parties:
                raise InputError(
                    f"Scenario {scenario.name!r}: no open liability names {name!r}."
                    + did_you_mean(name, sorted(parties))
                )


def draw_scenarios(shocks: Shocks, exposures: Exposures) -> list[Drawn]:
    """The ledger as it is, the user's own scenarios, the largest failures, the random ones."""
    largest = dict.fromkeys(
        name for network in exposures.networks for name in _largest(network, shocks.largest)
    )
    failures = (Scenario.failure_of(name) for name in largest)
    fixed = dict.fromkeys([Scenario(name=NO_SHOCK), *shocks.scenarios, *failures])
    drawn = [Drawn(number, scenario) for number, scenario in enumerate(fixed)]
    drawn += [
        Drawn(len(fixed) + draw - 1, Scenario(name=f"random {draw}"), draw)
        for draw in range(1, shocks.random.count + 1)
    ]
    name, uses = Counter(each.scenario.name for each in drawn).most_common(1)[0]
    if uses > 1:
        raise InputError(f"Two scenarios are named {name!r}.")
    return drawn


def shocked(
    exposures: Exposures, drawn: Drawn, random: RandomShortfalls
) -> list[tuple[Network, Flags]]:
    """Each network with the cash that is left, and who in it stops paying."""
    parties, scenario = exposures.parties, drawn.scenario
    lost = _random_losses(random, drawn.draw, len(parties))
    for cut in scenario.cash_cuts:
        hit = np.searchsorted(parties, [cut.entity]) if cut.entity else slice(None)
        lost[hit] = np.maximum(lost[hit], int(Fraction(cut.fraction) * _PARTS))
    stopped = np.zeros(len(parties), dtype=bool)
    stopped[np.searchsorted(parties, np.array(scenario.failures, dtype=object))] = True
    return [
        (replace(each, cash=_after_loss(each.cash, lost[party])), stopped[party])
        for each, party in zip(exposures.networks, exposures.party, strict=True)
    ]


def _largest(network: Network, count: int) -> list[str]:
    arriving = network.arrivals
    owes = network.by_debtor(network.amount)
    np.add.at(owes, network.debtor[arriving.index], arriving.amount)
    order = np.argsort(-owes, kind="stable")[:count]
    return list(network.entities[order[owes[order] > 0]])


def _random_losses(random: RandomShortfalls, draw: int, parties: int) -> Ints:
    """Millionths of cash. Each draw has its own generator, so it can be made anywhere."""
    if not draw:
        return np.zeros(parties, dtype=np.int64)
    chance, depth = np.random.default_rng([random.seed, draw]).random((2, parties))
    lost = np.where(chance < random.probability, depth * random.max_fraction, 0)
    return (lost * _PARTS).astype(np.int64)


def _after_loss(cash: Ints, parts_lost: Ints) -> Ints:
    """An overdraft does not shrink when cash is lost."""
    return cash - scale_down(np.maximum(cash, 0), parts_lost, _PARTS)
