"""Closing a cycle in Python: deals, postings, advices and balances."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from flows.outcomes.closing import AMOUNT_COLUMNS, DealPosition, Dealt, PartyTables
from flows.python import inputs
from flows.python.connection import Connection, use_case
from flows.python.inputs import Day, PathName, Table
from flows.service import closing
from flows.service.closing import ClosingRequest
from flows.service.deals import deal_position, enter_deals, read_request
from flows.service.party_files import write_tables
from graphops.files.read import ReadOptions
from graphops.messages import printable


class Closing(Connection):
    @use_case
    def deals(
        self, /, deals: Table | None = None, *, options: ReadOptions | None = None, **reading: Any
    ) -> Dealt | DealPosition:
        """Store the centre's currency deals, each once. With none, show what is left to deal."""
        if deals is None:
            return deal_position(self._caller, self.name)
        table, options = inputs.as_source(deals, "deals"), inputs.as_options(options, reading)
        source = printable(str(table)) if isinstance(table, Path) else "deals"
        return enter_deals(
            self._caller, read_request(self._caller, self.name, table, source, options)
        )

    @use_case
    def postings(
        self,
        *,
        party: object = "",
        since: str | int = "",
        chart: PathName | None = None,
        out: PathName | None = None,
    ) -> pd.DataFrame:
        """What really happened after the event `since`, as lines for each party's accounts."""
        path = None if chart is None else inputs.as_path(chart, "chart")
        request = ClosingRequest(book=self.name, party=str(party), since=str(since), chart=path)
        return _frame(closing.postings(self._caller, request), out)

    @use_case
    def advices(
        self, *, party: object = "", since: str | int = "", out: PathName | None = None
    ) -> pd.DataFrame:
        """Each party's payments that were released after that event, with all their invoices."""
        request = ClosingRequest(book=self.name, party=str(party), since=str(since))
        return _frame(closing.advices(self._caller, request), out)

    @use_case
    def balances(
        self, *, party: object = "", date: Day | None = None, out: PathName | None = None
    ) -> pd.DataFrame:
        """Each party's items that were open at the end of a day, or are now, with their ages."""
        request = ClosingRequest(book=self.name, party=str(party), day=inputs.as_date(date, "date"))
        return _frame(closing.balances(self._caller, request), out)


def _frame(tables: PartyTables, out: PathName | None) -> pd.DataFrame:
    """Amounts are exact decimals. With `out`, each party's file is written too."""
    if out is not None:
        write_tables(tables, inputs.as_path(out, "out"))
    frame = pd.DataFrame(tables.together(), columns=["party", *tables.columns])
    for name in (name for name in AMOUNT_COLUMNS if name in frame):
        frame[name] = pd.Series([Decimal(text or 0) for text in frame[name]], dtype=object)
    return frame
