"""The check before a release: paying again needs proof that the earlier payment failed."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from itertools import takewhile

from graphops.bank.accounts import Accounts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import (
    POSSIBLE_DUPLICATE,
    REPEATED_FAILURE,
    WRITE_OFF,
    about_invoice,
)
from graphops.bookkeeping.instructions import describe
from graphops.bookkeeping.paid_before import Namesakes, Past, Settlements, is_same_account
from graphops.bookkeeping.records import (
    FAILED,
    WITHDRAWN,
    ExceptionRecord,
    Instruction,
    Invoice,
    Pair,
    PlannedPayment,
    PlanRecord,
)

PastReader = Callable[[Collection[str]], Past]
_FAILURES_BEFORE_ASKING = 2


class ReleaseCheck:
    """Checks the plan's set-offs, unless they are booked, and its payments of some periods.

    `held` are the invoices that it has found paid already, and has put on hold. `retried` has the
    last failed attempt of each pair's payment that it lets through.
    """

    def __init__(
        self,
        book: Book,
        plan: PlanRecord,
        periods: Collection[int],
        accounts: Accounts | None,
        read_past: PastReader,
    ) -> None:
        self.held: set[str] = set()
        self.retried: dict[Pair, Instruction] = {}
        self._book, self._plan, self._accounts = book, plan, accounts
        set_offs = () if book.runs[plan.id].set_off_confirmed else plan.set_offs
        self._set_off = {name: amount for name, _, amount in set_offs}
        going = Counter(self._set_off)
        for planned in (*plan.payments, *plan.netted):
            for name, share in planned.shares if planned.period in periods else ():
                going[name] += share
        book.invoices.read_keys(going)
        invoices = list(filter(None, map(book.invoices.get, going)))
        book.invoices.read("number", (number for invoice in invoices for number in invoice.numbers))
        # It picks out those with these numbers, so what else has been read does not matter.
        namesakes = Namesakes(invoices, book.invoices.in_memory())
        self._past = Settlements(read_past({*going, *namesakes.ids()}), book.events, accounts)
        written_off = _write_offs(book)
        for invoice in invoices:
            settled = self._past.on_number(invoice, namesakes.of(invoice))
            if invoice.id in written_off:
                settled[invoice.id] = settled.get(invoice.id, 0) + written_off[invoice.id]
            room = invoice.amount_minor + max(invoice.allowed_minor, 0) - sum(settled.values())
            # No more than is payable would go out, whatever was planned.
            is_too_much = min(going[invoice.id], invoice.payable_minor) > max(room, 0)
            # A set-off is booked even for an invoice that has left the export since the plan.
            dropped = -sum(x.amount_minor for x in invoice.unexplained if x.key == WITHDRAWN)
            if is_too_much or self._set_off.get(invoice.id, 0) > max(room + dropped, 0):
                self._hold(invoice, settled, invoice.payable_minor - room)

    def _hold(self, invoice: Invoice, settled: dict[str, int], excess: int) -> None:
        """The exception's amount is the `excess`, were all that is payable paid."""
        book, currency = self._book, invoice.currency
        others = (book.invoices[name] for name in settled if name != invoice.id)
        pairs = sorted({f"{other.debtor!r} and {other.creditor!r}" for other in others})
        detail = (
            f"is for {book.money(invoice.amount_minor, currency)}, and has "
            f"{book.money(invoice.payable_minor, currency)} to pay. But "
            f"{book.money(sum(settled.values()), currency)} has been settled or sent on that number"
            f"{' between ' * bool(pairs)}{'; '.join(pairs)}, and nothing shows that it failed."
        )
        record = about_invoice(POSSIBLE_DUPLICATE, invoice, detail)
        if not book.open_exception(POSSIBLE_DUPLICATE, invoice.id):
            # No earlier answer covers this, so the event makes it a new question.
            book.raise_exception(record._replace(amount_minor=excess), book.event.number)
        self.held.add(invoice.id)

    def holds_any(self, shares: Iterable[tuple[str, int]]) -> bool:
        return any(name in self.held for name, _ in shares)

    @property
    def stops_set_offs(self) -> bool:
        """Set-offs balance only together, and the plan's payments count on them."""
        return not self.held.isdisjoint(self._set_off)

    def obstacle(self, planned: PlannedPayment) -> str:
        """Why the payment is not tried again, if it is not. Notes a last attempt that failed."""
        book, subject = self._book, repr(planned.pair) + self._plan.slot_of(planned)[2]
        attempts = self._past.attempts(name for name, _ in planned.shares)
        failures = list(takewhile(lambda sent: sent.status in FAILED, attempts))
        alike = [sent for sent in failures if self._goes_to_present_account(sent)]
        if len(alike) >= _FAILURES_BEFORE_ASKING:
            detail = (
                f"The payment of {describe(book, planned)} has failed {len(alike)} times to the "
                f"same account: {'; '.join(map(failure_text, alike))}."
            )
            about = *planned.pair, planned.amount_minor
            names = tuple(sent.id for sent in alike)
            record = ExceptionRecord("", REPEATED_FAILURE, subject, detail, *about, (), names)
            if book.raise_exception(record, names).status == "open":
                return "it has failed twice to this account"
        elif failures:
            book.clear_exception(REPEATED_FAILURE, subject)
        if failures:
            self.retried[planned.pair] = failures[0]
            last = failure_text(failures[0])
            book.note(f"The payment of {describe(book, planned)} is tried again: {last}.")
        return ""

    def _goes_to_present_account(self, sent: Instruction) -> bool:
        listed = self._accounts.by_holder if self._accounts else {}
        account = listed.get((sent.creditor, sent.currency)) or listed.get((sent.creditor, ""))
        return is_same_account(sent.payee_account, account) if account else True


def _write_offs(book: Book) -> Counter[str]:
    """By invoice. A namesake's do not count, since that may be how a copy was got rid of."""
    amounts: Counter[str] = Counter()
    for record in book.exceptions.values():
        if (record.kind, record.status) == (WRITE_OFF, "resolved"):
            amounts[record.invoice] += record.amount_minor
    return amounts


def failure_text(sent: Instruction) -> str:
    reason = f" ({sent.reason})" if sent.reason else ""
    return f"{sent.id} of {sent.date} was {sent.status}{reason}"
