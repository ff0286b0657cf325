"""What banks report, in one shape for camt.053, camt.054, pain.002 and MT940."""

import datetime as dt
from decimal import Decimal
from typing import NamedTuple


class Booking(NamedTuple):
    """One movement on an account: an entry, or one transaction of an itemised batch.

    `amount` is negative for a debit, and the bookings of an entry add up to it exactly.
    `instructed` is what the payer ordered, where the bank gives it, with charges or exchange left
    out. `is_return` marks a return or a reversal of the payment that the ids name. A batch that is
    not itemised has a `batch_id` or `message_id` and no `end_to_end_id`. What is not given is "".

    What a batch's transactions leave of their entry, such as a charge, is a booking with no ids.
    A transaction whose share cannot be told has the amount 0. `bank_reference` need not be unique.
    `customer_reference` is MT940's: the first 16 characters of an id that the payer gave.
    `transactions` counts those of a batch that is not itemised, and is 0 if that is unknown.
    Without `has_day` the bank gave no booking day, and `day` is the value day or the report's.
    """

    place: str
    amount: Decimal
    day: dt.date
    value_day: dt.date
    is_pending: bool = False
    is_return: bool = False
    end_to_end_id: str = ""
    batch_id: str = ""
    message_id: str = ""
    bank_reference: str = ""
    other_account: str = ""
    instructed: Decimal | None = None
    instructed_currency: str = ""
    reason: str = ""
    customer_reference: str = ""
    text: str = ""
    transactions: int = 0
    is_charge: bool = False
    has_day: bool = True


class Balance(NamedTuple):
    day: dt.date
    amount: Decimal


class Statement(NamedTuple):
    """One account in one currency. A notification, or a page before the last, has no closing.

    `faults` say why its balances cannot be trusted, such as that they do not add up. The pages
    of one file are joined. With `is_continued` the first page is in another file, and `opening` is
    the balance between two pages. `carried` is that balance if the last page is in another file.
    `entry_count` counts a batch once. `form` is the kind of report, such as camt.053.
    """

    id: str
    account: str
    currency: str
    bookings: tuple[Booking, ...]
    opening: Balance | None = None
    closing: Balance | None = None
    faults: tuple[str, ...] = ()
    is_continued: bool = False
    entry_count: int = 0
    form: str = ""
    carried: Balance | None = None


class Status(NamedTuple):
    """Of a payment; without `end_to_end_id`, of a batch; without `batch_id` too, of a file.

    With `is_duplicate` the bank refused a second copy, and may well execute the first.
    """

    place: str
    day: dt.date
    message_id: str
    batch_id: str = ""
    end_to_end_id: str = ""
    reason: str = ""
    is_duplicate: bool = False
    code: str = ""


class BankReport(NamedTuple):
    """One file. `notes` say what else it reports, such as that a file was accepted.

    A payment may be rejected both by its own id and with its batch or file. `doubts` are batches
    and files in which the bank may have rejected more payments than `rejections` name. `receipts`
    are all other statuses, each with its `code`: they show at least that the bank has the file.
    """

    source: str
    statements: tuple[Statement, ...] = ()
    rejections: tuple[Status, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[Status, ...] = ()
    receipts: tuple[Status, ...] = ()
