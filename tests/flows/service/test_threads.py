from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pandas as pd

from flows.api import open_book

THREADS = 8


def invoices(*rows):
    return pd.DataFrame(rows, columns=["id", "debtor", "creditor", "amount"]).assign(currency="EUR")


def test_eight_threads_that_change_one_book_lose_nothing(treasury):
    """Each adds an invoice, books a part of one payment, and books one that all book."""
    together = Barrier(THREADS)

    def work(number):
        together.wait()
        book.load(invoices((f"new-{number}", "E", f"P{number}", number + 1)))
        part = invoices((f"part-{number}", "A", "B", 10)).rename(columns={"id": "reference"})
        book.confirm(run, period=1, payments=part)
        whole = invoices(("whole", "C", "D", 50)).rename(columns={"id": "reference"})
        return len(book.confirm(run, period=1, payments=whole).payments)

    with open_book(treasury.book) as book:
        book.load(invoices(("1", "A", "B", 100), ("2", "C", "D", 50)), {"A": 100, "C": 50})
        run = treasury.plan()
        with ThreadPoolExecutor(THREADS) as threads:
            assert sum(threads.map(work, range(THREADS))) == 1
        audited = book.audit()
    added = {f"new-{number}": number + 1 for number in range(THREADS)}
    assert treasury.open == {"1": 100 - 10 * THREADS, "2": 0, **added}
    assert (treasury.cash["A"], treasury.cash["B"]) == (100 - 10 * THREADS, 10 * THREADS)
    assert (audited.payments, audited.events) == (THREADS + 1, 2 * THREADS + 2)
