"""The table of liabilities: invoices and credit notes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphops.arrays import Flags
from graphops.files.read.formats.arrow_text import Text, is_empty, replace, text_of, to_series
from graphops.files.read.formats.blocks import for_blocks
from graphops.files.read.formats.hashing import Digests, absorb, digest_text
from graphops.files.read.table import Table
from graphops.files.read.tables.credit_notes import after_credit_notes
from graphops.files.read.tables.ids import find_repeats, generate_ids
from graphops.files.read.tables.parties import Parties, note_lookalikes
from graphops.files.read.values import names_and_flags as cells
from graphops.files.read.values.currencies import Money, largest_size, to_minor_units
from graphops.files.read.values.dates import read_dates
from graphops.ledger import LIABILITY_COLUMNS
from graphops.money import MAX_TOTAL_MINOR, require_within_limit

_READERS: dict[str, Callable[[Table, str], NDArray[Any]]] = {
    "due_date": read_dates,
    "hold": cells.read_flags,
    "weight": cells.read_weights,
    "arrival_period": cells.read_periods,
    "arrival_date": read_dates,
}


def read_liabilities(money: Money, decimals: dict[str, int], parties: Parties) -> pd.DataFrame:
    """The ledger's table of liabilities."""
    table = money.table
    # Neither of these records a finding, so they can run beside the rest.
    with ThreadPoolExecutor(2) as pool:
        survey, filled_in = pool.submit(parties.survey), pool.submit(_filled_in_columns, money)
        content = _read_content(money, decimals)
        zero = (content["amount_minor"].to_numpy() == 0) & ~table.faulty
        cells.check_parties_differ(table, ~zero)
        ids, again = _identify(money, content, parties, ~zero)
        note_lookalikes(survey.result(), table.findings)
        columns = dict(content.items()) | filled_in.result() | {"id": to_series(ids)}
    owed = pd.DataFrame({name: columns[name] for name in LIABILITY_COLUMNS}, copy=False)
    table.findings.note_rows(table.rows[zero], "skipped {} with an amount of zero")
    _require_totals_within_limit(money, owed, ~again)
    return _debts(table, owed, ~(zero | again | table.faulty), decimals)


def _read_content(money: Money, decimals: dict[str, int]) -> pd.DataFrame:
    """What the file itself says about each row, with the currency as a number."""
    table = money.table
    for role in table.kind.names:
        cells.check_names(table, role)
    columns = {role: to_series(table[role]) for role in table.kind.names} | {
        "currency": money.index,
        "amount_minor": to_minor_units(money, "amount", decimals),
    }
    optional = {role: read(table, role) for role, read in _READERS.items() if role in table}
    return pd.DataFrame(columns | optional, copy=False)


def _filled_in_columns(money: Money) -> dict[str, Any]:
    table = money.table
    defaults = {role: read(table, role) for role, read in _READERS.items() if role not in table}
    return {"currency": to_series(money.currency_text()), **defaults}


def _debts(
    table: Table, owed: pd.DataFrame, counts: Flags, decimals: dict[str, int]
) -> pd.DataFrame:
    """The rows that count, with the credit notes among them deducted from the others."""
    credit = counts & (owed["amount_minor"].to_numpy() < 0)
    if credit.any():
        owed["amount_minor"] = after_credit_notes(table, owed, counts, decimals)
    keep = counts & ~credit
    if not keep.any() and not table.findings.problem_count:
        table.findings.note("there are no liabilities.")
    return owed if keep.all() else owed.loc[keep].reset_index(drop=True)


def _require_totals_within_limit(money: Money, owed: pd.DataFrame, counts: Flags) -> None:
    amounts = owed["amount_minor"]
    if largest_size(amounts.to_numpy()) * len(amounts) <= MAX_TOTAL_MINOR:
        return
    for at, code in enumerate(money.codes):
        what = f"{money.table.findings.source}: the {code} liabilities"
        require_within_limit(amounts[counts & (money.index == at)], what)


def _identify(
    money: Money, owed: pd.DataFrame, parties: Parties, counts: Flags
) -> tuple[Text, Flags]:
    """Each row's id, and whether the row repeats an earlier one."""
    table = money.table
    if "id" not in table:
        table.findings.facts["ids"] = "generated from each row's content"
        ids = generate_ids(_content_digests(money, owed, parties), owed)
        return ids, np.zeros(len(table), dtype=np.bool_)
    cells.check_names(table, "id", optional=True)
    ids, missing = table["id"], is_empty(table["id"])
    if missing.any():
        made = generate_ids(_content_digests(money, owed, parties)[missing], owed[missing])
        ids = replace(ids, missing, made)
        table.findings.note_rows(table.rows[missing & counts], "generated an id for {}")
    return ids, find_repeats(table, ids, owed, counts & ~table.faulty)


def _content_digests(money: Money, owed: pd.DataFrame, parties: Parties) -> Digests:
    """What makes a debt the same debt next time: not its hold or weight, nor the decimals."""
    amounts, (debtor, creditor) = money.amounts["amount"], np.split(parties.digests, 2)
    currencies = digest_text(text_of(money.codes))
    digests = np.empty_like(debtor)

    def digest(block: slice) -> None:
        part = absorb(debtor[block], currencies.take(money.index[block]))
        for words in (creditor, amounts.whole, amounts.fraction):
            part = absorb(part, words[block])
        digests[block] = part

    for_blocks(digest, len(digests))
    # An empty cell gives the same id as no column.
    for salt, role in enumerate(("due_date", "arrival_period", "arrival_date"), 1):
        if role in money.table:
            values = owed[role].to_numpy()
            given = values > 0 if role == "arrival_period" else ~np.isnat(values)
            digests = np.where(given, absorb(digests + np.uint64(salt), values), digests)
    return digests
