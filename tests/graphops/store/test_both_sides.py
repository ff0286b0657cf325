"""Nights on which A's payables and B's receivables lag each other, or go missing."""

import pytest

from graphops.files.read import ExportSource, ReadOptions, read_ledger
from graphops.store import pull_ledger
from tests.support.books import load_ledger
from tests.support.builders import MONDAY

HEADERS = {
    "payables": "Document,Reference,Open Amount,Vendor",
    "receivables": "Document,Open Amount,Customer",
}


@pytest.fixture
def night(store, book, tmp_path):
    """Load each side's rows, or None for a missing file. Returns the payable and held sums."""

    def load(payables, receivables, *, replace=True, named=True, match="agreed"):
        sources = []
        for side, rows, owner, other in (
            ("payables", payables, "A", "B"),
            ("receivables", receivables, "B", "A"),
        ):
            file = tmp_path / f"{side}.csv"
            file.unlink(missing_ok=True)
            if rows is not None:
                file.write_text("\n".join([HEADERS[side], *(f"{r},{other}" for r in rows.split())]))
            about = {"owner": owner, "side": side} if named or rows is not None else {}
            sources.append(ExportSource(file=str(file), **about))
        reading = read_ledger(sources, options=ReadOptions(currency="EUR", match=match))
        load_ledger(store, book, reading.export, replace=replace)
        owed = pull_ledger(store, book, MONDAY).ledger.liabilities
        return tuple(
            owed["amount_minor"][owed["hold"] == held].sum() / 100 for held in (False, True)
        )

    return load


@pytest.mark.parametrize("named", [True, False])
def test_a_missing_side_neither_withdraws_nor_repeats_nor_raises_a_debt(night, named):
    payables, receivables = "510,,70 511,R8,30", "R7,70 R8,25"
    assert night(payables, receivables) == (95, 0)
    # The book knows 510 by the seller's number, so it is held only when the seller drops it.
    assert night(None, receivables, named=named) == (95, 0)
    assert night(None, "R8,25", named=named) == (25, 70)
    assert night(payables, None, named=named)[0] <= 95
    assert night(None, None, named=named)[0] <= 95
    assert night(payables, receivables) == (95, 0)


def test_an_invoice_that_the_only_side_read_has_dropped_or_paid_is_not_paid(night):
    assert night("7,,70 8,,30", "7,70 8,30") == (100, 0)
    assert night("8,,0", None) == (0, 70)
    assert night("", "") == (0, 0)


def test_an_invoice_that_the_missing_side_had_as_paid_stays_out(night):
    assert night("7,,70 8,,30", "7,0 8,30") == (30, 0)
    assert night("7,,70 8,,30", None) == (30, 0)


@pytest.mark.parametrize("match", ["agreed", "payables"])
def test_an_invoice_stays_one_invoice_whichever_side_lists_it(night, match):
    options = {"replace": False, "match": match}
    assert sum(night("510,r/007,70", "", **options)) == 70
    assert night("510,r/007,70", "R-7,70", **options) == (70, 0)
    assert night("", "R-7,70", **options) == (0, 70)
    assert night("510,r/007,70", "R-7,70", **options) == (70, 0)
