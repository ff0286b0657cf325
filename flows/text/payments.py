"""What a release, a cancellation or a reversal did, in words."""

from collections.abc import Mapping, Sequence

from flows.text.front_ends import COMMAND_LINE
from flows.text.markdown import cell
from flows.text.outstanding import totals_text
from flows.text.tables import aligned
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.instructions import describe
from graphops.bookkeeping.records import Instruction, Pair
from graphops.bookkeeping.reversal import Reversal
from graphops.messages import counted, printable
from graphops.money import format_grouped
from graphops.store.book.changing import remarks
from graphops.store.payments.release import Released

_PAYMENTS_LISTED = 20


def release_text(released: Released, *, dry_run: bool) -> str:
    """A dry run lists every payment, since someone is about to approve them."""
    book, done = released.book, released.release
    verb = "Would release" if dry_run else "Released"
    lines = [f"Run {done.run_id}, period {done.period}, for {released.day}."]
    if done.set_offs:
        lines.append(
            f"{'Would book' if dry_run else 'Booked'} {counted(done.set_offs, 'set-off')}."
        )
    if done.netted:
        lines.append(
            f"Reserves {counted(done.netted, 'debt')}, until the period's transfers have settled."
        )
    lines.append(
        f"{verb} {sum_text(book, done.sent)}." if done.sent else "No new payment to release."
    )
    lines += _listing(book, done.sent, None if dry_run else _PAYMENTS_LISTED)
    if done.sent_before:
        lines.append(f"Released before, and still in flight: {sum_text(book, done.sent_before)}.")
    if done.kept_back:
        lines.append(f"Kept back {counted(len(done.kept_back), 'payment')}:")
        lines += [f"  {describe(book, each)}: {reason}." for each, reason in done.kept_back]
    if released.paths:
        lines.append(
            f"Wrote {counted(len(released.paths), 'bank file')} to {released.paths[0].parent}."
        )
    elif done.sent and not done.files:
        lines.append(
            "There are no accounts for bank files, so the payments are to be made by hand."
        )
    lines += COMMAND_LINE.notes(remarks(book))
    if done.sent and not dry_run:
        lines.append(
            f"This is {book.event.id}. If it never goes out: `clearing cancel {book.event.id}`."
        )
    return "\n".join(lines)


def cancellation_text(book: Book, cancelled: Sequence[Instruction]) -> str:
    first = (
        f"Cancelled {sum_text(book, cancelled)}." if cancelled else "Nothing was left to cancel."
    )
    return "\n".join(
        [first, *_listing(book, cancelled, _PAYMENTS_LISTED), *COMMAND_LINE.notes(remarks(book))]
    )


def reversal_text(book: Book, reversal: Reversal) -> str:
    if not reversal.payments and not reversal.set_offs:
        return "\n".join(
            ["No payment or set-off was left to reverse.", *COMMAND_LINE.notes(remarks(book))]
        )
    amounts = ((each.currency, -each.amount_minor) for each in reversal.payments)
    total = f" of {totals_text(amounts, book.decimals)}" if reversal.payments else ""
    first = (
        f"Reversed {counted(len(reversal.payments), 'payment')}{total}, and "
        f"{counted(reversal.set_offs, 'set-off')}. This is {book.event.id}."
    )
    return "\n".join([first, *COMMAND_LINE.notes(remarks(book))])


def sum_text(book: Book, payments: Sequence[Instruction]) -> str:
    amounts = ((each.currency, each.amount_minor - each.settled_minor) for each in payments)
    return f"{totals_text(amounts, book.decimals)} in {counted(len(payments), 'payment')}"


def amount_row(pair: Pair, amount_minor: int, decimals: Mapping[str, int]) -> dict[str, str]:
    """The cells of a Markdown table for a payment or a set-off."""
    debtor, creditor, currency = pair
    amount = f"{format_grouped(amount_minor, decimals[currency])} {cell(currency)}"
    # The amount comes first, where a narrow window cannot cut off its last digits.
    return {"Amount": amount, "Debtor": cell(debtor), "Creditor": cell(creditor)}


def _listing(book: Book, payments: Sequence[Instruction], most: int | None) -> list[str]:
    ordered = sorted(payments, key=lambda each: each.pair)
    rows = [
        (each.id, each.debtor, "->", each.creditor, book.money(each.amount_minor, each.currency))
        for each in ordered[:most]
    ]
    cells = [[printable(text) for text in row] for row in rows]
    lines = aligned(cells, numeric=(False, False, False, False, True))
    if more := len(ordered) - len(rows):
        lines.append(f"and {more:,} more")
    return [f"  {line}" for line in lines]
