"""The kinds of table, and the names that their columns go by."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from graphops.errors import InputError
from graphops.files.read.currency_signs import known_sign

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
    "arrival_period": "",
    "arrival_date": "",
    "as_of": "as of date, as at, as at date, balance date, stichtag",
    "open_amount": "amount due, outstanding, outstanding amount",
    "paid_amount": "amount paid",
    "entity": "party, company, name, firm, bank, member, participant, node, legal entity",
    "cash": "balance, cash balance, opening cash, opening balance, liquidity, amount, saldo",
    "min_cash": "minimum cash, cash minimum, min balance, minimum balance, minimum, reserve",
    "credit_line": "overdraft limit, overdraft facility, kreditlinie",
    "period": "",
    "date": "value date, payment date, datum",
    "reference": "ref, payment reference, payment id, transaction id, end to end id",
}
ROLES = tuple(_ALIASES)
_NAMING = ("id", "debtor", "creditor", "currency", "entity")
_NAMING_SUFFIXES = ("", "id", "name", "code", "no", "nr", "number", "ref", "entity")
_MONEY = ("amount", "open_amount", "paid_amount", "cash", "min_cash", "credit_line")
# Payables name a company and its suppliers; receivables a company and its customers.
_OWN_SIDE = {"debtor": ("creditor", "supplier", "vendor"), "creditor": ("debtor", "customer")}


@dataclass(frozen=True)
class Kind:
    """A kind of table, and the roles of its columns. Without a header, it has the required ones.

    --sheet and --column are meant for the command's main table, not for the cash beside it.
    """

    name: str
    names: tuple[str, ...]
    amounts: tuple[str, ...]
    optional: tuple[str, ...]
    is_main: bool = True

    @property
    def required(self) -> tuple[str, ...]:
        return self.names + self.amounts

    @property
    def roles(self) -> tuple[str, ...]:
        return self.required + self.optional

    @property
    def money(self) -> str:
        return self.amounts[0]


LIABILITIES = Kind(
    "liabilities",
    ("debtor", "creditor"),
    ("amount",),
    (
        *("id", "currency", "due_date", "hold", "weight", "arrival_period", "arrival_date"),
        *("pay_first", "as_of", "open_amount", "paid_amount"),
    ),
)
PAYMENTS = Kind(
    "payments", ("debtor", "creditor"), ("amount",), ("currency", "period", "date", "reference")
)
CASH = Kind(
    "cash", ("entity",), ("cash",), ("currency", "min_cash", "credit_line", "as_of"), is_main=False
)
CASH_FLOWS = Kind(
    "cash flows", ("entity",), ("amount",), ("currency", "period", "date"), is_main=False
)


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


_NAMES = {role: _names(role) for role in ROLES}


def is_open_amount(header: str) -> bool:
    """Whether a column of amounts holds what is left after payments."""
    return fold(split_unit(header)[0]) in _NAMES["open_amount"]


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
    rows: Sequence[Sequence[str]], kind: Kind, chosen: Mapping[str, str]
) -> tuple[int, int]:
    """The first row that names the most required columns, and how many it names."""
    best = (0, 0)
    for at, row in enumerate(rows):
        named = sum(
            bool(_candidates(row, role, {}) or (role in chosen and _candidates(row, role, chosen)))
            for role in kind.required
        )
        if named == len(kind.required):
            return at, named
        if named > best[1]:
            best = (at, named)
    return best


def positions(kind: Kind, chosen: Mapping[str, str], width: int) -> dict[str, int]:
    """The columns that the user chose by number."""
    numbers = {str(at + 1): at for at in range(width)}
    return {role: numbers[chosen[role]] for role in kind.roles if chosen.get(role) in numbers}


def assign_roles(
    header: Sequence[str], kind: Kind, chosen: Mapping[str, str], source: str
) -> dict[str, int]:
    """Give each role its column, or say which flag would."""
    chosen = _choices_for(header, kind, chosen)
    roles = positions(kind, chosen, len(header))
    for role in sorted(kind.roles, key=lambda role: role not in chosen):
        found = [at for at in _candidates(header, role, chosen) if at not in roles.values()]
        if len(found) > 1:
            rivals = " and ".join(f"{header[at].strip()!r} (column {at + 1})" for at in found[:4])
            raise InputError(
                f"{source}: {rivals} could each be the {role}. "
                f"Choose one, as in --column {role}={found[0] + 1}."
            )
        if found:
            roles.setdefault(role, found[0])
    _add_own_side(header, roles)
    for role in kind.roles:
        if role not in roles and (role in kind.required or chosen.get(role)):
            raise missing_column(header, role, chosen.get(role, ""), source)
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{source}: --column gives one column two roles.")
    return roles


def _choices_for(header: Sequence[str], kind: Kind, chosen: Mapping[str, str]) -> dict[str, str]:
    """The choices that apply here. One for the liabilities binds a cash file with that header."""
    return {
        role: name
        for role, name in chosen.items()
        if kind.is_main or role not in LIABILITIES.roles or _candidates(header, role, chosen)
    }


def _add_own_side(header: Sequence[str], roles: dict[str, int]) -> None:
    """Beside suppliers or customers, take an `Entity` or `Company` column as the other party."""
    own = [at for at, cell in enumerate(header) if fold(cell) in ("entity", "company")]
    for role, (other, *names) in _OWN_SIDE.items():
        is_ledger = other in roles and fold(header[roles[other]]).startswith(tuple(names))
        if is_ledger and role not in roles and len(own) == 1:
            roles[role] = own[0]


def missing_column(header: Sequence[str], role: str, wanted: str, source: str) -> InputError:
    shown = ", ".join(repr(cell.strip()[:40]) for cell in header[:20] if cell.strip())
    return InputError(
        f"{source}: no column {wanted or role!r} among {shown or 'the headers'}. "
        f"Name the one that holds the {role} with --column {role}=HEADER."
    )
