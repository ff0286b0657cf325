"""An invented group of companies that invoice one another in euros and dollars.

Retail is short of cash, and the chain of its suppliers has little to spare. So it matters whom each
pays first: money sent to Assembly settles a debt at every link, and rent stops at Property.
"""

import csv
import datetime as dt
import glob
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from graphops.bank.accounts import Account
from graphops.bookkeeping.records import Instruction
from graphops.files.read import ExportSource
from graphops.money import format_minor

SHORT_OF_CASH = "Alder Retail"
ASSEMBLY = "Alder Assembly"
STATEMENT = "statement.mt940"

_SEED = 7
_PER_EURO = {"EUR": "1", "USD": "1.0850"}
_OVERSEAS = ("Alder Americas", "Alder Asia")
# A BIC that ends in 0 is a test address.
_BANK = ("ALDRDEF0", "Frankfurt", "DE")
_INVOICES_PER_TRADE = 6
_DAYS_UNTIL_DUE = (1, 21)
_CASH_BUFFER_MINOR = (5_000_00, 20_000_00)
# Buyer, seller, currency and the size of a typical invoice in thousands.
_TRADES = (
    ("Retail", "Assembly", "EUR", 60),
    ("Retail", "Property", "EUR", 30),
    ("Retail", "Software", "EUR", 14),
    ("Assembly", "Components", "EUR", 58),
    ("Assembly", "Property", "EUR", 4),
    ("Components", "Metals", "EUR", 48),
    ("Components", "Logistics", "EUR", 9),
    ("Metals", "Energy", "EUR", 40),
    ("Metals", "Logistics", "EUR", 4),
    ("Energy", "Holding", "EUR", 32),
    ("Energy", "Components", "EUR", 5),
    ("Logistics", "Assembly", "EUR", 7),
    ("Holding", "Retail", "EUR", 14),
    ("Software", "Retail", "EUR", 4),
    ("Americas", "Assembly", "USD", 48),
    ("Americas", "Software", "USD", 9),
    ("Assembly", "Asia", "USD", 35),
    ("Asia", "Metals", "USD", 21),
    ("Asia", "Holding", "USD", 8),
    ("Metals", "Americas", "USD", 17),
    ("Software", "Asia", "USD", 6),
    ("Holding", "Americas", "USD", 5),
)


# These were released before the demo's day, and their payer's statement is still to be uploaded.
_EARLIER_PAYER, _EARLIER_CASH_MINOR = "Alder Nordic", 60_000_00
_EARLIER_DEBTS = (("NO-311", "Alder Baltic", 18_450_00), ("NO-312", "Alder Iberia", 7_212_40))
# Assembly's bills, and Components' sales to it: a number, and each side's currency and amount.
_SELLER = "Alder Components"
_BOTH_SIDES = (
    ("C-2041", ("EUR", "12400.00"), ("EUR", "14756.00")),
    ("C-2044", ("EUR", "3150.00"), ("EUR", "3150.02")),
    ("C-2047", ("USD", "8000.00"), ("EUR", "8000.00")),
    ("C-2050", None, ("EUR", "1980.00")),
)


@dataclass(frozen=True)
class ExampleFiles:
    liabilities: Path
    cash: Path
    accounts: Path
    rates: Path
    parties: Path


def write_example(folder: Path, today: dt.date) -> ExampleFiles:
    """Write the group's invoices, cash, accounts and rates. Only due dates depend on the day."""
    chance = random.Random(_SEED)
    invoices: list[tuple[str, str, str, str, dt.date]] = []
    net_debt: Counter[tuple[str, str]] = Counter()
    for buyer, seller, currency, thousands in _TRADES:
        debtor, creditor = f"Alder {buyer}", f"Alder {seller}"
        for _ in range(_INVOICES_PER_TRADE):
            amount_minor = chance.randint(thousands * 500_00, thousands * 1_500_00)
            due_date = today + dt.timedelta(days=chance.randint(*_DAYS_UNTIL_DUE))
            invoices.append((debtor, creditor, currency, _text(amount_minor), due_date))
            net_debt[debtor, currency] += amount_minor
            net_debt[creditor, currency] -= amount_minor
    holders = sorted(net_debt)
    folder.mkdir(parents=True, exist_ok=True)
    files = ExampleFiles(*(folder / f"{each.name}.csv" for each in fields(ExampleFiles)))
    _write_csv(
        files.liabilities,
        ("id", "debtor", "creditor", "currency", "amount", "due_date"),
        ((f"INV-{number:04}", *invoice) for number, invoice in enumerate(invoices, 1)),
    )
    _write_csv(
        files.cash,
        ("entity", "currency", "cash"),
        ((*holder, _text(_cash(chance, holder[0], net_debt[holder]))) for holder in holders),
    )
    earlier = [(name, "EUR") for name in (_EARLIER_PAYER, *(debt[1] for debt in _EARLIER_DEBTS))]
    _write_csv(
        files.accounts,
        ("entity", "currency", "iban", "bic", "town", "country"),
        ((*holder, _iban(n), *_BANK) for n, holder in enumerate([*holders, *earlier], 1)),
    )
    _write_csv(files.rates, ("currency", "per_base"), _PER_EURO.items())
    _write_csv(files.parties, ("entity", "home_currency"), ((name, "USD") for name in _OVERSEAS))
    return files


def write_earlier_debts(folder: Path) -> tuple[Path, Path]:
    """Returns the file of the debts, and that of their debtor's cash."""
    debts, cash = folder / "earlier-liabilities.csv", folder / "earlier-cash.csv"
    rows = ((name, _EARLIER_PAYER, payee, "EUR", _text(x)) for name, payee, x in _EARLIER_DEBTS)
    _write_csv(debts, ("id", "debtor", "creditor", "currency", "amount"), rows)
    balances = {_EARLIER_PAYER: _EARLIER_CASH_MINOR} | {debt[1]: 0 for debt in _EARLIER_DEBTS}
    _write_csv(
        cash, ("entity", "currency", "cash"), ((x, "EUR", _text(balances[x])) for x in balances)
    )
    return debts, cash


def write_statement(folder: Path, sent: Sequence[Instruction]) -> None:
    """The earlier payer's MT940, which shows these payments."""

    def amount(amount_minor: int) -> str:
        return _text(amount_minor).replace(".", ",")

    day, closing = f"{sent[0].date:%y%m%d}", _EARLIER_CASH_MINOR
    lines = [":20:DEMO", f":25:{Account.from_json(sent[0].payer_account).iban}", ":28C:1/1"]
    lines.append(f":60F:C{day}EUR{amount(_EARLIER_CASH_MINOR)}")
    for payment in sent:
        lines += [f":61:{day}D{amount(payment.amount_minor)}NTRFNONREF", f":86:/EREF/{payment.id}/"]
        closing -= payment.amount_minor
    lines += [f":62F:C{day}EUR{amount(closing)}", "-", ""]
    (folder / STATEMENT).write_text("\n".join(lines), encoding="ascii")


def write_both_sides(folder: Path) -> list[ExportSource]:
    """Two companies' exports of the same invoices, on which they do not agree."""
    bills, sales = folder / "assembly-bills.csv", folder / "components-sales.csv"
    billed = ((number, _SELLER, *bill) for number, bill, _ in _BOTH_SIDES if bill)
    _write_csv(bills, ("invoice", "supplier", "currency", "amount"), billed)
    sold = ((number, ASSEMBLY, *sale) for number, _, sale in _BOTH_SIDES)
    _write_csv(sales, ("invoice", "customer", "currency", "amount"), sold)
    return [
        ExportSource(file=glob.escape(str(bills)), owner=ASSEMBLY, side="payables"),
        ExportSource(file=glob.escape(str(sales)), owner=_SELLER, side="receivables"),
    ]


def _cash(chance: random.Random, party: str, net_debt_minor: int) -> int:
    """A company holds its net debt and a little more, but Retail holds only half of it."""
    if party == SHORT_OF_CASH:
        return net_debt_minor // 2
    return max(net_debt_minor, 0) + chance.randint(*_CASH_BUFFER_MINOR)


def _iban(account: int) -> str:
    """A well-formed German IBAN with a bank code of zeros, so that no bank could pay to it."""
    national = f"{account:018}"
    # ISO 13616 reads the letters D and E as 13 and 14.
    check = 98 - int(f"{national}131400") % 97
    return f"DE{check:02}{national}"


def _text(amount_minor: int) -> str:
    return format_minor(amount_minor, 2)


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
