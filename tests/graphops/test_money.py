from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphops.errors import InputError
from graphops.money import MAX_TOTAL_MINOR, format_column, format_minor, iso_decimals, to_minor
from tests.support.builders import ledger_of


@settings(derandomize=True, deadline=None)
@given(st.integers(-MAX_TOTAL_MINOR, MAX_TOTAL_MINOR), st.integers(0, 6))
def test_text_and_minor_units_round_trip(amount, decimals):
    text = format_minor(amount, decimals)
    assert to_minor(Decimal(text), decimals, "amount") == amount
    assert format_column(pd.Series([amount]), pd.Series([decimals])).item() == text


def test_currencies_have_their_iso_decimals():
    assert [iso_decimals(code) for code in ("EUR", "JPY", "KWD", "XXX", "?")] == [
        2,
        0,
        3,
        None,
        None,
    ]


def test_an_amount_finer_than_its_currency_is_refused():
    with pytest.raises(InputError, match=r"cap: 0\.005 is finer"):
        to_minor(Decimal("0.005"), 2, "cap")


@pytest.mark.parametrize(
    ("debts", "cash", "message"),
    [
        ([("A", "B", -1)], None, "negative amount"),
        ([("A", "A", 1)], None, "to itself"),
        ([("A", "B", 1, {"id": "x"}), ("A", "C", 1, {"id": "x"})], None, "two liabilities"),
        ([("A", "B", 1, {"weight": float("nan")})], None, "weight"),
        ([("A", "B", MAX_TOTAL_MINOR), ("A", "C", 1)], None, "limit"),
        ([("A", "B", 2**62)] * 4, None, "limit"),
    ],
)
def test_a_ledger_refuses_what_no_plan_could_rest_on(debts, cash, message):
    with pytest.raises(InputError, match=message):
        ledger_of(debts, cash)
