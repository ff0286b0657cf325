"""The currencies that deals and rounds leave the centre, and what it makes as rates change."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.plan_rates import PlanRates
from graphops.bookkeeping.round_records import Round
from graphops.settlement.deal_sheet import use_up

# By the centre, the round's day and the base.
Gains = Counter[tuple[str, dt.date, str]]


def position_changes(
    deals: Iterable[Deal], rounds: Iterable[Round]
) -> Iterator[tuple[Deal | Round, dict[str, int]]]:
    """Each deal that stands and each round, in order, with what it adds to the centre's position.

    A discharged round counts whole in the currencies that were dealt for it, so what it still
    lacks stays on record. Otherwise it only uses up earlier deals: its own may never be entered.
    """
    steps: list[Deal | Round] = [*deals, *(of for of in rounds if of.worth)]
    steps.sort(key=lambda x: (x.for_day, 0) if isinstance(x, Deal) else (x.date, x.opened_by))
    position, entered = Counter[str](), set[str]()
    for step in steps:
        if isinstance(step, Deal):
            entered.update(code for code, _ in step.legs if code != step.base)
            if step.reversed_by:
                continue
            change = dict(step.legs)
        else:
            change = {
                code: amount
                if code in entered and step.status == "discharged"
                else amount - use_up(position.copy(), code, amount)
                for code, amount in step.taken_in().items()
            }
            entered.clear()
        position.update(change)
        yield step, change


def revalued_by_event(book: Book) -> Gains:
    """How the event has changed what it makes. So a reversal takes back just what it should."""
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
