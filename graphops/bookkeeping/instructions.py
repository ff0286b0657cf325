"""Turning planned payments into instructions, and instructions into bank files."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from hashlib import sha256
from itertools import count
from types import MappingProxyType
from typing import NamedTuple, cast

from graphops.bank.accounts import Account, Accounts
from graphops.bank.earlier_files import Routing
from graphops.bank.pain001 import Order, PainVersion, legacy_orders, order_xml, orders_of
from graphops.bank.transfers import (
    Transfer,
    bank_amount,
    end_to_end_id,
    net_reference,
    remittance_text,
)
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    Instruction,
    PlannedPayment,
    PlanRecord,
    Slot,
)
from graphops.errors import InputError

_account = lru_cache(maxsize=4096)(Account.from_json)


class Destination(NamedTuple):
    """Where bank files go. `is_free` says whether a name in `folder` may take a message id.

    `is_waiting` says whether that message is there under that name, and has not been collected.
    `earlier` is how the files that graph schema 1 left in the folder route each payment.
    """

    accounts: Accounts
    version: PainVersion
    folder: str
    is_free: Callable[[str, str], bool] = lambda name, message_id: True
    is_waiting: Callable[[str, str], bool] = lambda name, message_id: False
    earlier: Mapping[str, Routing] = MappingProxyType({})


class BankFile(NamedTuple):
    """A file as it should be. `content` is None for one that must no longer be there."""

    folder: str
    name: str
    message_id: str
    content: bytes | None


def instructions_of(book: Book, run_id: str) -> dict[Slot, Instruction]:
    """The run's instruction for each slot: the latest, where one was sent again."""
    mine = (sent for sent in book.instructions.where("run_id", run_id) if sent.role != "netted")
    ended = ("cancelled", "rejected", "returned", "withdrawn")
    ordered = sorted(mine, key=lambda sent: (sent.status not in ended, sent.release))
    return {sent.slot: sent for sent in ordered}


def new_instruction(book: Book, plan: PlanRecord, planned: PlannedPayment) -> Instruction:
    """A draft under an id that no other payment of the book was sent with.

    It takes over the id of an equal draft that was withdrawn, so that a bank would refuse the
    second of the two files.
    """
    day, invoices = plan.dates[planned.period - 1], [name for name, _ in planned.shares]
    if planned.role in TRANSFER_ROLES:
        return new_transfer(book, plan.id, planned, day)
    amount = Decimal(planned.amount_minor)
    if plan.has_legacy_ids:
        with suppress(InputError):
            amount = _amount(book, planned)
    for attempt in count():
        salt = "" if plan.has_legacy_ids and not attempt else f"{attempt} {book.name}"
        name = end_to_end_id(day, *planned.pair, amount, invoices, salt)
        taken = _of_day(book, day, name)
        if not taken or taken.status == "withdrawn" or not book.runs[plan.id].is_latest:
            break
    place = plan.id, planned.period, day
    draft = Instruction(name, *planned.pair, planned.amount_minor, "draft", *place, planned.shares)
    numbers = [plan.numbers.get(invoice_id, invoice_id) for invoice_id in invoices]
    text, reference = remittance_text(numbers), plan.slot_of(planned)[2]
    return draft._replace(remittance=text, reference=reference, written=_written(book, name))


def _of_day(book: Book, day: dt.date, name: str) -> Instruction | None:
    """An id is a digest of its payment's day, among other things."""
    return book.instructions.get_among("date", day, name)


def _written(book: Book, name: str) -> tuple[str, ...]:
    """The files that a withdrawn draft of this id was in. One of them may have been sent."""
    withdrawn = book.instructions.get(name)
    return withdrawn.written if withdrawn and withdrawn.status == "withdrawn" else ()


def new_transfer(book: Book, run_id: str, planned: PlannedPayment, day: dt.date) -> Instruction:
    """A draft of a transfer. With no invoices, its run and period tell it from an equal one."""
    about = day, *planned.pair, _amount(book, planned), [run_id, str(planned.period)]
    names = (end_to_end_id(*about, f"{attempt} {book.name}") for attempt in count())
    name = next(
        candidate
        for candidate in names
        if not (taken := _of_day(book, day, candidate)) or taken.status == "withdrawn"
    )
    draft = Instruction(
        name, *planned.pair, planned.amount_minor, "draft", run_id, planned.period, day, ()
    )
    remittance = net_reference(day)
    return draft._replace(role=planned.role, remittance=remittance, written=_written(book, name))


def _amount(book: Book, payment: PlannedPayment | Instruction) -> Decimal:
    currency = payment.currency
    return bank_amount(payment.amount_minor, book.decimals[currency], currency, payment.debtor)


def with_accounts(instruction: Instruction, accounts: Accounts) -> Instruction:
    return instruction._replace(
        payer_account=accounts.of(instruction.debtor, instruction.currency).to_json(),
        payee_account=accounts.of(instruction.creditor, instruction.currency).to_json(),
    )


def has_other_accounts(instruction: Instruction, accounts: Accounts) -> bool:
    """Whether an account has been corrected since the instruction was written."""
    written = instruction.payer_account, instruction.payee_account
    try:
        now = [accounts.of(party, instruction.currency) for party in instruction.pair[:2]]
    except KeyError:
        return False
    return all(written) and [_account(text) for text in written] != now


def transfer_of(book: Book, instruction: Instruction) -> Transfer:
    return Transfer(
        instruction.id,
        instruction.date,
        instruction.debtor,
        _account(instruction.payer_account),
        _account(instruction.payee_account),
        instruction.currency,
        _amount(book, instruction),
        instruction.remittance,
        instruction.creditor,
        instruction.reference,
    )


def put_in_files(
    book: Book, instructions: Sequence[Instruction], to: Destination, *, legacy_ids: bool = False
) -> list[Instruction]:
    """Give the instructions their accounts, and a file for each payer, day and scheme."""
    by_id = {sent.id: with_accounts(sent, to.accounts) for sent in instructions}
    # A file's name starts with its day.
    of_days = book.instructions.among("date", (sent.date for sent in instructions))
    others = (sent for sent in of_days if sent.id not in by_id)
    names = {
        sent.file: sent.message_id
        for sent in others
        if sent.folder == to.folder and sent.status not in ("withdrawn", "cancelled")
    }
    transfers = [transfer_of(book, sent) for sent in by_id.values()]
    for order in legacy_orders(transfers, to.earlier) if legacy_ids else orders_of(transfers):
        stem, message_id = order.file_name.removesuffix(".xml"), order.message_id
        name = next(
            candidate
            for candidate in (f"{stem}-{n}.xml" if n > 1 else order.file_name for n in count(1))
            if names.get(candidate, message_id) == message_id and to.is_free(candidate, message_id)
        )
        names[name] = message_id
        for transfer, batch_id in zip(order.transfers, order.batch_ids, strict=True):
            by_id[transfer.end_to_end_id] = by_id[transfer.end_to_end_id]._replace(
                message_id=message_id,
                batch_id=batch_id,
                folder=to.folder,
                file=name,
                file_version=to.version,
                file_form=int(not order.is_of_first_form),
                written_at=book.event.at,
            )
    return list(by_id.values())


def bank_files(book: Book, instructions: Iterable[Instruction]) -> list[BankFile]:
    """The files that hold these instructions, each without what was cancelled.

    A file keeps its message id when it loses a payment, so that a bank which has had it whole
    refuses it.
    """
    wanted = {sent.message_id: sent for sent in instructions if sent.message_id}
    members = defaultdict(list)
    for sent in book.instructions.among("message_id", wanted):
        if first := wanted.get(sent.message_id):
            # A release leaves out the drafts that it withdraws. A superseded plan keeps its own.
            is_dropped = sent.status == "withdrawn" and first.status != "withdrawn"
            if sent.status != "cancelled" and not is_dropped:
                members[sent.message_id].append(sent)
    return [
        BankFile(first.folder, first.file, message_id, _content(book, members[message_id]))
        for message_id, first in wanted.items()
    ]


def note_written(book: Book, files: Sequence[BankFile], to: Destination | None = None) -> None:
    """Count each file as written, unless it only takes the place of itself in the folder.

    A bank may get every copy that has left the folder, and reject all but the first.
    """
    sums = ((file.name, sha256(file.content).hexdigest()) for file in files if file.content)
    book.event = book.event._replace(files=tuple(sums))
    new = {
        file.message_id
        for file in files
        if file.content and not (to and to.is_waiting(file.name, file.message_id))
    }
    for sent in book.instructions.among("message_id", new):
        # Graph schema 2 did not count, so a file of an earlier event was written at least once.
        earlier = sent.written or (sent.message_id,) * (sent.written_at != book.event.at)
        book.put_instruction(sent._replace(written=(*earlier, sent.message_id)))


def _content(book: Book, members: list[Instruction]) -> bytes | None:
    if not members:
        return None
    first, transfers = members[0], tuple(transfer_of(book, sent) for sent in members)
    batch_ids = tuple(sent.batch_id for sent in members)
    order = Order(first.file, first.message_id, transfers, batch_ids, not first.file_form)
    written_at = dt.datetime.fromisoformat(first.written_at)
    return order_xml(order, cast(PainVersion, first.file_version), written_at)


def describe(book: Book, payment: Instruction | PlannedPayment) -> str:
    amount = book.money(payment.amount_minor, payment.currency)
    return f"{amount} from {payment.debtor!r} to {payment.creditor!r}"
