"""One reader for liabilities, cash, outside flows and confirmations, as people save them."""

from graphops.files.read.formats import Source
from graphops.files.read.layout import read_table
from graphops.files.read.options import ReadOptions
from graphops.files.read.reading import Reading, inspect_ledger, read_ledger
from graphops.files.read.tables.payments import read_payments, read_plan_table

__all__ = [
    "ReadOptions",
    "Reading",
    "Source",
    "inspect_ledger",
    "read_ledger",
    "read_payments",
    "read_plan_table",
    "read_table",
]
