"""What a run shows in the Prefect UI: its summary, the liability per period, and who is short."""

import hashlib
import re

from prefect.artifacts import create_markdown_artifact

from flows.text.summary import summary_text
from graphops.money import format_grouped
from graphops.plan import Plan

MOST_SHORT_SHOWN = 100
_KEY_LETTERS = 40

Row = dict[str, str]


def show_plan(plan: Plan, book: str, query: str, *, what_if: bool) -> None:
    """Attach the plan's artifacts to the current run. Their keys keep a history for each book."""
    key = artifact_key(book) + ("-what-if" if what_if else "")
    pages = {
        "summary": ("Summary", f"{code_block(summary_text(plan))}\n\n{code_block(query)}"),
        "liability": ("Liability per period", _table(_liability_rows(plan))),
        "short": ("Who is short", _who_is_short(plan)),
    }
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
            "Currency": _inline_code(currency),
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
        {"Entity": _inline_code(row["entity"]), "Currency": _inline_code(row["currency"])}
        | {
            title: format_grouped(row[column], decimals[row["currency"]])
            for title, column in amounts.items()
        }
        for row in shown.to_dict("records")
    ]
    more = len(short) - len(shown)
    return _table(rows) + (f"\n\nAnd {more:,} more, with less unpaid." if more else "")


def _table(rows: list[Row]) -> str:
    if not rows:
        return "Nothing is owed."
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _inline_code(text: str) -> str:
    """A table cell that shows the text as typed. It is inline code, or Markdown would add links."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    # A bar is escaped with a backslash, which a backslash just before it would undo: split there.
    pieces = re.split(r"(?<=\\)(?=\|)", printable)
    return "\N{ZERO WIDTH SPACE}".join(
        f"{_fence(piece, 1)} {piece} {_fence(piece, 1)}".replace("|", r"\|") for piece in pieces
    )


def code_block(text: str) -> str:
    fence = _fence(text, 3)
    return f"{fence}\n{text}\n{fence}"


def _fence(text: str, shortest: int) -> str:
    """A run of backticks longer than any in the text, so that the text cannot end the code."""
    return "`" * max([shortest, *(len(run) + 1 for run in re.findall("`+", text))])
