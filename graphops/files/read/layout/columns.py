"""Give each column of a grid its role, and account for those that have none."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np

from graphops.errors import InputError
from graphops.files.read import headers, hints
from graphops.files.read.formats.arrow_text import distinct, is_empty, tidy
from graphops.files.read.formats.grid import Grid
from graphops.files.read.headers import LIABILITIES, PAYMENTS, Kind, fold
from graphops.files.read.layout.export_roles import (
    ExportRoles,
    column_label,
    with_debit_and_credit_joined,
)
from graphops.files.read.layout.foreign_amounts import fill_currencies, join_amounts
from graphops.files.read.layout.non_data_rows import (
    without_account_sums,
    without_non_data_rows,
    without_subtotals,
)
from graphops.files.read.layout.reports import filled_down, ungrouped
from graphops.files.read.layout.second_amounts import find_second_amounts, split_marks
from graphops.files.read.layout.unread_columns import (
    find_cleared_date,
    find_identifying_columns,
    find_meaningful_columns,
    find_plain_currency,
)
from graphops.files.read.options import Condition, ReadOptions
from graphops.files.read.problems import Findings
from graphops.files.read.table import Table, UnreadColumn
from graphops.files.read.values.number_series import clear_placeholders
from graphops.messages import did_you_mean, printable, quoted, some

# Found by their values, which a later export may lack, such as one with no paid row.
_LASTING_ROLES = {
    "id",
    "currency",
    "due_date",
    "open_amount",
    "paid_amount",
    "status",
    "cleared_date",
    "type",
    "local_amount",
}
# What the owner and the counterparty of an export are on each side.
_PARTY_ROLES = {
    "payables": {"owner": "debtor", "counterparty": "creditor"},
    "receivables": {"owner": "creditor", "counterparty": "debtor"},
}


def table_of(
    grid: Grid, kind: Kind, options: ReadOptions, findings: Findings, title: str = ""
) -> Table:
    """The rows of data below a grid's header, with each column's role. `title` stood above it."""
    grid = replace(grid, columns=[replace(c, text=tidy(c.text)) for c in grid.columns])
    if kind is LIABILITIES:
        table = _liabilities(grid, options, findings)
        _find_side_by_name(table, [title, grid.sheet, PurePath(findings.source).stem])
    else:
        grid = _selected(grid, options, findings)[0] if kind.is_main else grid
        header = grid.header or []
        roles = headers.assign_roles(header, kind, options.columns, findings.source)
        if kind is PAYMENTS and not roles.keys() >= set(kind.required):
            roles = _with_owner_as_party(ExportRoles(grid, header, roles, options, findings.source))
        for role in kind.required:
            if role not in roles:
                raise headers.missing_column(header, role, "", findings.source)
        table = without_non_data_rows(_table(grid, roles, kind, options, findings), grid, roles)
        find_plain_currency(table)
    _refuse_minor_units(table)
    _account_for_columns(table)
    return table


def _refuse_minor_units(table: Table) -> None:
    """A plan's tables and a query's rows count cents, and would be read as 100 times as much."""
    for role, header in table.headers.items():
        is_minor = header.casefold().endswith("_minor")
        if is_minor and table.options.columns.get(role) is None:
            raise InputError(
                f"{table.findings.source}: {quoted(header)} counts minor units, such as cents, but "
                f"amounts are read in major units. Give those in a column {role!r}."
            )


def _with_owner_as_party(found: ExportRoles) -> dict[str, int]:
    """Read `Company, Supplier` as the debtor and the creditor."""
    found.complete()
    return {
        _PARTY_ROLES.get(found.side, {}).get(role, role): at for role, at in found.roles.items()
    }


def _liabilities(grid: Grid, options: ReadOptions, findings: Findings) -> Table:
    source = findings.source
    printed, grid = grid, ungrouped(filled_down(grid), findings)
    is_report = grid is not printed
    grid, is_whole = _selected(grid, options, findings)
    roles = headers.assign_roles(grid.header or [], LIABILITIES, options.columns, source)
    if not options.columns.keys() & {"amount", "debit_credit"}:
        grid = with_debit_and_credit_joined(grid, has_amount="amount" in roles)
        roles = headers.assign_roles(grid.header or [], LIABILITIES, options.columns, source)
    found = ExportRoles(grid, grid.header or [], roles, options, source)
    are_standard = found.are_standard() and not is_report
    found.complete()
    names = (
        LIABILITIES.names
        if "debtor" in roles
        else tuple(r for r in ("owner", "counterparty") if r in roles)
    )
    table = _table(grid, roles, _with_names(names), options, findings)
    table.side, table.has_standard_headers = found.side, are_standard
    find_identifying_columns(table)
    table = without_non_data_rows(table, grid, roles)
    if not is_whole:
        table.totals = [total._replace(amount="", is_certain=True) for total in table.totals]
    join_amounts(table)
    split_marks(table)
    if "counterparty" in table:
        table = without_subtotals(without_account_sums(table))
    is_trial_balance = grid.is_stacked and "amount" in options.columns
    if is_trial_balance:
        table = _with_empty_amounts_as_zero(table)
    find_second_amounts(table, by_headers_alone=is_trial_balance)
    find_meaningful_columns(table)
    fill_currencies(table)
    find_cleared_date(table)
    clear_placeholders(table)
    return table


def _with_empty_amounts_as_zero(table: Table) -> Table:
    """A trial balance leaves a column empty for a party that has no balance on that side."""
    is_blank = is_empty(table["amount"])
    table.findings.note_rows(table.rows[is_blank], "skipped {} with no amount in that column")
    return table.where(~is_blank)


def _with_names(names: tuple[str, ...]) -> Kind:
    """The liabilities, with other roles for the parties."""
    inferred = tuple(role for role in LIABILITIES.inferred if role not in names)
    return replace(LIABILITIES, names=names, inferred=inferred)


def _find_side_by_name(table: Table, names: list[str]) -> None:
    """Under a header such as `Contact`, take the side from the title, the sheet or the file."""
    if table.side and table.options.side not in ("auto", table.side):
        header = quoted(table.headers["counterparty"])
        table.findings.note(
            f"{header} suggests {table.side}, but --side says {table.options.side}."
        )
    if "counterparty" not in table or table.side or "side" in table or table.options.side != "auto":
        return
    for name in names:
        sides = [side for side, hint in hints.SIDE_TITLES.items() if hint.is_in(name)]
        if len(sides) == 1:
            table.side = sides[0]
            table.findings.note(
                f"read it as {table.side}, after {quoted(name.strip())}. --side changes that."
            )
        if sides:
            return


def _table(
    grid: Grid, roles: dict[str, int], kind: Kind, options: ReadOptions, findings: Findings
) -> Table:
    header = grid.header or []
    labels = [column_label(header, at) for at in range(len(header))]
    unread = [
        UnreadColumn(header[at], labels[at], column)
        for at, column in enumerate(grid.columns)
        if at not in roles.values()
    ]
    columns = {role: grid.columns[at] for role, at in roles.items()}
    named = {role: header[at] or labels[at] for role, at in roles.items()}
    return Table(kind, columns, grid.rows, options, findings, grid.delimiter, named, unread)


def _selected(grid: Grid, options: ReadOptions, findings: Findings) -> tuple[Grid, bool]:
    """The rows that meet every --where, and whether those are all."""
    header, count = grid.header or [], len(grid.rows)
    for text in options.where:
        condition = Condition.of(text)
        found = [
            at for at, cell in enumerate(header) if cell and fold(cell) == fold(condition.header)
        ]
        found = found or [at for at in range(len(header)) if str(at + 1) == condition.header]
        if len(found) != 1:
            raise InputError(
                f"{findings.source}: --where needs one column {quoted(condition.header)}, and "
                f"there are {len(found)}.{'' if found else did_you_mean(condition.header, header)}"
            )
        cells, index = distinct(grid.columns[found[0]].text)
        is_listed = np.array(
            [cell.casefold() in condition.values for cell in cells], dtype=np.bool_
        )
        if condition.keeps and cells and not is_listed.any():
            shown = some(map(quoted, cells), len(cells))
            findings.note(f"no row has {printable(text)}. That column holds {shown}.")
        keep = is_listed[index] == condition.keeps
        findings.note_rows(grid.rows[~keep], f"dropped {{}} by --where {printable(text)}")
        grid = grid.where(keep)
    return grid, len(grid.rows) == count


def _account_for_columns(table: Table) -> None:
    findings, chosen = table.findings, table.options.columns
    party_roles = {} if "side" in table else _PARTY_ROLES.get(table.side, {})
    order = {role: at for at, role in enumerate(table.kind.roles)}
    read = {
        party_roles.get(role, role): table.headers[role]
        for role in sorted(table.headers, key=lambda role: order.get(role, len(order)))
    }
    named = {role: f"{quoted(header)} as {role}" for role, header in read.items()}
    findings.facts["columns"] = ", ".join(named.values())
    inferred = [
        named[role]
        for role, header in read.items()
        if role not in chosen and header not in chosen.values()
        if fold(header) != fold(role) and (role, header) != ("deal_id", "id")
    ]
    if inferred:
        findings.note(f"read {', '.join(inferred)}. --column ROLE=HEADER changes that.")
    titles = list(table.headers.values())
    findings.inferred["columns"] = {
        role: header
        for role, header in table.headers.items()
        if role in table.inferred & _LASTING_ROLES and titles.count(header) == 1
    }
    in_use = set(table.headers.values())
    ignored = [o.name for o in table.unread if (o.header or o.cells) and o.header not in in_use]
    if ignored:
        findings.facts["ignored"] = ", ".join(ignored)
        findings.note(f"columns not read: {some(ignored, len(ignored))}.")
    id_header = table.headers.get("id", "")
    if (
        "invoice" in fold(id_header)
        and fold(read.get("debtor", "")) in ("from", "sender")
        and "debtor" not in chosen
    ):
        findings.note(
            f"{quoted(read['debtor'])} was read as the party that owes, but an invoice goes from "
            f"its creditor. If these are invoices, give --column debtor={read['creditor']} "
            f"--column creditor={read['debtor']}."
        )
