"""The centre's currency deals: storing them, and what no round or bank balance has of them yet."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import account_of, count_entries
from graphops.bookkeeping.cash_records import CashAccount
from graphops.bookkeeping.centre_position import position_changes
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.netting.rounds import can_open, new_round
from graphops.bookkeeping.plan_rates import PlanRates
from graphops.bookkeeping.records import PlanRecord
from graphops.bookkeeping.round_records import Round
from graphops.errors import InputError
from graphops.settlement.deal_sheet import use_up

_SATURDAY = 5
_LONG_BEFORE = dt.timedelta(days=14)
_FAR_FROM_PLAN = Fraction(3, 100)
# A bank may book a deal so far from its date, and take so much of what was bought as its fee.
_DAYS_OFF, _FEE = dt.timedelta(days=7), Fraction(2, 100)


class Need(NamedTuple):
    """What the centre has yet to `buy` or `sell` against the base, for the round of that day."""

    date: dt.date
    side: str
    currency: str
    amount_minor: int


def store_deals(
    book: Book, rows: Sequence[tuple[str, Deal]], latest: PlanRecord | None
) -> list[Deal]:
    """Store those that are new, and return them. Each row has its place in its file."""
    ahead = list(_rounds_ahead(book, latest))
    rounds, stored = _rounds_dealt_for(book, ahead[:1]), []
    days = {of.date for of in rounds}.union(latest.dates if latest else ())
    book.decimals = {**(latest.decimals if latest else {}), **book.decimals}
    earlier = {(deal.date, deal.legs): deal for deal in standing_deals(book)}
    for place, deal in rows:
        known = book.deals.where("id", deal.id)
        standing = next((other for other in known if not other.reversed_by), None)
        if standing and not standing.is_like(deal):
            cause = f"{place}: the deal {deal.id!r} is known, and {describe(book, standing)}."
            raise InputError(f"{cause} Nothing was stored.", "other-deal", id=deal.id)
        if not standing and any(map(deal.is_like, known)):
            text = f"{place}: the deal {deal.id!r} was reversed, and stays so."
            book.note(f"{text} If it was made after all, give it another id.")
        elif not standing:
            _check_date(book, place, deal, days)
            nearest = min(rounds, key=lambda of: abs(of.date - deal.date))
            stored.append(valued := _valued(book, place, deal, nearest))
            book.deals[valued.key] = valued
            _check_sides(book, valued, [nearest, *ahead])
            if twin := earlier.get((deal.date, deal.legs)):
                text = f"Check the deal {deal.id!r}: it has the date and amounts of {twin.id!r}"
                book.note(f"{text}, and both count.", "other-deal", id=deal.id)
    for centre in sorted({deal.centre for deal in stored if deal.gain_minor < 0}):
        if not any(account.stated_version for account in book.accounts.where("entity", centre)):
            book.note(
                f"The book has no balance of {centre!r}, so it cannot tell whether that covers a "
                "loss. Load its cash, or check that before the pay-outs are released."
            )
    return stored


def _rounds_dealt_for(book: Book, upcoming: Iterable[Round]) -> list[Round]:
    """Those that have ended and the next one, with rates, the latest of each day, by their days."""
    ended = (of for of in book.rounds.all() if of.status != "open")
    rounds = [*sorted(ended, key=lambda of: of.opened_by), *upcoming]
    by_day = {of.date: of for of in rounds if of.centre and of.worth}
    if not by_day:
        cause = f"The book {book.name!r} has no plan in which a centre exchanges currencies."
        raise InputError(f"{cause} Nothing was stored.", "no-centre")
    return [by_day[day] for day in sorted(by_day)]


def _check_date(book: Book, place: str, deal: Deal, days: Collection[dt.date]) -> None:
    """A bank's list may go back for months, and those deals would count as dealt for this plan."""
    nearest = min(sorted(days), key=lambda day: abs(day - deal.date))
    if min(days) - deal.date > _LONG_BEFORE:
        raise InputError(
            f"{place}: the deal {deal.id!r} is of {deal.date}, long before the book's first round "
            f"on {nearest}. Correct its date, or leave it out. Nothing was stored."
        )
    if abs(nearest - deal.date) > _DAYS_OFF:
        text = f"Check the date of the deal {deal.id!r}, {deal.date}: the nearest round is on"
        book.note(f"{text} {nearest}.", "other-deal", id=deal.id)


def _check_sides(book: Book, deal: Deal, rounds: Iterable[Round]) -> None:
    """A deal that was written from the bank's side has a good rate, and would pass for a gain."""
    needs = {(code, x < 0) for of in rounds for code, x in of.taken_in().items() if x}
    if any(code != deal.base and (code, x > 0) not in needs for code, x in deal.legs):
        book.note(
            f"Check the deal {deal.id!r}, which {describe(book, deal)}. The plan asks for no such "
            "deal, so its sides may be swapped.",
            "other-deal",
            id=deal.id,
        )


def _valued(book: Book, place: str, deal: Deal, of: Round) -> Deal:
    rates = PlanRates.of(book, of.worth)
    for currency, _ in deal.legs:
        if currency not in rates.worth:
            raise InputError(
                f"{place}: the plan of {of.date} has nothing in {currency}, only in "
                f"{', '.join(sorted(rates.worth))}. Nothing was stored."
            )
    bought, sold = (abs(amount) * rates.worth[currency] for currency, amount in deal.legs)
    if abs(bought / sold - 1) > _FAR_FROM_PLAN:
        at_plan = book.money(round(bought / rates.worth[deal.sell_currency]), deal.sell_currency)
        book.note(
            f"Check the deal {deal.id!r}, which {describe(book, deal)}. At the plan's rates "
            f"that costs {at_plan}, so its rate or its sides may be inverted.",
            "other-deal",
            id=deal.id,
        )
    return deal._replace(
        centre=of.centre,
        for_day=of.date,
        base=rates.base,
        gain_minor=sum(rates.in_base(*leg) for leg in deal.legs),
        event=book.event.number,
        book_version=book.event.book_version,
    )


def describe(book: Book, deal: Deal) -> str:
    bought, sold = (book.money(abs(amount), currency) for currency, amount in deal.legs)
    return f"buys {bought} for {sold} on {deal.date}"


def reverse_deals(book: Book, deals: Iterable[Deal]) -> tuple[Deal, ...]:
    """Take back those that stand. Their ids are then free for other amounts."""
    undone = [
        deal._replace(reversed_by=book.event.number) for deal in deals if not deal.reversed_by
    ]
    book.deals.update({deal.key: deal for deal in undone})
    return tuple(undone)


def standing_deals(book: Book) -> list[Deal]:
    deals = (deal for deal in book.deals.all() if not deal.reversed_by)
    return sorted(deals, key=lambda deal: (deal.date, deal.key))


def dealt_for(book: Book, run_id: str) -> Counter[str]:
    """What the centre has bought, less what it has sold, and no round of another run has used."""
    return _unused(book, lambda of: of.status in ("open", "discharged") and of.run_id != run_id)


def still_to_deal(book: Book, latest: PlanRecord | None) -> tuple[list[Need], dict[str, int]]:
    """What the open rounds and the rest of the plan need, and what has been dealt beyond that."""
    dealt, needs = _unused(book, lambda of: of.status == "discharged"), []
    for of in (of for of in _rounds_ahead(book, latest) if of.centre and of.worth):
        base = PlanRates.of(book, of.worth).base
        for currency, amount in sorted(of.taken_in().items()):
            if currency != base and (left := use_up(dealt, currency, amount)):
                needs.append(Need(of.date, "sell" if left > 0 else "buy", currency, abs(left)))
    bases = {deal.base for deal in book.deals.all()}
    return needs, {code: amount for code, amount in dealt.items() if amount and code not in bases}


def _unused(book: Book, uses: Callable[[Round], bool]) -> Counter[str]:
    deals, position = book.deals.all(), Counter[str]()
    for _, change in position_changes(deals, filter(uses, book.rounds.all()) if deals else ()):
        position.update(change)
    return position


def _rounds_ahead(book: Book, latest: PlanRecord | None) -> Iterator[Round]:
    """Those that are open, and then those that the plan has yet to open."""
    yield from (of for of in book.live_rounds() if of.status == "open")
    for period in range(1, len(latest.dates) + 1) if latest else ():
        if latest and can_open(book, latest, period):
            yield new_round(book, latest, period)


def beyond_cash(book: Book, centre: str) -> Iterator[tuple[str, int]]:
    """Each amount that the centre has bought or sold, and that its cash does not include yet."""
    deals = [deal for deal in standing_deals(book) if deal.centre == centre]
    for currency in sorted({code for deal in deals for code, _ in deal.legs}):
        account = account_of(book, (centre, currency))
        legs = [(deal, amount) for deal in deals for code, amount in deal.legs if code == currency]
        for deal, amount in _unshown(account, legs):
            if not _is_in_balance(account, deal):
                yield currency, amount


def _unshown(account: CashAccount, legs: list[tuple[Deal, int]]) -> list[tuple[Deal, int]]:
    """Those that are no entry of the bank's: an equal one, one less a fee, or a sum of several."""
    # With notifications alone, entries stay in the cash for longer than they are recent.
    entries = count_entries(account.recent) | count_entries(account.entries)
    unequal, unshown = dict(legs), []
    equal = [(deal, entry) for deal, amount in legs for entry in entries if entry[1] == amount]
    for deal, entry in sorted(equal, key=lambda both: abs(both[0].date - both[1][0])):
        if deal in unequal and entries[entry] and abs(deal.date - entry[0]) <= _DAYS_OFF:
            entries[entry] -= 1
            del unequal[deal]
    rest = sorted(entries.elements())
    for deal, amount in unequal.items():
        for place, (day, size) in enumerate(rest):
            if deal.date <= day <= deal.date + _DAYS_OFF and Fraction(size, amount) >= 1 - _FEE:
                rest[place] = day, size - amount
                break
        else:
            unshown.append((deal, amount))
    return unshown


def _is_in_balance(account: CashAccount, deal: Deal) -> bool:
    """Whether the balance has a deal that no entry has shown."""
    if account.is_undated and account.stated_version > deal.book_version:
        return not account.stated_on or account.stated_on >= deal.date
    if not (account.as_of and account.includes(deal.date)):
        return False
    if account.bank_minor is None or account.as_of >= deal.date + _DAYS_OFF:
        return True
    # Statements list their entries, so the deal is in none if they are all there. A lost one leaves
    # no gap if the deal has just made up for the day's transfers.
    days = (deal.date + dt.timedelta(n) for n in range((account.as_of - deal.date).days + 1))
    return not all(_is_listed(account, day) for day in days if day.weekday() < _SATURDAY)


def _is_listed(account: CashAccount, day: dt.date) -> bool:
    is_watched = bool(account.watched_after and account.watched_after < day) and not account.gaps
    return is_watched and any(span.first <= day <= span.last for span in account.spans)
