"""The table of liabilities: invoices and credit notes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphops.arrays import Flags
from graphops.files.read.formats.arrow_text import Text, is_empty, replace, text_of, to_series
from graphops.files.read.table import Table
from graphops.files.read.tables.credit_notes import after_credit_notes
from graphops.files.read.tables.ids import Digests, digest_text, find_repeats, generate_ids, mix_in
from graphops.files.read.tables.parties import Parties, note_lookalikes
from graphops.files.read.values.currencies import Money, to_minor_units
from graphops.files.read.values.dates import read_dates
from graphops.files.read.values.names_and_flags import (
    check_names,
    check_parties_differ,
    read_flags,
    read_periods,
    read_weights,
)
from graphops.ledger import LIABILITY_COLUMNS
from graphops.money import require_within_limit

_READERS: dict[str, Callable[[Table, str], NDArray[Any]]] = {
    "due_date": read_dates,
    "hold": read_flags,
    "weight": read_weights,
    "arrival_period": read_periods,
    "arrival_date": read_dates,
}


def read_liabilities(money: Money, decimals: dict[str, int], parties: Parties) -> pd.DataFrame:
    """The ledger's table of liabilities."""
    table = money.table
    content = _read_content(money, decimals)
    zero = (content["amount_minor"].to_numpy() == 0) & ~table.faulty
    check_parties_differ(table, ~zero)
    ids, is_repeat = _identify(money, content, parties, ~zero)
    note_lookalikes(parties.names, table.findings)
    columns = {role: read(table, role) for role, read in _READERS.items() if role not in table}
    named = {"currency": to_series(money.currency_text()), "id": to_series(ids)}
    owed = content.assign(**columns, **named)[list(LIABILITY_COLUMNS)]
    table.findings.note_rows(table.rows[zero], "skipped {} with an amount of zero")
    _require_totals_within_limit(money, owed, ~is_repeat)
    return _without_credit_notes(table, owed, ~(zero | is_repeat | table.faulty), decimals)


def _read_content(money: Money, decimals: dict[str, int]) -> pd.DataFrame:
    """What the file itself says about each row, with the currency as a number."""
    table = money.table
    for role in table.kind.names:
        check_names(table, role)
    columns = {role: to_series(table[role]) for role in table.kind.names} | {
        "currency": money.index,
        "amount_minor": to_minor_units(money, "amount", decimals),
    }
    optional = {role: read(table, role) for role, read in _READERS.items() if role in table}
    return pd.DataFrame(columns | optional, copy=False)


def _without_credit_notes(
    table: Table, owed: pd.DataFrame, is_debt: Flags, decimals: dict[str, int]
) -> pd.DataFrame:
    """The invoices, less the credit notes."""
    credit = is_debt & (owed["amount_minor"].to_numpy() < 0)
    if credit.any():
        owed["amount_minor"] = after_credit_notes(table, owed, is_debt, decimals)
    keep = is_debt & ~credit
    if not keep.any() and not table.findings.problem_count:
        table.findings.note("there are no liabilities.")
    return owed if keep.all() else owed.loc[keep].reset_index(drop=True)


def _require_totals_within_limit(money: Money, owed: pd.DataFrame, is_debt: Flags) -> None:
    amounts = owed["amount_minor"]
    for at, code in enumerate(money.codes):
        what = f"{money.table.findings.source}: the {code} liabilities"
        require_within_limit(amounts[is_debt & (money.index == at)], what)


def _identify(
    money: Money, owed: pd.DataFrame, parties: Parties, is_debt: Flags
) -> tuple[Text, Flags]:
    """Each row's id, and whether the row repeats an earlier one."""
    table = money.table
    if "id" not in table:
        table.findings.facts["ids"] = "generated from each row's content"
        ids = generate_ids(_content_digests(money, owed, parties), owed)
        return ids, np.zeros(len(table), dtype=np.bool_)
    check_names(table, "id", optional=True)
    ids, missing = table["id"], is_empty(table["id"])
    if missing.any():
        made = generate_ids(_content_digests(money, owed, parties)[missing], owed[missing])
        ids = replace(ids, missing, made)
        table.findings.note_rows(table.rows[missing & is_debt], "generated an id for {}")
    return ids, find_repeats(table, ids, owed, is_debt & ~table.faulty)


def _content_digests(money: Money, owed: pd.DataFrame, parties: Parties) -> Digests:
    """Digest what makes a debt the same next time. Its hold, weight and decimals do not."""
    amounts, names = money.amounts["amount"], digest_text(parties.names)
    digests = names[parties.debtor]
    currency = digest_text(text_of(money.codes))[money.index]
    for words in (currency, names[parties.creditor], amounts.whole, amounts.fraction):
        digests = mix_in(digests, words)
    # An empty cell gives the same id as no column.
    for salt, role in enumerate(("due_date", "arrival_period", "arrival_date"), 1):
        if role in money.table:
            values = owed[role].to_numpy()
            given = values > 0 if role == "arrival_period" else ~np.isnat(values)
            digests = np.where(given, mix_in(digests + np.uint64(salt), values), digests)
    return digests
