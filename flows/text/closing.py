"""Deals, and the files for the parties' accounts, in words."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from flows.outcomes.closing import DealPosition, Dealt, PartyTables
from flows.text.front_ends import FrontEnd
from flows.text.tables import aligned
from graphops.bookkeeping.closing_records import Deal
from graphops.messages import counted, printable
from graphops.money import format_money

_DEALS_LISTED = 20


def dealt_text(dealt: Dealt, front_end: FrontEnd) -> str:
    lines = [dealt_summary(dealt), *_listing(dealt.stored, dealt.position), *_needs(dealt.position)]
    lines += front_end.notes(dealt.change.remarks())
    if dealt.stored:
        event = dealt.change.event_id
        lines.append(f"This is {event}. {front_end.remedy('confirmed', id=event)}")
    return "\n".join(lines)


def dealt_summary(dealt: Dealt) -> str:
    gains: Counter[str] = Counter()
    for deal in dealt.stored:
        gains[deal.base] += deal.gain_minor
    decimals = dealt.position.decimals
    results = " and ".join(
        f"a {'loss' if gain < 0 else 'gain'} of {format_money(abs(gain), base, decimals)}"
        for base, gain in gains.items()
    )
    against = f", with {results} against the plan's rates" if results else ""
    known = f" {dealt.repeats:,} known before." if dealt.repeats else ""
    return f"Stored {counted(len(dealt.stored), 'deal')}{against}.{known}"


def position_text(position: DealPosition) -> str:
    count = f"The book has {counted(len(position.deals), 'deal')}."
    return "\n".join([count, *_listing(position.deals, position), *_needs(position)])


def surplus_text(position: DealPosition) -> str:
    amounts = [
        ("is left with " if amount > 0 else "lacks ")
        + format_money(abs(amount), code, position.decimals)
        for code, amount in sorted(position.surplus.items())
    ]
    text = f"Beside what its plan asks for, the centre {' and '.join(amounts)}."
    return (
        f"{text} Deal that too, or keep it for a plan that needs the opposite." if amounts else ""
    )


def _listing(deals: Sequence[Deal], position: DealPosition) -> list[str]:
    def money(currency: str, amount: int) -> str:
        return format_money(abs(amount), currency, position.decimals)

    def result(deal: Deal) -> tuple[str, str]:
        word = "reversed" if deal.reversed_by else "loss" if deal.gain_minor < 0 else "gain"
        return word, "" if deal.reversed_by else money(deal.base, deal.gain_minor)

    rows = (
        (deal.id, str(deal.date), "buys", money(*bought), "for", money(*sold), *result(deal))
        for deal in deals[:_DEALS_LISTED]
        for bought, sold in [deal.legs]
    )
    more = [f"  and {len(deals) - _DEALS_LISTED:,} more"] if deals[_DEALS_LISTED:] else []
    return [*_indented(rows, (False, False, False, True, False, True, False, True)), *more]


def _needs(position: DealPosition) -> list[str]:
    rows = (
        (
            str(need.date),
            need.side,
            format_money(need.amount_minor, need.currency, position.decimals),
        )
        for need in position.needs
    )
    lines = ["Still to be dealt:", *_indented(rows, (False, False, True))] if position.needs else []
    return [*lines, *filter(None, [surplus_text(position)])] or ["Nothing is left to deal."]


def _indented(rows: Iterable[Sequence[str]], numeric: Sequence[bool]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    return [f"  {line}" for line in aligned(cells, numeric)] if cells else []


def written_text(
    tables: PartyTables, folder: Path, paths: Sequence[Path], front_end: FrontEnd
) -> str:
    lines = counted(sum(map(len, tables.rows.values())), "line")
    wrote = f"Wrote {lines} in {counted(len(paths), 'file')} to {folder}."
    sentences = [wrote if paths else "There is nothing to write."]
    if others := len({*folder.glob("*.csv")} - {*paths}):
        sentences.append(f"The folder also has {counted(others, 'file')} from before.")
    if tables.last_event:
        sentences.append(front_end.remedy("since-event", id=tables.last_event))
    return " ".join(sentences)
