"""Where a book's invoices and cash are read from. Nothing here needs a server."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel

from flows.settings import Settings, resolve_paths
from graphops.files.read import (
    ExportSource,
    Reading,
    ReadOptions,
    Source,
    read_ledger,
)
from graphops.files.read.memory import Memory
from graphops.validation import parse_model

# Long enough for an export from before a long weekend.
_SOURCE_MAX_AGE_HOURS = 96
_Model = TypeVar("_Model", bound=BaseModel)

Liabilities = Sequence[Source | ExportSource]
# Reads what is to be loaded, given the decimals of the book's currencies and its sources' habits.
Reader = Callable[[Mapping[str, int], Memory], Reading]


def file_reader(
    liabilities: Liabilities, cash: Source | None, cash_flows: Source | None, options: ReadOptions
) -> Reader | None:
    """A reader of these files, or None if there is no file to read."""

    def read(known_decimals: Mapping[str, int], memory: Memory) -> Reading:
        known = options.model_copy(update={"known_decimals": dict(known_decimals)})
        return read_ledger(liabilities, cash, cash_flows, known, memory)

    return read if liabilities or cash is not None or cash_flows is not None else None


def configured_liabilities(settings: Settings, book: str) -> tuple[Liabilities, ReadOptions]:
    """The book's file and sources of liabilities, and the options for all its files."""
    section, file = settings.book(book), settings.config_file
    sources: list[Source | ExportSource] = [section.liabilities] if section.liabilities else []
    for number, table in enumerate(section.sources, 1):
        with_age = {"max_age_hours": _SOURCE_MAX_AGE_HOURS} | table
        source = parse_model(ExportSource, with_age, f"{file}: books.{book}, source {number}")
        sources.append(source.in_folder(file.parent))
    options = parse_table(ReadOptions, section.input, settings, f"books.{book}.input")
    return sources, options.model_copy(update={"parties": section.parties})


def configured_reader(settings: Settings, book: str, given: ReadOptions) -> Reader | None:
    """A reader of the files of the book's night. `given` options go on top."""
    section, (liabilities, options) = settings.book(book), configured_liabilities(settings, book)
    options = options.updated(given.model_dump(exclude_defaults=True))
    return file_reader(liabilities, section.cash, section.cash_flows, options)


def parse_table(
    model: type[_Model], table: Mapping[str, Any], settings: Settings, key: str
) -> _Model:
    """Parse a table of the configuration file."""
    options = parse_model(model, table, f"{settings.config_file}: {key}")
    return resolve_paths(options, settings.config_file)
