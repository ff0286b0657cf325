"""`clearing rank`: let every party fail in turn, on files or on a book."""

from pathlib import Path
from shlex import quote

from flows.cli.flags import (
    NO_INPUT_FLAGS,
    NO_POLICY_FLAGS,
    Count,
    Files,
    InputFlags,
    PolicyFlags,
    Switch,
    print_note,
    print_notes,
)
from flows.report.ranking import PAGE, check_ranking_folder, write_ranking_files
from flows.servers.dask import open_mapper
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.progress import terminal_progress
from flows.text.ranking import ranking_text
from flows.text.summary import CASH_ASSUMED
from flows.text.tables import TextOrRows, print_rows
from graphops.errors import InputError
from graphops.files.write.plan_tables import as_text
from graphops.ranking import Ranking, RankOptions
from optim.analysis.default_cascade import require_recoveries
from optim.analysis.ranking import rank_parties


def rank(
    liabilities: Files = (),
    /,
    *,
    book: str | None = None,
    out: Path | None = None,
    after_set_off: Switch = False,
    cash_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
    top: Count = 10,
    format: TextOrRows = "text",
    inputs: InputFlags = NO_INPUT_FLAGS,
    policy_flags: PolicyFlags = NO_POLICY_FLAGS,
) -> None:
    """Let every party fail in turn, and rank them by what the others lose.

    Args:
        liabilities: Rank the parties of these files, with no server. Without one, those of a book
            are ranked, and the ranking is stored.
        book: The book to rank (default). Its ledger and its plan are not touched.
        out: Also write the table and a report to this folder.
        after_set_off: Rank on the debts that the policy's set-off leaves.
        cash_recovery: The part of a defaulter's cash that reaches its creditors.
        receipt_recovery: The part of a defaulter's receipts that reaches its creditors.
        top: How many parties of each currency the text shows.
        format: csv and json give every party's figures.
    """
    if liabilities and book:
        raise InputError("Give either a file or --book, not both. `clearing load` fills a book.")
    if not liabilities and inputs != NO_INPUT_FLAGS:
        raise InputError("A book is ranked as it is stored. The input flags need a file.")
    if policy_flags.compression and not after_set_off:
        raise InputError("The ranking is before set-off. --compression needs --after-set-off.")
    require_recoveries(cash_recovery, receipt_recovery)
    options = RankOptions(
        after_set_off=after_set_off, cash_recovery=cash_recovery, receipt_recovery=receipt_recovery
    )
    book = book or DEFAULT_BOOK
    if out:
        check_ranking_folder(out)
    if liabilities:
        policy, ledger = policy_flags.policy(), inputs.read(liabilities)
        with open_mapper() as mapper:
            progress = terminal_progress()
            ranking = rank_parties(ledger, policy, options, progress=progress, mapper=mapper)
    else:
        ranking = _rank_book(book, options, policy_flags)
    print_notes(ranking.notes)
    if ranking.cash_assumed:
        print_note(CASH_ASSUMED)
    if out:
        subject = ", ".join(path.name for path in liabilities) or f"Book {book}"
        write_ranking_files(ranking, out, subject)
    if format != "text":
        print_rows(as_text(ranking.parties, ranking.decimals), format)
        return
    print(ranking_text(ranking, top))
    if not liabilities:
        print(f"\nStored in Neo4j. Try `clearing query ranking --book {quote(book)}`.")
    if out:
        print(f"\nThe report is {out / PAGE}")


def _rank_book(book: str, options: RankOptions, policy_flags: PolicyFlags) -> Ranking:
    from flows.service.caller import connected
    from flows.service.ranking import rank_book

    policy = policy_flags.policy(load_settings().book(book).policy)
    with connected() as caller:
        return rank_book(caller, book, policy, options, terminal_progress())
