"""The plan's tables in Parquet, with exact decimal amounts and real dates."""

from pathlib import Path

import pyarrow as pa

from graphops.files.write.plan_tables import MINOR, amount_columns, as_text, plan_tables
from graphops.verify import VerifiedPlan

PARQUET_FOLDER = "parquet"
_DIGITS = 38
_TYPES = {"period": pa.int64(), "date": pa.date32(), "cash_value": pa.float64()}


def write_parquet(verified: VerifiedPlan, folder: Path) -> None:
    """Write a file for each table, with each amount as a decimal and in whole minor units."""
    import pyarrow.parquet as pq

    plan = verified.plan
    decimal = pa.decimal128(_DIGITS, max(plan.decimals.values(), default=0))
    (folder / PARQUET_FOLDER).mkdir()
    for name, table in plan_tables(plan).items():
        amounts = amount_columns(table)
        types = _TYPES | {column.removesuffix(MINOR): decimal for column in amounts}
        types |= dict.fromkeys(amounts, pa.int64())
        both = as_text(table, plan.decimals).join(table[amounts])
        schema = pa.schema((column, types.get(column, pa.string())) for column in both.columns)
        content = pa.Table.from_pandas(both, preserve_index=False).cast(schema)
        pq.write_table(content, folder / PARQUET_FOLDER / f"{name}.parquet")
