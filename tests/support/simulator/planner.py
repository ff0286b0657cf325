"""A small, quick planner: it sets off cycles, and then pays what each period's cash allows."""

from collections import Counter, defaultdict
from itertools import permutations

from graphops.bookkeeping.cash import cash_for_planning
from graphops.bookkeeping.movements import split_shares
from graphops.bookkeeping.records import PlannedPayment, PlanRecord
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.world import CENTRE, PARTIES, next_weekday

PERIODS = 3


def plan(book, run_id, start, has_centre):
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
    claims = tuple(book.claims.values())
    for failed in book.open_exceptions(["failed-pay-in"]):
        for holder in [each for each in cash if each[0] == failed.subject]:
            cash[holder] = min(cash[holder], 0)
        flows = [each for each in flows if each.entity != failed.subject]
    cash.update({claim[:2]: claim.amount_minor for claim in claims})
    opening, dates, payments, transfers = dict(cash), [], [], []
    for period in range(1, PERIODS + 1):
        dates.append(next_weekday(dates[-1]) if dates else start)
        for flow in [each for each in flows if each.date <= dates[-1]]:
            cash[flow.entity, flow.currency] += flow.amount_minor
            flows.remove(flow)
        amounts = _affordable({pair: owed(pair) for pair in queues}, cash, has_centre)
        payments += [PlannedPayment(period, *k, x, take(k, x)) for k, x in amounts.items() if x]
        nets = _nets(amounts)
        cash.update(nets)
        nets.update({claim[:2]: claim.amount_minor for claim in claims if period == 1})
        transfers += [_transfer(period, *holder, net) for holder, net in nets.items() if net]
    rows = tuple((*key, amount) for key, amount in set_offs.items())
    numbers = {each.id: each.number for each in payable}
    record = PlanRecord(run_id, start, tuple(dates), rows, tuple(payments), opening, numbers)
    if not has_centre:
        return record
    netted = tuple(each._replace(role="netted") for each in payments)
    return record._replace(payments=tuple(transfers), netted=netted, claims=claims, centre=CENTRE)


def _affordable(owed, cash, at_once):
    """What is paid of each debt. If a period settles at once, its receipts are spent again."""
    paid, left = dict.fromkeys(owed, 0), Counter(cash)
    for _ in range(len(PARTIES) if at_once else 1):
        for pair in owed:
            debtor, creditor, currency = pair
            amount = max(min(owed[pair] - paid[pair], left[debtor, currency]), 0)
            paid[pair] += amount
            left[debtor, currency] -= amount
            left[creditor, currency] += amount * at_once
    return paid


def _nets(amounts):
    nets = Counter()
    for (debtor, creditor, currency), amount in amounts.items():
        nets.update({(debtor, currency): -amount, (creditor, currency): amount})
    return nets


def _transfer(period, party, currency, net):
    if net > 0:
        return PlannedPayment(period, CENTRE, party, currency, net, (), "pay-out")
    return PlannedPayment(period, party, CENTRE, currency, -net, (), "pay-in")
