"""Setting up a book: its section of the configuration, its folders, and a treasury's policy."""

import re
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomli_w

from flows.settings import config_path, load_settings
from graphops.errors import InputError
from graphops.policy import Policy, parse_policy
from graphops.store import require_book_name

_FOLDERS = ("exports", "bank/in", "bank/out", "plans")
_TABLES = {"cash.csv": "entity,currency,cash\n", "accounts.csv": "entity,iban,bic,town,country\n"}
_POLICY = """\
# Amounts are in major units of each currency. docs/reference/policy.md has every key.
{run}

[constraints]
{early}
# An invoice that has no due date is due now.
undated_due = true
# What set-off leaves of an invoice is paid in one go, or waits.
whole_invoices = true
# The cash buffer: on any day a party pays out at most this share of its cash.
cash_fraction = 0.9
# A fixed buffer instead. There is then no plan while any party that it names is below it.
# min_cash = [{{ entity = "A party", currency = "EUR", amount = 10000 }}]

[costs]
# Overdue invoices go first: each business day late costs this share of the amount.
lateness = 0.01
{costs}
"""
_DAILY = {
    "run": "# Each night plans so many business days ahead.\nperiods = 10",
    "early": "# Nothing is set off or paid more than so many days before it is due.\n"
    "max_days_early = 5\n# A least transfer. Smaller remainders wait, and are listed.\n"
    '# min_transfer = [{ amount = 50, currency = "EUR" }]',
    "costs": "# Paying before the due date gains nothing.\nliability = 0\n"
    "# The price of a transfer, so that a pair's invoices are sent together.\nper_transfer = 1",
}
_MONTHLY = {
    "run": "# One day of settlement, on which each party pays or receives only its net.\n"
    'periods = 1\n\n[settlement]\nmode = "centre"\n'
    "# The centre needs an account of its own in accounts.csv.\n"
    'centre = "Netting centre"',
    "early": "# Invoices that are due in a later month wait for its cycle. The month is that of\n"
    "# the first payment day: a plan from the month's last business day is next month's.\n"
    'due_by = "month-end"',
    "costs": "# What falls due later this month is paid too, if cash is left.\nliability = 0.0001",
}
# Each key's comment, and its file.
_PATHS = {
    "policy": ("How to plan.", "policy.toml"),
    "liabilities": ("Every file in this folder is read as an export of open invoices.", "exports"),
    "cash": ("The balances. Without them, drop this and the policy's cash_fraction.", "cash.csv"),
    "accounts": ("Each party's bank account.", "accounts.csv"),
    "inbox": ("The banks' statements and status reports arrive here.", "bank/in"),
    "outbox": ("Released bank files appear here, in pain001.", "bank/out"),
    "out": ("A folder for each day's plan and report.", "plans"),
}
_OPTIONAL_PATHS = {
    "parties": ("Aliases, home currencies, and the parties that are gross.", "parties.csv"),
    "rates": ("Exchange rates, for net settlement in each party's own currency.", "rates.csv"),
    "postings": ("Each night writes the new lines for the parties' accounts here.", "postings"),
}


class NewBook(NamedTuple):
    config_file: Path
    folder: Path


def treasury_policy_text(*, monthly: bool = False) -> str:
    return _POLICY.format(**(_MONTHLY if monthly else _DAILY))


def treasury_policy(*, monthly: bool = False) -> Policy:
    return parse_policy(tomllib.loads(treasury_policy_text(monthly=monthly)))


def set_up_book(name: str, folder: Path | None, *, monthly: bool) -> NewBook:
    """Add the book to the configuration file. No file that is there already is replaced."""
    require_book_name(name)
    file = config_path()
    if file.exists() and name in load_settings().books:
        raise InputError(f"{file} has the book {name!r} already. Nothing was changed.")
    folder = (folder or file.parent / "books" / re.sub(r"[^\w-]", "_", name)).absolute()
    if (folder / "policy.toml").exists():
        raise InputError(f"{folder / 'policy.toml'} exists already. Nothing was changed.")
    before = file.read_bytes() if file.exists() else b""
    inside = folder.relative_to(file.parent) if folder.is_relative_to(file.parent) else folder
    addition = b"\n" * bool(before) + _section(name, inside, monthly).encode()
    try:
        tomllib.loads((before + addition).decode("utf-8-sig"))
    except ValueError:
        raise InputError(
            f"{file} cannot take another section. Save it as UTF-8, with a [books.NAME] for each "
            "book. Nothing was changed."
        ) from None
    for each in (file.parent, *(folder / part for part in _FOLDERS)):
        each.mkdir(parents=True, exist_ok=True)
    for table, text in (_TABLES | {"policy.toml": treasury_policy_text(monthly=monthly)}).items():
        if not (folder / table).exists():
            (folder / table).write_text(text, encoding="utf-8")
    with file.open("ab") as configuration:
        configuration.write(addition)
    return NewBook(file, folder)


def _section(name: str, folder: Path, monthly: bool) -> str:
    def setting(key: str, comment: str, value: object, prefix: str = "") -> str:
        return f"# {comment}\n{prefix}{tomli_w.dumps({key: value})}"

    def paths(table: dict[str, tuple[str, str]], prefix: str = "") -> list[str]:
        return [
            setting(key, comment, (folder / file).as_posix(), prefix)
            for key, (comment, file) in table.items()
        ]

    when, cron = ("on the 25th", "0 22 25 * *") if monthly else ("each weekday", "0 22 * * 1-5")
    lines = [
        tomli_w.dumps({"books": {name: {}}}),
        setting("cron", f"When the book is planned: {when} at 22:00, in the policy's zone.", cron),
        *paths(_PATHS),
        setting("replace", "The files are complete: what they lack is no longer owed.", True),
        *paths(_OPTIONAL_PATHS, "# "),
    ]
    return "".join(lines)
