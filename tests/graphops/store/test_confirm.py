import datetime as dt

import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.ledger import make_ledger
from graphops.policy import Policy
from graphops.store import kept_payments, pull_ledger, rebuild_plan
from tests.support.books import (
    POLICY,
    balances,
    chain,
    confirm,
    load_ledger,
    made,
    open_amounts,
    run_book,
    tuples,
    version,
)
from tests.support.builders import MONDAY, ledger_of


@pytest.fixture
def run(store, book):
    load_ledger(store, book, chain())
    return run_book(store, book)


def book_file(store, run, *payments, **options):
    return confirm(store, run, by="test", payments=made(*payments), source="bank.csv", **options)


def kept(store, book, policy=POLICY):
    rest = kept_payments(store, pull_ledger(store, book), policy)
    return None if rest is None else rest.drop(columns="currency").values.tolist()


def test_a_period_is_booked_exactly_once(store, book, run):
    first, second = (confirm(store, run, by="Ada", periods=[1]) for _ in range(2))
    assert (first.set_offs, len(first.payments)) == (3, 1)
    assert (second.set_offs, second.payments, second.repeats) == (0, (), 1)
    confirm(store, run, by="Bo", periods=[1, 2])
    assert open_amounts(store, book) == {"L0": 0, "L1": 0, "L2": 0, "L3": 25}
    assert balances(store, book) == {"A": 0, "B": 50, "C": 30}
    record = """
    MATCH (:Run {id: $run})-[:CONFIRMED]->(c) WHERE c.at > datetime() - duration('PT1H')
    MATCH (d)-[p:PAID {run_id: $run, book_version: c.book_version}]->()
    RETURN c.by, c.what, d.id, p.amount_minor
    """
    assert tuples(store, record, run=run.id) == {
        ("Ada", "period 1", "A", 80),
        ("Bo", "period 1, 2", "B", 30),
    }


def test_partial_payments_add_up_and_repeats_do_not(store, book, run):
    book_file(store, run, (1, "A", "B", 30))
    assert book_file(store, run, (1, "A", "B", 30)).repeats == 1
    grown = book_file(store, run, (1, "A", "B", 30), (1, "A", "B", 30), (1, "A", "B", 5))
    assert (len(grown.payments), grown.repeats) == (2, 1)
    assert balances(store, book) == {"A": 15, "B": 65}
    confirm(store, run, by="test", periods=[1])
    assert book_file(store, run, (1, "A", "B", 80, "from the bank")).repeats == 1
    assert balances(store, book) == {"A": 0, "B": 80}


def test_references_tell_equal_payments_apart_even_across_runs(store, book, run):
    book_file(store, run, (1, "A", "B", 30, "one"))
    book_file(store, run, (1, "A", "B", 30, "two"))
    later = run_book(store, book)
    assert book_file(store, later, (1, "A", "B", 30, "two"), (1, "A", "B", 1, "three")).repeats == 1
    with pytest.raises(InputError, match=r"row 2: .* was booked as 0\.30 under 'one'"):
        book_file(store, later, (1, "A", "B", 2, "one"))
    assert balances(store, book) == {"A": 19, "B": 61}


def test_bad_confirmations_book_nothing(store, book, run):
    for payments, message in [
        ([(1, "A", "B", 81)], r"bank\.csv, row 2: .* passes the 0\.80 planned"),
        ([(1, "A", "B", 80), (1, "A", "B", 80)], "row 3: .* passes"),
        ([(1, "A", "B", 1), (1, "B", "C", 1)], "row 3: .* not planned in period 1"),
        ([(1, "A", "B", 1, "r"), (1, "A", "B", 2, "r")], "row 3: .* repeats the reference"),
        ([(1, "A", "B", -1)], "is negative"),
        ([(5, "A", "B", 1)], "periods 1 to 4"),
    ]:
        with pytest.raises(InputError, match=message):
            book_file(store, run, *payments)
    assert version(store, book) == 1


def test_a_superseded_plan_needs_leave_and_cannot_be_booked_twice_over(store, book, run):
    newer = run_book(store, book)
    with pytest.raises(InputError, match="superseded"):
        confirm(store, run, by="test", periods=[1])
    confirm(store, run, by="test", periods=[1], allow_superseded=True)
    assert confirm(store, run, by="test", periods=[1]).repeats == 1
    with pytest.raises(InputError, match="'L0' now has less open"):
        confirm(store, newer, by="test", periods=[1])
    assert balances(store, book) == {"A": 0, "B": 80}


def test_a_payment_settles_the_invoices_it_was_planned_for(store, book):
    def due(day):
        return {"due_date": pd.Timestamp(2030, 1, day)}

    debts = [("A", "B", 10, due(20)), ("A", "B", 10, due(15)), ("A", "B", 10, {"hold": True})]
    load_ledger(store, book, ledger_of(debts, cash={"A": 20}))
    run = run_book(store, book)
    load_ledger(store, book, ledger_of([("A", "B", 10, due(1) | {"id": "later"})]))
    book_file(store, run, (1, "A", "B", 13))
    assert open_amounts(store, book) == {"L0": 7, "L1": 0, "L2": 10, "later": 10}


def test_a_payment_beyond_an_invoice_that_has_fallen_is_booked_and_questioned(store, book, run):
    load_ledger(store, book, ledger_of([("A", "B", 90)]))
    confirm(store, run, by="test", periods=[1])
    (exception,) = pull_ledger(store, book).exceptions
    assert (exception.kind, exception.amount_minor) == ("overpaid", 10)
    assert (open_amounts(store, book)["L0"], balances(store, book)["B"]) == (0, 80)


def test_a_payment_made_before_its_receipt_is_reported_is_booked(store, book, run):
    assert "'B' overdrawn" in str(book_file(store, run, (2, "B", "C", 30)))
    assert balances(store, book) == {"A": 80, "B": -30, "C": 30}


def test_balances_that_include_the_payments_are_left_alone(store, book, run):
    load_ledger(store, book, ledger_of([("A", "B", 100)], cash={"A": 0, "B": 80}))
    confirm(store, run, by="test", periods=[1], keep_cash=True)
    assert balances(store, book) == {"A": 0, "B": 80}
    assert kept(store, book) == [[1, "B", "C", 30], [2, "C", "D", 25]]


def test_the_rest_of_a_plan_stays_night_after_night(store, book, run):
    assert kept(store, book) is None
    confirm(store, run, by="test", periods=[1])
    tuesday = POLICY.model_copy(update={"start_date": MONDAY + dt.timedelta(days=1)})
    assert kept(store, book, tuesday) == [[1, "B", "C", 30], [2, "C", "D", 25]]
    assert kept(store, book, tuesday.model_copy(update={"periods": 9})) is None
    second = run_book(store, book, tuesday)
    assert rebuild_plan(store, second).plan.currencies["EUR"].solver == "kept"
    confirm(store, second, by="test", periods=[1])
    load_ledger(store, book, ledger_of([("A", "B", 1, {"id": "other"})], currency="USD"))
    assert kept(store, book) == [[1, "C", "D", 25]]
    load_ledger(store, book, ledger_of([("A", "B", 1, {"id": "new"})]))
    assert kept(store, book) is None


def test_a_short_payment_leads_to_a_new_plan(store, book, run):
    book_file(store, run, (1, "A", "B", 79))
    assert kept(store, book) is None


def test_assumed_cash_is_carried_only_while_the_plan_is_followed(store, book):
    debts = [("A", "B", 12), ("B", "C", 10), ("D", "E", 3), ("E", "B", 3)]
    load_ledger(store, book, ledger_of(debts))
    confirm(store, run_book(store, book), by="test", periods=[1])
    assert balances(store, book) == {}
    assert kept(store, book) == [[1, "B", "C", 10], [1, "E", "B", 3]]
    load_ledger(store, book, ledger_of([("A", "B", 1, {"id": "new"})]))
    assert pull_ledger(store, book).ledger.cash_assumed


def test_future_periods_draw_nearer_and_outside_flows_are_booked_once(store, book):
    owed = ledger_of([("A", "B", 10), ("A", "C", 7, {"arrival_period": 3})], cash={"A": 0})
    flows = pd.DataFrame({"amount_minor": [10, 7], "period": [0, 3], "date": [MONDAY, None]})
    flows = flows.assign(entity="A", currency="EUR")
    ledger = make_ledger(owed.liabilities, owed.cash, flows, decimals=owed.decimals)
    load_ledger(store, book, ledger)
    for night, arrival in enumerate([2, 1]):
        policy = POLICY.model_copy(update={"start_date": MONDAY + dt.timedelta(days=night)})
        confirm(store, run_book(store, book, policy), by="test", periods=[1])
        load_ledger(store, book, ledger)
        pulled = pull_ledger(store, book).ledger
        assert pulled.liabilities["arrival_period"].tolist() == [arrival]
        assert pulled.cash_flows["period"].tolist() == [arrival]
        assert kept(store, book) == [[arrival, "A", "C", 7]]
    confirm(store, run_book(store, book), by="test", periods=[1])
    load_ledger(store, book, ledger)
    assert pull_ledger(store, book).ledger.cash_flows.empty
    assert balances(store, book) == {"A": 0, "B": 10, "C": 7}


def test_a_plan_made_without_holidays_is_kept_while_target_gives_the_same_days(store, book):
    load_ledger(store, book, chain())
    without = Policy(periods=4, start_date=MONDAY, calendar={"holidays": []})
    confirm(store, run_book(store, book, without), by="test", periods=[1])
    assert kept(store, book)
    assert kept(store, book, Policy(periods=4, start_date="2030-12-24")) is None


def test_a_plan_with_a_cut_off_at_month_end_is_kept_only_within_its_month(store, book):
    load_ledger(store, book, chain())
    policy = Policy(periods=4, start_date=MONDAY, constraints={"due_by": "month-end"})
    confirm(store, run_book(store, book, policy), by="test", periods=[1])
    for day, is_kept in ((dt.date(2030, 1, 31), True), (dt.date(2030, 2, 1), False)):
        assert bool(kept(store, book, policy.model_copy(update={"start_date": day}))) == is_kept
