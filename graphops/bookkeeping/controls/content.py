"""What a request fixes, and what its approvers should know about that."""

from collections import Counter
from collections.abc import Iterable, Sequence

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.control_records import AccountChange, RequestContent, RequestedPayment
from graphops.bookkeeping.instructions import Destination, describe
from graphops.bookkeeping.records import FAILED, Holder, Instruction, Pair, PlanRecord
from graphops.bookkeeping.release import Release
from graphops.bookkeeping.release_check import failure_text


def content_of(plan: PlanRecord, done: Release, to: Destination | None) -> RequestContent:
    """All that the release sends and books. A file that only replaces itself sends nothing."""
    written = {file.message_id for file in done.files if file.content}
    again = [
        sent
        for sent in done.sent_before
        if to and sent.message_id in written and not to.is_waiting(sent.file, sent.message_id)
    ]
    payments = [
        *(_requested(sent, is_written_again=False) for sent in done.sent),
        *(_requested(sent, is_written_again=True) for sent in again),
    ]
    set_offs = plan.set_offs if done.set_offs else ()
    netted = [debt for debt in plan.netted if debt.period == done.period] if done.netted else []
    shares = [*(sent.shares for sent in (*done.sent, *again)), *(debt.shares for debt in netted)]
    invoices = {name for name, _, _ in set_offs} | {name for own in shares for name, _ in own}
    return RequestContent(
        "",
        tuple(sorted(payments, key=lambda payment: (payment.debtor, payment.creditor, payment.id))),
        _totals((pair[2], amount) for _, pair, amount in set_offs),
        _totals((debt.currency, debt.amount_minor) for debt in netted),
        tuple(sorted(invoices)),
        f"{to.folder}, as pain.001.001.{to.version}" if to else "",
    )


def is_empty(content: RequestContent) -> bool:
    return not (content.payments or content.set_offs or content.netted)


def difference(asked: RequestContent, now: RequestContent) -> str:
    """The first way in which a release would not be what was asked for, if there is one."""
    old, new = (
        {(sent.debtor, sent.creditor, sent.currency, sent.id): sent for sent in content.payments}
        for content in (asked, now)
    )
    for key in sorted(old.keys() | new.keys(), key=lambda key: (key not in old, key)):
        payment = f"The payment from {key[0]!r} to {key[1]!r}"
        if key not in new:
            return f"{payment} can no longer be sent as it was asked for."
        if key not in old:
            return f"{payment} was not asked for."
        if old[key].payer_account != new[key].payer_account:
            return f"The account of {key[0]!r} has changed."
        if old[key].payee_account != new[key].payee_account:
            return f"The account of {key[1]!r} has changed."
        if old[key] != new[key]:
            return f"{payment} has another text or file."
    if (asked.set_offs, asked.netted, asked.invoices) != (now.set_offs, now.netted, now.invoices):
        return "Other invoices would be set off or netted."
    return "The files would go elsewhere." if asked.destination != now.destination else ""


def with_advice(
    book: Book, content: RequestContent, done: Release, earlier: Sequence[Instruction]
) -> RequestContent:
    """Add what approvers should look at. `earlier` has the parties' last payments of each pair."""
    last_used: dict[Holder, str] = {}
    last_tried: dict[Holder, str] = {}
    last_sent: dict[Pair, Instruction] = {}
    for sent in sorted(earlier, key=lambda sent: (sent.date, sent.release)):
        last_sent[sent.pair] = sent
        known = last_used if sent.status in ("released", "settled") else last_tried
        if sent.payee_account:
            known[sent.holder("payer")] = sent.payer_account
            known[sent.holder("payee")] = sent.payee_account
    accounts = {
        holder: account
        for sent in content.payments
        for holder, account in (
            ((sent.debtor, sent.currency), sent.payer_account),
            ((sent.creditor, sent.currency), sent.payee_account),
        )
    }
    # An account that only failed is no known one, but its correction must show as a change.
    tried = {holder: old for holder, old in last_tried.items() if old != accounts.get(holder)}
    old_accounts = tried | last_used
    changes = (
        AccountChange(*holder, old_accounts.get(holder, ""), account)
        for holder, account in sorted(accounts.items())
        if account and account != last_used.get(holder)
    )
    # A transfer has no invoices by which the check at release could know its earlier attempts.
    ended = (*FAILED, "cancelled")
    failed = {pair: sent for pair, sent in last_sent.items() if sent.status in ended} | done.retried
    retries = (
        f"{describe(book, sent)}: {failure_text(failed[sent.pair])}"
        for sent in done.sent
        if sent.pair in failed
    )
    return content._replace(
        account_changes=tuple(changes),
        retries=tuple(retries),
        kept_back=tuple(f"{describe(book, planned)}: {why}" for planned, why in done.kept_back),
    )


def _requested(sent: Instruction, *, is_written_again: bool) -> RequestedPayment:
    fields = (getattr(sent, name) for name in RequestedPayment._fields[:-1])
    return RequestedPayment._make((*fields, is_written_again))


def _totals(amounts: Iterable[tuple[str, int]]) -> tuple[tuple[str, int, int], ...]:
    counts, sums = Counter[str](), Counter[str]()
    for currency, amount in amounts:
        counts[currency] += 1
        sums[currency] += amount
    return tuple((currency, counts[currency], sums[currency]) for currency in sorted(counts))
