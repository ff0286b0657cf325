"""What must hold between a book and the model: after every step, and once all is reported."""

from collections import Counter

from tests.support.simulator.world import CENTRE, account_of, pair_of


def check_bank_files(world, files):
    """No payment is in two live files, and no invoice is paid or about to be beyond its amount.

    `files` are the transfers of each file that waits to be sent.
    """
    bank, live = world.bank, {each.id: each for each in world.bank.pending}
    for transfer in (each for file in files for each in file):
        first = bank.transfers.get(transfer.id) or live.setdefault(transfer.id, transfer)
        assert first.message_id == transfer.message_id, f"{transfer.id} is in two bank files"
    sent = Counter()
    for transfer in (each for each in live.values() if CENTRE not in pair_of(each)):
        assert sum(amount for _, amount in world.advice[transfer.id]) == transfer.amount
        sent.update(dict(world.advice[transfer.id]))
    for invoice in world.accounting.invoices.values():
        paid = invoice.settled + sent.get(invoice, 0)
        assert 0 <= paid <= invoice.amount, f"paid more than it owes: {paid} of {invoice}"


def check_pair(world, book, pair, files):
    """A new payment leaves room for every credit note that the book has been shown."""
    waiting = [each for file in files for each in file if each.id not in world.bank.transfers]
    sent = sum(each.amount for each in (*world.bank.pending, *waiting) if pair_of(each) == pair)
    notes = (each for each in world.accounting.notes if each.pair == pair)
    unknown = sum(each.amount for each in notes if (pair, each.number) not in book.credits)
    owed = world.debts()[pair] + unknown
    assert sent <= owed, f"paid more than it owes: {sent} is sent for {owed} of {pair}"


def check_pay_outs(world, book, booked, currency, files):
    """The centre has been paid all that it sends, but for returns that the book has not seen."""
    waiting = [each for file in files for each in file if each.id not in world.bank.transfers]
    funds = 0
    for each in (*world.bank.transfers.values(), *waiting):
        payer, payee, code = pair_of(each)
        if code == currency and payer == CENTRE:
            funds -= each.amount * (each.status in ("pending", "executed"))
        elif code == currency and payee == CENTRE and each.executed_on:
            funds += each.amount * (not (each.id in booked and book.reversal_of(booked[each.id])))
    assert funds >= 0, f"the centre pays out {-funds} {currency} that it does not have"


def check_discharge(world, book, plan, period):
    """The bank has made every transfer of the period whose invoices are discharged."""
    sent = (x for x in book.instructions.values() if (x.run_id, x.period) == (plan.id, period))
    transfers = (world.bank.transfers.get(each.id) for each in sent)
    made = {(pair_of(each), each.amount) for each in transfers if each and each.executed_on}
    missing = {(x.pair, x.amount_minor) for x in plan.payments if x.period == period} - made
    assert not missing, f"discharged before these transfers were made: {missing}"


def check_positions(world, book):
    """What a party has paid the centre has discharged its debts, or is still held for it."""
    paid_in, held = Counter(world.netted), Counter()
    for each in (x for x in world.bank.transfers.values() if x.status == "executed"):
        payer, payee, currency = pair_of(each)
        if CENTRE in (payer, payee):
            paid_in.update({(payer, currency): each.amount, (payee, currency): -each.amount})
    for claim in (*book.claims.values(), *(x for each in book.live_rounds() for x in each.claims)):
        held[claim.entity, claim.currency] += claim.amount_minor
    for each in book.live_rounds():
        for sent, amount in zip(each.transfers, each.settled_minor, strict=True):
            held.update({(sent.debtor, sent.currency): amount})
            held.update({(sent.creditor, sent.currency): -amount})
    for holder in (each for each in world.holders if each[0] != CENTRE):
        assert held[holder] == paid_in[holder], f"the centre holds {paid_in[holder]} for {holder}"


def check_set_off(plan):
    worth = Counter()
    for _, (debtor, creditor, currency), amount in plan.set_offs:
        worth[debtor, currency] += amount
        worth[creditor, currency] -= amount
    assert not any(worth.values()), f"the set-off of {plan.id} changes net positions: {worth}"


def check_book(world, book, booked, shown):
    """Each party's cash is its bank's last balance, and the movements reported since, once each.

    `booked` has the book's payment for each transfer, and `shown` the lines that it was sent.
    """
    for invoice in book.invoices.values():
        assert 0 <= invoice.in_flight_minor <= invoice.open_minor, invoice
    for holder in world.holders:
        stored, account = book.accounts[holder], account_of(holder)
        expected = world.bank.closing(account, stored.as_of)
        for line in world.bank.lines_after(account, stored.as_of):
            if (account, line.reference) in shown:
                expected += line.amount
            elif line.transfer and (payment := booked.get(line.transfer.id)):
                is_known = not line.is_return or book.reversal_of(payment)
                # Until a statement gives its day, a late payment is booked on the day planned.
                expected += line.amount * bool(is_known) * (not _is_misdated(line, payment, stored))
        assert stored.cash_minor == expected, f"the cash should be {expected}: {stored}"
    for name, payment in booked.items():
        transfer = world.bank.transfers.get(name)
        assert transfer and transfer.executed_on, f"booked, but never made: {payment}"
        assert payment.amount_minor == transfer.amount, f"{payment} is not {transfer}"
        assert transfer.returned_on or not book.reversal_of(payment), f"not returned: {payment}"


def _is_misdated(line, payment, stored):
    is_dated = any(day == line.day for day, _ in stored.moves)
    return not line.is_return and payment.date <= stored.as_of and not is_dated


def book_debts(book):
    debts = Counter()
    for invoice in book.invoices.values():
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


def agrees_on(world, book, pair):
    """Whether the book and the accounts have each invoice of the pair alike, and no loose note."""
    invoices = world.accounting.by_pair[pair]
    owed = {(each.number, each.owed, each.hold) for each in invoices if each.owed}
    stored = (each for each in book.invoices.values() if each.pair == pair and each.open_minor)
    totals = {sum(each.owed for each in invoices), world.debts()[pair], book_debts(book)[pair]}
    return len(totals) == 1 and owed == {(x.number, x.open_minor, x.terms.hold) for x in stored}


def check_equal(world, book, waiting):
    """The book equals the model. `waiting` are the ids in bank files that have not been sent."""
    assert not book.open_exceptions()
    applied = credited(book)
    stored = {(each.pair, each.number): each for each in book.invoices.values()}
    for key, invoice in world.accounting.invoices.items():
        # A credit note is the pair's, so the two may have it on different invoices.
        found = stored.get(key)
        if found and not applied[found.id] and not invoice.credited:
            assert found.open_minor == invoice.amount - invoice.settled, f"{found} is not {invoice}"
    debts, found = world.debts(), book_debts(book)
    for pair in {*debts, *found}:
        assert found[pair] == debts[pair], f"{pair} owes {debts[pair]}, and not {found[pair]}"
    assert {key: each.cash_minor for key, each in book.accounts.items()} == world.cash()[1]
    live = {each.id for each in world.bank.pending} | (waiting - world.bank.transfers.keys())
    moving = (each for each in book.instructions.values() if each.role != "netted")
    in_book = {each.id for each in moving if each.status in ("draft", "released")}
    assert in_book == live, f"in flight in only one of the two: {in_book ^ live}"
    check_positions(world, book)
