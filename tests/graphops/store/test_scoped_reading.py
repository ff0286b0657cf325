"""An event that reads only what it asks for leaves the same book as one that reads everything."""

import copy
import datetime as dt
import itertools
import random
import shutil
import uuid
from types import SimpleNamespace

import pytest

from flows.service import load, replanning
from flows.service.release import ReleaseRequest, release
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import TABLES, Before
from graphops.bookkeeping.indexes import LAYOUTS
from graphops.bookkeeping.records import Modes
from graphops.bookkeeping.table import BookTable
from graphops.files.read import ReadOptions, read_ledger
from graphops.policy import Policy
from graphops.store import book_lock, changing
from graphops.store.book import searches, stored, tables
from graphops.store.book.reading import read_book
from graphops.store.book.saving import closing_step, steps_since
from graphops.store.transactions import commit_change
from tests.support.book_copies import delete
from tests.support.books import caller_of, confirm, load_ledger, run_book, tuples
from tests.support.simulator import hiding, on_neo4j
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.in_memory import InMemory
from tests.support.simulator.operator import simulate
from tests.support.simulator.style import ROUTINES, Style

FIRST_DAY = dt.date(2030, 1, 1)
# These serve only to read ahead.
NOT_ASKED = {"is_reversal", "one_of_party"}


@pytest.fixture(autouse=True)
def still_clock(monkeypatch):
    begin = Book.begin

    def begin_at_noon(book, *about):
        begin(book, *about)
        book.event = book.event._replace(at="2020-01-01T12:00:00+00:00")

    monkeypatch.setattr(Book, "begin", begin_at_noon)


def whole(read):
    def read_whole(*arguments):
        book = read(*arguments)
        book.read_whole()
        return book

    return read_whole


def read_everything(patch):
    """Events read the whole book, and the rules see every row of an export."""
    patch.setattr(hiding, "as_read", whole(hiding.as_read))
    patch.setattr(changing, "read_book", whole(read_book))
    patch.setattr(load, "leave_out_unchanged", lambda book, export, read: (export.rows, None))


def records_of(book):
    book.read_whole()
    return {name: dict(getattr(book, name)) for name in TABLES}


def simulated(driver, seed, nights):
    """The book after every step, and what was booked."""
    states, read = [], driver.read

    def read_and_keep():
        book, findings = read()
        states.append(records_of(book))
        return book, findings

    driver.read = read_and_keep
    simulate(driver, Style.of(seed, disorder=1.5), seed, nights)
    shutil.rmtree(driver.folder)
    assert states[-1]["payments"]
    return states


def assert_equal(whole, scoped):
    """Names the first record that differs."""
    for step, (expected, found) in enumerate(zip(whole, scoped, strict=True)):
        for name in TABLES:
            for key in {*expected[name], *found[name]}:
                both = expected[name].get(key), found[name].get(key)
                assert both[0] == both[1], f"step {step}, {name}:\n{both[0]}\n{both[1]}"


@pytest.mark.parametrize("nights", [10, pytest.param(120, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(len(ROUTINES)))
def test_the_simulator_gives_equal_books_in_memory(tmp_path, monkeypatch, seed, nights):
    scoped = simulated(InMemory(tmp_path / "desk"), seed, nights)
    read_everything(monkeypatch)
    assert_equal(simulated(InMemory(tmp_path / "desk"), seed, nights), scoped)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(ROUTINES)))
def test_the_simulator_gives_equal_books_on_neo4j(store, book, tmp_path, monkeypatch, seed):
    def run(home):
        monkeypatch.setenv("CLEARING_HOME", str(tmp_path / home))
        for module in (on_neo4j, changing, replanning):
            ids = (uuid.uuid5(uuid.NAMESPACE_OID, f"{book} {n}") for n in itertools.count())
            monkeypatch.setattr(module, "uuid", SimpleNamespace(uuid4=ids.__next__))
        delete(store, book)
        (tmp_path / "desk").mkdir()
        return simulated(on_neo4j.OnNeo4j(tmp_path / "desk", store, book), seed, 20)

    scoped = run("scoped")
    read_everything(monkeypatch)
    assert_equal(run("whole"), scoped)


def store_tables(store, name, records):
    with book_lock(store, name) as lease:
        book = read_book(store, name)
        before = Before.of(book)
        book.begin("load", "")
        book.decimals, book.modes = DECIMALS, Modes("copy")
        for table in LAYOUTS:
            getattr(book, table).update(records[table])
        commit_change(lease, [*steps_since(before, book), closing_step(book, 1, 0)])


def size_in_flight(records):
    released = [sent for sent in records["instructions"].values() if sent.status == "released"]
    return bool(released) * len(records["payments"])


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 4, 6))])
def test_each_search_finds_what_its_index_does(store, book, tmp_path, monkeypatch, seed):
    records = max(simulated(InMemory(tmp_path / "desk"), seed, 25), key=size_in_flight)
    store_tables(store, book, records)
    chance = random.Random(0)
    for (name, layout), few in itertools.product(LAYOUTS.items(), (stored.FEW_VALUES, 0)):
        monkeypatch.setattr(stored, "FEW_VALUES", few)
        table, unread = BookTable(layout, records[name]), getattr(read_book(store, book), name)
        assert unread.counts() == table.counts()
        for index in {*layout.indexes, *getattr(searches, name.upper()).by_index} - NOT_ASKED:
            known = {value for x in table.values() for value in layout.index(index).values(x)}
            # Nothing asks for a field that is not set.
            values = sorted(filter(None, known), key=repr)
            values = chance.sample(values, min(len(values), max(len(table) // 5, 1)))
            shared = {id(x): x for x in (store, layout, getattr(searches, name.upper()))}
            found = copy.deepcopy(unread, shared).among(index, values)
            assert found == table.among(index, values), (name, index)


def daily_exports(seed):
    """Most rows stay as they are. Some exports are old, have no date, or are not complete."""
    chance = random.Random(seed)

    def new_row(number):
        return [f"N{number}", *chance.sample("ABCDEFGH", 2), chance.randint(5, 50), "", "no"]

    rows = [new_row(number % 25) for number in range(30)]
    for day in range(1, 9):
        as_of = FIRST_DAY + dt.timedelta(days=chance.choice([day] * 6 + [day - 2]))
        yield rows, as_of if chance.random() < 0.85 else None, chance.random() < 0.85
        rows = [list(row) for row in rows if chance.random() < 0.97]
        chance.choice(rows)[3] += chance.choice([-1, 2])
        chance.choice(rows)[4] = chance.choice(["", "2030-02-01"])
        chance.choice(rows)[5] = chance.choice(["yes", "no"])
        rows.append(new_row(chance.randrange(40)))
        if chance.random() < 0.3:
            rows.append([f"C{day}", *chance.choice(rows)[1:3], -3, "", "no"])


def load_rows(store, book, file, rows, as_of, replace=True):
    lines = (",".join(map(str, row)) for row in {tuple(row[:3]): row for row in rows}.values())
    file.write_text("\n".join(["id,debtor,creditor,open_amount,due_date,hold", *lines]))
    export = read_ledger(file, options=ReadOptions(currency="EUR", as_of=as_of)).export
    return load_ledger(store, book, export, replace=replace)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 30))]
)
def test_leaving_out_unchanged_rows_changes_nothing(store, book, tmp_path, monkeypatch, seed):
    def run(name):
        for export in daily_exports(seed):
            loaded = load_rows(store, name, tmp_path / "export.csv", *export)
            counts = (
                loaded.added,
                loaded.updated,
                loaded.withdrawn,
                loaded.unchanged,
                loaded.skipped,
            )
            records = records_of(read_book(store, name))
            # A sheet's id is of its book, and these are two.
            records["postings"] = {key: sheet.lines for key, sheet in records["postings"].items()}
            yield counts, records

    compared = list(run(book))
    read_everything(monkeypatch)
    assert list(run(f"{book} whole")) == compared


@pytest.fixture
def records_read(monkeypatch):
    found, read = [], tables.Table.read

    def read_and_note(table, *arguments, **parameters):
        records = read(table, *arguments, **parameters)
        found.extend(records if table.start else ())
        return records

    monkeypatch.setattr(tables.Table, "read", read_and_note)
    return found


def test_an_export_reads_and_writes_only_the_pairs_that_differ(store, book, tmp_path, records_read):
    def load(day, *rows, **options):
        records_read.clear()
        as_of = FIRST_DAY + dt.timedelta(days=day)
        return load_rows(store, book, tmp_path / "export.csv", rows, as_of, **options)

    rows = [[f"N{number}", "A", f"P{number}", 9, "", "no"] for number in range(20)]
    load(0, *rows)
    assert load(1, *rows).unchanged == 20
    assert records_read == []
    dates = "MATCH (:Entity {book: $book})-[x:OWES]->() WHERE x.as_of IS NOT NULL RETURN x.id"
    assert tuples(store, dates, book=book) == set()
    # What a user has set in the graph is compared too.
    with store.session(write=True) as session:
        session.run(
            "MATCH ({book: $b})-[x:OWES {id: 'N1'}]->() SET x.hold = true", b=book
        ).consume()
    loaded = load(2, *rows[1:])
    assert (loaded.withdrawn, loaded.updated, loaded.unchanged) == (1, 1, 18)
    assert {invoice.id for invoice in records_read} == {"N0", "N1"}
    assert {x.as_of.day for x in read_book(store, book).invoices.all()} == {3}
    confirm(store, run_book(store, book), by="test", periods=[1])
    assert load(3, ["new", "A", "P5", 4, "", "no"], replace=False).added == 1
    assert {record.creditor for record in records_read} <= {"P5"}


@pytest.mark.parametrize("mode", ["settle-up", "centre"])
def test_a_small_event_reads_none_of_the_debts_of_an_open_round(
    store, book, tmp_path, records_read, mode
):
    rows = [[f"N{number}", "A", f"P{number}", 9, "", "no"] for number in range(5)]
    load_rows(store, book, tmp_path / "export.csv", rows, None)
    run = run_book(store, book, Policy(periods=1, start_date=FIRST_DAY, settlement={"mode": mode}))
    release(caller_of(store), ReleaseRequest(book=book, run=run.id, period=1))
    if mode == "centre":
        confirm(store, run, by="test", periods=[1])
    assert read_book(store, book).live_rounds()
    records_read.clear()
    new = ["new", "P0", "P1", 4, "", "no"]
    load_rows(store, book, tmp_path / "export.csv", [new], None, replace=False)
    assert [record for record in records_read if getattr(record, "role", "") == "netted"] == []


def test_a_book_with_no_counters_gets_them_when_it_is_next_changed(store, book, tmp_path):
    rows = [[number, "A", "B", 9, "", "no"] for number in "123"]
    load_rows(store, book, tmp_path / "export.csv", rows[:2], None)
    with store.session(write=True) as session:
        cypher = "MATCH (b:Book {name: $book}) REMOVE b.counters, b.counted_version, b.latest_as_of"
        session.run(cypher, book=book).consume()
    assert read_book(store, book).invoices.counts()["open_minor", "EUR"] == 1800
    load_rows(store, book, tmp_path / "export.csv", rows[2:], None, replace=False)
    invoices = read_book(store, book).invoices
    assert (invoices.counts()["open_minor", "EUR"], list(invoices.in_memory())) == (2700, [])
