import datetime as dt

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphops.files.read.values.dates import parse_date

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=400)
days = st.dates(dt.date(1970, 1, 1), dt.date(2068, 12, 31))
CERTAIN = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y"]
CERTAIN += ["%A, %B %d, %Y", "%d%b%Y", "%Y-%m-%dT23:59:59+02:00", "%Y年%m月%d日"]
ORDERED = {"%d/%m/%Y": "dmy", "%d.%m.%y": "dmy", "%m/%d/%Y 1:05 PM": "mdy", "%y-%m-%d": "ymd"}


def table(*dates):
    return "debtor;creditor;amount;due date\n" + "".join(f"A;B;1;{date}\n" for date in dates)


@pytest.fixture
def due(read):
    def read_dates(source, **options):
        dates = read(source, **options).ledger.liabilities["due_date"]
        return dates.dt.strftime("%Y-%m-%d").fillna("").tolist()

    return read_dates


@seeded
@given(days, st.sampled_from(CERTAIN), st.sampled_from([str.upper, str.lower, str]))
def test_a_certain_spelling_has_one_reading(day, spelling, case):
    assert set(parse_date(case(day.strftime(spelling))).values()) == {day}


@seeded
@given(days, st.sampled_from(sorted(ORDERED)))
def test_an_ordered_spelling_is_right_in_its_order(day, spelling):
    assert parse_date(day.strftime(spelling))[ORDERED[spelling]] == day


@seeded
@given(st.text("0123456789/-. :marT", max_size=12) | st.text(max_size=12))
def test_any_text_is_a_date_or_refused_with_the_cause(text):
    try:
        assert all(day is None or day.year >= 1900 for day in parse_date(text).values())
    except ValueError as error:
        assert str(error).startswith("is not a date")


@pytest.mark.parametrize(
    "text", ["4. März 2026", "4 de marzo de 2026", "March 4th, 2026", "46085", "1772582400000"]
)
def test_more_spellings(due, text):
    assert due(table(text)) == ["2026-03-04"]


@pytest.mark.parametrize(
    "text", ["2026-02-30", "31/31/2026", "30", "soon", "2026-03", "4 jui 2026"]
)
def test_what_is_not_a_date_is_refused_by_row(refusal, text):
    assert f"row 3: the due_date {text!r} is not a date" in refusal(table("", text))


def test_an_ambiguous_date_needs_the_flag(refusal, due):
    content = table("2026-03-25", "03/04/2026")
    assert "--date-order dmy for 2026-04-03 or mdy for 2026-03-04" in refusal(content)
    assert due(content, date_order="dmy")[1] == "2026-04-03"
    assert due(content, date_order="mdy")[1] == "2026-03-04"
    assert "ymd for 2025-03-26" in refusal(table("25/03/26"))


def test_another_row_settles_the_order(due, notes, refusal):
    content = table("03/04/2026", "", "n/a", "03/25/2026", "03-NOV-2026")
    assert due(content) == ["2026-03-04", "", "", "2026-03-25", "2026-11-03"]
    assert "only the order mdy fits" in notes(content)
    assert "row 5" in refusal(content, date_order="dmy")
    assert "row 3" in refusal(table("25/03/2026", "03/25/2026"))


def test_a_zoned_time_keeps_its_own_day(due):
    dates = pd.to_datetime(["2026-03-04 00:30", None]).tz_localize("Asia/Tokyo")
    frame = pd.DataFrame({"debtor": "A", "creditor": "B", "amount": 1, "due_date": dates})
    assert due(frame) == ["2026-03-04", ""]
