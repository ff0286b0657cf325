"""An invented group of companies that invoice one another in euros and dollars."""

import csv
import datetime as dt
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from graphops.money import format_minor

SHORT_OF_CASH = "Alder Retail"

_SEED = 7
_INVOICES_PER_TRADE = (4, 9)
_DAYS_UNTIL_DUE = (1, 21)
_CASH_BUFFER_MINOR = (5_000_00, 20_000_00)
# Buyer, seller, currency and the size of a typical invoice in thousands.
_TRADES = (
    ("Retail", "Assembly", "EUR", 60),
    ("Retail", "Logistics", "EUR", 14),
    ("Retail", "Software", "EUR", 6),
    ("Assembly", "Components", "EUR", 42),
    ("Assembly", "Logistics", "EUR", 9),
    ("Assembly", "Holding", "EUR", 12),
    ("Components", "Metals", "EUR", 25),
    ("Components", "Energy", "EUR", 11),
    ("Metals", "Energy", "EUR", 18),
    ("Metals", "Logistics", "EUR", 8),
    ("Energy", "Holding", "EUR", 16),
    ("Energy", "Components", "EUR", 5),
    ("Logistics", "Energy", "EUR", 10),
    ("Logistics", "Assembly", "EUR", 15),
    ("Holding", "Software", "EUR", 13),
    ("Holding", "Retail", "EUR", 22),
    ("Software", "Retail", "EUR", 7),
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


@dataclass(frozen=True)
class _Invoice:
    debtor: str
    creditor: str
    currency: str
    amount_minor: int
    due_date: dt.date


def write_example(folder: Path, today: dt.date) -> ExampleFiles:
    """Write the group's invoices, cash and bank accounts. Only the due dates depend on the day."""
    chance = random.Random(_SEED)
    invoices = _invoices(chance, today)
    cash_minor = _cash(chance, invoices)
    folder.mkdir(parents=True, exist_ok=True)
    files = ExampleFiles(folder / "liabilities.csv", folder / "cash.csv", folder / "accounts.csv")
    _write_csv(
        files.liabilities,
        ("id", "debtor", "creditor", "currency", "amount", "due_date"),
        (
            (f"INV-{n:04}", i.debtor, i.creditor, i.currency, _text(i.amount_minor), i.due_date)
            for n, i in enumerate(invoices, 1)
        ),
    )
    _write_csv(
        files.cash,
        ("entity", "currency", "cash"),
        ((*holder, _text(amount)) for holder, amount in cash_minor.items()),
    )
    _write_csv(
        files.accounts,
        ("entity", "currency", "iban"),
        ((*holder, _iban(number)) for number, holder in enumerate(cash_minor, 1)),
    )
    return files


def _invoices(chance: random.Random, today: dt.date) -> list[_Invoice]:
    return [
        _Invoice(
            f"Alder {buyer}",
            f"Alder {seller}",
            currency,
            chance.randint(thousands * 300_00, thousands * 1_700_00),
            today + dt.timedelta(days=chance.randint(*_DAYS_UNTIL_DUE)),
        )
        for buyer, seller, currency, thousands in _TRADES
        for _ in range(chance.randint(*_INVOICES_PER_TRADE))
    ]


def _cash(chance: random.Random, invoices: list[_Invoice]) -> dict[tuple[str, str], int]:
    """Each company holds its net debt and a little more, but one holds only three quarters."""
    net_debt: Counter[tuple[str, str]] = Counter()
    for invoice in invoices:
        net_debt[invoice.debtor, invoice.currency] += invoice.amount_minor
        net_debt[invoice.creditor, invoice.currency] -= invoice.amount_minor
    return {
        (entity, currency): debt * 3 // 4
        if entity == SHORT_OF_CASH
        else max(debt, 0) + chance.randint(*_CASH_BUFFER_MINOR)
        for (entity, currency), debt in sorted(net_debt.items())
    }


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
