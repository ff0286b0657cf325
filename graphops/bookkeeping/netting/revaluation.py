"""What the centre makes on dealt currencies that a round uses at other rates than their plan's."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.netting.deals import position_changes
from graphops.bookkeeping.plan_rates import PlanRates
from graphops.bookkeeping.round_records import Round

# By the centre, the round's day and the base.
Gains = Counter[tuple[str, dt.date, str]]


def revalued_by_event(book: Book) -> Gains:
    """How the event has changed those gains. So a reversal takes back just what it should."""
    (old_deals, new_deals), (old_rounds, new_rounds) = book.deals.changes(), book.rounds.changes()
    if not (new_deals or _discharged([*old_rounds, *new_rounds])) or not book.deals.all():
        return Counter()
    deals, rounds = book.deals.all(), book.rounds.all()
    gains = _gains(book, deals, rounds)
    deals_before = {*deals}.difference(new_deals).union(old_deals)
    gains.subtract(_gains(book, deals_before, {*rounds}.difference(new_rounds).union(old_rounds)))
    return gains


def _discharged(rounds: Iterable[Round]) -> list[Round]:
    return [of for of in rounds if of.status == "discharged" and of.centre and of.worth]


def _gains(book: Book, deals: Iterable[Deal], rounds: Iterable[Round]) -> Gains:
    # `exchanged` is worth nothing at the rates that it was last valued at.
    exchanged, gains = Counter[str](), Gains()
    last_known: dict[str, dict[str, Fraction]] = defaultdict(dict)
    for step, change in position_changes(deals, _discharged(rounds)):
        if isinstance(step, Deal):
            exchanged.update(change)
            exchanged[step.base] -= step.gain_minor
            continue
        own = PlanRates.of(book, step.worth)
        last_known[own.base].update(own.worth)
        rates = PlanRates(own.base, last_known[own.base])
        held = [(code, amount) for code, amount in exchanged.items() if amount]
        if all(code in rates.worth for code, _ in held):
            gain = sum(rates.in_base(*each) for each in held)
            gains[step.centre, step.date, rates.base] += gain
            exchanged[rates.base] -= gain
        exchanged.update(change)
        exchanged[rates.base] -= sum(rates.in_base(*each) for each in change.items())
    return gains
