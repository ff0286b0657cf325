import datetime as dt
from decimal import Decimal

import pytest

from graphops.errors import InputError
from graphops.files.read import read_rates

ECB_XML = """<?xml version="1.0" encoding="UTF-8"?>
<gesmes:Envelope xmlns:gesmes="http://www.gesmes.org/xml/2002-08-01"
    xmlns="http://www.ecb.int/vocabulary/2002-08-01/eurofxref">
  <Cube>
    <Cube time='2030-01-14'>
      <Cube currency='USD' rate='1.0850'/><Cube currency='JPY' rate='163.125'/>
    </Cube>
    <Cube time='2030-01-03'><Cube currency='USD' rate='1.2'/></Cube>
  </Cube>
</gesmes:Envelope>
"""


def rates_in(folder, text, base=""):
    (folder / "rates.csv").write_text(text)
    return read_rates(folder / "rates.csv").with_base(base)


@pytest.mark.parametrize(
    "text",
    [
        ECB_XML,
        "Date, USD, JPY, \n14 January 2030, 1.0850, 163.125, \n",
        "Date,USD,JPY,CYP,\n2030-01-14,1.0850,163.125,N/A,\n2030-01-03,1.2,170,N/A,\n",
        "currency,per_base,date\nEUR,1,2030-01-14\nusd,1.0850,2030-01-14\nJPY,163.125,2030-01-14\n",
        "Currency;Per base;Base;Date\nUSD;1,0850;EUR;14/01/2030\nJPY;163,125;EUR;14/01/2030\n",
    ],
    ids=["ECB XML", "ECB daily", "ECB history", "own table", "decimal commas"],
)
def test_rates_keep_their_digits_and_the_newest_day_counts(tmp_path, text):
    rates = rates_in(tmp_path, text)
    assert (rates.base, rates.date) == ("EUR", dt.date(2030, 1, 14))
    digits = {code: str(rate) for code, rate in rates.per_base.items()}
    assert digits == {"EUR": "1", "USD": "1.0850", "JPY": "163.125"}


def test_a_table_without_its_base_takes_the_policys(tmp_path):
    rates = rates_in(tmp_path, "currency,per_base\nEUR,0.88\n", "USD")
    assert rates.per_base == {"USD": 1, "EUR": Decimal("0.88")}


@pytest.mark.parametrize(
    ("text", "base", "cause"),
    [
        ("currency,per_base\nUSD,1\nEUR,0\n", "", "row 3: the rate of EUR is '0'"),
        ("currency,per_base\nUSD,1\nEUR,-0.88\n", "", "row 3: .* must be above zero"),
        ("currency,per_base\nUSD,1\nEUR,\n", "", "row 3: the rate of EUR is missing"),
        ("currency,per_base\nUSD,1\nEUR,about 1\n", "", "row 3: .* not a number"),
        ("currency,per_base\nEUR,0.88\nEUR,0.89\n", "USD", "row 3: EUR has the rate 0.88 already"),
        ("currency;per_base\nUSD;1\nIDR;16,250\n", "", "row 3: .* --decimal-mark"),
        ("currency,per_base,date\nUSD,1,3/4/2030\n", "", "row 2: .* Give --date-order"),
        ("currency,per_base,date\nUSD,1,soon\n", "", "row 2: the date 'soon' is not a date"),
        ("currency,per_base\nEUR,0.88\n", "", "does not show its base"),
        ("currency,per_base\nUSD,1\nEUR,0.88\n", "GBP", "per USD, but the base currency is GBP"),
        ("currency,per_base\nGBP,0.68\nEUR,0.88\n", "EUR", "EUR has the rate 0.88, and not 1"),
        ("currency,rate\nEUR,0.88\n", "USD", "need the columns 'currency' and 'per_base'"),
        ("currency,per_base\n", "USD", "no rate|no rows"),
        (ECB_XML, "USD", "per EUR, but the base currency is USD"),
        (ECB_XML[:-30], "", "line .*: not well-formed XML"),
        ("<!DOCTYPE html><html></html>", "", "a web page, or XML with a DTD"),
    ],
)
def test_a_bad_table_is_refused_by_name_with_its_cause(tmp_path, text, base, cause):
    with pytest.raises(InputError, match=rf"rates\.csv.*(?:{cause})"):
        rates_in(tmp_path, text, base)
