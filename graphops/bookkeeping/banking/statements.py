"""What bank statements say of cash: closing balances, missing days, and the entries of others."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence

from graphops.bank.account_numbers import account_key
from graphops.bank.reports import Statement
from graphops.bookkeeping.banking.linking import in_minor_units
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import (
    account_of,
    count_entries,
    forget_passed_flows,
    move_cash,
    moves_by_hand,
    times_notified,
    with_dated_balance,
)
from graphops.bookkeeping.cash_records import CashAccount
from graphops.bookkeeping.evidence import BankEntry, Span, equal_entries, may_be_more
from graphops.bookkeeping.records import Holder
from graphops.bookkeeping.statement_gaps import ask_about_gaps, follows, gaps_between

# Older statements are remembered only as the runs of days that they cover.
_STATEMENTS_KEPT = dt.timedelta(days=31)
_LONG_AGO = dt.date(1900, 1, 1)


def book_statement(
    book: Book, holder: Holder, statement: Statement, source: str, *, is_current: bool
) -> bool:
    """Note the days that it covers. Returns whether it has set the party's cash.

    The statement of an account that is no longer `is_current` can only fill a gap.
    """
    span = _span(book, statement, source)
    account = account_of(book, holder)
    if not span or not (is_current or any(old.account == span.account for old in account.spans)):
        return False
    spans = sorted({*(account.spans or _spans_of_schema_2(account, span.account)), span})
    closing = _closing([old for old in spans if old.account == span.account], span.last)
    is_later = not account.as_of or account.as_of < span.last
    is_news = is_later or (account.as_of == span.last and closing != account.bank_minor)
    sets_cash = is_current and is_news and closing is not None
    if sets_cash and closing is not None:
        account = with_dated_balance(book, account, closing, span.last)._replace(bank_minor=closing)
        forget_passed_flows(book, {holder})
    elif not book.has_cash:
        return False
    gaps = tuple(gaps_between(spans))
    horizon = max(old.last for old in spans) - _STATEMENTS_KEPT
    kept = _folded(spans, min([horizon, *(gap.after for gap in gaps)]))
    book.put_account(account._replace(spans=kept, gaps=gaps), "statement", statement.id)
    # After a restore, the exception may be older than the account.
    if gaps != account.gaps or not gaps:
        ask_about_gaps(book, holder, gaps)
    return sets_cash


def accept_gaps(book: Book, holder: Holder) -> None:
    """A person has done without the missing statements."""
    if account := book.accounts.get(holder):
        book.put_account(account._replace(gaps=(), spans=_folded(account.spans, dt.date.max)))


def _span(book: Book, statement: Statement, source: str) -> Span | None:
    end = statement.closing or statement.carried
    if not end:
        return None
    booked = [booking for booking in statement.bookings if not booking.is_pending]
    opening = end.amount - sum(booking.amount for booking in booked)
    first = min([end.day, *(booking.day for booking in booked)])
    if statement.opening:
        first = max(first, min(statement.opening.day, end.day))
    balances = (
        in_minor_units(book, amount, statement.currency, source) for amount in (opening, end.amount)
    )
    key, is_closed = account_key(statement.account), bool(statement.closing)
    return Span(key, first, end.day, next(balances), next(balances), len(booked), is_closed)


def _spans_of_schema_2(account: CashAccount, key: str) -> Iterator[Span]:
    """Graph schema 2 kept only the last closing balance and the gaps."""
    first, opening = dt.date.min, 0
    for gap in account.gaps:
        yield Span(key, first, gap.after, opening, gap.from_minor)
        first, opening = gap.before, gap.to_minor
    if account.bank_minor is not None and account.as_of:
        yield Span(key, first, account.as_of, opening, account.bank_minor)


def _closing(spans: Sequence[Span], day: dt.date) -> int | None:
    """The day's last balance: that of the fullest statement which no other one goes on from."""
    of_day = [span for span in spans if span.last == day and span.is_closed]
    ends = [span for span in of_day if not any(follows(other, span) for other in of_day)]
    last = max(ends or of_day, key=lambda span: (span.entries, -span.closing_minor), default=None)
    return last.closing_minor if last else None


def _folded(spans: Iterable[Span], horizon: dt.date) -> tuple[Span, ...]:
    """The spans, with each account's that end before the horizon made one."""
    old: dict[str, list[Span]] = defaultdict(list)
    recent: list[Span] = []
    for span in spans:
        (old[span.account] if span.last < horizon else recent).append(span)
    for found in old.values():
        last = max(span.last for span in found)
        closing = _closing(found, last)
        whole = found[0]._replace(last=last, entries=0, is_closed=True)
        recent.append(whole if closing is None else whole._replace(closing_minor=closing))
    return tuple(sorted(recent))


def book_other_entries(
    book: Book,
    entries: Mapping[Holder, Collection[BankEntry]],
    without: Container[tuple[str, int]] = (),
) -> None:
    """Move cash by entries that are no payment's, once, until a closing balance includes them.

    The entries with the keys `without` have been found to be a payment's after all.
    """
    days = ((party, entry.day) for (party, _), listed in entries.items() for entry in listed)
    book.payments.read("party_and_day_by_hand", days)
    for holder, listed in entries.items():
        _book_entries(book, holder, listed, without)
        _keep_recent(book, account_of(book, holder), listed, without)


def watch_centre(book: Book, centre: str) -> None:
    """From now on, keep the entries of the centre's accounts. Some of them are its deals."""
    centres = {centre, *(of_round.centre for of_round in book.live_rounds())}
    for account in book.accounts.among("entity", centres - {""}):
        if not account.watched_after:
            # This event's statements are watched too, so the day is that of the balance before.
            old, new = book.accounts.changes()
            before = (was.as_of for was in old if was[:2] == account[:2])
            last = next(before, None if account in new else account.as_of)
            book.put_account(account._replace(watched_after=last or _LONG_AGO))


def _keep_recent(
    book: Book, account: CashAccount, new: Iterable[BankEntry], without: Container[tuple[str, int]]
) -> None:
    if account.watched_after:
        known = {entry for entry in account.recent if entry.key not in without}
        known.update(entry.without_details() for entry in new)
        newest = max((entry.day for entry in known), default=dt.date.max)
        recent = sorted(entry for entry in known if entry.day > newest - _STATEMENTS_KEPT)
        book.put_account(account._replace(recent=tuple(recent)))


def _book_entries(
    book: Book, holder: Holder, entries: Iterable[BankEntry], without: Container[tuple[str, int]]
) -> None:
    account = account_of(book, holder)
    new = {entry.without_details() for entry in entries if not account.includes(entry.day)}
    after = {entry for entry in account.entries if entry.key not in without} | new
    if not book.has_cash or after == set(account.entries):
        return
    book.put_account(account._replace(entries=tuple(sorted(after))))
    counts_before, counts = count_entries(account.entries), count_entries(after)
    changed = {key for key in (*counts_before, *counts) if counts[key] != counts_before[key]}
    days = ((holder[0], day) for day, _ in changed)
    by_hand = {(x.date, x.amount_minor) for x in book.payments.among("party_and_day_by_hand", days)}
    for day, amount in sorted(changed | by_hand):
        more = counts[day, amount] - counts_before[day, amount]
        # These are in the book's cash already, for as long as no entry stands for them.
        if booked := moves_by_hand(book, holder, day, amount):
            more += max(booked - times_notified(counts, day, amount), 0)
            more -= max(booked - times_notified(counts_before, day, amount), 0)
        may_be_included = account.is_undated and day <= _last_day_included(book, account)
        if not (may_be_included and more * amount > 0):
            move_cash(book, holder, more * amount, day, "bank entry", "")
        expected = book.flows.get((*holder, day, 0))
        if more > 0 and expected and expected.amount_minor == amount:
            book.flows[expected.key] = expected._replace(booked=True)
    for same in equal_entries(after):
        if may_be_more(same) and not new.difference(account.entries).isdisjoint(same):
            book.note(
                f"Several notifications show {book.money(same[0].amount_minor, holder[1])} on "
                f"{same[0].day} for {holder[0]!r}, with no reference. They count as the same "
                "entry until that day's statement comes."
            )


def _last_day_included(book: Book, account: CashAccount) -> dt.date:
    """A balance with no date may include the day of its load, in whatever time zone."""
    if account.stated_on:
        return account.stated_on
    loads = (
        event for event in book.events.values() if event.book_version <= account.stated_version
    )
    loaded_at = max((event.at for event in loads), default=book.event.at)
    return dt.datetime.fromisoformat(loaded_at).date() + dt.timedelta(days=1)
