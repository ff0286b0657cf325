"""The kinds of table, and the names that their columns go by."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from graphops.errors import InputError
from graphops.files.read import hints
from graphops.files.read.currency_signs import known_sign
from graphops.files.read.problems import AmbiguityError

_DEBTOR = "payer, payor, borrower, from, source, sender, obligor, buyer, customer, owed by, debitor"
_CREDITOR = "payee, lender, to, target, receiver, recipient, beneficiary, seller, supplier, vendor"
_ALIASES = {
    "id": "invoice, document, liability id, obligation id",
    "debtor": f"{_DEBTOR}, schuldner, debiteur, deudor, debitore",
    "creditor": f"{_CREDITOR}, owed to, kreditor, glaubiger, creancier, acreedor, creditore",
    "amount": "value, amt, sum, debt, liability, obligation, exposure, owed, amount owed, "
    "amount due, open amount, outstanding, outstanding amount, invoice amount, payment amount, "
    "betrag, montant, importe, importo",
    "currency": "ccy, cur, curr, wahrung, devise, moneda, divisa, valuta",
    "due_date": "due, date due, due on, payment due, maturity, maturity date, fallig, falligkeit, "
    "falligkeitsdatum, echeance, vencimiento, scadenza",
    "hold": "on hold, held, disputed, blocked, payment block",
    "weight": "",
    "pay_first": "",
    "seniority": "",
    "arrival_period": "",
    "arrival_date": "",
    "as_of": "as of date, as at, as at date, balance date, stichtag",
    "entity": "party, company, name, firm, bank, member, participant, node, legal entity",
    "cash": "balance, cash balance, opening cash, opening balance, liquidity, amount, saldo",
    "min_cash": "minimum cash, cash minimum, min balance, minimum balance, minimum, reserve",
    "credit_line": "overdraft limit, overdraft facility, kreditlinie",
    "equity": "",
    "period": "",
    "date": "value date, payment date, datum",
    "reference": "ref, payment reference, payment id, transaction id, end to end id",
    "deal_id": "id, deal, deal no, deal number, deal ref, deal reference, trade id, trade no, "
    "ticket, ticket no, ticket id, geschaftsnummer",
    "value_date": "settlement date, settle date, delivery date, valuta, valutadatum",
    "buy_currency": "buy ccy, bought currency, bought ccy, currency bought, kaufwahrung",
    "buy_amount": "buy amt, bought amount, bought amt, amount bought, kaufbetrag",
    "sell_currency": "sell ccy, sold currency, sold ccy, currency sold, verkaufswahrung",
    "sell_amount": "sell amt, sold amount, sold amt, amount sold, verkaufsbetrag",
}
_NAMING = ("id", "debtor", "creditor", "currency", "entity")
_NAMING_SUFFIXES = ("", "id", "name", "code", "no", "nr", "number", "ref", "entity")
_CODE_OR_NAME = "(?:name|id|code|no|nr|number|nummer|account)$"
_MONEY = ("amount", "cash", "min_cash", "credit_line", "equity")


@dataclass(frozen=True)
class Kind:
    """A kind of table, and the roles of its columns. Without a header, it has the required ones.

    --sheet and --column are meant for the command's main table, not for the cash beside it.
    An `inferred` role is never given for a header alone: it takes --column, or fitting values.
    """

    name: str
    names: tuple[str, ...]
    amounts: tuple[str, ...]
    optional: tuple[str, ...]
    is_main: bool = True
    inferred: tuple[str, ...] = ()

    @property
    def required(self) -> tuple[str, ...]:
        return self.names + self.amounts

    @property
    def roles(self) -> tuple[str, ...]:
        return self.required + self.optional + self.inferred

    @property
    def money(self) -> str:
        return self.amounts[0]


LIABILITIES = Kind(
    "liabilities",
    ("debtor", "creditor"),
    ("amount",),
    (
        *("id", "currency", "due_date", "hold", "weight", "arrival_period", "arrival_date"),
        *("pay_first", "seniority", "as_of"),
    ),
    inferred=(
        *("open_amount", "paid_amount", "status", "cleared_date", "debit_credit", "type"),
        *("side", "owner", "counterparty", "reference", "invoice_date", "tax_amount"),
        *("foreign_amount", "local_amount", "payment_reference"),
    ),
)
PAYMENTS = Kind(
    "payments", ("debtor", "creditor"), ("amount",), ("currency", "period", "date", "reference")
)
CASH = Kind(
    "cash",
    ("entity",),
    ("cash",),
    ("currency", "min_cash", "credit_line", "equity", "as_of"),
    is_main=False,
)
CASH_FLOWS = Kind(
    "cash flows", ("entity",), ("amount",), ("currency", "period", "date"), is_main=False
)
DEALS = Kind(
    "deals",
    ("deal_id", "buy_currency", "sell_currency"),
    ("buy_amount", "sell_amount"),
    ("value_date", "date", "status"),
)
ROLES = tuple(dict.fromkeys([*_ALIASES, *LIABILITIES.inferred]))


@lru_cache(maxsize=4096)
def fold(header: str) -> str:
    """A header without its case, accents, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header).casefold())


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str]:
    """Split `Amount (EUR)` into the name and the currency sign, if there is one."""
    found = re.fullmatch(r"(.+?)(?: in)?[\s_(\[/]+([^\s_()\[\]]{1,4})[)\]]?", header[:200].strip())
    sign = known_sign(found[2]) if found else None
    return (found[1], sign) if found and sign else (header, "")


def _names(role: str) -> set[str]:
    suffixes = _NAMING_SUFFIXES if role in _NAMING else ("",)
    aliases = filter(None, [role, *_ALIASES[role].split(",")])
    return {fold(alias) + suffix for alias in aliases for suffix in suffixes}


_NAMES = {role: _names(role) for role in _ALIASES}


def is_open_amount(header: str) -> bool:
    """Whether a column of amounts holds what is left after payments."""
    return hints.OPEN.is_in(header) or hints.BALANCE.is_in(header)


def _candidates(header: Sequence[str], role: str, chosen: Mapping[str, str]) -> list[int]:
    """The columns that could play a role. The user's choice comes first, then its own name."""
    fold_names = [fold(cell) for cell in header]
    if role in chosen:
        if chosen[role] in map(str, range(1, len(header) + 1)):
            return []  # A position, which a cell of the data must not be taken to name.
        wanted = chosen[role].strip()
        exact = [at for at, cell in enumerate(header) if wanted and cell.strip() == wanted]
        return exact or [at for at, cell in enumerate(fold_names) if cell and cell == fold(wanted)]
    if role in _MONEY:
        fold_names = [fold(split_unit(cell)[0]) for cell in header]
    own = [at for at, cell in enumerate(fold_names) if cell == fold(role)]
    return own or [at for at, cell in enumerate(fold_names) if cell in _NAMES.get(role, ())]


def best_header(
    rows: Sequence[Sequence[str]], kind: Kind, chosen: Mapping[str, str], *, loosely: bool = False
) -> tuple[int, int]:
    """The first row that names the most required columns, and how many it names.

    `loosely` also counts the headers of an accounting export, such as `Partner` and `Total`.
    """
    counts = [
        sum(
            bool(_candidates(row, role, {}) or (role in chosen and _candidates(row, role, chosen)))
            for role in kind.required
        )
        for row in rows
    ]
    if loosely and kind is LIABILITIES and len(kind.required) not in counts:
        counts = [max(n, _export_headers(row, chosen)) for n, row in zip(counts, rows, strict=True)]
    return (counts.index(max(counts)), max(counts)) if counts else (0, 0)


def _export_headers(row: Sequence[str], chosen: Mapping[str, str]) -> int:
    """How many of an owner, a counterparty and an amount the row names."""
    if any(re.fullmatch(r"[-(]?\d[\d.,' ]*[.,]\d\d[-)]?", cell.strip()) for cell in row):
        return 0
    others = (hints.SUPPLIER, hints.CUSTOMER, hints.COUNTERPARTY)
    tests = {
        "owner": hints.OWNER.is_all_of,
        "counterparty": lambda cell: any(hint.is_all_of(cell) for hint in others),
        "amount": lambda cell: (
            hints.AMOUNT.is_in(cell) or is_open_amount(cell) or hints.DEBIT.is_all_of(cell)
        ),
    }
    return sum(
        any(map(test, row)) or bool(role in chosen and _candidates(row, role, chosen))
        for role, test in tests.items()
    )


def positions(kind: Kind, chosen: Mapping[str, str], width: int) -> dict[str, int]:
    """The columns that the user chose by number."""
    numbers = {str(at + 1): at for at in range(width)}
    return {role: numbers[chosen[role]] for role in kind.roles if chosen.get(role) in numbers}


def assign_roles(
    header: Sequence[str], kind: Kind, chosen: Mapping[str, str], source: str
) -> dict[str, int]:
    """Give the roles their columns by --column and by name. A required one may stay without."""
    chosen = _choices_for(header, kind, chosen)
    roles = positions(kind, chosen, len(header))
    for role in sorted(kind.roles, key=lambda role: role not in chosen):
        if role in chosen or role not in kind.inferred:
            found = [at for at in _candidates(header, role, chosen) if at not in roles.values()]
            if found:
                roles.setdefault(role, only_column(header, role, found))
        if chosen.get(role) and role not in roles:
            raise missing_column(header, role, chosen[role], source)
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{source}: --column gives one column two roles.")
    return roles


def only_column(header: Sequence[str], role: str, rivals: list[int]) -> int:
    """The one of the `rivals` that plays a role. If none is the plain choice, the user must say."""
    if role == "amount":
        rivals = [at for at in rivals if not is_open_amount(header[at])] or rivals
        if _candidates(header, "currency", {}):
            # Beside a column of currencies, `Amount (EUR)` is the converted amount.
            rivals = [at for at in rivals if not split_unit(header[at])[1]] or rivals
    elif role == "id":
        rivals = [at for at in rivals if "invoice" in fold(header[at])] or rivals
    elif len({re.sub(_CODE_OR_NAME, "", fold(header[at])) for at in rivals}) == 1:
        # Of `Vendor No`, `Vendor` and `Vendor Name`, the last one holds names.
        names = [at for at in rivals if fold(header[at]).endswith("name")]
        rivals = (
            names
            or [at for at in rivals if not re.search(_CODE_OR_NAME, fold(header[at]))]
            or rivals
        )
    if len(rivals) > 1:
        shown = " and ".join(f"{header[at].strip()!r} (column {at + 1})" for at in rivals[:4])
        raise AmbiguityError(
            f"{shown} could each be the {role}. Choose one, as in --column {role}={rivals[0] + 1}.",
            *({"columns": {role: str(at + 1)}} for at in rivals[:4]),
        )
    return rivals[0]


def _choices_for(header: Sequence[str], kind: Kind, chosen: Mapping[str, str]) -> dict[str, str]:
    """The choices that apply here. One for the liabilities binds a cash file with that header."""
    return {
        role: name
        for role, name in chosen.items()
        if kind.is_main or role not in LIABILITIES.roles or _candidates(header, role, chosen)
    }


def missing_column(
    header: Sequence[str], role: str, wanted: str, source: str, advice: str = ""
) -> InputError:
    return InputError(f"{source}: {no_column(header, role, wanted)}{advice}")


def no_column(header: Sequence[str], role: str, wanted: str = "") -> str:
    shown = ", ".join(repr(cell.strip()[:40]) for cell in header[:20] if cell.strip())
    return (
        f"no column {wanted or role!r} among {shown or 'the headers'}. "
        f"Name the one that holds the {role} with --column {role}=HEADER."
    )
