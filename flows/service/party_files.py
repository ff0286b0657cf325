"""Writing each party's table to a file of its own."""

import csv
import datetime as dt
import os
from pathlib import Path

from flows.outcomes.closing import AMOUNT_COLUMNS, PartyTables
from flows.service.caller import Caller
from flows.service.closing import ClosingRequest, advice_tables, postings
from graphops.bookkeeping.advices import advices
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.release import Release
from graphops.files.write.escaping import file_stems, inert_text
from graphops.files.write.folder import check_folder
from graphops.store.book.reading import read_modes

ADVICE_FOLDER = "advices"


def write_tables(tables: PartyTables, folder: Path, *, is_flushed: bool = False) -> list[Path]:
    """Each file appears whole. A spreadsheet runs none of its text."""
    check_folder(folder, ())
    folder.mkdir(parents=True, exist_ok=True)
    is_text, paths = [column not in AMOUNT_COLUMNS for column in tables.columns], []
    for party, stem in sorted(file_stems(tables.rows).items()):
        path = folder / f"{stem}.csv"
        unfinished = path.with_name(f".{path.name}.part")
        with unfinished.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(tables.columns)
            for row in tables.rows[party]:
                cells = zip(row, is_text, strict=True)
                writer.writerow([inert_text(cell) if text else cell for cell, text in cells])
            if is_flushed:
                file.flush()
                os.fsync(file.fileno())
        paths.append(unfinished.replace(path))
    return paths


def write_advices(book: Book, done: Release, outbox: Path) -> list[Path]:
    """A file for each party and release. An earlier release's is written only if it is missing."""
    paths = []
    payments = [sent for sent in (*done.sent_before, *done.sent) if sent.release]
    for number in sorted({sent.release for sent in payments}):
        own = [sent for sent in payments if sent.release == number]
        folder = outbox / ADVICE_FOLDER / f"{min(sent.date for sent in own)}-E{number}"
        if number == book.event.number or not (done.sent or folder.exists()):
            paths += write_tables(advice_tables(book, list(advices(book, own)), None), folder)
    return paths


def write_new_postings(caller: Caller, book: str, folder: Path, day: dt.date) -> list[Path]:
    """Those that the folder has not had, in a new subfolder. A hidden file says how far it got."""
    mark = folder / f".last-event-{read_modes(caller.store, book).book_id}"
    since = mark.read_text("ascii").strip() if mark.exists() else ""
    new = postings(caller, ClosingRequest(book=book, since=since))
    if not new.rows:
        return []
    paths = write_tables(new, folder / f"{day}-{new.last_event}", is_flushed=True)
    unfinished = mark.with_suffix(".part")
    unfinished.write_text(new.last_event, "ascii")
    unfinished.replace(mark)
    return paths
