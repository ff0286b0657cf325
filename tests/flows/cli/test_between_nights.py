"""What exports, confirmations and corrections do to a book between one night and the next."""

import pytest

from tests.support.treasury import MON, OPEN_ITEMS, TUE, WED

DATED = "id,debtor,creditor,amount,due date"


def pay_part(treasury, paid, header=OPEN_ITEMS):
    """A owes B 2,000, and pays so much of it on Tuesday."""
    treasury.load("R1,A,B,2000", header=header, cash=[f"A,{paid}"])
    run = treasury.plan()
    treasury("confirm", run, "--period", 1)
    return run


def test_confirm_latest_is_refused_while_the_day_before_has_no_answer(treasury):
    treasury.load("R1,A,B,250")
    first = treasury.plan(MON)
    treasury.load("R2,A,B,700")
    second = treasury.plan(TUE)
    assert f"confirm {first} --period 1" in treasury("confirm", "latest", "--period", 1, code=2)
    assert treasury.open == {"R1": 250, "R2": 700}
    assert f"{WED}: 950.00 EUR" in treasury("confirm", second, "--period", 1)


@pytest.mark.parametrize(
    ("paid", "exported", "left"),
    [(800, 1200, 1200), (1500, 500, 500), (800, 2000, 1200)],
    ids=["agrees", "agrees below what was paid", "lags"],
)
def test_a_payment_is_taken_off_an_open_amount_once(treasury, paid, exported, left):
    pay_part(treasury, paid)
    treasury.load(f"R1,A,B,{exported}", header=OPEN_ITEMS)
    assert (treasury.open, treasury.exceptions) == ({"R1": left}, [])


@pytest.mark.parametrize(("as_of", "left"), [(MON, 600), (TUE, 1400)])
def test_an_open_amount_that_nothing_explains_is_held_until_it_has_a_date(treasury, as_of, left):
    pay_part(treasury, 800)
    treasury.load("R1,A,B,1400", "R2,B,C,50", header=OPEN_ITEMS, cash=["A,5000"])
    assert [each["kind"] for each in treasury.exceptions] == ["amount"]
    treasury.plan(TUE)
    assert treasury.planned == {"B": 50}
    treasury.load("R1,A,B,1400", header=OPEN_ITEMS, flags=["--as-of", as_of])
    assert (treasury.open["R1"], treasury.exceptions) == (left, [])


@pytest.mark.parametrize(
    ("decision", "left"),
    [(["--as", "book"], 1200), (["--as", "export"], 1400), (["--amount", "600.00"], 600)],
)
def test_a_resolved_amount_stays_resolved(treasury, decision, left):
    pay_part(treasury, 800)
    treasury.load("R1,A,B,1400", header=OPEN_ITEMS)
    (exception,) = treasury.exceptions
    assert "--as book" in treasury("resolve", exception["id"], code=2)
    assert "decimal point" in treasury("resolve", exception["id"], "--amount", "1,400", code=2)
    treasury("exceptions", "resolve", exception["id"], *decision)
    treasury.load("R1,A,B,1400", header=OPEN_ITEMS)
    assert (treasury.open, treasury.exceptions) == ({"R1": left}, [])


@pytest.mark.parametrize("undone", ["last", "payment"])
def test_a_reversal_reopens_the_invoice_and_outlasts_the_next_export(treasury, undone):
    treasury.load("R1,A,B,2000", "R2,C,D,5", cash=["A,7000"])
    treasury("confirm", treasury.plan(), "--period", 1)
    (payment,) = treasury.rows("query", "payments")
    name = payment["id"] if undone == "payment" else undone
    assert "2,000.00 EUR" in treasury("reverse", name, "--reason", "sent back", "--by", "Ada")
    assert "left to reverse" in treasury("reverse", name, "--reason", "again")
    treasury.load("R1,A,B,2000", "R2,C,D,5", flags=["--replace"])
    assert (treasury.open["R1"], treasury.cash) == (2000, {"A": 7000, "B": 0})
    reversal, _ = treasury.rows("query", "payments")
    assert (reversal["amount"], reversal["reverses"]) == ("-2000.00", payment["id"])
    treasury.load("R2,C,D,5", flags=["--replace"])
    assert treasury.open["R1"] == 2000
    assert [each["kind"] for each in treasury.exceptions] == ["reopened"]


def test_larger_and_unplanned_payments_are_booked_on_request(treasury):
    treasury.load("R1,A,B,2000", "R2,C,D,300", cash=["A,800"])
    run, header = treasury.plan(), "debtor,creditor,amount,period,reference"
    made = "A,B,950,1,one", "C,D,300,1,two"
    assert "--unplanned" in treasury.confirm_rows(run, header, *made, code=2)
    treasury.confirm_rows(run, header, *made, flags=["--unplanned"])
    assert (treasury.open, treasury.exceptions) == ({"R1": 1050, "R2": 0}, [])
    treasury.confirm_rows(run, header, "C,D,40,1,three", flags=["--unplanned"])
    (exception,) = treasury.exceptions
    assert (exception["kind"], exception["amount"]) == ("overpaid", "40.00")
    treasury("resolve", exception["id"], "--as", "credit")
    treasury.load("R3,C,D,100")
    assert treasury.open["R3"] == 60


def test_a_credit_note_may_come_alone(treasury):
    treasury.load("R1,A,B,2000")
    for _ in range(2):
        treasury.load("G1,A,B,-450")
        assert treasury.open == {"R1": 1550}


def test_a_credit_note_stays_when_the_invoice_beside_it_is_loaded_again(treasury):
    treasury.load("R1,A,B,2000")
    treasury.load("R2,A,B,600", "G1,A,B,-450")
    treasury.load("R2,A,B,600")
    assert sum(treasury.open.values()) == 2150


def test_a_credit_note_is_applied_once_and_to_what_is_open(treasury):
    treasury.load("R1,A,B,2000")
    treasury("confirm", treasury.plan(), "--period", 1)
    treasury.load("R1,A,B,2000", "R2,A,B,600", "G1,A,B,-450", flags=["--replace"])
    assert treasury.open == {"R1": 0, "R2": 150}
    treasury("confirm", treasury.plan(TUE), "--period", 1)
    treasury.load("R3,A,B,900", "G1,A,B,-450", flags=["--replace"])
    assert treasury.open["R3"] == 900


def test_the_rest_of_a_credit_note_waits_for_the_next_invoice(treasury):
    treasury.load("R1,A,B,100", "G1,A,B,-450")
    treasury.load("R2,A,B,600")
    assert treasury.open == {"R1": 0, "R2": 250}


def test_each_balance_without_a_date_is_judged_by_itself(treasury):
    treasury.load("R1,A,B,2000", cash=["A,800", "C,10"])
    treasury("confirm", treasury.plan(), "--period", 1)
    assert "The cash of 'A' is as loaded before" in treasury.load(cash=["A,800", "C,10.01"])
    assert (treasury.cash["A"], str(treasury.cash["C"])) == (0, "10.01")


def test_a_balance_that_repeats_is_taken_with_its_date(treasury):
    pay_part(treasury, 800)
    treasury.load(cash=["A,800"], flags=["--as-of", TUE])
    assert treasury.cash["A"] == 800


def test_a_dated_payment_is_known_again_under_the_next_run(treasury):
    treasury.load("R1,D,E,95")
    for closing in (MON, TUE):
        treasury.confirm_rows(
            treasury.plan(closing), "debtor,creditor,amount,date", f"D,E,35,{TUE}"
        )
        assert treasury.open == {"R1": 60}


def test_two_suppliers_may_use_one_number(treasury):
    treasury.load("7001,A,B,120")
    treasury.load("7001,A,C,340")
    assert treasury.open == {"7001": 120, "7001#2": 340}
    history = treasury.rows("query", "invoice-history", "--param", "invoice=7001")
    assert [(each["creditor"], each["change"]) for each in history] == [
        ("B", "120.00"),
        ("C", "340.00"),
    ]
    treasury.release(treasury.plan())
    (file,) = (treasury.folder / "outbox" / "pain001").iterdir()
    assert file.read_text().count("<Ustrd>7001</Ustrd>") == 2


def test_a_settled_number_that_comes_again_is_asked_about(treasury):
    treasury.load("7001,A,B,120,2030-03-01", header=DATED)
    treasury("confirm", treasury.plan(), "--period", 1)
    treasury.load("7001,A,B,340,2031-03-01", header=DATED)
    (exception,) = treasury.exceptions
    assert (exception["kind"], treasury.open) == ("reused-number", {"7001": 0})
    treasury("resolve", exception["id"], "--as", "new")
    treasury.load("7001,A,B,340,2031-03-01", header=DATED)
    assert (sorted(treasury.open.values()), treasury.exceptions) == ([0, 340], [])


def test_a_known_invoice_under_a_new_name_is_asked_about(treasury):
    treasury.load("7001,A,Birch Ltd,120")
    treasury.load("7001,A,Birch Limited,120")
    (exception,) = treasury.exceptions
    treasury("resolve", exception["id"], "--as", "same")
    treasury.load("7001,A,Birch Limited,120", flags=["--replace"])
    assert (treasury.open, treasury.exceptions) == ({"7001": 120}, [])


def test_a_hold_since_planning_stops_the_set_off_but_not_a_payment_that_was_made(treasury):
    treasury.load("R1,A,B,500", "R2,B,A,200")
    run = treasury.plan()
    treasury.load("R2,B,A,200,yes", header="id,debtor,creditor,amount,hold")
    assert "'R2' has been put on hold" in treasury("confirm", run, "--period", 1, code=2)
    assert "Plan again" in treasury.release(run, code=2)
    assert (treasury.open, treasury.sent()) == ({"R1": 500, "R2": 200}, [])
    treasury.confirm_rows(run, "debtor,creditor,amount,period", "A,B,300,1")
    assert treasury.open == {"R1": 200, "R2": 200}


@pytest.mark.parametrize(
    ("edit", "finding"),
    [
        ("[x:OWES]->() SET x.open_minor = x.open_minor + 1", "open amount of the invoice 'R1'"),
        ("[x:HOLDS]->() SET x.cash_minor = x.cash_minor + 1", "The cash of 'A'"),
        ("[x:OWES]->() SET x.in_flight_minor = x.in_flight_minor + 1", "in flight on"),
        ("[x:PAID]->() SET x.amount_minor = x.amount_minor + 1", "The payment E"),
    ],
)
def test_the_audit_finds_one_wrong_cent(treasury, edit, finding):
    pay_part(treasury, 800)
    with treasury.store.session(write=True) as session:
        match = "MATCH (:Entity {book: $book})-"
        session.run(match + edit, book=treasury.book).consume()
        assert finding in treasury("audit", code=1)
        session.run(match + edit.replace("+", "-"), book=treasury.book).consume()
