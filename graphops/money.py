"""Money as whole minor units: decimals per currency, limits, and text."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
from iso4217 import Currency

from graphops.errors import InputError

NO_CURRENCY = "XXX"
MIN_INFERRED_DECIMALS = 2
MAX_INFERRED_DECIMALS = 6
# Debts, cash and outside flows may each reach this and still add up within int64.
MAX_TOTAL_MINOR = 10**18


def iso_decimals(currency: str) -> int | None:
    """Return the ISO 4217 decimals, or None for a code that has none."""
    try:
        exponent: int | None = Currency(currency).exponent
    except ValueError:
        return None
    return exponent


def usual_decimals(currency: str) -> int:
    """The decimals of a currency in which no amount was given."""
    decimals = iso_decimals(currency)
    return MIN_INFERRED_DECIMALS if decimals is None else decimals


def to_minor(amount: Decimal, decimals: int, what: str) -> int:
    """An amount in minor units, exactly. `what` names it in the error."""
    scaled = Fraction(amount) * 10**decimals
    if scaled.denominator != 1:
        raise InputError(f"{what}: {amount} is finer than the currency's {decimals} decimals.")
    if abs(scaled) > MAX_TOTAL_MINOR:
        raise InputError(f"{what}: {amount} is past the limit of {MAX_TOTAL_MINOR:,} minor units.")
    return int(scaled)


def to_major(amount_minor: int, decimals: int) -> Decimal:
    """An amount in major units, with all of its currency's decimals."""
    return Decimal(format_minor(amount_minor, decimals))


def format_minor(amount_minor: int, decimals: int, *, grouped: bool = False) -> str:
    """Write `123456` with 2 decimals as `1234.56`, or grouped as `1,234.56`."""
    whole, fraction = divmod(abs(int(amount_minor)), 10**decimals)
    text = f"{'-' if amount_minor < 0 else ''}{whole:{',' if grouped else ''}}"
    return f"{text}.{fraction:0{decimals}}" if decimals else text


def format_grouped(amount_minor: int, decimals: int) -> str:
    """An amount for people to read."""
    return format_minor(amount_minor, decimals, grouped=True)


def format_money(amount_minor: int, currency: str, decimals: Mapping[str, int]) -> str:
    """An amount in a sentence: `1,234.56 EUR`, or without the code if it has no currency."""
    amount = format_grouped(amount_minor, decimals[currency])
    return amount if currency == NO_CURRENCY else f"{amount} {currency}"


def format_column(amounts_minor: "pd.Series[int]", decimals: "pd.Series[int]") -> "pd.Series[str]":
    """`format_minor` for a whole column, with each row's own decimals."""
    import pyarrow as pa
    import pyarrow.compute as pc

    amounts = amounts_minor.to_numpy(dtype=np.int64)
    places = decimals.to_numpy(dtype=np.int64)
    unit = 10**places
    whole, fraction = np.divmod(np.abs(amounts), unit)
    # The leading 1 of `unit` keeps the fraction's zeros, and is then cut off.
    digits = pc.utf8_slice_codeunits(pa.array(fraction + unit).cast(pa.string()), 1)
    text = pc.binary_join_element_wise(
        pc.if_else(pa.array(amounts < 0), "-", ""),
        pa.array(whole).cast(pa.string()),
        pc.if_else(pa.array(places > 0), ".", ""),
        digits,
        "",
    )
    return pd.Series(pd.array(text, dtype="str"), index=amounts_minor.index)


def require_within_limit(amounts_minor: "pd.Series[int]", what: str) -> None:
    """Refuse amounts whose total could overflow."""
    magnitudes = np.abs(amounts_minor.to_numpy(dtype=np.int64))
    # A float sum cannot overflow. If it is small enough, the exact sum cannot either.
    if magnitudes.sum(dtype=float) > 2 * MAX_TOTAL_MINOR or magnitudes.sum() > MAX_TOTAL_MINOR:
        raise InputError(
            f"{what} add up to more than the limit of {MAX_TOTAL_MINOR:,} minor units. "
            "Use fewer decimals or a larger unit."
        )
