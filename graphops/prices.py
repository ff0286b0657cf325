"""The prices that prove a plan's bound, as a table that is stored with the plan.

A row has a `currency`, a `rule`, the `entity` that it binds (with its `creditor`, for a rule on a
pair) and a price in each of `period_0`, `period_1` and so on. Period 0 is set-off. A row that is
left out has the price 0.
"""

import io

import pandas as pd
import pyarrow as pa

from graphops.errors import InputError

PRICE_KEYS = ["currency", "rule", "entity", "creditor"]
PARTY_RULES = ("opening", "closing", "credit")
# Where currencies are converted, the rules on cash bind a party's purse in the row's currency.
PURSE_RULES = {rule: f"net_{rule}" for rule in PARTY_RULES}
# A cost that is not linear has prices under its own key: what a unit of its quantity is charged.
PARTY_COSTS = ("cash_distance_l1", "cash_distance_l2")
PAIR_COSTS = (
    *("squared_payments", "smooth_payments", "piecewise_constant"),
    *("global_restructuring", "entity_restructuring"),
)
PAIR_RULES = ("milestone", "pro_rata", *PAIR_COSTS)
RULES = (*PARTY_RULES, *PARTY_COSTS, *PAIR_RULES)


def price_columns(periods: int) -> list[str]:
    return [f"period_{period}" for period in range(periods + 1)]


def prices_to_bytes(prices: pd.DataFrame) -> bytes:
    """The table in Parquet."""
    return prices.to_parquet(index=False, compression="zstd", use_dictionary=PRICE_KEYS[:2])


def prices_from_bytes(content: bytes, source: str) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{source}: not a table in Parquet. Export the plan again.") from None
