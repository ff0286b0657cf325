"""How large an input may be. Each limit lies well above real use."""

from graphops.errors import InputError

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**30
MAX_ARCHIVE_FILES = 10_000
MAX_SETTINGS_BYTES = 2**26
MAX_BANK_REPORT_BYTES = 2**29
MAX_XML_DEPTH = 64
MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000
MAX_ENTITIES = 4_000_000
MAX_CURRENCIES = 1_000
MAX_NAME_BYTES = 1_000
MAX_DECIMALS = 12


def require_at_most(count: int, limit: int, what: str, source: str) -> None:
    if count > limit:
        raise InputError(f"{source}: more than the limit of {limit:,} {what}.")


def require_table_size(rows: int, columns: int, source: str) -> None:
    require_at_most(rows, MAX_ROWS, "rows", source)
    require_at_most(columns, MAX_COLUMNS, "columns", source)
    require_at_most(rows * columns, MAX_CELLS, "cells", source)
