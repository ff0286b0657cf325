"""One reader for liabilities, cash, outside flows and confirmations, as people save them."""

from graphops.files.read.formats.files import Source
from graphops.files.read.layout import read_table
from graphops.files.read.options import ReadOptions
from graphops.files.read.party_list import PartyList, read_parties
from graphops.files.read.problems import Answer, Question
from graphops.files.read.rate_table import read_rates
from graphops.files.read.reading import Reading, inspect_ledger, read_ledger
from graphops.files.read.sources import ExportSource, Sources
from graphops.files.read.tables.deals import read_deals
from graphops.files.read.tables.payments import read_payments, read_plan_table

__all__ = [
    "Answer",
    "ExportSource",
    "PartyList",
    "Question",
    "ReadOptions",
    "Reading",
    "Source",
    "Sources",
    "inspect_ledger",
    "read_deals",
    "read_ledger",
    "read_parties",
    "read_payments",
    "read_plan_table",
    "read_rates",
    "read_table",
]
