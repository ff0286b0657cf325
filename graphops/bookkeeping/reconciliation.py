"""Reconciling: finding the book's instructions in what banks report, and booking each once."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Literal

from graphops.bank.account_numbers import account_key, account_keys, is_account
from graphops.bank.accounts import Account, Accounts
from graphops.bank.reports import BankReport, Booking, Rejection, Statement
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import move_cash, moves_by_hand
from graphops.bookkeeping.drafts import follow_plans_of_drafts
from graphops.bookkeeping.exceptions import BANK_ENTRY, BANK_FILE
from graphops.bookkeeping.instructions import describe
from graphops.bookkeeping.payments import end_flight, payment_of, settle
from graphops.bookkeeping.records import ExceptionRecord, Holder, Instruction, PlanRecord
from graphops.bookkeeping.reversal import return_payment, take_back_payment
from graphops.bookkeeping.statements import book_closing, book_others, in_minor_units
from graphops.messages import counted

Side = Literal["payer", "payee"]
# An entry with no id of ours that comes this much after a fitting payment is asked about.
LATE_ENTRY = dt.timedelta(days=5)
LATE_RETURN = dt.timedelta(days=45)
_MT940_REFERENCE = 16
_account = lru_cache(maxsize=None)(Account.from_json)


def reconcile(
    book: Book,
    reports: Sequence[BankReport],
    accounts: Accounts | None,
    plan_of: Callable[[str], PlanRecord],
) -> Counter[str]:
    """Book the reports in the order of their days.

    Returns how many payments were `settled`, `returned`, `rejected` or `known` already, how many
    entries are `pending`, `others` or `unclear`, and how many `balances` were set.
    """
    matcher, had_cash = _Matcher(book, accounts), bool(book.accounts)
    drafts = [each.id for each in book.instructions.values() if each.status == "draft"]
    statements = [(report.source, each) for report in reports for each in report.statements]
    for source, statement in sorted(statements, key=lambda item: _last_day(item[1])):
        matcher.statement(statement, source)
    for report in reports:
        for note in report.notes:
            book.note(f"{report.source}: {note}")
        for rejection in report.rejections:
            matcher.rejection(rejection, report.source)
        for doubt in report.doubts:
            matcher.doubt(doubt)
    after = (book.instructions[name] for name in drafts)
    follow_plans_of_drafts(book, [each for each in after if each.settled_minor], plan_of)
    if book.accounts and not had_cash:
        book.note(
            "The book now has balances, so cash is no longer assumed. A party with none has 0."
        )
    return matcher.counts


def _last_day(statement: Statement) -> dt.date:
    days = (booking.day for booking in statement.bookings)
    return statement.closing.day if statement.closing else max(days, default=dt.date.min)


class _Matcher:
    def __init__(self, book: Book, accounts: Accounts | None) -> None:
        self.counts: Counter[str] = Counter()
        self._book, self._accounts = book, accounts
        self._source, self._account, self._currency = "", "", ""
        self._by_hand = moves_by_hand(book)
        self._parties: set[str] = set()
        self._seen: set[tuple[str, Side, bool]] = set()

    def statement(self, statement: Statement, source: str) -> None:
        book, currency = self._book, statement.currency
        self._source, self._account, self._currency = source, statement.account, currency
        self._parties, self._seen = self._holders(statement), set()
        booked = [each for each in statement.bookings if not each.is_pending]
        self.counts["pending"] += len(statement.bookings) - len(booked)
        # Entries with an id claim their payments before any that are matched by amount.
        unnamed = [each for each in booked if not self._by_id(each)]
        others = [each for each in unnamed if not self._by_amount(each)]
        self.counts["others"] += len(others)
        about = f"The statement {statement.id!r} of the account {statement.account}"
        if statement.faults:
            detail = f"{about} is not used as cash. {' '.join(statement.faults)}"
            book.raise_exception(ExceptionRecord("", BANK_FILE, about, detail))
            book.note(f"{source}: {detail}")
        elif currency not in book.decimals:
            book.note(f"{source}: {about} is in {currency}, in which the book has nothing.")
        elif len(self._parties) != 1:
            owners = counted(len(self._parties), "party", "parties")
            book.note(f"{source}: {about} belongs to {owners}, so it is not used as cash.")
        else:
            holder = next(iter(self._parties)), currency
            self.counts["balances"] += book_closing(book, holder, statement, source)
            book_others(book, holder, others, source, self._by_hand)

    def rejection(self, rejection: Rejection, source: str) -> None:
        book = self._book
        name = rejection.end_to_end_id or rejection.batch_id or rejection.message_id
        rejected = self._named(name)
        if not rejected:
            self.counts["others"] += 1
            book.note(f"{source}, {rejection.place}: the book has no payment {name!r}.")
        for sent in rejected:
            if rejection.message_id not in ("", sent.message_id):
                # That was an earlier file, which has been corrected since.
                self.counts["known"] += 1
            elif rejection.is_duplicate or (sent.debited_on and sent.status == "settled"):
                cause = "as a duplicate" if rejection.is_duplicate else "although it has debited it"
                if sent.status == "released" or not rejection.is_duplicate:
                    self._ask(
                        [sent], f"The bank rejects a payment {cause}: {rejection.reason}", name
                    )
            elif sent.status in ("rejected", "returned", "cancelled"):
                self.counts["known"] += 1
            else:
                for payment in reversed(book.payments_of(sent.id)):
                    take_back_payment(book, payment)
                sent = book.instructions[sent.id]
                end_flight(book, sent, "rejected", rejection.day, rejection.reason)
                self.counts["rejected"] += 1

    def doubt(self, doubt: Rejection) -> None:
        name = doubt.batch_id or doubt.message_id
        if live := [each for each in self._named(name) if each.status == "released"]:
            self._ask(live, "The bank may have rejected more payments than it names", name)

    def _by_id(self, booking: Booking) -> bool:
        """Book an entry that names a payment, a batch or a file. Returns whether it is ours."""
        found = self._named(booking.end_to_end_id)
        if not found and not booking.end_to_end_id:
            names = booking.batch_id, booking.message_id, booking.customer_reference
            found = next(filter(None, map(self._named, names)), [])
        if not found:
            return False
        amount = self._amount(booking, found[0].currency)
        if len(found) > 1:
            found = _adding_up(found, amount) or found
        side = self._side(booking, found[0])
        if sum(each.amount_minor for each in found) != amount:
            self._ask(
                found, self._about(booking, "names a payment, but has another amount"), booking
            )
        elif side is None:
            self._ask(
                found, self._about(booking, "names a payment between other accounts"), booking
            )
        else:
            for sent in found:
                self._sighted(sent, side, booking)
        return True

    def _by_amount(self, booking: Booking) -> bool:
        """Book an entry that exactly one payment fits. Returns whether it is, or may be, ours."""
        amount = self._amount(booking, self._currency)
        is_debit = booking.amount < 0
        side: Side = "payer" if is_debit != booking.is_return else "payee"
        days = booking.day, booking.value_day
        window = LATE_RETURN if booking.is_return else LATE_ENTRY
        candidates = [
            sent
            for party in self._parties
            for name in self._by_party[party, side, self._currency, amount]
            if (sent := self._book.instructions[name]).date <= max(days) <= sent.date + window
            if self._other_account_fits(booking, sent, side) is not False
            if _sighting(sent, side, booking.is_return) in (None, *days)
        ]
        unseen = [
            each for each in candidates if (each.id, side, booking.is_return) not in self._seen
        ]
        if not unseen:
            twice = [each for each in candidates if self._other_account_fits(booking, each, side)]
            if twice:
                self._ask(twice, self._about(booking, "may pay a payment a second time"), booking)
            return bool(twice)
        again = [each for each in unseen if _sighting(each, side, booking.is_return)]
        certain = [each for each in unseen if self._is_certain(booking, each, side)]
        on_the_day = [each for each in unseen if each.date in days or booking.is_return]
        if again or (len(certain) == 1 and len(on_the_day) == 1):
            self._sighted((again or certain)[0], side, booking)
            return True
        # A payment that is settled already needs no answer, unless it may have come back.
        open_to_doubt = [each for each in unseen if (each.status == "settled") == booking.is_return]
        if open_to_doubt:
            self._ask(
                open_to_doubt, self._about(booking, "has no id, and may be a payment"), booking
            )
        return True

    def _is_certain(self, booking: Booking, sent: Instruction, side: Side) -> bool:
        names_account = self._other_account_fits(booking, sent, side)
        if booking.is_return:
            return bool(names_account) and sent.status in ("released", "settled")
        is_live = sent.status in ("released", "draft", "settled")
        is_on_the_day = sent.date in (booking.day, booking.value_day)
        return is_live and is_on_the_day and bool(names_account or not booking.end_to_end_id)

    def _sighted(self, sent: Instruction, side: Side, booking: Booking) -> None:
        """A statement shows the payment, or its return, on one side."""
        book, day = self._book, booking.day
        sent = book.instructions[sent.id]
        is_return = (booking.amount > 0) == (side == "payer")
        before, key = _sighting(sent, side, is_return), (sent.id, side, is_return)
        is_again = key in self._seen or before not in (None, day, booking.value_day)
        self._seen.add(key)
        if is_again or (booking.is_return and not is_return):
            self._ask([sent], self._about(booking, "shows a payment a second time"), booking, True)
            return
        if before:
            self.counts["known"] += 1
            return
        outcome = "known"
        if sent.status not in ("settled", "returned"):
            if is_return and sent.status == "rejected":
                self.counts["known"] += 1
                return
            settle(book, sent, payment_of(sent, min(day, sent.date) if is_return else day))
            outcome = "settled"
        standing = book.payments_of(sent.id)
        if is_return:
            for payment in standing:
                return_payment(book, payment, day, booking.reason)
                outcome = "returned"
        self._redate(sent, side, is_return, day)
        self.counts[outcome] += 1

    def _redate(self, sent: Instruction, side: Side, is_return: bool, day: dt.date) -> None:
        """Move this side's cash to the day of its own statement, and remember that day."""
        book = self._book
        holder = sent.debtor if side == "payer" else sent.creditor, sent.currency
        for payment in book.history_of(sent.id):
            reversal = book.reversal_of(payment)
            stands = payment.is_return if is_return else not reversal or reversal.is_return
            if stands and is_return == bool(payment.reverses) and payment.date != day:
                amount = payment.amount_minor * (-1 if side == "payer" else 1)
                if not payment.keeps_cash:
                    move_cash(book, holder, -amount, payment.date, "value date", payment.id)
                    move_cash(book, holder, amount, day, "value date", payment.id)
        field = _SIGHTINGS[side, is_return]
        book.put_instruction(book.instructions[sent.id]._replace(**{field: day}))  # type: ignore[arg-type]

    def _side(self, booking: Booking, sent: Instruction) -> Side | None:
        """Whose account the statement is. Where that is unknown, the entry must make it plain."""
        is_payer, is_payee = sent.debtor in self._parties, sent.creditor in self._parties
        if is_payer != is_payee:
            return "payer" if is_payer else "payee"
        if self._parties and not is_payer:
            return None
        if booking.amount < 0:
            return "payee" if booking.is_return else "payer"
        if booking.is_return:
            return "payer"
        return "payee" if is_payer or self._other_account_fits(booking, sent, "payee") else None

    def _other_account_fits(self, booking: Booking, sent: Instruction, side: Side) -> bool | None:
        """Whether the entry's other account is the payment's, or None if one is not known."""
        written = sent.payee_account if side == "payer" else sent.payer_account
        holder = sent.creditor if side == "payer" else sent.debtor, sent.currency
        account = _account(written) if written else self._listed(holder)
        if not account or not booking.other_account:
            return None
        fits = is_account(booking.other_account, account)
        # Banks differ on which party they name in a return.
        is_own = booking.is_return and booking.other_account == self._account
        return None if is_own else fits

    def _amount(self, booking: Booking, currency: str) -> int | None:
        """The amount as ordered, if the entry gives it in that currency."""
        if currency not in self._book.decimals:
            return None
        place = f"{self._source}, {booking.place}"
        if booking.instructed is not None and booking.instructed_currency == currency:
            return abs(in_minor_units(self._book, booking.instructed, currency, place))
        if currency == self._currency:
            return abs(in_minor_units(self._book, booking.amount, currency, place))
        return None

    def _about(self, booking: Booking, predicate: str) -> str:
        return (
            f"The entry of {booking.amount:,f} {self._currency} on {booking.day}, in the account "
            f"{self._account}, {predicate}"
        )

    def _ask(
        self, found: Sequence[Instruction], problem: str, cause: Booking | str, anyway: bool = False
    ) -> None:
        """Leave the payments as they are, and raise an exception."""
        book = self._book
        self.counts["unclear"] += 1
        named = "; ".join(f"{each.id}, {describe(book, each)}, {each.status}" for each in found[:5])
        detail = f"{problem}: {named}. Confirm, cancel or reverse it by hand."
        in_flight = tuple(each.id for each in found if each.status == "released")
        # A payment that the book thinks unsent must not be planned again meanwhile.
        unsent = (each for each in found if each.status not in ("released", "settled", "returned"))
        holds = tuple(name for each in unsent for name, _ in each.shares)
        subject = cause if isinstance(cause, str) else repr((self._account, *map(str, cause[1:3])))
        first = found[0]
        record = ExceptionRecord(
            "", BANK_ENTRY, f"{subject} {first.id}", detail, *first.pair, first.amount_minor, holds
        )
        book.raise_exception(record._replace(instructions=() if anyway or holds else in_flight))

    def _named(self, name: str) -> list[Instruction]:
        names = [name] if name in self._book.instructions else self._by_file.get(name, [])
        return [self._book.instructions[each] for each in names]

    def _holders(self, statement: Statement) -> set[str]:
        """The parties whose account this is, by the accounts file and by the instructions."""
        known = self._known_accounts.get(account_key(statement.account), ())
        found = {party for party, currency in known if currency in ("", statement.currency)}
        # A party's cash is that of the account which it has now, for this currency.
        current = {party: self._listed((party, statement.currency)) for party in found}
        return {
            party
            for party, account in current.items()
            if party in self._book.parties
            and (not account or is_account(statement.account, account))
        }

    def _listed(self, holder: tuple[str, str]) -> Account | None:
        listed = self._accounts.by_holder if self._accounts else {}
        return listed.get(holder) or listed.get((holder[0], ""))

    @cached_property
    def _known_accounts(self) -> dict[str, set[Holder]]:
        listed = self._accounts.by_holder if self._accounts else {}
        known = {(*holder, account) for holder, account in listed.items()}
        for sent in self._book.instructions.values():
            if sent.payer_account:
                known.add((sent.debtor, sent.currency, _account(sent.payer_account)))
                known.add((sent.creditor, sent.currency, _account(sent.payee_account)))
        holders = defaultdict(set)
        for party, currency, account in known:
            for key in account_keys(account):
                holders[key].add((party, currency))
        return holders

    @cached_property
    def _by_file(self) -> dict[str, list[str]]:
        """Instruction ids by their batch's id, by their file's, and by MT940's start of any id."""
        names = defaultdict(list)
        for sent in self._book.instructions.values():
            ids = list(filter(None, (sent.batch_id, sent.message_id)))
            for name in (*ids, *(each[:_MT940_REFERENCE] for each in (sent.id, *ids))):
                names[name].append(sent.id)
        return names

    @cached_property
    def _by_party(self) -> dict[tuple[str, Side, str, int | None], list[str]]:
        names: dict[tuple[str, Side, str, int | None], list[str]] = defaultdict(list)
        for sent in (x for x in self._book.instructions.values() if x.role != "netted"):
            names[sent.debtor, "payer", sent.currency, sent.amount_minor].append(sent.id)
            names[sent.creditor, "payee", sent.currency, sent.amount_minor].append(sent.id)
        return names


_SIGHTINGS = {
    ("payer", False): "debited_on",
    ("payee", False): "credited_on",
    ("payer", True): "return_credited_on",
    ("payee", True): "return_debited_on",
}


def _sighting(sent: Instruction, side: Side, is_return: bool) -> dt.date | None:
    day: dt.date | None = getattr(sent, _SIGHTINGS[side, is_return])
    return day


def _adding_up(batch: list[Instruction], amount: int | None) -> list[Instruction]:
    """The payments of a batch that one sum can stand for: all, those not stopped, or just one."""
    live = [each for each in batch if each.status not in ("rejected", "cancelled", "withdrawn")]
    alone = [each for each in batch if each.amount_minor == amount]
    choices: Iterable[list[Instruction]] = (live, batch, alone if len(alone) == 1 else [])
    return next((each for each in choices if sum(sent.amount_minor for sent in each) == amount), [])
