"""The table of liabilities: invoices and credit notes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from graphops.arrays import Flags
from graphops.files.read import cells, parties
from graphops.files.read.credit_notes import after_credit_notes
from graphops.files.read.currencies import Money, to_minor_units
from graphops.files.read.dates import read_dates
from graphops.files.read.hashing import Digests, absorb, digest_text
from graphops.files.read.ids import find_repeats, generate_ids
from graphops.files.read.text import Text, is_empty, replace, text_of, to_series
from graphops.money import require_within_limit


def read_liabilities(money: Money, decimals: dict[str, int]) -> tuple[pd.DataFrame, Text]:
    """The ledger's table of liabilities, and the different parties in it."""
    table = money.table
    names = parties.join([table["debtor"], table["creditor"]])
    digests = digest_text(names)
    with ThreadPoolExecutor(1) as pool:
        survey = pool.submit(_survey, names, digests, table.findings.source)
        owed = _read_rows(money, decimals, digests)
        different, alike = survey.result()
    parties.note_lookalikes(alike, table.findings)
    table.findings.facts["parties"] = f"{len(different):,}"
    if not len(owed) and not table.findings.problem_count:
        table.findings.note("there are no liabilities.")
    return owed, different


def _survey(names: Text, digests: Digests, source: str) -> tuple[Text, list[list[str]]]:
    different = parties.different_names(names, digests, source)
    return different, parties.lookalikes(different)


def _read_rows(money: Money, decimals: dict[str, int], names: Digests) -> pd.DataFrame:
    table = money.table
    amount = to_minor_units(money, "amount", decimals)
    zero = (amount == 0) & ~table.faulty
    for role in table.kind.names:
        cells.check_names(table, role)
    cells.check_parties_differ(table, ~zero)
    owed = pd.DataFrame(
        {
            "debtor": to_series(table["debtor"]),
            "creditor": to_series(table["creditor"]),
            "currency": to_series(money.currency_text()),
            "amount_minor": amount,
            "due_date": read_dates(table, "due_date"),
            "hold": cells.read_flags(table, "hold"),
            "weight": cells.read_weights(table),
            "arrival_period": cells.read_periods(table, "arrival_period"),
            "arrival_date": read_dates(table, "arrival_date"),
        },
        copy=False,
    )
    table.findings.note_rows(table.rows[zero], "skipped {} with an amount of zero")
    ids, again = _identify(money, owed, names, ~zero)
    owed.insert(0, "id", to_series(ids))
    _require_totals_within_limit(money, owed, ~again)
    keep = ~(zero | again | table.faulty)
    credit = keep & (amount < 0)
    if credit.any():
        owed["amount_minor"] = after_credit_notes(table, owed, keep, decimals)
    keep &= ~credit
    return owed if keep.all() else owed[keep].reset_index(drop=True)


def _require_totals_within_limit(money: Money, owed: pd.DataFrame, counts: Flags) -> None:
    for at, code in enumerate(money.codes):
        rows = counts & (money.index == at)
        amounts = owed["amount_minor"] if rows.all() else owed["amount_minor"][rows]
        require_within_limit(amounts, f"{money.table.findings.source}: the {code} liabilities")


def _identify(
    money: Money, owed: pd.DataFrame, names: Digests, counts: Flags
) -> tuple[Text, Flags]:
    """Each row's id, and whether the row repeats an earlier one."""
    table = money.table
    if "id" not in table:
        table.findings.facts["ids"] = "generated from each row's content"
        ids = generate_ids(_content_digests(money, owed, names), owed)
        return ids, np.zeros(len(table), dtype=np.bool_)
    cells.check_names(table, "id", optional=True)
    ids, missing = table["id"], is_empty(table["id"])
    if missing.any():
        made = generate_ids(_content_digests(money, owed, names)[missing], owed[missing])
        ids = replace(ids, missing, made)
        table.findings.note_rows(table.rows[missing & counts], "generated an id for {}")
    return ids, find_repeats(table, ids, owed, counts & ~table.faulty)


def _content_digests(money: Money, owed: pd.DataFrame, names: Digests) -> Digests:
    """What makes a debt the same debt next time: not its hold or weight, nor the decimals."""
    amounts, (debtor, creditor) = money.amounts["amount"], np.split(names, 2)
    currency = money.per_row(digest_text(text_of(money.codes)).view(np.int64).tolist())
    digests = absorb(debtor, currency)
    for words in (creditor, amounts.whole, amounts.fraction):
        digests = absorb(digests, words)
    # An empty cell gives the same id as no column.
    for salt, role in enumerate(("due_date", "arrival_period", "arrival_date"), 1):
        if role in money.table:
            values = owed[role].to_numpy()
            given = values > 0 if role == "arrival_period" else ~np.isnat(values)
            digests = np.where(given, absorb(digests + np.uint64(salt), values), digests)
    return digests
