"""The columns of the parties and the amount, where the usual headers leave them open.

A table ends with a `debtor` and a `creditor`, or as one company's export with a `counterparty`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from graphops.errors import InputError
from graphops.files.read import hints
from graphops.files.read.currency_signs import known_sign
from graphops.files.read.formats.arrow_text import Text, cast_to_text, flags, is_empty, matches
from graphops.files.read.formats.grid import Column, Grid
from graphops.files.read.headers import fold, is_open_amount, missing_column, no_column, only_column
from graphops.files.read.layout.reports import GROUP
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.values.dates import is_date
from graphops.files.read.values.numbers import is_number
from graphops.files.read.values.words import MARK_AFTER_AMOUNT
from graphops.messages import quoted

_OTHER = {"debtor": "creditor", "creditor": "debtor"}
# The side of an export whose counterparties play this role.
_SIDE = {"creditor": "payables", "debtor": "receivables"}
_LEDGER_WORD = {"creditor": hints.SUPPLIER, "debtor": hints.CUSTOMER}
_NO_AMOUNT = "^[-0., ]*$"
_SAMPLE_ROWS = 50
_OFFERED_COLUMNS = 8


def with_debit_and_credit_joined(grid: Grid, has_amount: bool) -> Grid:
    """Turn a debit and a credit column into one of marks and, if there is none, one of amounts."""
    header, columns = list(grid.header or []), list(grid.columns)
    found = [
        [
            at
            for at, cell in enumerate(header)
            if hint.is_all_of(cell) and holds_numbers(columns[at].text)
        ]
        for hint in (hints.DEBIT, hints.CREDIT)
    ]
    if list(map(len, found)) != [1, 1]:
        return grid
    (debit_at,), (credit_at,) = found
    debit, credit = columns[debit_at], columns[credit_at]
    is_debit, is_credit = ~matches(debit.text, _NO_AMOUNT), ~matches(credit.text, _NO_AMOUNT)
    marks = np.select([is_debit & is_credit, is_debit, is_credit], ["both", "debit", "credit"], "")
    header[credit_at], columns[credit_at] = (
        "Debit/Credit",
        Column.of(cast_to_text(pc.cast(marks, "string"))),
    )
    amounts = pc.if_else(is_credit | is_empty(debit.text), credit.text, debit.text)
    header[debit_at] = "Debit or credit total" if has_amount else "Amount"
    columns[debit_at] = Column(amounts, np.where(is_credit, credit.numeric, debit.numeric))
    return replace(grid, header=header, columns=columns)


def holds_numbers(text: Text) -> bool:
    """Whether most of a column's first cells are numbers. An empty column may hold them."""
    cells = text.filter(~is_empty(text))[:_SAMPLE_ROWS]
    amounts = pc.replace_substring_regex(cells, MARK_AFTER_AMOUNT, r"\1").to_pylist()
    return 2 * sum(map(is_number, amounts)) >= len(amounts)


@dataclass
class ExportRoles:
    """Completes `roles`, the column of each role. `side` is then what the headers imply."""

    grid: Grid
    header: list[str]
    roles: dict[str, int]
    options: ReadOptions
    source: str
    side: str = ""

    def complete(self) -> None:
        self._find_amount()
        self._drop_false_party()
        if "debtor" in self.roles and "creditor" in self.roles:
            self._with_both_parties()
        else:
            self._with_a_counterparty()

    def are_standard(self) -> bool:
        """Whether the usual headers name the amount and both parties, before `complete`."""
        named = [role for role in _OTHER if role in self.roles]
        has_company = any(fold(cell) in ("entity", "company") for cell in self.header)
        return "amount" in self.roles and len(named) + has_company >= 2 and bool(named)

    def _unassigned(self, fits: Callable[[str], bool]) -> list[int]:
        return [
            at
            for at, cell in enumerate(self.header)
            if fits(cell) and at not in self.roles.values()
        ]

    def _assign(self, role: str, fits: Callable[[str], bool]) -> None:
        is_free = role not in self.roles and role not in self.options.columns
        if is_free and (found := self._unassigned(fits)):
            self.roles[role] = only_column(self.header, role, found)

    def _text(self, at: int) -> Text:
        return self.grid.columns[at].text

    def _share_a_name(self, first: int, second: int) -> bool:
        names = self._text(first).filter(~is_empty(self._text(first)))
        return bool(pc.any(pc.is_in(names, self._text(second).combine_chunks())).as_py())

    def _find_amount(self) -> None:
        if "amount" in self.roles:
            return
        if "open_amount" in self.roles:
            self.roles["amount"] = self.roles["open_amount"]
            return
        unfit = (hints.NOT_MONEY, hints.PAID, hints.AGEING)
        found = self._unassigned(
            lambda cell: (
                (hints.AMOUNT.is_in(cell) or is_open_amount(cell))
                and not any(hint.is_in(cell) for hint in unfit)
            )
        )
        found = [at for at in found if holds_numbers(self._text(at))]
        if not found:
            raise self._which_amount() if self._has_party() else self._which_counterparty()
        best = min(_rank_as_amount(self.header[at]) for at in found)
        rivals = [at for at in found if _rank_as_amount(self.header[at]) == best]
        self.roles["amount"] = only_column(self.header, "amount", rivals)

    def _has_party(self) -> bool:
        others = (hints.SUPPLIER, hints.CUSTOMER, hints.COUNTERPARTY)
        return bool(self.roles.keys() & {*_OTHER, "counterparty"}) or any(
            hint.is_all_of(cell) for hint in others for cell in self.header
        )

    def _which_amount(self) -> InputError:
        found = [at for at in self._unassigned(bool) if not is_empty(self._text(at)).all()]
        found = [at for at in found if holds_numbers(self._text(at))]
        found = [at for at in found if not hints.NOT_MONEY.is_in(self.header[at])]
        found.sort(key=lambda at: not matches(self._text(at)[:_SAMPLE_ROWS], r"[.,]\d\d").any())
        return self._ask_for("amount", found)

    def _which_counterparty(self) -> InputError:
        """In one company's export, to name a column as the debtor would also choose a side."""
        if self.side:
            return self._missing("creditor" if self.side == "payables" else "debtor")
        if not (self.options.owner or self._owner_columns()):
            advice = (
                " If this is one company's export, give --owner, --side and "
                "--column counterparty=HEADER instead."
            )
            return self._missing("debtor", advice)
        found = [
            at
            for at in self._unassigned(_may_head_names)
            if at not in self._owner_columns() and _holds_names(self._text(at))
        ]
        # Names are longer than codes.
        found.sort(key=lambda at: -pc.max(pc.utf8_length(self._text(at)[:_SAMPLE_ROWS])).as_py())
        found.sort(
            key=lambda at: hints.DESCRIPTION.is_in(self.header[at].lower().replace("name", ""))
        )
        return self._ask_for("counterparty", found)

    def _ask_for(self, role: str, columns: list[int]) -> InputError:
        if not columns or role in self.options.columns:
            return self._missing(role)
        labels = (column_label(self.header, at) for at in columns[:_OFFERED_COLUMNS])
        choices = ({"columns": {role: label}} for label in labels)
        return AmbiguityError(no_column(self.header, role), *choices, must_ask=True)

    def _drop_false_party(self) -> None:
        """Beside a `Vendor`, a `Source` or a `Buyer` need not be the party that owes."""
        for role, other in _OTHER.items():
            if role not in self.roles or role in self.options.columns:
                continue
            at, other_at = self.roles[role], self.roles.get(other)
            is_edge_end = hints.EDGE_END.is_all_of(self.header[at])
            if other_at is None:
                is_false = is_edge_end and bool(self._unassigned(_is_a_counterparty))
            elif fold(self.header[at]) == role or not self._is_ledger_word(other):
                is_false = False
            elif self._is_mere_remark(at, other_at):
                is_false = True
            elif self._owner_is_elsewhere():
                by_header = not self._is_ledger_word(role) and self.options.side == "auto"
                is_false = by_header or self.options.side == _SIDE[other]
            else:
                is_false = is_edge_end and not self._share_a_name(at, other_at)
            if is_false:
                del self.roles[role]

    def _is_mere_remark(self, at: int, other_at: int) -> bool:
        """Whether a column is mostly empty beside a full one, as a bill's `Customer` to rebill."""
        is_named = ~is_empty(self._text(other_at))
        is_blank = is_empty(self._text(at))[is_named]
        if not is_blank.any() or not is_named[~is_empty(self._text(at))].all():
            return False
        return bool(is_blank.all() or (self.options.owner and self._owner_is_elsewhere()))

    def _is_ledger_word(self, role: str) -> bool:
        cell = self.header[self.roles[role]]
        return _LEDGER_WORD[role].is_all_of(cell) and fold(cell) != role

    def _owner_is_elsewhere(self) -> bool:
        """Whether the user names an owner, or its side, and neither party column holds it."""
        if self.options.owner:
            texts = (self._text(self.roles[role]) for role in _OTHER)
            return all(pc.index(text, self.options.owner).as_py() < 0 for text in texts)
        owners = self._owner_columns()
        return self.options.side != "auto" and bool(owners) and not self._is_reporter(owners[0])

    def _owner_columns(self) -> list[int]:
        if "owner" in self.options.columns:
            return [self.roles["owner"]] if "owner" in self.roles else []
        return self._unassigned(hints.OWNER.is_all_of)

    def _is_reporter(self, at: int) -> bool:
        """Whether a column names, in each row, one of the row's two parties."""
        debtor, creditor = (self._text(self.roles[role]) for role in _OTHER)
        is_party = flags(pc.equal(self._text(at), debtor)) | flags(
            pc.equal(self._text(at), creditor)
        )
        is_header = flags(pc.equal(self._text(at), self.header[at]))
        return bool((is_party | is_header | is_empty(debtor) | is_empty(creditor)).all())

    def _with_both_parties(self) -> None:
        for role, other in _OTHER.items():
            if hints.OWNER.is_all_of(self.header[self.roles[role]]) and _is_a_counterparty(
                self.header[self.roles[other]]
            ):
                self.roles["owner"] = self.roles.pop(role)
                self.roles["counterparty"], self.side = self.roles.pop(other), _SIDE[other]
                return
        for at in self._owner_columns():
            if self._is_reporter(at):
                self.roles["owner"] = at
                return
            self._ask_if_owner_owes(at)

    def _ask_if_owner_owes(self, owner_at: int) -> None:
        """`Company, Buyer, Vendor` may be a list of debts, or one company's payables."""
        debtor_at, creditor_at = (self.roles[role] for role in _OTHER)
        ledger_roles = [role for role in _OTHER if self._is_ledger_word(role)]
        is_network = self._share_a_name(debtor_at, creditor_at) and not any(
            self._share_a_name(owner_at, at) for at in (debtor_at, creditor_at)
        )
        replaceable = [
            _OTHER[role]
            for role in ledger_roles
            if fold(self.header[self.roles[_OTHER[role]]]) != _OTHER[role]
        ]
        if replaceable and not is_network and not self.options.columns.keys() & _OTHER.keys():
            owner = self.header[owner_at]
            raise AmbiguityError(
                f"the column {quoted(owner)} may be a party to each debt.",
                {"columns": {"debtor": self.header[debtor_at]}},
                *({"columns": {role: owner}} for role in replaceable),
            )

    def _with_a_counterparty(self) -> None:
        owners = self._owner_columns()
        if not (owners and self.roles.keys() & _OTHER.keys()) and "counterparty" not in self.roles:
            for role, hint in _LEDGER_WORD.items():
                self._assign(role, hint.is_all_of)
            if self.roles.keys() >= _OTHER.keys():
                self._drop_false_party()
            if self.roles.keys() >= _OTHER.keys():
                return self._with_both_parties()
        for role in self.roles.keys() & _OTHER.keys():
            if hints.OWNER.is_all_of(self.header[self.roles[role]]) or "counterparty" in self.roles:
                owners, self.side = [self.roles.pop(role)], _SIDE[_OTHER[role]]
            else:
                self.side = "" if self._is_contradicted(role) else _SIDE[role]
                self.roles["counterparty"] = self.roles.pop(role)
        self._assign("counterparty", lambda cell: _is_a_counterparty(cell) and fold(cell) != "name")
        self._assign("counterparty", hints.COUNTERPARTY.is_all_of)
        self._assign("counterparty", lambda cell: cell == GROUP and self._groups_are_parties())
        if "counterparty" not in self.roles:
            raise self._which_counterparty()
        if owners:
            plain = [at for at in owners if fold(self.header[at]) in ("entity", "company")]
            self.roles["owner"] = only_column(self.header, "owner", plain or owners)
        elif not self.options.owner:
            role = "creditor" if self.side == "receivables" else "debtor"
            advice = " If this is one company's export, name that company with --owner."
            raise self._missing(role, advice)
        return None

    def _is_contradicted(self, role: str) -> bool:
        """A `Recipient` is owed a payment, but beside a `Customer No` it was sent an invoice."""
        is_vague = hints.EDGE_END.is_all_of(self.header[self.roles[role]])
        others = self._unassigned(_LEDGER_WORD[_OTHER[role]].is_in)
        return is_vague and bool(others) and role not in self.options.columns

    def _groups_are_parties(self) -> bool:
        headings = pc.unique(self._text(self.header.index(GROUP))).to_pylist()
        return not all(hints.AGEING.is_in(heading) for heading in headings if heading)

    def _missing(self, role: str, advice: str = "") -> InputError:
        return missing_column(self.header, role, "", self.source, advice)


def column_label(header: list[str], at: int) -> str:
    """What names a column in a flag: its header, or else its position."""
    return header[at] if header[at] and header.count(header[at]) == 1 else str(at + 1)


def _may_head_names(header: str) -> bool:
    is_number_header = hints.INVOICE_NUMBER.is_all_of(header) or hints.REFERENCE.is_all_of(header)
    return not (is_number_header or hints.subject_of(header))


def _holds_names(text: Text) -> bool:
    cells = text[:_SAMPLE_ROWS].to_pylist()
    names = [c for c in cells if c and not (is_number(c) or is_date(c) or known_sign(c))]
    return 2 * len(names) > len(cells)


def _is_a_counterparty(header: str) -> bool:
    return any(h.is_all_of(header) for h in (hints.COUNTERPARTY, hints.SUPPLIER, hints.CUSTOMER))


def _rank_as_amount(header: str) -> tuple[bool, ...]:
    """The least is the best: the whole of the full amount, in the document's currency."""
    return (
        hints.PART_OF_AMOUNT.is_in(header) and not hints.GROSS.is_in(header),
        hints.LOCAL_CURRENCY.is_in(header),
        is_open_amount(header),
        not hints.DOCUMENT_CURRENCY.is_in(header),
        not hints.GROSS.is_in(header),
        hints.PART_OF_AMOUNT.is_in(header),
    )
