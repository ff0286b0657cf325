"""What must hold between a book and the model: after every step, and once all is reported."""

import datetime as dt
from collections import Counter

from graphops.bookkeeping.cash import cash_to_spend
from tests.support.simulator.world import (
    CENTRE,
    CENTRE_FLOAT,
    PARTIES,
    account_of,
    pair_of,
    true_pair,
)

_BALANCES_WITHIN = dt.timedelta(days=21)


def check_bank_files(world, files):
    """No payment is in two live files, and no invoice is paid or about to be beyond its amount.

    `files` are the transfers of each file that waits to be sent.
    """
    bank, live = world.bank, {each.id: each for each in world.bank.pending}
    for transfer in (each for file in files for each in file):
        first = bank.transfers.get(transfer.id) or live.setdefault(transfer.id, transfer)
        assert first.message_id == transfer.message_id, f"{transfer.id} is in two bank files"
    sent = Counter()
    for transfer in (each for each in live.values() if not world.is_net(each)):
        assert sum(amount for _, amount in world.advice[transfer.id]) == transfer.amount
        sent.update(dict(world.advice[transfer.id]))
    invoices, world.accounting.unchecked = world.accounting.unchecked, set()
    for invoice in invoices.union(sent):
        paid = invoice.settled - sum(invoice.unadvised) + sent.get(invoice, 0)
        assert 0 <= paid <= invoice.amount, f"paid more than it owes: {paid} of {invoice}"


def check_pair(world, book, pair, files):
    """A new payment leaves room for every credit note that the book has been shown."""
    waiting = [each for file in files for each in file if each.id not in world.bank.transfers]
    sent = sum(each.amount for each in (*world.bank.pending, *waiting) if pair_of(each) == pair)
    notes = (each for each in world.accounting.notes if each.pair == pair)
    known = {(true_pair(credit.pair), credit.id) for credit in book.credits.values()}
    unknown = sum(each.amount for each in notes if (pair, each.number) not in known)
    owed = world.debts()[pair] + unknown
    assert sent <= owed, f"paid more than it owes: {sent} is sent for {owed} of {pair}"


def check_pay_outs(world, came_back, currency, files):
    """The centre has been paid all that it sends, but for failures that the book has not seen."""
    waiting = [each for file in files for each in file if each.id not in world.bank.transfers]
    funds = Counter({(CENTRE, "EUR"): CENTRE_FLOAT if world.style.has_rates else 0})
    funds.update(world.top_ups)
    # Until the book is told of a deal, it may have seen only what that bought.
    for deal in world.deals:
        funds.update({(CENTRE, code): x for code, x in deal.legs.items() if deal.is_told or x > 0})
    for transfer in (*world.bank.transfers.values(), *waiting):
        payer, payee, code = pair_of(transfer)
        if payer == CENTRE and transfer.status in ("pending", "executed"):
            funds[CENTRE, code] -= transfer.amount
        elif payee == CENTRE and transfer.executed_on and transfer.id not in came_back:
            funds[CENTRE, code] += transfer.amount
    for holder in (holder for holder in world.holders if holder[0] == CENTRE):
        # A credit that the bank made twice is the centre's, until a balance shows its recall.
        for line in world.bank.lines_after(account_of(holder), world.today - _BALANCES_WITHIN):
            funds[holder] += max(line.amount, 0) if line.kind == "again" else 0
    left = world.valued(funds)[CENTRE, "EUR" if world.style.has_rates else currency]
    assert left >= 0, f"the centre pays out {-left} {currency} that it does not have"


def check_discharge(world, book, plan, period):
    """The bank has made every transfer of the period whose invoices are discharged."""
    sent = (x for x in book.instructions.values() if (x.run_id, x.period) == (plan.id, period))
    transfers = (world.bank.transfers.get(each.id) for each in sent)
    missing = Counter()
    for planned in (planned for planned in plan.payments if planned.period == period):
        missing[true_pair(planned.pair)] += planned.amount_minor
    for transfer in (transfer for transfer in transfers if transfer and transfer.debited_on):
        missing[pair_of(transfer)] -= transfer.amount
    # Two names of one party may have been merged since the plan was made.
    missing = {pair: amount for pair, amount in (+missing).items() if pair[0] != pair[1]}
    assert not missing, f"discharged before these transfers were made: {missing}"


def check_positions(world, book):
    """What a party has paid towards its nets has discharged its debts, or is still held for it."""
    paid_in, held = Counter(world.netted), Counter()

    def move(amounts, pair, amount):
        # The two may be one party, which has paid itself under another name.
        amounts[pair[0], pair[2]] += amount
        amounts[pair[1], pair[2]] -= amount

    for transfer in world.bank.transfers.values():
        if transfer.status == "executed" and world.is_net(transfer):
            move(paid_in, pair_of(transfer), transfer.amount)
    for claim in (*book.claims.values(), *(x for each in book.live_rounds() for x in each.claims)):
        held[claim.entity, claim.currency] += claim.amount_minor
    for live in book.live_rounds():
        for sent, amount in zip(live.transfers, live.settled_minor, strict=True):
            move(held, sent.pair, amount)
    for invoice in book.invoices.values():
        if invoice.is_carried_over:
            move(held, invoice.pair, -invoice.open_minor)
    # Each round rounds every party's converted net, and one party may bear all of that.
    rounding = len(book.rounds) * len(PARTIES) if world.style.has_rates else 0
    paid_in, held = world.valued(paid_in), world.valued(held)
    for holder in (each for each in world.holders if each[0] != CENTRE):
        gap = round(held[holder] - paid_in[holder])
        assert abs(gap) <= rounding, f"the book holds {gap} too much for {holder}"


def check_not_held(invoices, names, holds):
    """Nothing is sent or set off for an invoice or a party that people hold."""
    held = set(holds) & {*invoices, *names}
    assert not held, f"this is on hold: {held}"


def check_nobody_waits(obstacles, number):
    """The release has planned around the dispute of that invoice."""
    stopped = [reason for reason in obstacles if f"holds the invoice {number!r}" in reason]
    assert not stopped, f"a dispute has stopped other payments: {stopped}"


def check_set_off(plan):
    worth = Counter()
    for _, (debtor, creditor, currency), amount in plan.set_offs:
        worth[debtor, currency] += amount
        worth[creditor, currency] -= amount
    assert not any(worth.values()), f"the set-off of {plan.id} changes net positions: {worth}"


def check_payment(transfer, payment):
    assert transfer and transfer.debited_on, f"booked, but never made: {payment}"
    assert payment.amount_minor == transfer.amount, f"{payment} is not {transfer}"


def check_dated_cash(world, book, holders, booked, came_back, shown):
    """Each party's cash is its bank's last balance, and the movements reported since, once each.

    `booked` has the book's payment for each transfer, and `shown` the lines that it was sent. A
    transfer with fees or corrections may count in part, until its lines are shown.
    """
    never_sent = [x for x in world.bank.booked_gross if x.id in booked and x.id not in came_back]
    # A reversal that is shown without its new debit stands for a debit of the payee.
    never_sent += [x for x in map(world.bank.transfers.get, came_back) if x.status == "executed"]
    for holder in holders:
        stored, account = book.accounts[holder], account_of(holder)
        expected, doubled = world.bank.closing(account, stored.as_of), 0
        # Until its rejection is known, a debit of the payer stands for a credit to the payee.
        unsure = sum(x.amount for x in never_sent if (x.payee, x.currency) == account)
        lines = world.bank.lines_after(account, stored.as_of)
        credits = [x.amount for x in lines if x.amount > 0 and (account, x.reference) in shown]
        for line in lines:
            payment = line.transfer and booked.get(line.transfer.id)
            if (account, line.reference) in shown:
                expected += line.amount
            elif line.transfer and not line.transfer.is_plain:
                unsure += line.transfer.amount
            elif payment and _has_moved_cash(line, payment, came_back, stored):
                expected += line.amount
                # A smaller credit may be this one less a fee, so the lower reading is right too.
                if any(size < line.amount <= 2 * size for size in credits):
                    doubled += line.amount
        gap = stored.cash_minor - expected
        assert -unsure - doubled <= gap <= unsure, f"the cash should be {expected}: {stored}"


def _has_moved_cash(line, payment, came_back, stored):
    if line.kind == "return":
        return line.transfer.id in came_back
    # Until a statement gives its day, a late payment is booked on the day planned.
    return payment.date > stored.as_of or any(day == line.day for day, _ in stored.moves)


def check_undated_cash(world, book, booked, struck_on):
    """A party can spend no more than its last balance, and what has come in since.

    That is less what it has paid since, or has in flight. `struck_on` has each balance's true day.
    """
    to_spend, in_flight = cash_to_spend(book), book.in_flight()
    for holder, day in struck_on.items():
        account = account_of(holder)
        most = world.bank.closing(account, day)
        for line in world.bank.lines_after(account, day):
            if line.transfer and line.amount > 0:
                most += line.transfer.amount
            elif line.transfer and line.kind == "order" and line.transfer.id in booked:
                most += line.amount
        for sent in (each for each in in_flight if (each.debtor, each.currency) == holder):
            transfer = world.bank.transfers.get(sent.id)
            if not (transfer and transfer.debited_on and transfer.debited_on <= day):
                most -= sent.in_flight_minor
        assert to_spend[holder] <= most, f"{holder} can spend {most}, and not {to_spend[holder]}"


def book_debts(book):
    debts = Counter()
    for invoice in book.invoices.values():
        if not invoice.is_carried_over:
            debts[invoice.pair] += invoice.open_minor
    for credit in book.credits.values():
        debts[credit.pair] -= credit.left_minor
    return debts


def credited(book):
    """What the book's credits have taken off each invoice."""
    amounts = Counter()
    for credit in book.credits.values():
        amounts.update(dict(credit.applied))
    return amounts


def unadvised(world, book):
    """What the book has put on each invoice of the payments that came with no advice."""
    amounts = Counter()
    for payment in book.payments.values():
        if payment.reference in world.unadvised:
            amounts.update(dict(payment.shares))
    return amounts


def agrees_on(world, book, pair):
    """Whether the book and the accounts have each invoice of the pair alike, and no loose note."""
    invoices = world.accounting.by_pair[pair]
    owed = {(each.number, each.owed, each.hold) for each in invoices if each.owed}
    stored = (each for each in book.invoices.values() if each.pair == pair and each.open_minor)
    totals = {sum(each.owed for each in invoices), world.debts()[pair], book_debts(book)[pair]}
    return len(totals) == 1 and owed == {(x.number, x.open_minor, x.terms.hold) for x in stored}


def questions(world, book):
    """The exceptions for a person to decide. A centre that is short needs money instead."""
    asked = (record for record in book.open_exceptions() if record.id not in world.holds)
    return [record for record in asked if record.kind != "centre-short"]


def check_equal(world, book, waiting):
    """The book equals the model. `waiting` are the ids in bank files that have not been sent."""
    asked = questions(world, book)
    for record in asked:
        pair = record.debtor, record.creditor, record.currency
        assert world.accounting.sides_differ(pair, world.today), f"still open: {record}"
    applied, found = credited(book), book_debts(book)
    held = {name for record in asked for name in record.holds}
    by_hand = unadvised(world, book)
    for stored in (each for each in book.invoices.values() if not each.is_carried_over):
        invoice = world.accounting.find(stored.pair, stored.number)
        if stored.id in held:
            # Its two sides differ, so the book cannot know what is open.
            found[stored.pair] = None
        elif by_hand[stored.id] or invoice.unadvised:
            continue
        elif not (applied[stored.id] or invoice.credited or stored.same_as):
            # A credit note is the pair's, and so is money with no advice. The two may have them on
            # different invoices.
            assert stored.open_minor == invoice.owed, f"{invoice} is not {stored}"
    debts, unseen = world.debts(), Counter()
    for note in world.accounting.notes_behind_write_offs():
        # If no export has listed the note, its fall looks like a part of the write-off.
        unseen[note.pair] += note.amount * ((note.pair, note.number) not in book.credits)
    for pair in {*debts, *found}:
        is_right = found[pair] is None or 0 <= found[pair] - debts[pair] <= unseen[pair]
        assert is_right, f"{pair} owes {debts[pair]}, and not {found[pair]}"
    for holder, cash in world.cash()[1].items():
        stored = book.accounts[holder]
        assert stored.cash_minor == cash, f"the cash should be {cash}: {stored}"
    live = {each.id for each in world.bank.pending} | (waiting - world.bank.transfers.keys())
    moving = (each for each in book.instructions.values() if each.role != "netted")
    in_book = {each.id for each in moving if each.status in ("draft", "released")}
    assert in_book == live, f"in flight in only one of the two: {in_book ^ live}"
    check_positions(world, book)
