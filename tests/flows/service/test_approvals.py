"""A book with controls: nothing is sent or set off until another user has approved it."""

import csv
import datetime as dt
import hashlib
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from flows.api import ExportOptions, export_plan, open_book
from flows.service import requests, sending
from flows.service.events import new_event
from graphops.bookkeeping.set_offs import book_set_offs
from graphops.errors import AccessError
from graphops.policy import Settlement
from graphops.store import get_run
from graphops.store.runs.archive import read_plan_record
from tests.support import books
from tests.support.bank_reports import pain002
from tests.support.book_copies import back_up
from tests.support.killed import dies_at, is_killed_at
from tests.support.team import exit_code
from tests.support.treasury import IBANS, MON, TUE, debit_statement

# 200 is set off around the ring. A then pays B 500, and D pays E 60.
RING = "1,A,B,700", "2,B,C,200", "3,C,A,200", "4,D,E,60"
UNTOUCHED = {"1": 700, "2": 200, "3": 200, "4": 60}


@pytest.fixture(autouse=True)
def loaded(treasury):
    treasury.load(*RING, cash=["A,900", "D,100"])
    treasury("controls", "--approvals", 1)


def ask(team, run="latest", period=1):
    with team.acting("Tina"):
        return re.search(r"The request (R\d+) waits", team.treasury.release(run, period))[1]


def statuses(treasury):
    return {row["id"]: row["status"] for row in treasury.rows("requests")}


def assert_nothing_went(treasury, open_amounts=UNTOUCHED):
    assert not list(treasury.folder.rglob("*.xml"))
    assert (treasury.open, treasury.in_flight) == (open_amounts, {})


def write_accounts(treasury, **changed):
    treasury.write("accounts.csv", "entity,iban", *map(",".join, (IBANS | changed).items()))


def test_the_last_of_two_approvals_sends_what_was_asked_and_the_trail_has_it_all(treasury, team):
    treasury("controls", "--approvals", 2)
    treasury.plan()
    request = ask(team)
    assert ask(team) == request
    shown = team("Abe", "requests", request)
    assert "Sends 2 payments of 560.00 EUR.\nSets off 600.00 EUR on 3 invoices." in shown
    for _ in range(2):
        assert "waits for 1 more approval" in team("Abe", "approve", request)
    assert_nothing_went(treasury)
    with team.acting("Ava"), pytest.MonkeyPatch.context() as elsewhere:
        elsewhere.chdir(treasury.folder.parent)
        assert exit_code("approve", request.lower()) == 0
    assert [sent.amount for sent in treasury.sent()] == [500, 60]
    assert treasury.open == {"1": 500, "2": 0, "3": 0, "4": 60}
    treasury("audit", "--trail", "trail.csv")
    with Path("trail.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["request"] == request]
    assert [(row["kind"], row["by"], row["checked"].lower()) for row in rows] == [
        ("request", "Tina", "true"),
        ("approval", "Abe", "true"),
        ("release", "Ava", "true"),
    ]
    for path in Path("outbox/pain001").iterdir():
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        assert f"{path.name} sha256:{digest}" in rows[-1]["files"]
    assert [row["status"] for row in treasury.rows("query", "requests")] == ["sent"]


def test_only_another_user_with_the_right_can_answer(treasury, team):
    treasury.plan()
    assert "Only a user of the book" in treasury.release(code=2)
    request = ask(team)
    for answer in ("approve", "decline"):
        assert "Only a user of the book" in treasury(answer, request, code=2)
        for name in ("Tina", "Otto", "Bea"):
            assert "may not approve or decline" in team(name, answer, request, code=2)
    assert "may not change the book's users" in team("Tina", "controls", "--approvals", 0, code=2)
    treasury("users", "disable", "Tina")
    treasury("users", "add", "tina", "--role", "approver")
    for flags, cause in (((), "not made to approve"), (("--may-approve",), "another user must")):
        token = treasury("users", "token", "Tina", *flags).strip()
        with open_book(treasury.book, token=token) as book, pytest.raises(AccessError, match=cause):
            book.approve(request)
    assert "declined it: too early" in team("Abe", "decline", request, "--reason", "too early")
    assert "has been declined" in team("Ava", "approve", request, code=2)
    assert_nothing_went(treasury)


def test_no_other_way_gives_a_bank_file_or_books_a_set_off(treasury, team):
    run = treasury.plan()
    what_if = books.run_book(treasury.store, treasury.book, what_if=True).id
    for name in (run, what_if):
        printed = treasury("runs", "export", name, "--out", name, "--accounts", "accounts.csv")
        assert "needs approvals, so no drafts" in printed
    for flags in (("--period", 1), ("--set-off-only",), ("--period", 1, "--without-set-off")):
        assert "not been approved" in team("Tina", "confirm", run, *flags, code=2)
    assert "Would release" in treasury.release(run, 1, "--dry-run")
    options = ExportOptions(accounts=Path("accounts.csv"))
    with open_book(treasury.book, token=team.token("Tina")) as book:
        for plan in (book.plan(), book.show().plan):
            with pytest.raises(AccessError, match="needs approvals"):
                export_plan(plan, Path("python"), options)
        book.export(out="python", options=options)
        assert book.release(period=1).request.status == "requested"
    caller = books.caller_of(treasury.store)
    plan = read_plan_record(treasury.store, get_run(treasury.store, run, treasury.book))
    with pytest.raises(AccessError), new_event(caller, treasury.book, "new use case") as book:
        book_set_offs(book, plan)
    assert_nothing_went(treasury)
    made = treasury.confirm_rows(run, "debtor,creditor,amount,period", "D,E,60,1")
    assert "They have not been approved" in made
    assert_nothing_went(treasury, UNTOUCHED | {"4": 0})


def test_turning_controls_on_withdraws_the_drafts_for_good(treasury):
    treasury("controls", "--approvals", 0)
    run = treasury.plan()
    treasury("runs", "export", "--out", "plan", "--accounts", "accounts.csv")
    assert "Withdrawn, and not to be sent" in treasury("controls", "--approvals", 1)
    # A draft that went out all the same is a fact, but it approves no set-off.
    treasury.reconcile(debit_statement(treasury.sent("plan")[1], 100))
    assert treasury.open == UNTOUCHED | {"4": 0}
    assert "not been approved" in treasury("confirm", run, "--period", 1, code=2)


def test_a_later_period_and_a_file_that_is_written_again_each_need_their_approval(treasury, team):
    treasury.load("5,B,E,30")
    treasury.plan(periods=2)
    team("Abe", "approve", first := ask(team))
    with team.acting("Tina"):
        assert "waits" not in treasury.release()
    assert "not been approved" in treasury("confirm", "latest", "--period", 2, code=2)
    sent = treasury.sent()
    shutil.rmtree("outbox/pain001")
    assert "Nothing more was sent" in team("Abe", "approve", first)
    again = ask(team)
    assert "Writes again the files of 2 payments" in team("Abe", "requests", again)
    assert not treasury.sent()
    team("Abe", "approve", again)
    assert treasury.sent() == sent
    treasury("confirm", "latest", "--period", 1)
    team("Ava", "approve", ask(team, period=2))
    assert treasury.in_flight == {"5": 30}


def test_pay_outs_need_their_own_approval_and_no_confirmation_opens_a_round(treasury, team):
    write_accounts(treasury, **{"Netting centre": "DE89370400440532013000"})
    run = treasury.plan(settlement=Settlement(mode="centre"))
    assert "not been approved" in treasury("confirm", run, "--period", 1, code=2)
    team("Abe", "approve", ask(team))
    pay_ins = treasury.sent()
    treasury.reconcile(*map(debit_statement, pay_ins, (900, 100)))
    request = ask(team)
    assert treasury.sent() == pay_ins
    team("Abe", "approve", request)
    assert [sent.amount for sent in treasury.sent()] == [500, 60, 500, 60]


def a_day_passes(treasury, monkeypatch):
    for module in (requests, sending):
        monkeypatch.setattr(module, "today_of", lambda *_: TUE + dt.timedelta(days=1))


def the_holder_changes(treasury, _):
    rows = (f"{name},{iban},{name * (2 if name == 'B' else 1)}" for name, iban in IBANS.items())
    treasury.write("accounts.csv", "entity,iban,name", *rows)


CHANGES = {
    "payee's account": lambda t, _: write_accounts(t, B="DE89370400440532013000"),
    "payer's account": lambda t, _: write_accounts(t, D="DE89370400440532013000"),
    "holder's name": the_holder_changes,
    "amount": lambda t, _: t.load("4,D,E,59"),
    "cash": lambda t, _: t.load(cash=["D,10"]),
    "set-off": lambda t, _: t.load("2,B,C,150"),
    "export's hold": lambda t, _: t.load("4,D,E,60,yes", header="id,debtor,creditor,amount,hold"),
    "plan": lambda t, _: t.plan(closing=MON),
    "day": a_day_passes,
    "controls": lambda t, _: t("controls", "--approvals", 2),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_before_the_last_approval_voids_the_request(treasury, team, monkeypatch, change):
    treasury.plan()
    request = ask(team)
    CHANGES[change](treasury, monkeypatch)
    before = treasury.open
    assert "is void, and nothing was sent" in team("Abe", "approve", request, code=2)
    assert [row["status"] for row in treasury.rows("query", "requests")] == ["void"]
    assert_nothing_went(treasury, before)


def test_the_approver_sees_changed_accounts_second_attempts_and_corrections(treasury, team):
    treasury.plan()
    team("Abe", "approve", ask(team))
    by_a, by_d = treasury.sent()
    rejected = [(by_d.batch_id, "PART", [(by_d.id, "RJCT", "AC01", "")])]
    treasury.reconcile(debit_statement(by_a, 900), pain002(by_d.message_id, TUE, "PART", rejected))
    team("Tina", "reverse", by_a.id, "--reason", "It came back")
    write_accounts(treasury, B="DE89370400440532013000", E="DE02100500000054540402")
    treasury.plan(closing=TUE)
    team("Abe", "approve", ask(team))
    treasury.load("6,D,B,5")
    write_accounts(treasury, B="DE02120300000000202051")
    treasury.plan(closing=TUE)
    last = team("Abe", "requests", ask(team))
    assert "Tried again" not in last
    accounts = last.partition("New or changed accounts:")[2].partition("\n\n")[0]
    assert re.search(r"B +EUR +DE89370400440532013000.* DE02120300000000202051", accounts)
    assert len(accounts.strip().splitlines()) == 2
    second = team("Otto", "requests", list(statuses(treasury))[1])
    assert re.search(f"60.00 EUR from 'D' to 'E': {by_d.id} of .* was rejected", second)
    assert re.search(r"Tina +reverse .*It came back", second)
    assert re.search(f"E +EUR +{IBANS['E']}.* DE02100500000054540402", second)


def test_a_disabled_approvers_approval_no_longer_counts(treasury, team):
    treasury("controls", "--approvals", 2)
    treasury.plan()
    team("Abe", "approve", request := ask(team))
    assert f"approval of {request} no longer counts" in treasury("users", "disable", "Abe")
    assert "waits for 1 more" in team("Ava", "approve", request)
    assert_nothing_went(treasury)


def test_a_restore_keeps_the_controls_and_voids_the_open_requests(treasury, team):
    treasury("controls", "--approvals", 0)
    for name in ("Tina", "Abe"):
        team.token(name)
    treasury.plan()
    restore = back_up(treasury.store, treasury.book)
    treasury("controls", "--approvals", 1)
    request = ask(team)
    restore()
    assert "Only a user of the book" in treasury.release(code=2)
    assert "has been restored" in team("Abe", "approve", request, code=2)
    assert_nothing_went(treasury)


def test_two_last_approvals_at_once_send_once(treasury, team):
    treasury.plan()
    request, tokens = ask(team), [team.token("Abe"), team.token("Ava")]

    def approve(token):
        with open_book(treasury.book, token=token) as book:
            return len(book.approve(request).paths)

    with ThreadPoolExecutor(2) as threads:
        assert sorted(threads.map(approve, tokens)) == [0, 2]
    assert treasury.in_flight == {"1": 500, "4": 60}


def in_this_process(commit, *command):
    return dies_at(commit, lambda: exit_code(*command))


def by_kill_9(commit, *command):
    return is_killed_at(commit, 10**6, *command)


@pytest.mark.parametrize("dies", [in_this_process, pytest.param(by_kill_9, marks=pytest.mark.slow)])
def test_an_approval_that_dies_at_any_point_sends_each_file_once(treasury, team, dies):
    treasury.plan()
    request, _ = ask(team), team.token("Abe")
    restore, log = back_up(treasury.store, treasury.book), Path("home/release-log")
    shutil.copytree(log, "log")
    for commit in range(1, 20):
        with team.acting("Abe"):
            if not dies(commit, "approve", request):
                break
        collected = treasury.sent()
        shutil.rmtree("outbox/pain001", ignore_errors=True)
        for _ in range(2):
            team("Abe", "approve", request)
            collected += treasury.sent()
            shutil.rmtree("outbox/pain001", ignore_errors=True)
        assert sorted(sent.amount for sent in collected) == [60, 500], commit
        restore()
        shutil.rmtree(log)
        shutil.copytree("log", log)
    assert 5 < commit < 19


def test_a_dispute_counts_before_the_request_and_after_it_only_for_what_is_left(treasury, team):
    treasury.plan()
    treasury("disputes", "raise", "4", "--reason", "price")
    request = ask(team)
    treasury("disputes", "raise", "1", "--reason", "paid")
    assert "for A: paid" in treasury("requests", request)
    team("Abe", "approve", request)
    assert treasury.in_flight == {"1": 500}


@pytest.mark.parametrize("held", [["2"], ["--party", "E"]])
def test_a_treasurers_hold_voids_the_request(treasury, team, held):
    treasury.plan()
    request = ask(team)
    treasury("hold", *held, "--reason", "Wait")
    assert statuses(treasury) == {request: "void"}


def test_a_hold_that_is_lifted_again_needs_no_new_plan(treasury, team):
    treasury.plan()
    treasury("hold", "4", "--reason", "Wait")
    treasury("unhold", "4")
    with team.acting("Tina"):
        assert "planned again" not in treasury.release()
