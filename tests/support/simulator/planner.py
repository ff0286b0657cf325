"""A small, quick planner: it sets off cycles, and then pays what each period's cash allows."""

from collections import Counter, defaultdict
from itertools import permutations
from math import floor

from graphops.bookkeeping.cash import cash_for_planning
from graphops.bookkeeping.movements import split_shares
from graphops.bookkeeping.records import PlannedPayment, PlanRecord
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.world import CENTRE, CENTS, HOME_CURRENCY, PARTIES, next_weekday

PERIODS = 3


def plan(book, run_id, start, settlement, has_rates):
    def purse(party, currency):
        """The cash that a party's debt in that currency moves, and by how much for each unit."""
        if not has_rates:
            return (party, currency), 1
        home = HOME_CURRENCY.get(party, "EUR") if settlement == "centre" else "EUR"
        return (party, home), CENTS[currency] / CENTS[home]

    held, queues = book.held_invoices(), defaultdict(tuple)
    payable = [each for each in book.invoices.values() if each.payable_minor > 0]
    for each in sorted(payable, key=lambda each: (each.terms.due_date or start, each.id)):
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
        debts = {pair: owed(pair) for pair in queues}
        amounts = _affordable(debts, cash, purse, at_once=settlement != "pairs")
        payments += [PlannedPayment(period, *k, x, take(k, x)) for k, x in amounts.items() if x]
        nets = _nets(amounts, purse)
        cash.update(nets)
        nets.update({claim[:2]: claim.amount_minor for claim in claims if period == 1})
        transfers += (_through_centre if settlement == "centre" else _settling_up)(period, nets)
    rows = tuple((*key, amount) for key, amount in set_offs.items())
    numbers = {each.id: each.number for each in payable}
    record = PlanRecord(run_id, start, tuple(dates), rows, tuple(payments), opening, numbers)
    if settlement == "pairs":
        return record
    return record._replace(
        payments=tuple(transfers),
        netted=tuple(each._replace(role="netted") for each in payments),
        claims=claims,
        centre=CENTRE if settlement == "centre" else "",
        worth={code: cents / 100 for code, cents in CENTS.items() if has_rates},
    )


def _affordable(owed, cash, purse, *, at_once):
    """What is paid of each debt. If a period settles at once, its receipts are spent again."""
    paid, left = dict.fromkeys(owed, 0), Counter(cash)
    for _ in range(len(PARTIES) if at_once else 1):
        for pair in [pair for pair in owed if paid[pair] < owed[pair]]:
            (payer, price), (payee, gain) = purse(pair[0], pair[2]), purse(pair[1], pair[2])
            amount = max(min(owed[pair] - paid[pair], left[payer] // price), 0)
            paid[pair] += amount
            left[payer] -= amount * price
            if at_once:
                left[payee] += amount * gain
    return paid


def _nets(amounts, purse):
    """Each net, rounded down, so that the payers bring in at least what the payees get."""
    nets = Counter()
    for (debtor, creditor, currency), amount in amounts.items():
        for party, change in ((debtor, -amount), (creditor, amount)) if amount else ():
            holder, price = purse(party, currency)
            nets[holder] += change * price
    return Counter({holder: floor(net) for holder, net in nets.items()})


def _through_centre(period, nets):
    for (party, currency), net in nets.items():
        if net > 0:
            yield PlannedPayment(period, CENTRE, party, currency, net, (), "pay-out")
        elif net < 0:
            yield PlannedPayment(period, party, CENTRE, currency, -net, (), "pay-in")


def _settling_up(period, nets):
    left = Counter(nets)
    for payer, payee in permutations(sorted(nets), 2):
        amount = min(-left[payer], left[payee])
        if payer[1] == payee[1] and amount > 0:
            left.update({payer: amount, payee: -amount})
            yield PlannedPayment(period, payer[0], *payee, amount, (), "settle-up")
