"""A book's cash: balances with and without a date, booked moves, and expected cash flows."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash_records import CashAccount, CashFlow, Injection
from graphops.bookkeeping.evidence import BankEntry, counted_once, equal_entries, is_less_fee
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import Holder, Instruction, Payment
from graphops.messages import counted, quoted, some

# A dated balance needs the moves after its day. With undated ones, these are kept only so long.
_MOVES_KEPT = dt.timedelta(days=62)


class Balance(NamedTuple):
    """A row of a cash file."""

    entity: str
    currency: str
    cash_minor: int
    min_cash_minor: int = 0
    credit_line_minor: int = 0
    as_of: dt.date | None = None
    equity_minor: int | None = None


def move_cash(book: Book, holder: Holder, amount: int, day: dt.date, kind: str, cause: str) -> None:
    """Book a move, unless the account's balance includes that day or the book has no cash."""
    account = account_of(book, holder)
    if not book.has_cash or not amount or account.includes(day):
        return
    moves = dict(account.moves)
    moves[day] = moves.get(day, 0) + amount
    moved = account._replace(
        cash_minor=account.cash_minor + amount, moves=tuple(sorted(moves.items()))
    )
    book.put_account(moved, kind, cause)


def may_include(book: Book, holder: Holder, sent: Instruction | Payment, day: dt.date) -> bool:
    """Whether a balance with no date may have what the payment did to it on that day.

    The book then takes the lower reading, and adds no money to it.
    """
    account = account_of(book, holder)
    if not account.is_undated or (account.stated_on and account.stated_on < day):
        return False
    release = book.events.get(sent.release) if isinstance(sent, Instruction) else None
    origin = release or book.runs.get(sent.run_id)
    return not origin or account.stated_version > origin.book_version


def moves_by_hand(book: Book, holder: Holder, day: dt.date, amount: int) -> int:
    """How often payments with no instruction have moved the account by this amount on that day.

    A bank shows these with no id of ours, so an equal entry of that day is the same money.
    """
    (party, currency), moves = holder, 0
    for payment in book.payments.where("party_and_day_by_hand", (party, day)):
        if payment.currency == currency and not payment.keeps_cash:
            sign = -1 if payment.reverses and not payment.is_return else 1
            sent = sign * payment.amount_minor
            legs = (payment.debtor, -sent), (payment.creditor, sent)
            moves += sign * legs.count((party, amount))
    return moves


def count_entries(entries: Iterable[BankEntry]) -> Counter[tuple[dt.date, int]]:
    """How many distinct entries there are of each day and amount."""
    once = (entry for same in equal_entries(entries) for entry in counted_once(same))
    return Counter((entry.day, entry.amount_minor) for entry in once)


def times_notified(counts: Counter[tuple[dt.date, int]], day: dt.date, amount: int) -> int:
    """How many entries may be a move by hand. A credit may have lost a fee."""
    return sum(
        times
        for (entry_day, size), times in counts.items()
        if entry_day == day and (size == amount or is_less_fee(size, amount, is_from_payer=True))
    )


def account_of(book: Book, holder: Holder) -> CashAccount:
    return book.accounts.get(holder) or CashAccount(*holder)


def with_dated_balance(book: Book, account: CashAccount, amount: int, day: dt.date) -> CashAccount:
    """The account with that day's closing balance, and what was booked for later days."""
    later = tuple(move for move in account.moves if move[0] > day)
    return account._replace(
        cash_minor=amount + sum(moved for _, moved in later),
        as_of=day,
        stated_on=day,
        stated_version=book.event.book_version,
        moves=later,
        entries=tuple(entry for entry in account.entries if entry.day > day),
    )


def load_balances(
    book: Book, balances: Sequence[Balance], *, replace: bool, restate: bool, today: dt.date | None
) -> tuple[int, int]:
    """Lay a cash file over the accounts. Returns how many changed, and how many rows were old."""
    changed, old, replaced = 0, [], set()
    if book.modes.other_names:
        # A file that has a party under two names may have one account twice, so the lower counts.
        by_size = sorted(Names.of(book.modes).records(balances), key=lambda row: -row.cash_minor)
        balances = list({(row.entity, row.currency): row for row in by_size}.values())
    book.accounts.read("entity", (row.entity for row in balances))
    for row in balances:
        holder = row.entity, row.currency
        before = book.accounts.get(holder)
        dated = row._replace(as_of=row.as_of or (today if restate else None))
        after = _restated(book, dated, restate, today)
        if after:
            replaced.add(holder)
        elif before and before.cash_minor != row.cash_minor:
            old.append(row.entity)
        after = (after or account_of(book, holder))._replace(
            min_cash_minor=row.min_cash_minor,
            credit_line_minor=row.credit_line_minor,
            equity_minor=row.equity_minor,
        )
        if after != before:
            book.put_account(after, "balance")
            changed += 1
    if replace and balances:
        changed += _remove_others(book, {(row.entity, row.currency) for row in balances})
    forget_passed_flows(book, replaced)
    if old:
        book.note(
            f"The cash of {some(map(quoted, old), len(old))} is as loaded before, or older, so the "
            "payments booked since stand.",
            "old-cash",
        )
    return changed, len(old)


def _restated(book: Book, row: Balance, restate: bool, today: dt.date | None) -> CashAccount | None:
    """The account with the row's balance, or None if the row says nothing new."""
    holder = row.entity, row.currency
    account = account_of(book, holder)
    repeats = holder in book.accounts and row.cash_minor == account.stated_minor
    day = row.as_of
    if day is None and repeats and (not restate or row.cash_minor == account.cash_minor):
        return None
    if day and account.as_of == day and (account.bank_minor is not None or repeats):
        return None
    if day and account.as_of and day < account.as_of:
        return None
    if day is None and holder in book.accounts:
        day = _day_explaining(book, row.cash_minor - account.cash_minor, account)
    stated = account._replace(stated_minor=row.cash_minor, bank_minor=None)
    if row.as_of:
        return with_dated_balance(book, stated, row.cash_minor, row.as_of)
    newest = max((moved for moved, _ in account.moves), default=dt.date.max)
    return stated._replace(
        cash_minor=row.cash_minor,
        as_of=day or account.as_of,
        stated_on=today,
        stated_version=book.event.book_version,
        moves=tuple(move for move in account.moves if move[0] > newest - _MOVES_KEPT),
    )


def _day_explaining(book: Book, change: int, account: CashAccount) -> dt.date | None:
    """The day up to which the payments in flight add up to just this change of a balance."""
    if not change:
        return None
    in_flight = _in_flight_by_day(book, account)
    days = sorted(day for day in in_flight if not account.includes(day))
    totals = accumulate(in_flight[day] for day in days)
    return next((day for day, net in zip(days, totals, strict=True) if net == change), None)


def _in_flight_by_day(book: Book, account: CashAccount) -> dict[dt.date, int]:
    net: dict[dt.date, int] = defaultdict(int)
    for sent in book.instructions.where("released_party", account.entity):
        if sent.currency == account.currency and sent.role != "netted":
            direction = (sent.creditor == account.entity) - (sent.debtor == account.entity)
            net[sent.date] += direction * sent.in_flight_minor
    return net


def _remove_others(book: Book, listed: set[Holder]) -> int:
    """Remove the balances that a complete file no longer has. Those it never had stay."""
    leaving = [
        account
        for account in book.accounts.all()
        if (account.entity, account.currency) not in listed
        and account.bank_minor is None
        and (account.stated_minor or not account.cash_minor)
    ]
    for account in leaving:
        book.put_account(account._replace(cash_minor=0), "balance withdrawn")
        del book.accounts[account.entity, account.currency]
    return len(leaving)


def load_flows(
    book: Book, rows: Iterable[CashFlow], *, replace: bool, restate: bool, today: dt.date | None
) -> int:
    """Put each flow in place of the one expected for its account and day. Returns how many."""
    amounts: Counter[tuple[str, str, dt.date | None, int]] = Counter()
    for row in map(Names.of(book.modes).record, rows):
        amounts[row.entity, row.currency, row.date, 0 if row.date else row.period] += (
            row.amount_minor
        )
    if not amounts:
        return 0
    period = book.period
    flows = [
        CashFlow(entity, currency, amount, date, ahead, period)
        for (entity, currency, date, ahead), amount in amounts.items()
    ]
    # Periods count from the load, so a file that repeats them all must not push them back.
    of_parties = book.flows.among("entity", (flow.entity for flow in flows))
    known = {flow[:5]: flow for flow in sorted(of_parties, key=_loaded_in) if flow.period}
    if not restate and all(flow[:5] in known for flow in flows if flow.period):
        flows = [known[flow[:5]] if flow.period else flow for flow in flows]
    listed = {flow.key for flow in flows}
    for flow in expected_flows(book) if replace else ():
        if flow.key not in listed and not _has_passed(flow, period, today):
            del book.flows[flow.key]
    changed = 0
    for flow in flows:
        before = book.flows.get(flow.key)
        if not before or not (before.booked or before.amount_minor == flow.amount_minor):
            book.flows[flow.key] = flow
            changed += 1
    return changed


def _loaded_in(flow: CashFlow) -> int:
    return flow.loaded_in_period


def expected_flows(book: Book) -> list[CashFlow]:
    """The flows that are not booked."""
    return book.flows.where("is_expected", True)


def forget_passed_flows(book: Book, restated: set[Holder]) -> None:
    """A new balance takes the place of the flows whose period has passed."""
    flows = [
        flow
        for flow in book.flows.among("entity", (party for party, _ in restated))
        if flow.period and not flow.booked and flow.key[:2] in restated
    ]
    # The period takes a pass over the changed instructions, which is too dear for each statement.
    period = book.period if flows else 0
    for flow in (flow for flow in flows if 0 < flow.book_period <= period):
        book.flows[flow.key] = flow._replace(booked=True)


def date_new_balances(book: Book, today: dt.date) -> None:
    """Take an undated balance for the closing of the first business day that plans with it."""
    passed = 0
    expecting = defaultdict(list)
    for flow in expected_flows(book):
        if flow.date:
            expecting[flow.entity, flow.currency].append(flow.date)
    book.accounts.read_keys(expecting)
    for holder, days in expecting.items():
        account = book.accounts.get(holder)
        if account and not account.stated_on:
            book.put_account(account._replace(stated_on=today))
            passed += sum(day <= today and not account.includes(day) for day in days)
    if passed:
        book.note(
            f"Balances without a date are taken to include {counted(passed, 'cash flow')} "
            f"expected up to {today}.",
            "undated-cash",
        )


def is_in_balance(book: Book, flow: CashFlow) -> bool:
    """Whether the flow is booked, or came before the account's balance was struck."""
    account = account_of(book, (flow.entity, flow.currency))
    struck = max(filter(None, (account.as_of, account.stated_on)), default=None)
    return flow.booked or bool(flow.date and struck and flow.date <= struck)


def flows_up_to(book: Book, day: dt.date, period: int) -> list[CashFlow]:
    """The flows up to that day, or that period of the book, which no balance includes yet."""
    passed = [flow for flow in expected_flows(book) if _has_passed(flow, period, day)]
    book.accounts.read("entity", (flow.entity for flow in passed))
    return [flow for flow in passed if not is_in_balance(book, flow)]


def book_flows(book: Book, flows: Iterable[CashFlow], day: dt.date, *, keep_cash: bool) -> None:
    """Move the flows into cash. `day` stands for those that have only a period."""
    for flow in flows:
        book.flows[flow.key] = flow._replace(booked=True, booked_by=book.event.number)
        if not keep_cash:
            holder = flow.entity, flow.currency
            move_cash(book, holder, flow.amount_minor, flow.date or day, "cash flow", "")


def book_injections(
    book: Book, injections: Iterable[Injection], day: dt.date, *, keep_cash: bool
) -> None:
    for bailout in injections:
        book.injections[bailout.key] = bailout._replace(booked=True, booked_by=book.event.number)
        if not keep_cash:
            holder = bailout.entity, bailout.currency
            move_cash(book, holder, bailout.amount_minor, day, "bailout", bailout.run_id)


def cash_to_spend(book: Book) -> Counter[Holder]:
    """Each account's cash, less what it has in flight and with the bailouts that pay for that."""
    cash = Counter({account[:2]: account.cash_minor for account in book.accounts.all()})
    bailed_out = {}
    for sent in book.in_flight():
        payer = account_of(book, (sent.debtor, sent.currency))
        # A statement lists its entries, so one that lacks the payment does not include it.
        is_included = payer.bank_minor is None and payer.includes(sent.date)
        if is_included and payer.is_undated:
            # The day of that balance is only inferred, and a later release cannot be in it.
            is_included = may_include(book, (sent.debtor, sent.currency), sent, sent.date)
        if not is_included:
            cash[sent.debtor, sent.currency] -= sent.in_flight_minor
            for period in range(1, sent.period + 1):
                key = sent.run_id, period, sent.debtor, sent.currency
                if (injection := book.injections.get(key)) and not injection.booked:
                    bailed_out[key] = injection
    for injection in bailed_out.values():
        cash[injection.entity, injection.currency] += injection.amount_minor
    return cash


def cash_for_planning(book: Book, start: dt.date) -> tuple[Counter[Holder], list[CashFlow]]:
    """The opening cash of a plan that starts on that day, and the flows that are still to come.

    A plan counts on the arrival of what is in flight, from the day after its date. What
    an open round has yet to send can go on the first day.
    """
    period, day = book.period, dt.timedelta(days=1)
    book.accounts.all()
    passed = flows_up_to(book, start - day, period)
    ahead = [
        flow._replace(period=max(flow.book_period - period, 0))
        for flow in expected_flows(book)
        if not is_in_balance(book, flow) and not _has_passed(flow, period, start - day)
    ]
    if not book.has_cash:
        return Counter(), ahead
    cash = cash_to_spend(book)
    for unsent in (
        transfer for of_round in book.unsent_transfers().values() for transfer in of_round
    ):
        cash[unsent.debtor, unsent.currency] -= unsent.amount_minor
        ahead.append(CashFlow(unsent.creditor, unsent.currency, unsent.amount_minor, start + day))
    for flow in passed:
        cash[flow.entity, flow.currency] += flow.amount_minor
    for sent in book.in_flight():
        holder = sent.creditor, sent.currency
        payee = account_of(book, holder)
        # A statement lists its entries, so one that lacks the payment does not include it.
        is_included = payee.includes(sent.date) and (payee.bank_minor is None or payee.gaps)
        if is_included or may_include(book, holder, sent, sent.date):
            continue
        if sent.date < start:
            cash[holder] += sent.in_flight_minor
        else:
            ahead.append(CashFlow(*holder, sent.in_flight_minor, sent.date + day))
    return cash, ahead


def _has_passed(flow: CashFlow, period: int, day: dt.date | None) -> bool:
    return bool(day and flow.date <= day) if flow.date else flow.book_period <= period
