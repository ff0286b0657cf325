"""A ranking for each currency, and the text that shows it."""

from dataclasses import dataclass

import pandas as pd

from flows.text.tables import aligned
from graphops.messages import counted, printable
from graphops.money import format_grouped
from graphops.ranking import Ranking

_HEADER = ("rank", "party", "harm", "debtrank", "brings down", "owes")


@dataclass(frozen=True, eq=False)
class CurrencyRanking:
    """One currency's `parties`, the most harmful first, and `remarks` on how to read them."""

    currency: str
    decimals: int
    parties: pd.DataFrame
    heading: str
    remarks: list[str]


def ranking_by_currency(ranking: Ranking) -> list[CurrencyRanking]:
    when, results = "after" if ranking.options.after_set_off else "before", []
    for code, defaults, shortfall, stated in ranking.unshocked.to_numpy().tolist():
        parties = ranking.parties[ranking.parties["currency"] == code]
        decimals, remarks = ranking.decimals[code], [_equity_remark(stated, len(parties))]
        if defaults:
            remarks.append(
                f"With no failure, {counted(defaults, 'party defaults', 'parties default')} and "
                f"{format_grouped(shortfall, decimals)} is never paid. Harm comes on top of that."
            )
        heading = f"{counted(len(parties), 'party', 'parties')}, {when} set-off"
        results.append(CurrencyRanking(code, decimals, parties, heading, remarks))
    return results


def ranking_text(ranking: Ranking, top: int = 10) -> str:
    return "\n\n".join(_currency_text(each, top) for each in ranking_by_currency(ranking))


def _equity_remark(stated: int, parties: int) -> str:
    if not stated:
        return "Equity is net worth: cash plus claims less debts."
    rest = f" for {stated:,}, and net worth for the other {parties - stated:,}"
    return f"Equity is the cash table's{rest if stated < parties else ''}."


def _currency_text(results: CurrencyRanking, top: int) -> str:
    def amount(minor: int) -> str:
        return format_grouped(minor, results.decimals)

    rows = [
        (
            f"{row['rank']:,}",
            printable(row["entity"]),
            amount(row["harm_minor"]),
            amount(row["debtrank_minor"]),
            f"{row['brought_down']:,}",
            amount(row["owes_minor"]),
        )
        for row in results.parties.head(top).to_dict("records")
    ]
    lines = aligned([_HEADER, *rows], numeric=[name != "party" for name in _HEADER])
    if len(results.parties) > top:
        lines.append(f"and {len(results.parties) - top:,} more")
    heading = f"{printable(results.currency)}: {results.heading}"
    return "\n  ".join([heading, *lines, *results.remarks])
