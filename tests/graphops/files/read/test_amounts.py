from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphops.files.read import ReadOptions, read_ledger
from graphops.files.read.formats.arrow_text import text_of
from graphops.files.read.formats.grid import Column
from graphops.files.read.headers import LIABILITIES
from graphops.files.read.problems import Findings
from graphops.files.read.table import Table
from graphops.files.read.values.amounts import read_amounts
from graphops.files.read.values.numbers import parse_number

seeded = settings(derandomize=True, deadline=None, database=None)
STYLES = [(".", ""), (".", ","), (".", "'"), (".", " "), (",", ""), (",", "."), (",", " ")]


def table(*amounts, delimiter=";", currency=""):
    rows = [["debtor", "creditor", "amount", "currency"]]
    rows += [["A", f"B{at}", f'"{amount}"', currency] for at, amount in enumerate(amounts)]
    return "\n".join(delimiter.join(row) for row in rows)


def frame(amounts):
    return pd.DataFrame({"debtor": "A", "creditor": "B", "amount": amounts})


@settings(seeded, max_examples=400)
@given(
    st.integers(0, 10**18),
    st.integers(0, 6),
    st.sampled_from(STYLES),
    st.sampled_from(["{}", "€{}", "{} EUR", "$ {}", "CHF {}", "{}kr."]),
    st.sampled_from(["{}", "-{}", "{}-", "({})", "\u2212{}"]),
)
def test_every_spelling_gives_the_number_back(digits, places, style, sign, minus):
    value, (mark, group) = Decimal(digits).scaleb(-places), style
    text = f"{value:,f}".translate(str.maketrans({".": mark, ",": group}))
    readings = parse_number(minus.format(sign.format(text)))
    assert (readings.point if mark == "." else readings.comma) == (
        value if minus == "{}" else -value
    )


@settings(seeded, max_examples=600)
@given(st.text("0123456789.,-+() eE$'", max_size=10) | st.text(max_size=8))
def test_any_text_is_refused_or_keeps_its_digits(text):
    for value in parse_number(text)[:2]:
        if value and "e" not in text.lower():
            typed = "".join(str(int(character)) for character in text if character.isdecimal())
            assert "".join(map(str, value.as_tuple().digits)) == typed.lstrip("0")


@settings(seeded, max_examples=300)
@given(
    st.lists(
        st.text("0123456789.-/, ", max_size=5)
        | st.from_regex(r"-?[0-9]{0,19}\.?[0-9]{1,9}", fullmatch=True),
        min_size=1,
        max_size=3,
    )
)
def test_a_column_is_read_as_its_cells_are(cells):
    columns, options = {"amount": Column.of(text_of(cells))}, ReadOptions(decimal_mark="point")
    table = Table(LIABILITIES, columns, np.arange(len(cells)), options, Findings("cells"))
    amounts = read_amounts(table, "amount")
    for at, cell in enumerate(cells):
        value = parse_number(cell).point
        assert table.faulty[at] == (value is None)
        if value is not None and abs(value) < 10**18:
            assert int(amounts.whole[at]) + Fraction(int(amounts.fraction[at]), 10**18) == value


@settings(seeded, max_examples=30)
@given(st.lists(st.integers(10**9, 10**22), min_size=1, max_size=4), st.integers(0, 4))
def test_rounding_takes_halves_up(billionths, decimals):
    values = [Decimal(number).scaleb(-9) for number in billionths]
    options = ReadOptions(round=True, decimals=decimals)
    ledger = read_ledger(frame([f"{value:f}" for value in values]), options=options).ledger
    expected = [value.scaleb(decimals).to_integral_value(ROUND_HALF_UP) for value in values]
    assert ledger.liabilities["amount_minor"].tolist() == expected


@pytest.mark.parametrize(
    ("text", "minor"),
    [
        ("9999999999999999.99", 999999999999999999),
        ("90071992547409.93", 9007199254740993),
        ("1.2345E+3", 123450),
        ("1,5e2", 15000),
        ("12,34,567.50", 123456750),
        ("1\u202f234,5", 123450),
        ("\uff11\uff12.\uff15", 1250),
        (".5", 50),
        ("Fr. 12.-", 1200),
        ("0,120", 12),
        ("1.500000000000000000000000", 150),
    ],
)
def test_spellings(debts, text, minor):
    assert debts(table(text)) == [("A", "B0", minor)]


@pytest.mark.parametrize(
    "text",
    [
        *("abc", "NaN", "inf", "1,23,4", "1.2.3", "12 34", "5k", "5 m", "10%", "0x10", "1_000"),
        *("--5", "(5", "5 CR", "1/2", "10²", "#N/A", ".", "1e"),
    ],
)
def test_what_is_not_a_number_is_refused_by_row(refusal, text):
    assert f"row 3: the amount {text!r} is not a number" in refusal(table("5", text))


@pytest.mark.parametrize(("text", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_three_digits_after_a_mark_need_the_flag(refusal, debts, text, delimiter):
    content = table("7", text, delimiter=delimiter)
    assert "row 3" in refusal(content) and "--decimal-mark" in refusal(content)
    as_decimals, as_thousands = ("comma", "point") if "," in text else ("point", "comma")
    assert debts(content, decimal_mark=as_decimals, decimals=3)[1][2] == 1234
    assert debts(content, decimal_mark=as_thousands, decimals=3)[1][2] == 1234000


def test_another_row_settles_the_mark(debts, notes):
    assert debts(table("1.234", "5,50"))[0][2] == 123400
    assert "read '1.234' (row 2) as 1234" in notes(table("1.234", "5,50"))


def test_a_point_in_plain_csv_is_decimal_unless_the_currency_casts_doubt(debts, notes, refusal):
    assert debts(table("1.234", delimiter=",")) == [("A", "B0", 1234)]
    assert "--decimal-mark comma" in notes(table("1.234", delimiter=","))
    assert debts(table("1.500", delimiter=",", currency="KWD")) == [("A", "B0", 1500)]
    assert "is ambiguous" in refusal(table("1.500", delimiter=",", currency="EUR"))


def test_two_marks_in_one_column_are_refused(refusal):
    assert "row 4: the amount '2,5' has no decimal point" in refusal(table("1.5", "3.25", "2,5"))
    assert "--decimal-mark" in refusal(table("1.5"), decimal_mark="comma")


def test_finer_amounts_are_refused_unless_rounded(refusal, debts, notes):
    content = table("5", "1000.005", currency="EUR")
    assert "row 3: the amount '1000.005' is finer than the 2 decimals of EUR" in refusal(content)
    assert debts(content, round=True)[1][2] == 100001
    assert "rounded the amount in 1 row (row 3)" in notes(content, round=True)
    assert "finer than the 6 decimals" in refusal(table("1.0000000000000000000000001"))
    assert "finer than the 0 decimals of JPY" in refusal(table("1.5", currency="JPY"))


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", object])
def test_floats_are_read_by_their_shortest_form(debts, dtype):
    amounts = pd.Series([0.1, 1.234, 2e-06, 4096.0], dtype=dtype)
    assert [row[2] for row in debts(frame(amounts))] == [100000, 1234000, 2, 4096000000]


def test_float_noise_is_not_dropped_silently(refusal):
    assert "'0.30000000000000004' is finer" in refusal(frame([0.1 + 0.2]))
    assert "row 2: the amount is missing" in refusal(frame([1.0, np.nan]))


@pytest.mark.parametrize(
    "text", ["1e30", "9" * 40, "184467440737095516.17", "10000000000000000.01"]
)
def test_an_amount_past_the_limit(refusal, text):
    assert "row 2" in refusal(table(text)) and "1,000,000,000,000,000,000" in refusal(table(text))


def test_a_total_past_the_limit(refusal):
    assert "add up to more than the limit" in refusal(table(*["9000000000000000"] * 21))


def test_decimals_come_from_the_flag_the_book_iso_or_the_amounts(read):
    def decimals(*sources, **options):
        return dict(read(*sources, **options).ledger.decimals)

    assert decimals(table("5.000000")) == {"XXX": 2}
    assert decimals(table("5"), "entity,cash\nA,0.0001") == {"XXX": 4}
    assert decimals(table("5", currency="bhd")) == {"BHD": 3}
    assert decimals(table("5"), known_decimals={"XXX": 5}) == {"XXX": 5}
    assert decimals(table("5", currency="EUR"), decimals=4) == {"EUR": 4}


def test_signs_name_currencies(read, refusal):
    def currencies(*sources, **options):
        return read(*sources, **options).ledger.liabilities["currency"].tolist()

    assert currencies(table("€5", "£6", "7 chf")) == ["EUR", "GBP", "CHF"]
    assert currencies(table("$5", "6")) == ["XXX", "XXX"]
    assert currencies(table("$5", "€6"), currency="CAD") == ["CAD", "EUR"]
    assert currencies("debtor,creditor,Amount (USD)\nA,B,5") == ["USD"]
    assert "--currency" in refusal(table("$5", "€6"))
    assert "is marked $, but its currency is EUR" in refusal(table("$5", currency="EUR"))
    assert "row 4: the currency is missing" in refusal(table("€5", "£6", "7"))
    assert "marked $, but the rest is in EUR" in refusal(table("$5"), "entity,cash\nA,€5")
