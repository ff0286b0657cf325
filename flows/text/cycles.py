"""A plan's cycles as text for a terminal."""

from collections.abc import Sequence

import pandas as pd

from flows.text.tables import aligned
from graphops.cycles import SetOffCycles
from graphops.messages import counted, printable
from graphops.money import format_grouped


def cycles_text(cycles: SetOffCycles, top: int) -> str:
    party = cycles.party
    parts = [
        _currency_text(rows, str(code), cycles.decimals[str(code)], party, top)
        for code, rows in cycles.table.groupby("currency")
    ]
    whose = "Nothing" if party is None else f"No debt of {printable(party)}"
    return "\n\n".join(parts) or f"{whose} is set off in this plan."


def _currency_text(
    cycles: pd.DataFrame, code: str, decimals: int, party: str | None, top: int
) -> str:
    debts = cycles["parties"].map(len) if party is None else 1
    total = format_grouped(int((cycles["amount_minor"] * debts).sum()), decimals)
    whose = "" if party is None else f" of {printable(party)}'s debts, and as much of its claims,"
    rows = [
        (f"{number:,}", format_grouped(amount, decimals), _round_trip(parties))
        for number, _, amount, parties in cycles.head(top).to_numpy().tolist()
    ]
    lines = aligned([("cycle", "off each debt", "who owes whom"), *rows], (True, True, False))
    if len(cycles) > top:
        lines.append(f"and {len(cycles) - top:,} more")
    heading = f"{printable(code)}: {total}{whose} set off in {counted(len(cycles), 'cycle')}"
    return "\n  ".join([heading, *lines])


def _round_trip(parties: Sequence[str]) -> str:
    return " -> ".join(map(printable, [*parties, parties[0]]))
