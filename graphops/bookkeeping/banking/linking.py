"""Storing each entry and status on every payment that it may concern.

Links go by ids, accounts, amounts and days, and judge nothing.
"""

import datetime as dt
import hashlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import product

from graphops.bank.reports import Booking, Statement, Status
from graphops.bookkeeping.banking.attribution import has_text_of
from graphops.bookkeeping.banking.holders import Holders
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import (
    BankEntry,
    BankStatus,
    Side,
    Sighting,
    StatusKind,
    is_less_fee,
    other_side,
)
from graphops.bookkeeping.indexes import SHORT_ID, short_id
from graphops.bookkeeping.records import Instruction
from graphops.money import to_minor

# An entry with no id of ours may be a payment that is up to this much older.
LATE_ENTRY = dt.timedelta(days=5)
LATE_RETURN = dt.timedelta(days=45)
_DIGEST_DIGITS = 12
_LONGEST_TEXT = 500


def in_minor_units(book: Book, amount: Decimal, currency: str, place: str) -> int:
    scaled = amount.scaleb(book.decimals[currency])
    is_plain = scaled == scaled.to_integral_value() and scaled.adjusted() < 18
    return int(scaled) if is_plain else to_minor(amount, book.decimals[currency], place)


def ids_of(item: Booking | Status) -> list[str]:
    """The ids by which a report may name our payments, the most exact first."""
    if item.end_to_end_id:
        return [item.end_to_end_id]
    customer_reference = item.customer_reference if isinstance(item, Booking) else ""
    return list(filter(None, (item.batch_id, item.message_id, customer_reference)))


class Linker:
    """`named` are the instructions that the reports concern, whether or not they bring news."""

    def __init__(self, book: Book, holders: Holders) -> None:
        self.named: set[str] = set()
        self._book, self._holders = book, holders
        self._by_amount: dict[tuple[str, Side, dt.date], dict[int | None, list[str]]] = {}

    def link_status(self, status: Status, kind: StatusKind) -> bool:
        """Returns whether the book has what the status is about."""
        name = next(iter(ids_of(status)), "")
        found = self._with_id(name)
        facts = kind, name, status.message_id, status.day, status.reason
        stored = BankStatus(*facts, self._book.event.number, _runs(found))
        for sent in found:
            self.named.add(sent.id)
            if all(known[: len(facts)] != facts for known in sent.statuses):
                self._book.put_instruction(sent._replace(statuses=(*sent.statuses, stored)))
        return bool(found)

    def link_statement(self, statement: Statement, source: str) -> list[BankEntry]:
        """Returns the booked entries that cannot be ours, if the book knows their currency."""
        report, others = _digest(statement), []
        parties = self._holders.of(statement.account, statement.currency)
        returns = {(back.day, abs(back.amount)) for back in statement.bookings if back.is_return}
        for position, booking in enumerate(statement.bookings):
            if booking.is_pending:
                continue
            place = f"{source}, {booking.place}"
            entry = self._entry(statement, booking, place)._replace(
                report=report, position=position
            )
            found = next(filter(None, map(self._with_id, ids_of(booking))), [])
            # An entry beside an equal return may book a payment again, however old that is.
            is_late = (booking.day, abs(booking.amount)) in returns
            window = LATE_RETURN if is_late else LATE_ENTRY
            # A charge may be refunded too. Only a reason makes that the payment's return.
            if found and not (booking.is_charge and not booking.reason):
                self._link_by_id(statement, booking, entry, found, parties)
            elif statement.currency in self._book.decimals and (
                booking.is_charge
                or not self._link_by_amount(statement, booking, entry, parties, window)
            ):
                others.append(entry._replace(sender_id="") if booking.is_charge else entry)
                # A closing balance has the credit just once, whatever it is.
                if booking.amount > 0 and not (statement.closing or booking.is_return):
                    self._link_less_fee(entry, parties, statement.currency)
        return others

    def _entry(self, statement: Statement, booking: Booking, place: str) -> BankEntry:
        """An entry between two balances was booked between their days, whatever its value day."""
        day, has_day, amount = booking.day, booking.has_day, 0
        if statement.opening and not has_day:
            day = max(day, statement.opening.day)
        if statement.closing and day > statement.closing.day:
            day, has_day = statement.closing.day, False
        if statement.currency in self._book.decimals:
            amount = in_minor_units(self._book, booking.amount, statement.currency, place)
        return BankEntry(
            "",
            0,
            statement.form,
            day,
            booking.value_day,
            amount,
            booking.bank_reference,
            has_day,
            booking.is_return,
            next(iter(ids_of(booking)), ""),
            booking.other_account,
            booking.text[:_LONGEST_TEXT],
        )

    def _link_by_id(
        self,
        statement: Statement,
        booking: Booking,
        entry: BankEntry,
        found: list[Instruction],
        parties: set[str],
    ) -> None:
        first = found[0]
        side = self._side(booking, first, parties)
        is_back = (booking.amount > 0) == (side == "payer") if booking.amount else booking.is_return
        ordered = self._ordered(statement, booking, entry, first.currency)
        if statement.currency != first.currency:
            entry = entry._replace(amount_minor=ordered if booking.amount > 0 else -ordered)
        sighting = Sighting(
            entry.without_details(),
            "id" if len(found) == 1 else "sum",
            side,
            is_back,
            ordered,
            self._book.event.number,
            transactions=booking.transactions,
            reason=booking.reason,
        )
        self._store(sighting, found)

    def _link_by_amount(
        self,
        statement: Statement,
        booking: Booking,
        entry: BankEntry,
        parties: set[str],
        window: dt.timedelta,
    ) -> bool:
        """Returns whether any payment fits. A return may have lost a fee on its way."""
        currency, is_back = statement.currency, booking.is_return
        side: Side = "payer" if (booking.amount < 0) != is_back else "payee"
        ordered = self._ordered(statement, booking, entry, currency)
        day = max(entry.day, entry.value_day)
        is_unnamed_credit = (side, is_back) == ("payee", False) and not entry.sender_id
        days = _days_up_to(day, window)
        # Looking through all of a party's payments is dear, so an equal one is taken first.
        if (
            is_unnamed_credit
            and entry.text
            and not self._of_parties(parties, side, currency, days, ordered)
        ):
            ordered = self._before_fee(entry, ordered, parties, currency)
        fitting, names_account = [], False
        found = self._of_parties(parties, side, currency, days, None if is_back else ordered)
        for sent in found or self._overdue(booking, parties, side, currency, ordered, day):
            fits = self._other_account_fits(statement, booking, sent, side)
            # A payment that was made by hand has whatever id its maker gave it.
            is_another_senders = booking.end_to_end_id and sent.message_id
            may_have_lost_fee = fits or 2 * ordered >= sent.amount_minor
            if (
                fits is not False
                and not is_another_senders
                and 0 < ordered <= sent.amount_minor
                and may_have_lost_fee
            ):
                fitting.append(sent)
                names_account |= bool(fits)
        event = self._book.event.number
        sighting = Sighting(entry, "amount", side, is_back, ordered, event, names_account)
        payers = tuple(sorted({sent.debtor for sent in fitting}))
        self._store(sighting._replace(reason=booking.reason, payers=payers), fitting)
        return bool(fitting)

    def _overdue(
        self,
        booking: Booking,
        parties: set[str],
        side: Side,
        currency: str,
        amount: int,
        day: dt.date,
    ) -> list[Instruction]:
        """A file may reach the bank long after its day, and must not stay in flight for ever."""
        others = self._holders.of(booking.other_account, currency) if booking.other_account else ()
        pairs = product(parties, others) if side == "payer" else product(others, parties)
        flying = self._book.instructions.among("released_pair", ((*x, currency) for x in pairs))
        equal = (sent for sent in flying if sent.amount_minor == amount and sent.role != "netted")
        return [sent for sent in equal if sent.date <= day]

    def _before_fee(self, entry: BankEntry, received: int, parties: set[str], currency: str) -> int:
        """What was ordered, if a credit has the account and text of one slightly larger payment."""
        days = _days_up_to(entry.day, LATE_ENTRY)
        amounts = {
            sent.amount_minor
            for sent in self._of_parties(parties, "payee", currency, days, None)
            if received <= sent.amount_minor <= 2 * received
            and self._holders.is_on(entry.other_account, sent, "payer")
            and sent.remittance
            and has_text_of(entry, sent)
        }
        return amounts.pop() if len(amounts) == 1 else received

    def _link_less_fee(self, entry: BankEntry, parties: set[str], currency: str) -> None:
        """With no id or text, a smaller credit proves nothing, but it must not count twice."""
        received, event = entry.amount_minor, self._book.event.number
        sighting = Sighting(entry.without_details(), "fee", "payee", False, received, event)
        days = _days_up_to(entry.day, LATE_ENTRY)
        for sent in self._of_parties(parties, "payee", currency, days, None):
            is_from_payer = self._holders.is_on(entry.other_account, sent, "payer")
            is_near = is_less_fee(received, sent.amount_minor, is_from_payer=is_from_payer)
            is_another_senders = entry.sender_id and sent.message_id
            if is_near and not is_another_senders and sent.status != "rejected":
                self._store(sighting, [sent])

    def _store(self, sighting: Sighting, found: Sequence[Instruction]) -> None:
        sighting, key = sighting._replace(runs=_runs(found)), sighting.entry.key
        for sent in found:
            self.named.add(sent.id)
            if all(known.entry.key != key for known in sent.sightings):
                self._book.put_instruction(sent._replace(sightings=(*sent.sightings, sighting)))

    def _ordered(
        self, statement: Statement, booking: Booking, entry: BankEntry, currency: str
    ) -> int:
        """The amount as ordered, or 0 if the entry does not give it in that currency."""
        booked = abs(entry.amount_minor) if statement.currency == currency else 0
        if booking.instructed is None or booking.instructed_currency != currency:
            return booked
        ordered = abs(in_minor_units(self._book, booking.instructed, currency, booking.place))
        # The entry of a charge may quote the amount of the payment that it is for.
        is_charge = booking.amount < 0 and not booking.is_return and 0 < 2 * booked < ordered
        return booked if is_charge else ordered

    def _side(self, booking: Booking, sent: Instruction, parties: set[str]) -> Side | None:
        """Whose account the statement is. Where that is unknown, the entry must make it plain."""
        is_payer, is_payee = sent.debtor in parties, sent.creditor in parties
        if is_payer != is_payee:
            return "payer" if is_payer else "payee"
        if parties and not is_payer:
            return None
        if booking.amount < 0:
            return "payee" if booking.is_return else "payer"
        if booking.is_return:
            return "payer"
        is_from_payer = self._holders.is_on(booking.other_account, sent, "payer")
        return "payee" if is_payer or is_from_payer else None

    def _other_account_fits(
        self, statement: Statement, booking: Booking, sent: Instruction, side: Side
    ) -> bool | None:
        # Banks differ on which party they name in a return.
        if booking.is_return and booking.other_account == statement.account:
            return None
        return self._holders.is_on(booking.other_account, sent, other_side(side))

    def _with_id(self, name: str) -> list[Instruction]:
        """The payment, batch or file whose id is the name, or was cut short to it."""
        if len(name) < SHORT_ID:
            return []
        wanted = name.upper()
        return [
            sent
            for sent in self._book.instructions.where("short_id", short_id(name))
            if any(whole.startswith(wanted) for whole in (sent.id, sent.batch_id, sent.message_id))
        ]

    def _of_parties(
        self,
        parties: Iterable[str],
        side: Side,
        currency: str,
        days: Sequence[dt.date],
        amount: int | None,
    ) -> list[Instruction]:
        """The parties' payments of these days and this amount, or with None of any."""
        table, found = self._book.instructions, []
        index = "debtor_and_day" if side == "payer" else "creditor_and_day"
        for party in sorted(parties):
            table.read(index, ((party, day) for day in days))
            for day in days:
                if (party, side, day) not in self._by_amount:
                    self._by_amount[party, side, day] = _by_amount(table.where(index, (party, day)))
                found += [table[name] for name in self._by_amount[party, side, day].get(amount, ())]
        return [sent for sent in found if sent.currency == currency]


def _days_up_to(last: dt.date, window: dt.timedelta) -> list[dt.date]:
    first = max(last.toordinal() - window.days, 1)
    return list(map(dt.date.fromordinal, range(first, last.toordinal() + 1)))


def _by_amount(instructions: Iterable[Instruction]) -> dict[int | None, list[str]]:
    """The ids of payments by their amount, and under None whatever their amount."""
    names: dict[int | None, list[str]] = {}
    for sent in instructions:
        for amount in (sent.amount_minor, None) if sent.role != "netted" else ():
            names.setdefault(amount, []).append(sent.id)
    return names


def _runs(found: Sequence[Instruction]) -> tuple[str, ...]:
    runs = {sent.run_id for sent in found}
    return tuple(sorted(runs)) if len(runs) > 1 else ()


def _digest(statement: Statement) -> str:
    """It is the same for the same statement, wherever in a file that stands."""
    content = statement._replace(bookings=()), [booking[1:] for booking in statement.bookings]
    return hashlib.sha256(repr(content).encode()).hexdigest()[:_DIGEST_DIGITS]
