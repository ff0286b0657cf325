"""A statement for each party, which shows its own invoices and payments and nobody else's.

The HTML file is for checking by hand, and the CSV file for booking.
"""

import csv
import datetime as dt
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from flows.report.html import render
from flows.report.party_entries import PartyStatement, PlanTerms, party_statements
from flows.text.outstanding import NOTHING_OUTSTANDING, Outstanding
from graphops.files.write.escaping import file_stems, inert_text
from graphops.money import format_minor
from graphops.verify import VerifiedPlan

STATEMENTS_FOLDER = "statements"

_ENTRY_COLUMNS = ("date", "entry", "side", "counterparty", "invoice", "currency", "amount")


def write_statements(
    verified: VerifiedPlan,
    folder: Path,
    title: str = "",
    outstanding: Outstanding = NOTHING_OUTSTANDING,
) -> None:
    differences = outstanding.differences_by_party()
    # A party may have nothing in the plan, and still be owed an explanation.
    unplanned: dict[str, list[PartyStatement]] = {party: [] for party in differences}
    parties = dict(sorted((unplanned | party_statements(verified)).items()))
    stems, terms = file_stems(parties), PlanTerms.of(verified.plan)
    folder /= STATEMENTS_FOLDER
    folder.mkdir()
    for party, currencies in parties.items():
        page = statement_page(terms, party, currencies, title, differences.get(party, []))
        (folder / f"{stems[party]}.html").write_bytes(page.encode())
        (folder / f"{stems[party]}.csv").write_bytes(statement_sheet(terms, currencies))
    index = ((inert_text(party), stems[party]) for party in parties)
    (folder / "index.csv").write_bytes(for_spreadsheets(("entity", "file"), index))


def statement_context(
    terms: PlanTerms, party: str, currencies: Sequence[PartyStatement]
) -> dict[str, Any]:
    """What the template `statement_body.html` shows."""
    netting = terms.netting
    return {
        "dates": terms.dates,
        "currencies": currencies,
        "decimals": terms.decimals,
        "base": terms.base,
        "nets": netting is not None and party not in netting.outsiders,
        "money_days": _money_days,
    }


def statement_page(
    terms: PlanTerms,
    party: str,
    currencies: Sequence[PartyStatement],
    title: str,
    differences: Sequence[str] = (),
) -> str:
    context = statement_context(terms, party, currencies)
    return render("statement.html", title=party, run=title, differences=differences, **context)


def statement_sheet(terms: PlanTerms, currencies: Sequence[PartyStatement]) -> bytes:
    entries = [row for statement in currencies for row in _entries(statement, terms.dates)]
    if terms.netting:
        entries += [row for statement in currencies for row in _transfers(statement, terms.dates)]
    return for_spreadsheets(_ENTRY_COLUMNS, entries)


def _money_days(
    currencies: Sequence[PartyStatement],
) -> list[tuple[int, PartyStatement, int, int]]:
    """Each period and currency in which money moves, with what the party pays and receives."""
    days: defaultdict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0])
    for place, statement in enumerate(currencies):
        for period, _, paid, received in statement.transfers:
            days[period, place][0] += paid
            days[period, place][1] += received
    ordered = sorted(days.items())
    return [(period, currencies[place], paid, got) for (period, place), (paid, got) in ordered]


def _entries(statement: PartyStatement, dates: Sequence[dt.date]) -> Iterator[tuple[object, ...]]:
    """Each invoice's open amount, the entries that add up to it, and the notes that lowered it."""
    for side, invoices in (("payable", statement.payable), ("receivable", statement.receivable)):
        for invoice in invoices:
            party, counterparty = invoice.debtor, invoice.creditor
            if side == "receivable":
                party, counterparty = counterparty, party
            texts = counterparty, invoice.number_for(party), statement.currency
            names = [inert_text(text) for text in texts]
            for date, entry, amount_minor in (
                ("", "open", invoice.amount_minor),
                (dates[0], "set_off", invoice.set_off_minor),
                *((dates[period - 1], "payment", paid) for period, paid in invoice.instalments),
                (dates[-1], "remaining", invoice.remaining_minor),
            ):
                if amount_minor or entry == "open":
                    yield date, entry, side, *names, format_minor(amount_minor, statement.decimals)
            for note, share in invoice.credits:
                amount = format_minor(share, statement.decimals)
                yield "", "credit_note", side, names[0], inert_text(note), names[2], amount


def _transfers(statement: PartyStatement, dates: Sequence[dt.date]) -> Iterator[tuple[object, ...]]:
    """The money that moves under net settlement, where a payment only discharges an invoice."""
    for period, counterparty, paid, received in statement.transfers:
        names = inert_text(counterparty), "", inert_text(statement.currency)
        amount = format_minor(paid or received, statement.decimals)
        yield dates[period - 1], "transfer", "payable" if paid else "receivable", *names, amount


def for_spreadsheets(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A CSV file with a byte-order mark, which Excel needs to recognise UTF-8."""
    file = io.StringIO(newline="")
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows(rows)
    return file.getvalue().encode("utf-8-sig")
