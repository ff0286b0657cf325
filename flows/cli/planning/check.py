"""`clearing check`: how files are read, and all that is wrong with them."""

from collections.abc import Iterator

import pandas as pd

from flows.cli.flags import NO_INPUT_FLAGS, Files, InputFlags, Switch
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.configuration import book_configuration
from graphops.accounting import Export
from graphops.errors import InputError
from graphops.files.read import inspect_ledger
from graphops.files.read.problems import Caution, Findings, Question
from graphops.ledger import Ledger
from graphops.messages import counted, printable
from graphops.money import format_minor

_SAMPLE_ROWS = 5


def check(
    liabilities: Files = (),
    /,
    *,
    book: str = "",
    print_config: Switch = False,
    inputs: InputFlags = NO_INPUT_FLAGS,
) -> None:
    """Show how files are read, and list all their problems by row.

    Args:
        liabilities: Who owes whom: files, a folder or a zip of them, or a list of sources.
        book: Without files, check the files and queries that are configured for this book.
        print_config: Print only the configuration with which the book reads the files like this.
    """
    if liabilities or inputs.cash or inputs.cash_flows:
        inspection = inspect_ledger(liabilities, inputs.cash, inputs.cash_flows, inputs.options())
    elif book and not print_config:
        from flows.service.check import inspect_book

        inspection = inspect_book(load_settings(), book, inputs.options())
    else:
        raise InputError("Name a file of liabilities, --cash or --cash-flows, or only a --book.")
    if print_config and inspection.reading:
        cash = {"cash": inputs.cash, "cash_flows": inputs.cash_flows}
        print(book_configuration(book or DEFAULT_BOOK, inspection.files, inputs.options(), cash))
        return
    for file in inspection.files:
        for line in _file_lines(file):
            print(line)
    for note in inspection.notes:
        print(f"note: {note}\n")
    if inspection.reading is None:
        faulty = [file for file in inspection.files if file.problem_count]
        count = counted(sum(file.problem_count for file in faulty), "problem")
        raise Question(f"{count}. The first is {next(faulty[0].problems())}", faulty[0].answers())
    export = inspection.reading.export
    print(*_ledger_lines(export.ledger), *_matching_lines(export), sep="\n")
    warnings = sum(isinstance(note, Caution) for file in inspection.files for note in file.notes)
    counts = {"warning": warnings, "exception": len(export.doubts)}
    found = " and ".join(counted(count, what) for what, count in counts.items() if count)
    print(f"No faulty rows, but {found}." if found else "No problems.")


def _matching_lines(export: Export) -> Iterator[str]:
    if export.matching is not None:
        yield "Rows of payables and receivables"
        for outcome, count in export.matching["outcome"].value_counts().items():
            yield f"  {f'{outcome}:':<18}{count:,}"
    if export.doubts:
        yield from ("", "Exceptions", *(f"  {doubt.detail}" for doubt in export.doubts), "")


def _file_lines(file: Findings) -> Iterator[str]:
    yield file.source
    yield from (f"  {name + ':':<12}{fact}" for name, fact in file.facts.items())
    for tally in file.census():
        for at, total in enumerate(tally.values):
            yield f"  {'' if at else 'by value:':<12}{tally.column}: {total}"
    for note in file.notes:
        label = "warning:" if isinstance(note, Caution) else "note:"
        yield f"  {label:<12}{note.removeprefix(f'{file.source}: ')}"
    yield from (f"  {problem.removeprefix(f'{file.source}, ')}" for problem in file.problems())
    yield ""


def _ledger_lines(ledger: Ledger) -> Iterator[str]:
    invoices = ledger.liabilities
    if len(invoices):
        yield _sample(invoices.head(_SAMPLE_ROWS), ledger) + "\n"
        yield f"{pd.concat([invoices['debtor'], invoices['creditor']]).nunique():,} parties"
    for currency, decimals in sorted(ledger.decimals.items()):
        yield f"{currency}, with {decimals} decimals"
        for name, table, column in (
            ("liabilities", invoices, "amount_minor"),
            ("of which held", invoices[invoices["hold"]], "amount_minor"),
            ("cash balances", ledger.cash, "cash_minor"),
            ("cash flows", ledger.cash_flows, "amount_minor"),
        ):
            amounts = table[column][table["currency"] == currency]
            if len(amounts):
                total = format_minor(amounts.sum(), decimals)
                yield f"  {name + ':':<15}{len(amounts):,}, in all {total}"


def _sample(invoices: pd.DataFrame, ledger: Ledger) -> str:
    """The first rows as they were understood, without the columns that none of them uses."""
    shown = invoices[["id", "debtor", "creditor", "currency"]].map(printable)
    shown["amount"] = [
        format_minor(amount, ledger.decimals[currency])
        for amount, currency in zip(invoices["amount_minor"], invoices["currency"], strict=True)
    ]
    for name in ("due_date", "arrival_date"):
        if invoices[name].notna().any():
            shown[name] = invoices[name].dt.strftime("%Y-%m-%d").fillna("")
    for name, default in (("hold", False), ("weight", 1), ("seniority", 1), ("arrival_period", 0)):
        if (invoices[name] != default).any():
            shown[name] = invoices[name]
    return shown.to_string(index=False)
