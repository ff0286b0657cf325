"""What banks have reported, as a book keeps it. Nothing here is inferred, and none is changed."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

Side = Literal["payer", "payee"]
StatusKind = Literal[
    "received", "executed", "name-mismatch", "rejected", "duplicate", "may-be-rejected"
]

# A fee that nothing else speaks for is at most one part in so many of its payment.
_FEE_SHARE = 20


class BankEntry(NamedTuple):
    """A booked entry, as one report shows it. `amount_minor` is negative for a debit.

    `report` is a digest of the statement, and `position` the entry's place in it. `form` is the
    kind of report, and `reference` the bank's own. `sender_id` is the id that the payer gave.
    """

    report: str
    position: int
    form: str
    day: dt.date
    value_day: dt.date
    amount_minor: int
    reference: str = ""
    has_day: bool = True
    is_return: bool = False
    sender_id: str = ""
    other_account: str = ""
    text: str = ""

    @property
    def key(self) -> tuple[str, int]:
        return self.report, self.position

    def without_details(self) -> "BankEntry":
        return self._replace(sender_id="", other_account="", text="")


class Sighting(NamedTuple):
    """An entry that is, or may be, a payment of the book's or its return.

    It is linked by the payment's own `id`, as the `sum` of its batch or file, or by its `amount`
    and day alone. A smaller credit that may have lost a `fee` bears only on the payee's cash.
    `side` is None on an account that is neither party's. `ordered_minor` is the size without
    charges. `transactions` is a sum's number of transactions, if the bank gives it. `runs` are
    those of the other payments that the entry may be. One that is linked by its amount has the
    `payers` of them all.
    """

    entry: BankEntry
    link: Literal["id", "sum", "amount", "fee"]
    side: Side | None
    is_back: bool
    ordered_minor: int
    event: int
    names_account: bool = False
    transactions: int = 0
    reason: str = ""
    runs: tuple[str, ...] = ()
    payers: tuple[str, ...] = ()

    @property
    def is_shared(self) -> bool:
        """Whether the entry has to be placed among the payments that it may be."""
        return self.link in ("sum", "amount")


class BankStatus(NamedTuple):
    """What a status report says of a payment, or of its whole batch or file.

    `may-be-rejected` is a rejection whose extent the report leaves open. `message_id` is the file
    that the bank names, and `name` the id of what the status is about.
    """

    kind: StatusKind
    name: str
    message_id: str
    day: dt.date
    reason: str
    event: int
    runs: tuple[str, ...] = ()


class CashMove(NamedTuple):
    """What the book's cash has for one side of a payment on one day."""

    side: Side
    day: dt.date
    amount_minor: int


class Span(NamedTuple):
    """Days of an account that statements cover, with the balances before and after them.

    It `is_closed` unless it ends between two pages. `entries` counts the booked ones.
    """

    account: str
    first: dt.date
    last: dt.date
    opening_minor: int
    closing_minor: int
    entries: int = 0
    is_closed: bool = True


class OtherPayment(NamedTuple):
    """A transfer between the book's parties that it did not send. An unknown party is empty.

    `alike` are the invoices of its amount that the book had when it was reported, and `since` is
    the book's version a few loads before that. It `is_net` if its text is that of a net transfer.
    """

    id: str
    payer: str
    payee: str
    currency: str
    amount_minor: int
    day: dt.date
    sender_id: str = ""
    has_our_form: bool = False
    is_return: bool = False
    is_net: bool = False
    text: str = ""
    alike: tuple[str, ...] = ()
    since: int = 0


def other_side(side: Side) -> Side:
    return "payee" if side == "payer" else "payer"


def is_less_fee(received: int, ordered: int, *, is_from_payer: bool | None = None) -> bool:
    """Whether a credit may be what a fee has left. From an unknown account, that must be most."""
    share = 2 if is_from_payer else _FEE_SHARE
    return is_from_payer is not False and 0 < (ordered - received) * share <= ordered


def same_entries(entries: Iterable[BankEntry]) -> list[list[BankEntry]]:
    """Group reports of equal entries by their booking day. The caller has grouped them by amount.

    An entry with no booking day joins one of its value day in another kind of report.
    """
    entries = sorted(entries)
    by_day = defaultdict(list)
    for entry in entries:
        dated = (
            other.day
            for other in entries
            if other.has_day and other.form != entry.form and other.value_day == entry.value_day
        )
        by_day[entry.day if entry.has_day else min(dated, default=entry.day)].append(entry)
    return [by_day[day] for day in sorted(by_day)]


def equal_entries(entries: Iterable[BankEntry]) -> Iterator[list[BankEntry]]:
    """Group reports of entries by their amount and booking day."""
    by_amount = defaultdict(list)
    for entry in entries:
        by_amount[entry.amount_minor].append(entry)
    for equal in by_amount.values():
        yield from same_entries(equal)


def counted_once(same: Sequence[BankEntry]) -> list[BankEntry]:
    """The distinct entries among equal ones of a day, however many reports have each.

    Two entries are distinct if one report has both, or if reports of one kind give them different
    references. A bank may use other references in another kind of report.
    """
    if len(same) == 1:
        return list(same)
    by_report: dict[str, list[BankEntry]] = defaultdict(list)
    by_form: dict[str, dict[str, BankEntry]] = defaultdict(dict)
    for entry in same:
        by_report[entry.report].append(entry)
        if entry.reference:
            by_form[entry.form].setdefault(entry.reference, entry)
    readings = [*by_report.values(), *(list(named.values()) for named in by_form.values())]
    return max(readings, key=lambda reading: (len(reading), reading[0].has_day))


def may_be_more(same: Sequence[BankEntry]) -> bool:
    """Whether notifications with no references may each show an entry of their own."""
    are_unnamed = all(entry.form == "camt.054" and not entry.reference for entry in same)
    return are_unnamed and len(same) > len(counted_once(same))
