"""Rows that are not data: empty ones, repeated headers, totals and remarks."""

import re

import numpy as np
import pyarrow.compute as pc

from graphops.arrays import Flags
from graphops.files.read.formats.arrow_text import Text, byte_range, flags, is_empty, matches, tidy
from graphops.files.read.formats.grid import Grid
from graphops.files.read.table import Table, Total
from graphops.files.read.values.amounts import rough_numbers
from graphops.files.read.values.numbers import parse_number

_TOTAL = (
    "(?:grand |sub-? ?)?(?:totals?|totale|totaal|sum|summe|zwischensumme|sous-total|gesamt"
    "|gesamtsumme|合计|合計|итого)"
)
TOTAL_LABEL = rf"(?i)^{_TOTAL}:?$"
# SAP marks a total with stars.
MENTIONS_TOTAL = rf"(?i)(?:^| ){_TOTAL}(?:$|[ :])|^\*+$"
# A row that has one of these is an invoice.
_IDENTIFYING = ("id", "reference", "due_date", "invoice_date")
_FILLER = re.compile(r"(?i)\(?(?:[A-Z]{3}|amount|owed|liabilities|(?:for|of) .*)\)?:?$")
COMMENT = "^(?:[#%](?: |$)|```|//)"
_SUBTOTAL = re.compile("(?i)^(?:sub|zwischen|sous)| (?:for|of) ")
_ACCOUNT_NUMBER = r"^\d[\d.]*$"


def without_total_word(label: str) -> str:
    """`Total for Acme` and `Acme Total` as `Acme`."""
    return re.sub(
        "(?i)^(?:for|of|für) ", "", re.sub(MENTIONS_TOTAL, "", label, count=1).strip(" :-")
    )


def without_non_data_rows(table: Table, grid: Grid, roles: dict[str, int]) -> Table:
    """Take out the rows that are not data. Each lacks a party or an amount, or is a header."""
    kind, findings = table.kind, table.findings
    empty = {role: is_empty(table[role]) for role in kind.required}
    if "counterparty" in table:
        empty["counterparty"] |= _is_total_label(table)
    repeated = _repeats_header(table, grid, roles)
    incomplete: Flags = np.logical_or.reduce(list(empty.values()))
    if not (repeated.any() or incomplete.any()):
        return table
    cells = [tidy(column.text.filter(incomplete)) for column in grid.columns]
    filled_cells = np.full(len(table), len(cells) + 1)
    filled_cells[incomplete] = np.sum([~is_empty(text) for text in cells], axis=0)
    blank, below_data = filled_cells == 0, np.cumsum(~incomplete) == np.sum(~incomplete)
    no_party = np.array([empty[role] for role in kind.names])
    # A party may be called Total, but then the row names the other party too.
    total = no_party.any(axis=0) & _any_match(cells, MENTIONS_TOTAL, incomplete)
    # Without an empty row before it, a last line may be a row that was cut off.
    remark = np.logical_or.accumulate(below_data & blank) & (filled_cells == 1) & empty[kind.money]
    remark |= _any_match(cells[:1], COMMENT, incomplete) & empty[kind.money]
    lone_amount = below_data & no_party.all(axis=0) & (filled_cells == 1) & ~empty[kind.money]
    if blank.any():
        findings.facts["empty rows"] = f"{blank.sum():,}"
    findings.note_rows(table.rows[repeated], "skipped {} repeating the header")
    findings.note_rows(table.rows[remark & ~total], "skipped {} of remarks")
    data = table.where(~(blank | repeated | total | lone_amount | remark))
    data.totals = _totals(table, data, total, lone_amount)
    return data


def without_subtotals(table: Table) -> Table:
    """Take out an export's rows without a number or date, if each is the sum of those above it."""
    is_bare = _lacks_identity(table)
    bare = np.flatnonzero(is_bare)
    if not 0 < len(bare) < len(table):
        return table
    amounts = rough_numbers(table, table.columns["amount"])
    running = np.cumsum(np.where(is_bare, 0, amounts))[bare]
    is_sum = np.isclose(amounts[bare], np.diff(running, prepend=0), rtol=1e-12, atol=1e-4)
    is_sum |= np.isclose(amounts[bare], running, rtol=1e-12, atol=1e-4)
    # One such row below one invoice may as well be a second invoice.
    if not is_sum.all() or bare.tolist() == [1]:
        return table
    table.findings.note_rows(table.rows[is_bare], "skipped {} of subtotals")
    return table.where(~is_bare)


def without_account_sums(table: Table) -> Table:
    """Take out the accounts that head their parties, if the table's total leaves them out too."""
    if not table.totals:
        return table
    is_account = matches(table["counterparty"], _ACCOUNT_NUMBER) & _lacks_identity(table)
    if not is_account[:1].any() or is_account.all():
        return table
    amounts = np.nan_to_num(rough_numbers(table, table.columns["amount"]))
    stated = np.array(parse_number(table.totals[-1].amount)[:2], dtype=float)
    if (
        not amounts[is_account].any()
        or not np.isclose(stated, amounts[~is_account].sum(), 0, 1e-3).any()
    ):
        return table
    table.findings.note_rows(table.rows[is_account], "skipped {} with the sum of an account")
    return table.where(~is_account)


def _lacks_identity(table: Table) -> Flags:
    empty = [is_empty(table[role]) for role in _IDENTIFYING if role in table]
    return np.asarray(np.all([np.ones(len(table), dtype=np.bool_), *empty], axis=0))


def _is_total_label(table: Table) -> Flags:
    """Rows whose counterparty is `Total`, or `Total` with another counterparty's name."""
    names = table["counterparty"]
    mentions = matches(names, MENTIONS_TOTAL) & _lacks_identity(table)
    if mentions.any():
        known = {"", *pc.unique(names).to_pylist()}
        labels = names.filter(mentions).to_pylist()
        mentions[mentions] = [without_total_word(label) in known for label in labels]
    return mentions


def _totals(table: Table, data: Table, labelled: Flags, lone_amount: Flags) -> list[Total]:
    """The total rows. One is certain if it has a label that cannot be a party's name."""
    if not (labelled.any() or lone_amount.any()):
        return []
    parties = {name for role in table.kind.names for name in pc.unique(data[role]).to_pylist()}

    def is_label(cell: str) -> bool:
        rest = re.sub(MENTIONS_TOTAL, "", cell).strip()
        return cell not in parties and (not rest or rest in parties or bool(_FILLER.match(rest)))

    def is_partial(cell: str) -> bool:
        return without_total_word(cell) in parties or bool(_SUBTOTAL.search(cell))

    return [
        Total(
            int(table.rows[at]),
            table.cell(table.kind.money, at),
            bool(labelled[at]) and all(is_label(table.cell(role, at)) for role in table.kind.names),
            bool(table.columns[table.kind.money].numeric[at]),
            any(is_partial(table.cell(role, at)) for role in table.kind.names),
        )
        for at in np.flatnonzero(labelled | lone_amount)
    ]


def _repeats_header(table: Table, grid: Grid, roles: dict[str, int]) -> Flags:
    money = table.kind.money
    title = grid.header[roles[money]] if grid.header else ""
    if not any(map(str.isalpha, title)) or byte_range(table[money])[1] < ord("A"):
        return np.zeros(len(table), dtype=np.bool_)
    repeated = flags(pc.equal(table[money], title))
    if repeated.any() and grid.header:
        for role, at in roles.items():
            repeated = repeated & flags(pc.equal(table[role], grid.header[at]))
    return repeated


def _any_match(cells: list[Text], pattern: str, among: Flags) -> Flags:
    found = np.zeros(len(among), dtype=np.bool_)
    found[among] = np.any([matches(text, pattern) for text in cells], axis=0)
    return found
