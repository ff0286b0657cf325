"""The text of `clearing why`: the table of `explain_plan`, for all parties or for one."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from flows.text.tables import text_table
from graphops.errors import InputError
from graphops.messages import counted, did_you_mean, printable
from graphops.money import format_grouped

FormatAmount = Callable[[int], str]
Row = Mapping[Hashable, Any]

# A smaller value of cash may be the solver's error, and is not shown.
_LEAST_CASH_VALUE = 0.005
_LONGEST_CHAIN = 10


def overview_text(table: pd.DataFrame, decimals: Mapping[str, int], top: int) -> str:
    return "\n\n".join(
        _overview(code, table[table["currency"] == code], places, top)
        for code, places in decimals.items()
    )


def entity_text(table: pd.DataFrame, decimals: Mapping[str, int], entity: str) -> str:
    return "\n\n".join(
        _party_text(row, table[table["currency"] == row["currency"]], decimals[row["currency"]])
        for row in rows_of(table, entity).to_dict("records")
    )


def rows_of(table: pd.DataFrame, entity: str) -> pd.DataFrame:
    rows = table[table["entity"] == entity]
    if rows.empty:
        raise InputError(f"No liability names {entity!r}.{did_you_mean(entity, table['entity'])}")
    return rows


def _overview(currency: str, table: pd.DataFrame, decimals: int, top: int) -> str:
    amount = partial(format_grouped, decimals=decimals)
    # Wave 1 defaults whatever others pay. Each later wave is brought down by those before it.
    first, later = table[table["wave"] == 1], table[table["wave"] > 1]
    lines = [f"The plan leaves {amount(table['unpaid_minor'].sum())} unpaid."]
    if first.empty:
        lines.append("No net worth is negative, so nobody must default.")
        if table["unpaid_minor"].any():
            lines.append("What is unpaid waits for time, for cash to start with, or for a rule.")
    else:
        brought_down = f"{len(later):,} more" if len(later) else "nobody else"
        lines += [
            f"{counted(len(first), 'party', 'parties')} must default: net worth is negative, by "
            f"{amount(-first['net_worth_minor'].sum())} in all.",
            f"If all pay pro rata, that brings down {brought_down}, and "
            f"{amount(table['shortfall_minor'].sum())} is never paid.",
            *_defaulter_lines(table[table["wave"] > 0], amount, top),
        ]
    lines += _credit_lines(table, amount, top) + _cash_value_lines(table, top)
    heading = f"{printable(currency)}: {counted(len(table), 'party', 'parties')}, after set-off"
    return "\n".join([heading, *(f"  {line}".rstrip() for line in lines)])


def _defaulter_lines(defaulters: pd.DataFrame, amount: FormatAmount, top: int) -> list[str]:
    rows = [
        {
            "party": row["entity"],
            "loses most on": row["worst_debtor"],
            "wave": str(row["wave"]),
            "net worth": amount(row["net_worth_minor"]),
            "loses": amount(row["loss_minor"]),
            "owes": amount(row["owes_minor"]),
            "pays": amount(row["pays_minor"]),
            "unpaid in plan": amount(row["unpaid_minor"]),
        }
        for row in defaulters.nlargest(top, "shortfall_minor").to_dict("records")
    ]
    lines = ["", *text_table(rows, text_columns=2)]
    if len(defaulters) > top:
        lines.append(f"and {len(defaulters) - top:,} more")
    return lines


def _credit_lines(table: pd.DataFrame, amount: FormatAmount, top: int) -> list[str]:
    drawing = table[table["drawn_minor"] > 0]
    rows = [
        {
            "party": row["entity"],
            "drawn": amount(row["drawn_minor"]),
            "credit line": amount(row["credit_line_minor"]),
        }
        for row in drawing.nlargest(top, "drawn_minor").to_dict("records")
    ]
    heading = f"The plan draws {amount(drawing['drawn_minor'].sum())} of credit, most of it at:"
    return ["", heading, *text_table(rows)] if rows else []


def _cash_value_lines(table: pd.DataFrame, top: int) -> list[str]:
    if table["cash_value"].isna().all():
        return ["", "This plan's solver gives no worth of cash."]
    valuable = table[table["cash_value"] >= _LEAST_CASH_VALUE].nlargest(top, "cash_value")
    if valuable.empty:
        return ["", "More cash would not lower the plan's cost."]
    rows = [
        {"party": row["entity"], "worth": f"{row['cash_value']:,.2f}"}
        for row in valuable.to_dict("records")
    ]
    return ["", "One more unit of opening cash lowers the plan's cost most at:", *text_table(rows)]


def _party_text(row: Row, table: pd.DataFrame, decimals: int) -> str:
    amount = partial(format_grouped, decimals=decimals)
    lines = [
        f"After set-off it has {amount(row['cash_minor'])}, is owed {amount(row['owed_minor'])} "
        f"and owes {amount(row['owes_minor'])}: a net worth of {amount(row['net_worth_minor'])}."
    ]
    if row["loss_minor"]:
        lines.append(
            f"If all pay pro rata, it loses {amount(row['loss_minor'])}, most of all through "
            f"{' <- '.join(map(printable, _chain_of_debtors(row, table)))}."
        )
    if row["wave"]:
        verdict = "must default" if row["wave"] == 1 else f"defaults in wave {row['wave']}"
        lines.append(f"It {verdict}, and pays {amount(row['pays_minor'])} pro rata.")
    else:
        lines.append("It does not default.")
    lines.append(f"The plan leaves {amount(row['unpaid_minor'])} of its debts unpaid.")
    line = row["credit_line_minor"]
    if line or row["drawn_minor"]:
        lines.append(f"It draws {amount(row['drawn_minor'])} on a credit line of {amount(line)}.")
    if row["cash_minor"] < -line:
        lines.append("It opens below that line, and pays nothing until it is back.")
    if not math.isnan(row["cash_value"]):
        lines.append(f"One more unit of its cash lowers the cost by {row['cash_value']:,.2f}.")
    return "\n  ".join([f"{printable(row['entity'])} in {printable(row['currency'])}", *lines])


def _chain_of_debtors(row: Row, table: pd.DataFrame) -> list[str]:
    """The party's worst debtor, then that one's, and so on to one that defaults on its own."""
    parties = table.set_index("entity")
    chain = [row["worst_debtor"]]
    while parties.at[chain[-1], "wave"] != 1:
        next_debtor = parties.at[chain[-1], "worst_debtor"]
        if next_debtor in ("", row["entity"], *chain) or len(chain) == _LONGEST_CHAIN:
            return [*chain, "..."]
        chain.append(next_debtor)
    return chain
