"""The web app's pages on a small book and a large one, and 20 users during the large one's night.

Both books have 60 companies, a plan, a released day and some disputes. Each page is timed when it
is first opened, when it is opened again, and just after a treasurer has held an invoice.
"""

import argparse
import itertools
import statistics
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil

from benchmarks.common import print_table, timed
from benchmarks.own_servers import clearing, own_home
from flows.servers.web import ensure_web, running_app
from flows.service.caller import connected
from flows.service.users import AddUserRequest, add_user
from flows.settings import load_settings
from tests.support.web import Person, fresh_step, link_to

_COMPANIES, _DISPUTES, _USERS, _REPEATS = 60, 10, 20, 5
_NIGHT = ("--periods", 5, "--business-date")


def write_invoices(path, size, prefix="INV"):
    random = np.random.default_rng(0)
    debtor = random.integers(0, _COMPANIES, size)
    creditor = (debtor + random.integers(1, _COMPANIES, size)) % _COMPANIES
    columns = {
        "id": [f"{prefix}-{number:06}" for number in range(size)],
        "debtor": [f"Company {number}" for number in debtor],
        "creditor": [f"Company {number}" for number in creditor],
        "currency": "EUR",
        "amount": np.round(1 + 1000 * random.lognormal(0, 1, size), 2),
    }
    pd.DataFrame(columns).to_csv(path, index=False, float_format="%.2f")
    return path


def sign_up(app, book, name, role, parties=()):
    with connected("benchmark") as caller:
        request = AddUserRequest(book=book, name=name, role=role, parties=parties)
        link = add_user(caller, request).link
    person = Person(app)
    # The first page is left for the benchmark to open.
    person.accept(link, 303, follow=False)
    return person


class Book:
    def __init__(self, folder, size):
        self.name, self.size, self._held = f"book-{size}", size, itertools.count(100)
        invoices, cash = write_invoices(folder / "invoices.csv", size), folder / "cash.csv"
        balances = "".join(f"Company {number},EUR,5000\n" for number in range(_COMPANIES))
        cash.write_text(f"entity,currency,cash\n{balances}")
        # With little cash and no set-off, nearly all invoices stay open after the release.
        files = invoices, "--cash", cash, "--compression", "none"
        clearing("run", *files, "--book", self.name, *_NIGHT, "2030-01-04")
        clearing("release", "latest", "--period", 1, "--book", self.name)

    def open(self, app):
        self.treasurer = sign_up(app, self.name, "treasurer", "treasurer")
        self.party = sign_up(app, self.name, "party", "party", ["Company 7"])
        self.treasurer.get("/account")
        for number in range(_DISPUTES):
            self.post(f"/invoices/dispute?id=INV-{number:06}", ground="price")

    def post(self, address, **fields):
        return self.treasurer.post(address, 303, follow=False, **fields)

    def change(self):
        self.post(f"/invoices/hold?id=INV-{next(self._held):06}", hold="A question")

    def pages(self):
        """Each is found only once the page that leads to it has been timed."""
        treasurer, party = self.treasurer, self.party
        yield "Today", treasurer, "/"
        yield "exceptions", treasurer, "/exceptions"
        yield "invoices", treasurer, "/invoices"
        yield "a party's invoices, by name", treasurer, "/invoices?party=Company+9&sort=creditor"
        yield "search for a number", treasurer, "/invoices?q=INV-000711"
        yield "an invoice", treasurer, "/invoices/one?id=INV-000711"
        yield "payments", treasurer, "/payments"
        yield "a payment", treasurer, link_to(treasurer.get("/payments"), "EUR")
        yield "plan", treasurer, "/plan"
        yield "release", treasurer, "/release"
        yield "trail", treasurer, "/trail"
        yield "party: overview", party, "/"
        yield "party: invoices", party, "/invoices"
        yield "party: statement", party, link_to(party.get("/statements"), "2030")


def milliseconds(person, address):
    answer, seconds = timed(lambda: person.client.get(address))
    answer.raise_for_status()
    return 1000 * seconds


def compare(books):
    rows = []
    for pages in zip(*(book.pages() for book in books), strict=True):
        first = [milliseconds(*page[1:]) for page in pages]
        again, changed = ([[], []] for _ in range(2))
        for _, (place, book) in itertools.product(range(_REPEATS), enumerate(books)):
            again[place].append(milliseconds(*pages[place][1:]))
            book.change()
            changed[place].append(milliseconds(*pages[place][1:]))
        row = {"page": pages[0][0]}
        for title, times in (("again", again), ("after a change", changed)):
            small, large = map(statistics.median, times)
            row |= {f"{title}, ms": f"{small:.0f} / {large:.0f}", f"{title}, ratio": large / small}
        rows.append(row | {"first, ms": f"{first[0]:,.0f} / {first[1]:,.0f}"})
    return rows


def during_a_night(app, folder, book):
    """Each user opens a page every second. The treasurer also holds an invoice now and then."""
    parties = [[f"Company {number}"] for number in range(_USERS - 1)]
    people = [sign_up(app, book.name, *own, "party", own) for own in parties] + [book.treasurer]
    ended, statuses, seconds = threading.Event(), Counter(), []

    def use(person):
        for address in itertools.cycle(("/", "/invoices", "/exceptions", "/payments")):
            answer, taken = timed(lambda address=address: person.client.get(address))
            statuses[answer.status_code] += 1
            seconds.append(taken)
            if person is book.treasurer and address == "/payments":
                book.change()
            if ended.wait(1):
                return

    new = write_invoices(folder / "night.csv", book.size // 100, "NIGHT")
    with ThreadPoolExecutor(_USERS) as pool:
        users = [pool.submit(use, person) for person in people]
        try:
            night = clearing("run", new, "--book", book.name, *_NIGHT, "2030-01-07")
        finally:
            ended.set()
    median, slow, slowest = 1000 * np.percentile(seconds, [50, 99, 100])
    errors = len(seconds) - statuses[200] + sum(bool(user.exception()) for user in users)
    memory = psutil.Process(running_app(load_settings()).pid).memory_info().rss // 2**20
    counts = {"night, s": night, "pages": len(seconds), "errors": errors, "app, MB": memory}
    return counts | {"median, ms": median, "99th percentile, ms": slow, "slowest, ms": slowest}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs=2, type=int, default=[10_000, 300_000])
    sizes = parser.parse_args().sizes
    with own_home() as folder, ExitStack() as exits:
        books = [Book(folder, size) for size in sizes]
        app = SimpleNamespace(url=ensure_web(load_settings()), exits=exits, next_step=fresh_step)
        for book in books:
            book.open(app)
        print_table(compare(books))
        print_table([during_a_night(app, folder, books[1])])


if __name__ == "__main__":
    main()
