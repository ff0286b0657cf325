"""What a run shows in the Prefect UI: its plan, what is in flight, and the exceptions."""

import hashlib
import re
from collections.abc import Collection, Mapping

from prefect.artifacts import create_markdown_artifact

from flows.text.markdown import cell, code_block, table
from flows.text.outstanding import OVERDUE_REMEDY, Outstanding, totals_text
from flows.text.payments import amount_row
from flows.text.summary import summary_text
from graphops.bookkeeping.exceptions import choices, takes_amount
from graphops.bookkeeping.records import ExceptionRecord, Instruction
from graphops.messages import counted
from graphops.money import format_grouped
from graphops.plan import Plan

MOST_SHORT_SHOWN = 100
_MOST_ROWS = 1000
_KEY_LETTERS = 40
_NO_PAYMENT = "No payment is planned."

Row = dict[str, str]


def show_plan(plan: Plan, book: str, query: str, rest: Outstanding, *, what_if: bool) -> None:
    texts = summary_text(plan), rest.text(), "\n".join(rest.notes), query
    pages = {
        "summary": ("Summary", "\n\n".join(code_block(text) for text in texts if text)),
        "next-payments": ("Next payments", _waiting(rest) + _next_payments(plan)),
        "liability": ("Liability per period", table(_liability_rows(plan), "Nothing is owed.")),
        "short": ("Who is short", _who_is_short(plan)),
    }
    show(book, pages, what_if=what_if)


def show_no_plan(book: str, text: str, rest: Outstanding, *, what_if: bool) -> None:
    """Without these, the book's newest artifacts would be those of an old plan."""
    pages = {
        "summary": ("Summary", code_block(text)),
        "next-payments": ("Next payments", _waiting(rest) + _NO_PAYMENT),
    }
    show(book, pages, what_if=what_if)


def show_outstanding(book: str, outstanding: Outstanding, overdue: Collection[Instruction]) -> None:
    pages = {
        "in-flight": ("In flight", _waiting(outstanding) + _in_flight(outstanding, overdue)),
        "exceptions": ("Exceptions", _exceptions(outstanding)),
    }
    show(book, pages)


def show(book: str, pages: Mapping[str, tuple[str, str]], *, what_if: bool = False) -> None:
    """Attach pages of a title and Markdown to the current run. A key keeps the book's history."""
    key = artifact_key(book) + ("-what-if" if what_if else "")
    for name, (title, markdown) in pages.items():
        create_markdown_artifact(markdown, key=f"{key}-{name}", description=title)


def artifact_key(book: str) -> str:
    """The book's name in `[a-z0-9-]`, as Prefect needs. A digest keeps changed names apart."""
    letters = re.sub("[^a-z0-9]+", "-", book.lower())[:_KEY_LETTERS].strip("-")
    if letters == book:
        return book
    return f"{letters or 'book'}-{hashlib.sha256(book.encode()).hexdigest()[:8]}"


def _liability_rows(plan: Plan) -> list[Row]:
    labels = [("After set-off", ""), *((str(n), str(day)) for n, day in enumerate(plan.dates, 1))]
    return [
        {
            "Currency": cell(currency),
            "Period": period,
            "Date": day,
            "Paid": format_grouped(paid, summary.decimals),
            "Still owed": format_grouped(owed, summary.decimals),
        }
        for currency, summary in plan.currencies.items()
        for (period, day), paid, owed in zip(
            labels,
            (0, *summary.paid_by_period_minor),
            summary.liability_by_period_minor,
            strict=False,
        )
    ]


def _who_is_short(plan: Plan) -> str:
    short = plan.positions[plan.positions["unpaid_minor"] > 0]
    if short.empty:
        return "Nobody is short."
    largest_first = short.sort_values(
        ["currency", "unpaid_minor", "entity"], ascending=[True, False, True]
    )
    shown = largest_first.groupby("currency").head(MOST_SHORT_SHOWN)
    amounts = {"Unpaid": "unpaid_minor", "Cash": "cash_minor", "Net worth": "net_worth_minor"}
    decimals = plan.decimals
    rows = [
        {"Entity": cell(row["entity"]), "Currency": cell(row["currency"])}
        | {
            title: format_grouped(row[column], decimals[row["currency"]])
            for title, column in amounts.items()
        }
        for row in shown.to_dict("records")
    ]
    more = len(short) - len(shown)
    return table(rows) + (f"\n\nAnd {more:,} more, with less unpaid." if more else "")


def _next_payments(plan: Plan) -> str:
    """What the banks are to move first. Under net settlement, that is the transfers."""
    moves = plan.payments
    if plan.transfers is not None:
        moves = plan.transfers.rename(columns={"payer": "debtor", "payee": "creditor"})
    if moves.empty:
        return _NO_PAYMENT
    period = int(moves["period"].min())
    due = moves[moves["period"] == period]
    largest_first = due.sort_values(["amount_minor", "debtor"], ascending=[False, True])
    decimals = plan.decimals
    rows = [
        amount_row((row["debtor"], row["creditor"], row["currency"]), row["amount_minor"], decimals)
        for row in largest_first.head(_MOST_ROWS).to_dict("records")
    ]
    total = totals_text(zip(due["currency"], due["amount_minor"].tolist(), strict=True), decimals)
    day = plan.dates[period - 1]
    heading = f"Period {period}, on {day}: {total} in {counted(len(due), 'payment')}."
    return f"{code_block(heading)}\n\n{table(rows, total=len(due))}"


def _waiting(outstanding: Outstanding) -> str:
    """The transfers of open rounds that have yet to be released, to stand above another list."""
    waiting = outstanding.waiting_transfers()
    if not waiting:
        return ""
    rows = [
        amount_row(transfer.pair, transfer.amount_minor, outstanding.decimals) | {"Round": of.id}
        for of, transfer in waiting[:_MOST_ROWS]
    ]
    heading = "**Not released yet.** The next release sends those that are covered."
    return f"{heading}\n\n{table(rows, total=len(waiting))}\n\n---\n\n"


def _in_flight(outstanding: Outstanding, overdue: Collection[Instruction]) -> str:
    late = {each.id for each in overdue}
    oldest_first = sorted(outstanding.in_flight, key=lambda each: (each.date, each.pair))
    rows = [
        {"Date": f"{each.date} **overdue**" if each.id in late else str(each.date)}
        | amount_row(each.pair, each.in_flight_minor, outstanding.decimals)
        | {"Id": cell(each.id), "File": cell(each.file)}
        for each in oldest_first[:_MOST_ROWS]
    ]
    warning = f"**Overdue: {counted(len(late), 'payment')}.** {OVERDUE_REMEDY}\n\n" if late else ""
    return warning + table(rows, "Nothing is in flight.", total=len(oldest_first))


def _exceptions(outstanding: Outstanding) -> str:
    records = [each for each in outstanding.exceptions if isinstance(each, ExceptionRecord)]
    rows = [
        {
            "Id": each.id,
            "Kind": cell(each.kind),
            "Detail": cell(each.detail),
            "Decisions": _decisions(each),
        }
        for each in records[:_MOST_ROWS]
    ]
    return table(rows, "There is no exception.", total=len(records))


def _decisions(record: ExceptionRecord) -> str:
    options = [f"**{name}**: {meaning}." for name, meaning in choices(record).items()]
    if takes_amount(record):
        options.append("Or give the amount that is open.")
    return " ".join(options)
