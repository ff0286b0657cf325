"""`clearing deals`, `postings`, `advices` and `balances`: closing a cycle."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import pandas as pd
from cyclopts import Parameter

from flows.cli.flags import NO_FORMAT_FLAGS, FormatFlags, print_note, print_notes, require_files
from flows.outcomes.closing import PartyTables
from flows.service import closing
from flows.service.caller import connected
from flows.service.closing import ClosingRequest
from flows.service.deals import deal_position, enter_deals, read_request
from flows.service.party_files import write_tables
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.closing import dealt_text, position_text, written_text
from flows.text.front_ends import COMMAND_LINE
from flows.text.tables import Format, print_rows
from graphops.messages import printable

_Text = Annotated[str, Parameter(show_default=False)]


def deals(
    file: Path | None = None,
    /,
    *,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
    formats: FormatFlags = NO_FORMAT_FLAGS,
) -> None:
    """Store the centre's currency deals, each once. With no file, show what is left to deal.

    Args:
        file: id,date,buy_currency,buy_amount,sell_currency,sell_amount, as the centre sees them.
        book: The book whose centre has dealt.
        by: Who enters them (the user who is logged in).
    """
    require_files([file] if file else [])
    with connected(acting_user(by)) as caller:
        if not file:
            print(position_text(deal_position(caller, book)))
            return
        request = read_request(caller, book, file, printable(str(file)), formats.options())
        print(dealt_text(enter_deals(caller, request), COMMAND_LINE))


def postings(
    *,
    out: Path,
    book: str = DEFAULT_BOOK,
    party: _Text = "",
    since: _Text = "",
    chart: Path | None = None,
) -> None:
    """Write what really happened as lines for each party's accounts, and the centre's.

    Args:
        out: The folder for the files.
        book: The book that has them.
        party: Only this party's.
        since: Only those after this event, such as E12.
        chart: A file of account,code, with the parties' own codes (the book's).
    """
    require_files([chart] if chart else [])
    request = ClosingRequest(book=book, party=party, since=since, chart=chart)
    with connected() as caller:
        _write(closing.postings(caller, request), out)


def advices(*, out: Path, book: str = DEFAULT_BOOK, party: _Text = "", since: _Text = "") -> None:
    """Write each party's released payments, with all their invoices and their status now.

    Args:
        out: The folder for the files.
        book: The book that has them.
        party: Only this party's.
        since: Only the releases after this event, such as E12.
    """
    with connected() as caller:
        _write(closing.advices(caller, ClosingRequest(book=book, party=party, since=since)), out)


def balances(
    *,
    book: str = DEFAULT_BOOK,
    party: _Text = "",
    date: dt.date | None = None,
    out: Path | None = None,
    format: Format = "table",
) -> None:
    """Show each party's balance with each counterparty, by days overdue.

    Args:
        book: The book that has them.
        party: Only this party's.
        date: At the end of this day, as YYYY-MM-DD (now).
        out: Also write each party's open items to a file in this folder.
    """
    with connected() as caller:
        items = closing.balances(caller, ClosingRequest(book=book, party=party, day=date))
    print_notes(items.notes)
    sums = [{name: str(row[name]) for name in row} for row in closing.ageing(items).rows]
    if sums or format != "table":
        print_rows(pd.DataFrame(sums), format)
    else:
        print("Nothing is open.")
    if out:
        print_note(written_text(items, out, write_tables(items, out), COMMAND_LINE))


def _write(tables: PartyTables, folder: Path) -> None:
    print_notes(tables.notes)
    print(written_text(tables, folder, write_tables(tables, folder), COMMAND_LINE))
