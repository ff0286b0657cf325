"""`clearing init`: a book's configuration, folders and policy."""

import shlex
from pathlib import Path

from flows.cli.flags import Switch
from flows.service.new_book import set_up_book


def init(book: str, /, *, monthly: Switch = False, folder: Path | None = None) -> None:
    """Write a book's configuration, its folders and a treasury's policy. Starts no server.

    Args:
        book: The book's name.
        monthly: Make it a monthly netting cycle through a centre, in place of daily payments.
        folder: Where its files go (`books/BOOK`, beside the configuration file).
    """
    made = set_up_book(book, folder, monthly=monthly)
    print(
        f"The book {book!r} is set up in {made.config_file}",
        f"Its files are in {made.folder}",
        "  1. Put the exports of open invoices in exports/.",
        "  2. Fill in cash.csv and accounts.csv, and read policy.toml.",
        f"  3. clearing run --nightly --book {shlex.quote(book)}",
        sep="\n",
    )
