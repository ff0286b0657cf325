"""A treasurer's day through the served flows, which run in this process on the real servers."""

import datetime as dt
import time
import uuid
from contextlib import suppress

import pytest
from prefect import get_client
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.exceptions import Pause
from prefect.flow_engine import run_flow
from prefect.flow_runs import resume_flow_run
from prefect.states import Pending, Scheduled
from schwifty import IBAN

from flows.api import open_book
from flows.deployments import approval, bookings
from flows.deployments.catalogue import release_deployment
from flows.deployments.in_process import run_here
from flows.deployments.notifications import notification_block, set_release_alarm
from flows.service.job import configured_night, starting_after
from flows.service.outstanding import outstanding, overdue_payments
from flows.settings import load_settings
from flows.text.outstanding import Outstanding
from graphops.bookkeeping.records import Instruction
from graphops.errors import InputError
from graphops.policy import Policy
from graphops.store import book_lock
from optim.options import silent
from tests.support.bank_reports import Account, Entry, camt054
from tests.support.books import caller_of, load_ledger, open_amounts, run_book
from tests.support.builders import ledger_of
from tests.support.operating import (
    IBANS,
    artifacts_of,
    events_of,
    flow_runs_of,
    sent_ids,
    write_bank_folders,
)
from tests.support.prefect_fixtures import eventually

pytestmark = pytest.mark.usefixtures("prefect_client")

MONDAY = dt.date(2030, 1, 7)
POLICY = Policy(periods=2, start_date=MONDAY)
BANK = "accounts = 'accounts.csv'\ninbox = 'in'\noutbox = 'out'\n"
# 10.00 goes round the ring. A pays B 20.00 on the first day, and B pays C 15.00 on the second.
RING = [("A", "B", 3000), ("B", "C", 2500), ("C", "A", 1000)]


@pytest.fixture
def planned(configure, store, book, tmp_path):
    write_bank_folders(tmp_path)
    configure(f"[books.{book}]\n{BANK}")
    load_ledger(store, book, ledger_of(RING, {"A": 2000}))
    return run_book(store, book, POLICY)


class ServedRelease:
    """A run of `release/BOOK`, of which this process is the runner."""

    def __init__(self, client, book, **form):
        self.client, self.deployment = client, release_deployment(book).apply()
        self.id = client.create_flow_run_from_deployment(self.deployment, parameters=form).id
        self.run()

    def run(self):
        self.client.set_flow_run_state(self.id, Pending())
        run = self.client.read_flow_run(self.id)
        with suppress(Pause):
            run_flow(approval.release, run, run.parameters, return_type="state")
        return self.state

    def answer(self, decision="approve"):
        resume_flow_run(self.id, {"decision": decision, "your_name": "treasurer"})
        return self.run()

    @property
    def state(self):
        return self.client.read_flow_run(self.id).state

    def page(self, title="To approve"):
        return artifacts_of(self.client, self.id)[title].data


def pages_of_last_run(book):
    with get_client(sync_client=True) as client:
        found = artifacts_of(client, flow_runs_of(client, book)[0].id)
    return {title: each.data for title, each in found.items()}


def night(book, day):
    settings = load_settings()
    job = configured_night(settings, book, day, starting_after(day, Policy(periods=2)))
    run_here(job, settings, silent)
    return pages_of_last_run(book)


def test_a_release_waits_without_the_lock_and_then_the_next_period_is_offered(
    planned, prefect_client, store, book, tmp_path
):
    release = ServedRelease(prefect_client, book)
    assert release.state.name == "Suspended"
    assert "Period 1, for Monday 2030-01-07" in release.page()
    assert f"| 20.00 ` EUR ` | ` A ` ` {IBANS['A']} ` | ` B ` ` {IBANS['B']} ` |" in release.page()
    assert "Sets off 30.00 EUR on 3 invoices." in release.page()
    assert "has passed" not in release.page()
    with book_lock(store, book, wait=0):
        assert not sent_ids(tmp_path)
    assert release.answer().is_completed()
    (sent,) = sent_ids(tmp_path)
    assert sent in release.page()
    assert sent in release.page("In flight")
    assert events_of(store, book)[-1] == ("release", "treasurer")

    # A retry is for the same period, whose files may be missing, and uses no old approval.
    prefect_client.set_flow_run_state(release.id, Scheduled())
    assert release.run().name == "Suspended"
    assert "Period 1, for Monday 2030-01-07" in release.page()
    # B's receipt is still in flight, so it cannot pay yet.
    assert "Nothing of period 2 can be sent" in ServedRelease(prefect_client, book).state.message
    assert sent_ids(tmp_path) == [sent]


@pytest.mark.parametrize("change", ["plan", pytest.param("account", marks=pytest.mark.slow)])
def test_an_approval_is_void_after_a_change(
    change, planned, prefect_client, webhook, store, book, tmp_path
):
    release, (block, received) = ServedRelease(prefect_client, book), webhook
    set_release_alarm(prefect_client, release.deployment, notification_block(prefect_client, block))
    if change == "plan":
        run_book(store, book, POLICY)
    else:
        write_bank_folders(tmp_path, IBANS | {"B": IBANS["D"]})
    state = release.answer()
    assert state.name == "Void"
    assert state.message.startswith("Nothing was sent.")
    assert not sent_ids(tmp_path)
    assert sum(open_amounts(store, book).values()) == 6500
    (sent,) = eventually(lambda: [each for each in received if str(release.id) in each["body"]])
    assert "the approval is void" in sent["body"]


@pytest.mark.slow
def test_a_declined_release_sends_nothing_and_its_retry_asks_again(
    planned, prefect_client, store, book, tmp_path
):
    run_book(store, book, Policy(periods=2, start_date=dt.date(2020, 1, 6)))
    release = ServedRelease(prefect_client, book)
    assert "**Warning: that day has passed." in release.page()
    assert release.answer("decline").name == "Declined"
    assert "Nothing was sent. Declined by treasurer." in release.page("Outcome")
    run_book(store, book, POLICY)
    prefect_client.set_flow_run_state(release.id, Scheduled())
    assert release.run().name == "Suspended"
    assert not sent_ids(tmp_path)
    assert release.answer().is_completed()
    assert [each.date for each in outstanding(caller_of(store), book).in_flight] == [MONDAY]


@pytest.mark.slow
def test_nothing_is_sent_once_the_time_to_wait_is_over(planned, prefect_client, book, tmp_path):
    unanswered = ServedRelease(prefect_client, book, hours_to_wait=1 / 3600)
    unserved = ServedRelease(prefect_client, book, hours_to_wait=10 / 3600)
    resume_flow_run(unserved.id, {"decision": "approve", "your_name": "treasurer"})
    time.sleep(10)
    eventually(lambda: unanswered.state.is_failed())
    assert unserved.run().name == "Void"
    assert not sent_ids(tmp_path)


@pytest.mark.slow
def test_a_lost_file_of_a_superseded_plan_is_written_again(
    planned, prefect_client, store, book, tmp_path
):
    ServedRelease(prefect_client, book).answer()
    (file,) = tmp_path.glob("out/pain001/*")
    content = file.read_bytes()
    file.unlink()
    run_book(store, book, POLICY)
    again = ServedRelease(prefect_client, book, run=planned.id, period=1)
    assert "Writes again, under the same ids: 20.00 EUR in 1 payment." in again.page()
    assert again.answer().is_completed()
    assert file.read_bytes() == content


@pytest.mark.slow
def test_every_payment_of_a_long_list_is_shown(configure, prefect_client, store, book, tmp_path):
    payees = [f"<b>|{number}" for number in range(5000)]
    ibans = {name: str(IBAN.generate("NL", "ABNA", str(n))) for n, name in enumerate(payees)}
    write_bank_folders(tmp_path, IBANS | ibans)
    configure(f"[books.{book}]\n{BANK}")
    load_ledger(store, book, ledger_of([("A", name, 100) for name in payees], {"A": 500_000}))
    run_book(store, book, POLICY)
    release = ServedRelease(prefect_client, book)
    assert "And 4,980 more." in release.page()
    shown = "".join(each.data for each in artifacts_of(prefect_client, release.id).values())
    assert r"` <b>\|4999 `" in shown
    assert release.answer().is_completed()
    sent = sent_ids(tmp_path)
    assert len(sent) == 5000
    assert all(name in shown for name in sent)


def test_what_a_form_cannot_do_is_refused_with_the_remedy(planned, configure, book):
    configure("")
    with pytest.raises(InputError, match=r"has no outbox.*Set `outbox` and `accounts`"):
        approval.release(book)
    with pytest.raises(InputError, match=r"has no inbox. Set `inbox`"):
        bookings.reconcile(book, "clerk")
    with pytest.raises(InputError, match=f"is of the book {book!r}"):
        bookings.confirm("another", "clerk", 1, planned.id)


def test_each_booking_records_its_name_and_shows_its_outcome(
    planned, prefect_client, store, book, tmp_path
):
    ServedRelease(prefect_client, book).answer()
    bookings.confirm(book, "one", 1)
    assert "booked 0 set-offs and 1 payment" in pages_of_last_run(book)["Outcome"]
    bookings.reverse(book, "two", "last", "the wrong day")
    (sent,) = sent_ids(tmp_path)
    assert sent in pages_of_last_run(book)["In flight"]
    bookings.cancel(book, "three", f" {sent}, ")
    assert "Cancelled 20.00 EUR in 1 payment." in pages_of_last_run(book)["Outcome"]
    assert not sent_ids(tmp_path)
    (tmp_path / "in" / "[a](b).xml").write_text("no statement")
    bookings.reconcile(book, "four")
    (exception,) = outstanding(caller_of(store), book).exceptions
    listed = pages_of_last_run(book)["Exceptions"]
    assert f"| {exception.id} | ` bank-file ` |" in listed
    assert "**noted**" in listed
    bookings.resolve(book, "five", exception.id, "noted")
    assert pages_of_last_run(book)["Exceptions"] == "There is no exception."
    assert [by for _, by in events_of(store, book)[-5:]] == ["one", "two", "three", "four", "five"]


def test_a_night_with_no_plan_shows_and_sends_what_is_outstanding_once_a_day(
    configure, prefect_client, webhook, store, book, tmp_path
):
    block, received = webhook
    write_bank_folders(tmp_path)
    configure(f"[books.{book}]\n{BANK}in_flight_days = 0\nnotify = '{block}'")
    load_ledger(store, book, ledger_of([("A", "B", 2000)], {"A": 2000}))
    run_book(store, book, POLICY)
    ServedRelease(prefect_client, book).answer()
    (payment,) = sent_ids(tmp_path)
    (tmp_path / "in" / "broken.xml").write_text("no statement")

    def subjects():
        return [each["subject"].split()[1] for each in received if book in each["subject"]]

    pages = night(book, MONDAY)
    assert "In flight, and left out of the plan: 20.00 EUR" in pages["Summary"]
    assert pages["Next payments"] == "No payment is planned."
    assert payment in pages["In flight"]
    assert "overdue" not in pages["In flight"]
    assert "broken.xml" in pages["Exceptions"]
    night(book, MONDAY)
    assert subjects() == ["exceptions:"]
    assert "**overdue**" in night(book, MONDAY + dt.timedelta(days=1))["In flight"]
    assert subjects() == ["exceptions:", "exceptions:", "overdue:"]
    assert payment in received[-1]["body"]


@pytest.mark.slow
def test_a_block_that_cannot_deliver_does_not_fail_the_night(
    planned, configure, book, closed_port, tmp_path, capsys
):
    name, url = uuid.uuid4().hex, f"http://127.0.0.1:{closed_port}/secret"
    CustomWebhookNotificationBlock(name=name, url=url).save(name)
    configure(f"[books.{book}]\n{BANK}notify = 'custom-webhook/{name}'")
    (tmp_path / "in" / "broken.xml").write_text("no statement")
    pages = night(book, MONDAY)
    assert "| 20.00 ` EUR ` | ` A ` | ` B ` |" in pages["Next payments"]
    assert "1 exception for a person" in pages["Summary"]
    assert "Notified: exceptions" not in pages
    printed = capsys.readouterr().err
    assert "could not be notified" in printed
    assert "/secret" not in printed


@pytest.mark.parametrize(("today", "count"), [("2030-04-25", 0), ("2030-04-26", 1)])
def test_only_business_days_make_a_payment_overdue(today, count):
    # The Thursday before Easter: TARGET is closed from Friday to Monday.
    day = dt.date(2030, 4, 18)
    payment = Instruction("X", "A", "B", "EUR", 1, "released", "run", 1, day, ())
    outstanding = Outstanding({"EUR": 2}, in_flight=[payment])
    assert len(overdue_payments(outstanding, Policy(), dt.date.fromisoformat(today), 3)) == count


@pytest.mark.parametrize("has_later_plan", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_pay_out_that_waits_is_listed_and_offered(
    has_later_plan, configure, prefect_client, store, book, tmp_path
):
    write_bank_folders(tmp_path)
    (tmp_path / "policy.toml").write_text("settlement = {mode = 'centre', centre = 'D'}\n")
    configure(f"[books.{book}]\n{BANK}policy = 'policy.toml'\n")
    with open_book(book) as opened:
        load_ledger(store, book, ledger_of([("A", "B", 3000)], {"A": 5000}))
        opened.run(business_date="2030-01-04")
        (pay_in,) = opened.release(period=1).release.sent
        entry = Entry("-30", MONDAY, pay_in.id)
        (tmp_path / "in" / "paid.xml").write_text(camt054(Account(IBANS["A"], MONDAY, [entry])))
        opened.reconcile()
        if has_later_plan:
            load_ledger(store, book, ledger_of([("A", "B", 3000), ("A", "C", 100)]))
        opened.run(business_date=MONDAY, out=tmp_path / "plan")
    pay_out = "| 30.00 ` EUR ` | ` D `"
    pages = pages_of_last_run(book)
    assert pay_out in pages["Next payments"] and pay_out in pages["In flight"]
    if has_later_plan:
        assert "Not released yet" in (tmp_path / "plan" / "report.html").read_text()
    release = ServedRelease(prefect_client, book)
    assert pay_out in release.page()
    assert release.answer().is_completed()
    assert ("D", "B", "EUR") in {x.pair for x in outstanding(caller_of(store), book).in_flight}


def test_with_controls_no_deployment_sends_or_sets_off_even_with_a_token_in_its_environment(
    planned, configure, prefect_client, store, book, tmp_path, monkeypatch
):
    waiting, before = ServedRelease(prefect_client, book), open_amounts(store, book)
    with open_book(book) as administrator:
        administrator.add_user("Tina", role="treasurer")
        administrator.controls(approvals=1)
        monkeypatch.setenv("CLEARING_TOKEN", administrator.token("Tina"))
    for state in (waiting.answer(), ServedRelease(prefect_client, book).state):
        assert state.name == "Referred"
        assert "/release" in state.message
    with pytest.raises(InputError, match="not been approved"):
        bookings.confirm(book, "Tina", 1)
    configure(f"[books.{book}]\nout = 'plans'\nexport.accounts = 'accounts.csv'\n")
    night(book, MONDAY)
    assert list(tmp_path.glob("plans/*/payments.csv"))
    assert not list(tmp_path.rglob("*.xml"))
    assert open_amounts(store, book) == before
