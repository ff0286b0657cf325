"""An invented group of companies that invoice one another in euros and dollars.

Retail is short of cash, and the chain of its suppliers has little to spare. So it matters whom each
pays first: money sent to Assembly settles a debt at every link, and rent stops at Property.
"""

import csv
import datetime as dt
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from graphops.money import format_minor

SHORT_OF_CASH = "Alder Retail"

_SEED = 7
_PER_EURO = {"EUR": "1", "USD": "1.0850"}
_OVERSEAS = ("Alder Americas", "Alder Asia")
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
    _write_csv(
        files.accounts,
        ("entity", "currency", "iban"),
        ((*holder, _iban(number)) for number, holder in enumerate(holders, 1)),
    )
    _write_csv(files.rates, ("currency", "per_base"), _PER_EURO.items())
    _write_csv(files.parties, ("entity", "home_currency"), ((name, "USD") for name in _OVERSEAS))
    return files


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
