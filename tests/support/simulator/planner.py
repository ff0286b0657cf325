"""A small, quick planner: it sets off cycles, and then pays what each period's cash allows."""

from collections import Counter, defaultdict
from itertools import permutations

from graphops.bookkeeping.cash import cash_for_planning
from graphops.bookkeeping.movements import split_shares
from graphops.bookkeeping.records import PlannedPayment, PlanRecord
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.world import PARTIES, next_weekday

PERIODS = 3


def plan(book, run_id, start):
    held, queues = book.held_invoices(), defaultdict(tuple)
    payable = [each for each in book.invoices.values() if each.payable_minor > 0]
    for each in sorted(payable, key=lambda each: (each.terms.due_date, each.id)):
        if not each.terms.hold and each.id not in held:
            queues[each.pair] += ((each.id, each.payable_minor),)

    def owed(pair):
        return sum(amount for _, amount in queues.get(pair, ()))

    def take(pair, amount):
        shares, queues[pair] = split_shares(queues[pair], amount)
        return shares

    set_offs = Counter()
    for currency in DECIMALS:
        for cycle in (*permutations(PARTIES, 2), *permutations(PARTIES, 3)):
            pairs = [(cycle[place - 1], party, currency) for place, party in enumerate(cycle)]
            if all(map(queues.get, pairs)):
                amount = min(map(owed, pairs))
                for pair in pairs:
                    set_offs.update({(name, pair): part for name, part in take(pair, amount)})
    cash, flows = cash_for_planning(book, start)
    opening, dates, payments = dict(cash), [], []
    for period in range(1, PERIODS + 1):
        dates.append(next_weekday(dates[-1]) if dates else start)
        for flow in [each for each in flows if each.date <= dates[-1]]:
            cash[flow.entity, flow.currency] += flow.amount_minor
            flows.remove(flow)
        received = Counter()
        for pair in list(queues):
            debtor, creditor, currency = pair
            if (amount := min(owed(pair), cash[debtor, currency])) > 0:
                payments.append(PlannedPayment(period, *pair, amount, take(pair, amount)))
                cash[debtor, currency] -= amount
                received[creditor, currency] += amount
        cash.update(received)
    rows = tuple((*key, amount) for key, amount in set_offs.items())
    numbers = {each.id: each.number for each in payable}
    return PlanRecord(run_id, start, tuple(dates), rows, tuple(payments), opening, numbers)
