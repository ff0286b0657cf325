"""A book's open invoices as columns, to compare with an export without making a record of each."""

from typing import Any

import pandas as pd
import pyarrow as pa

from graphops.bookkeeping.exports.unchanged import COMPARED, HARMLESS
from graphops.bookkeeping.records import WITHDRAWN
from graphops.store.book.properties import REQUIRED, Field
from graphops.store.book.searches import OPEN
from graphops.store.book.stored import in_halves
from graphops.store.book.tables import INVOICES
from graphops.store.columnar import DATE, FLAG, TEXT, as_array, read_lists
from graphops.store.connection import Store

_READ = [field for field in INVOICES.fields if field.name in (*COMPARED, "follows_export")]
_OUTSTANDING = [
    f"o.{field.name}"
    for field in INVOICES.fields
    if field not in _READ and field.name not in (*HARMLESS, "unexplained")
]
_COLUMNS = INVOICES.reading([field.name for field in _READ]) | {
    "exported_minor": "coalesce(o.exported_minor, o.amount_minor)",
    # A change that no report has explained stays for good, and matters only if it is a withdrawal.
    "is_plain": f"coalesce({', '.join(_OUTSTANDING)}) IS NULL AND o.open_minor > 0 "
    f"AND NOT coalesce(o.unexplained, '') CONTAINS '\"{WITHDRAWN}\"'",
}


def read_open_invoices(store: Store, book: str) -> pd.DataFrame:
    """The table that `leave_out_unchanged` takes."""

    def read(match: str, **half: object) -> pa.Table:
        with store.session() as session:
            lists = read_lists(session, match, _COLUMNS, book=book, **half)
        arrays = {field.name: _array(lists[field.name], field) for field in _READ}
        return pa.table(arrays | {"is_plain": pa.array(lists["is_plain"], FLAG).fill_null(False)})

    halves = in_halves(f"{INVOICES.match} WHERE {OPEN}", read)
    frame: pd.DataFrame = pa.concat_tables(halves).to_pandas()
    return frame


def _array(values: list[Any], field: Field) -> pa.Array:
    has_default = field.kind != DATE and field.default not in (REQUIRED, None)
    array = as_array(values, field.kind or TEXT, field.name, optional=has_default)
    return array.fill_null(field.default) if has_default else array
