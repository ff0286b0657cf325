"""What stands beside a plan: payments in flight, exceptions, and what the night had to say."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Self

import pandas as pd

from flows.text.front_ends import COMMAND_LINE, FrontEnd
from graphops.accounting import Doubt, Figure
from graphops.bookkeeping.exceptions import FROM_EXPORT, choices, takes_amount
from graphops.bookkeeping.records import ExceptionRecord, Instruction, PlannedPayment
from graphops.bookkeeping.round_records import Round
from graphops.files.write.escaping import inert_table
from graphops.instalments import stranded
from graphops.messages import Note, counted, printable
from graphops.money import format_minor, format_money
from graphops.verify import VerifiedPlan

_SIDES = ("payables", "receivables")
_FIGURE_COLUMNS = ("number", "currency", "amount", "invoice_date", "due_date", "pays")
EXCEPTION_COLUMNS = (
    "id",
    "kind",
    "debtor",
    "creditor",
    "currency",
    "amount",
    "detail",
    "decisions",
    "invoice",
    "since",
    *(f"{side}_{column}" for side in _SIDES for column in _FIGURE_COLUMNS),
)
OVERDUE_REMEDY = "Get the statement, confirm what was paid, or cancel what never went out."
_EXCEPTIONS_LISTED = 10

Row = dict[str, str]


@dataclass(frozen=True)
class Outstanding:
    """A book's exceptions, or with no book the reader's doubts. `notes` name withdrawn files.

    `unsent` has the transfers that each open round has yet to release. `matching` is the outcome
    of each row of the exports, if they were read for this plan.
    """

    decimals: Mapping[str, int] = field(default_factory=dict)
    exceptions: Sequence[ExceptionRecord | Doubt] = ()
    in_flight: Sequence[Instruction] = ()
    rounds: Sequence[Round] = ()
    unsent: Mapping[tuple[str, int], Sequence[PlannedPayment]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    matching: pd.DataFrame | None = field(default=None, compare=False)

    def with_notes(self, notes: Iterable[Note]) -> Self:
        """With more notes for the plan's files, which are the same from every front end."""
        return replace(self, notes=[*self.notes, *COMMAND_LINE.notes(notes)])

    def with_stranded(self, verified: VerifiedPlan) -> Self:
        """With what the plan's least transfer strands, unless a book has listed that already."""
        known = {each.detail for each in self.exceptions}
        if not (more := [each for each in stranded(verified) if each.detail not in known]):
            return self
        decimals = {**self.decimals, **verified.plan.decimals}
        return replace(self, decimals=decimals, exceptions=[*self.exceptions, *more])

    def outcome_counts(self) -> list[tuple[str, int]]:
        if self.matching is None:
            return []
        return [(str(name), rows) for name, rows in self.matching["outcome"].value_counts().items()]

    def differences_by_party(self) -> dict[str, list[str]]:
        """What each party should hear about the exports' rows for its own debts and claims."""
        details = defaultdict(list)
        for each in self.exceptions:
            if each.debtor and (isinstance(each, Doubt) or each.kind.startswith(FROM_EXPORT)):
                details[each.debtor].append(each.detail)
                details[each.creditor].append(each.detail)
        return details

    def largest_first(self) -> list[ExceptionRecord | Doubt]:
        """The exceptions by their amounts in major units, whatever their currencies."""

        def size(item: ExceptionRecord | Doubt) -> Decimal:
            return Decimal(item.amount_minor).scaleb(-self.decimals.get(item.currency, 0))

        return sorted(self.exceptions, key=size, reverse=True)

    def exception_rows(self) -> list[Row]:
        rows = (self._exception_cells(each) for each in self.largest_first())
        return [dict(zip(EXCEPTION_COLUMNS, cells, strict=True)) for cells in rows]

    def exception_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.exception_rows(), columns=list(EXCEPTION_COLUMNS))

    def exception_sheet(self) -> pd.DataFrame:
        """The table for a spreadsheet, which must run none of its text."""
        typed = ("debtor", "creditor", "currency", "detail", "invoice", "number")
        return inert_table(
            self.exception_table(), tuple(x for x in EXCEPTION_COLUMNS if x.endswith(typed))
        )

    def waiting_transfers(self) -> list[tuple[Round, PlannedPayment]]:
        """The transfers that are in no plan and not yet in flight, each with its round."""
        return [(of, transfer) for of in self.rounds for transfer in self.unsent.get(of.key, ())]

    def waiting_rows(self) -> list[Row]:
        return [
            {
                "date": of.date.isoformat(),
                "debtor": transfer.debtor,
                "creditor": transfer.creditor,
                "currency": transfer.currency,
                "amount": format_minor(transfer.amount_minor, self.decimals[transfer.currency]),
            }
            for of, transfer in self.waiting_transfers()
        ]

    def in_flight_rows(self) -> list[Row]:
        return [
            {
                "id": each.id,
                "date": each.date.isoformat(),
                "debtor": each.debtor,
                "creditor": each.creditor,
                "currency": each.currency,
                "amount": format_minor(each.in_flight_minor, self.decimals[each.currency]),
                "file": each.file,
            }
            for each in sorted(self.in_flight, key=lambda each: (each.date, each.pair))
        ]

    def text(self, front_end: FrontEnd = COMMAND_LINE) -> str:
        """A few lines for a terminal or a message, or nothing if nothing is outstanding."""
        lines = []
        if self.in_flight:
            amounts = ((each.currency, each.in_flight_minor) for each in self.in_flight)
            lines.append(
                f"In flight, and left out of the plan: {totals_text(amounts, self.decimals)} in "
                f"{counted(len(self.in_flight), 'payment')}."
            )
        for each in self.rounds:
            waiting = counted(len(each.unsettled()), "transfer")
            remedy = front_end.remedy("round-waits")
            lines.append(
                f"The round {each.id} of {each.date} waits for {waiting}. {remedy}"
                if each.status == "open"
                else f"The round {each.id} has failed, and waits for what is still in flight."
            )
        if unsent := [(x.currency, x.amount_minor) for _, x in self.waiting_transfers()]:
            total = totals_text(unsent, self.decimals)
            lines.append(f"Not released yet: {total} in {counted(len(unsent), 'transfer')}.")
        if self.exceptions:
            lines.append(f"{counted(len(self.exceptions), 'exception')} for a person:")
            rows = self.exception_rows()
            shown = (f"{row['id']} {row['detail']}".strip() for row in rows[:_EXCEPTIONS_LISTED])
            lines += [f"  {printable(line)}" for line in shown]
            if more := len(rows[_EXCEPTIONS_LISTED:]):
                lines.append(f"  and {more:,} more")
        return "\n".join(lines)

    def _exception_cells(self, item: ExceptionRecord | Doubt) -> tuple[str, ...]:
        name, since, decisions = "", "", []
        if isinstance(item, ExceptionRecord):
            name, since, decisions = item.id, item.raised_at[:10], list(choices(item))
            if takes_amount(item):
                decisions.append("amount")
        figures = {figure.side: figure for figure in item.figures}
        sides = (cell for side in _SIDES for cell in _figure_cells(figures.get(side)))
        has_amount = item.currency in self.decimals
        amount = format_minor(item.amount_minor, self.decimals[item.currency]) if has_amount else ""
        pair = item.debtor, item.creditor, item.currency
        about = amount, item.detail, " ".join(decisions), item.invoice, since
        return name, item.kind, *pair, *about, *sides


def _figure_cells(figure: Figure | None) -> Iterator[str]:
    for column in _FIGURE_COLUMNS:
        value = getattr(figure, column) if figure and (figure.is_listed or column == "pays") else ""
        yield f"{value:f}" if isinstance(value, Decimal) else str(value or "")


NOTHING_OUTSTANDING = Outstanding()


def totals_text(amounts: Iterable[tuple[str, int]], decimals: Mapping[str, int]) -> str:
    """The sum in each currency, from pairs of a currency and an amount in minor units."""
    totals: Counter[str] = Counter()
    for currency, amount in amounts:
        totals[currency] += amount
    return " and ".join(
        printable(format_money(totals[code], code, decimals)) for code in sorted(totals)
    )
