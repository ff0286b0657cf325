import csv
import unicodedata

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphops.files.write import csv_writer, escaping
from graphops.files.write.escaping import file_stems, inert_text
from tests.support.plans import AWKWARD_NAMES


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+44 Trading", "'+44 Trading"),
        ("@home", "'@home"),
        (" -1", "' -1"),
        ("a;=1+1", "a;'=1+1"),
        ("A-Z = fine", "A-Z = fine"),
    ],
)
def test_formulas_get_an_apostrophe(typed, written):
    assert inert_text(typed) == written


def test_file_names_are_safe_and_distinct_on_any_file_system():
    alike = ["Acme", "ACME", "Acme.", "A/cme", "Caf\u00e9", "Cafe\u0301", "CON", "..", "-", "index"]
    names = [*AWKWARD_NAMES, *alike, "字" * 500, "字" * 501]
    stems = file_stems(names).values()
    assert len({unicodedata.normalize("NFD", stem).casefold() for stem in stems}) == len(names)
    for stem in stems:
        assert stem[0].isalnum()
        assert len(stem.encode()) <= 90
        assert not set(stem) & set("/\\.:*?\"'<>|`$= \n")


def test_a_party_keeps_its_file_name_whoever_else_comes():
    assert file_stems(["Acme GmbH"]).items() < file_stems(["ACME GmbH", "Acme GmbH"]).items()
    assert file_stems(["株式会社 東京"])["株式会社 東京"].startswith("株式会社-東京-")


def test_names_whose_short_digests_collide_get_long_ones(monkeypatch):
    monkeypatch.setattr(escaping, "_SHORT_DIGEST", 1)
    names = ["a" + "." * dots for dots in range(40)]
    assert len(set(file_stems(names).values())) == len(names)


FIELDS = st.text(st.sampled_from(',"\r\n;\t aZ=é字\\'), max_size=6)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(FIELDS, FIELDS), max_size=7))
def test_csv_gives_back_any_text(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("csv") / "table.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_writer, "_BATCH_ROWS", 3)
        csv_writer.write_csv(pd.DataFrame(rows, columns=["a", "b"], dtype="str"), path)
    with path.open(newline="", encoding="utf-8") as file:
        assert list(map(tuple, csv.reader(file))) == [("a", "b"), *rows]
