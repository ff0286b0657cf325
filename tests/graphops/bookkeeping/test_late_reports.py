"""Short stories of reports that come late, twice or out of order. Alba owes Bora throughout."""

import datetime as dt
import random

import pytest

from graphops.accounting import Sides
from graphops.bookkeeping.confirmation import confirm
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.records import Row
from graphops.bookkeeping.reported import Made, Request
from tests.support import bank_reports
from tests.support.office import Office
from tests.support.simulator.accounting import Export, ExportRow
from tests.support.simulator.in_memory import InMemory
from tests.support.simulator.world import IBANS

PAIR = "Alba", "Bora", "EUR"
MONDAY, TUESDAY, WEDNESDAY, THURSDAY = (dt.date(2030, 1, day) for day in (7, 8, 9, 10))


class Story(InMemory):
    @property
    def book(self):
        book, findings = self.read()
        assert not findings
        return book

    @property
    def open(self):
        return {each.number: each.open_minor for each in self.book.invoices.values()}

    @property
    def cash(self):
        return self.book.accounts["Alba", "EUR"].cash_minor

    @property
    def exceptions(self):
        return [each.kind for each in self.book.open_exceptions()]

    def export(self, *, is_open=True, as_of=None, **amounts):
        rows = [ExportRow(number, PAIR, amount, THURSDAY) for number, amount in amounts.items()]
        self.load(Export(rows, is_open, as_of, replaces=True))

    def send(self, day=TUESDAY):
        """Plan and release. Returns the plan and its one payment."""
        plan = self.plan(None, day)
        self.release(plan, 1)
        return plan, max(self.book.in_flight(), key=lambda sent: sent.release)

    def paid(self, plan, amount, day=TUESDAY, reference=""):
        self.confirm(plan, rows=[(PAIR, amount, 0, day, reference)], allow_unplanned=True)

    def report(self, text):
        (self.folder / "report").write_text(text)
        self.reconcile([self.folder / "report"])

    def notify(self, amount):
        entries = [bank_reports.Entry(amount, TUESDAY, bank_reference="R1")]
        self.report(bank_reports.camt054(bank_reports.Account(IBANS["Alba"], TUESDAY, entries)))


@pytest.fixture
def story(tmp_path):
    (tmp_path / "pain001").mkdir()
    story = Story(tmp_path)
    story.load_cash(MONDAY, {("Alba", "EUR"): 5000})
    return story


@pytest.mark.parametrize("bank_is_first", [False, True])
def test_a_payment_by_hand_and_its_notification_move_cash_once(story, bank_is_first):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    steps = [lambda: story.paid(plan, 400), lambda: story.notify("-4.00")]
    for step in reversed(steps) if bank_is_first else steps:
        step()
        assert story.cash == 4600
    story.reverse(story.book.payments.all()[-1].event)
    assert (story.cash, story.open) == (4600, {"a": 1000})


def test_a_dated_payment_is_not_booked_again_under_a_reference(story):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    story.paid(plan, 300)
    story.paid(plan, 300, reference="R1")
    assert story.open == {"a": 700}


def test_a_repeated_rejection_spares_the_payment_that_made_up_for_it(story):
    story.export(a=1000)
    plan, sent = story.send()
    rejection = bank_reports.pain002(sent.message_id, TUESDAY, "RJCT")
    story.report(rejection)
    story.paid(plan, 1000, WEDNESDAY, "by hand")
    story.report(rejection)
    assert story.open == {"a": 0}


def test_a_smaller_payment_by_hand_is_not_the_one_that_was_cancelled(story):
    story.export(a=1000)
    plan, sent = story.send()
    story.cancel(sent.id)
    story.paid(plan, 400, reference="by hand")
    story.notify("-4.00")
    assert (story.cash, story.book.instructions[sent.id].settled_minor) == (4600, 0)


def test_an_export_is_explained_by_payments_in_the_order_of_their_days(story):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    story.paid(plan, 100, WEDNESDAY)
    story.paid(plan, 300, TUESDAY)
    story.export(a=700)
    assert (story.open, story.exceptions) == ({"a": 600}, [])


def test_an_export_that_catches_up_with_a_resolved_amount_changes_nothing(story):
    story.export(a=1000)
    story.paid(story.plan(None, TUESDAY), 400)
    story.export(a=900)
    story.resolve(*story.book.open_exceptions(), amount=500)
    story.export(a=500)
    assert (story.open, story.exceptions) == ({"a": 500}, [])


def test_an_old_export_does_not_settle_a_draft_in_a_book_that_confirms(story):
    story.export(a=100)
    story.paid(story.plan(None, TUESDAY), 100)
    story.export(b=1000)
    story.write_drafts(story.plan(None, WEDNESDAY))
    story.open_day(WEDNESDAY)
    story.export(a=100)
    story.export(b=1000)
    (draft,) = story.book.in_flight()
    story.cancel(draft.id)
    assert (story.open, story.cash) == ({"a": 0, "b": 1000}, 4900)


@pytest.mark.parametrize("is_open", [False, True])
def test_a_note_that_leaves_with_its_paid_invoice_raises_nothing(story, is_open):
    story.export(a=1000, note=-300, is_open=is_open)
    story.paid(story.plan(None, TUESDAY), 700)
    story.export(b=50, is_open=is_open)
    assert (story.open, story.exceptions) == ({"a": 0, "b": 50}, [])


def test_a_note_that_the_book_has_split_follows_the_accounts(story):
    story.export(a=200, b=1000, note=-300)
    assert story.open == {"a": 0, "b": 900}
    story.export(a=200, b=700)
    assert (story.open, story.exceptions) == ({"a": 200, "b": 700}, [])


@pytest.mark.parametrize("is_open", [True, False])
def test_an_old_export_does_not_undo_a_note_that_was_used(story, is_open):
    for amounts in [{"a": 1000, "note": -300}, {"a": 700}] * 2:
        story.export(**amounts, is_open=is_open)
        assert (story.open, story.exceptions) == ({"a": 700}, [])


@pytest.mark.parametrize("used", [{"a": 700, "b": 2000}, {"a": 1000, "b": 1700}])
@pytest.mark.parametrize("leaves_first", [False, True])
def test_a_note_counts_once_when_a_full_amount_falls_in_its_place(story, used, leaves_first):
    story.export(a=1000, b=2000, note=-300, is_open=False)
    if leaves_first:
        story.export(a=1000, b=2000, is_open=False)
    for _ in range(2):
        story.export(**used, is_open=False)
        assert (story.open, story.exceptions) == (used, [])


@pytest.mark.parametrize("seed", range(50))
@pytest.mark.parametrize("is_open", [True, False])
def test_notes_that_come_and_go_each_count_once(story, is_open, seed):
    """The accounts use each note on either invoice, and their exports come in any order."""
    draw, state = random.Random(seed), {"a": 1000, "b": 2000, "one": -300, "two": -170}
    exports = [dict(state)]
    for note in draw.sample(("one", "two"), 2):
        state[draw.choice("ab")] += state.pop(note)
        exports.append(dict(state))
    for amounts in (exports[0], *draw.choices(exports, k=5), exports[-1]):
        story.export(**amounts, is_open=is_open)
        assert sum(story.open.values()) == 2530
    assert (story.open, story.exceptions) == (state, [])


def test_a_full_amount_that_falls_beside_a_listed_note_is_a_correction(story):
    story.export(a=1000, note=-300, is_open=False)
    story.export(a=700, note=-300, is_open=False)
    assert (story.open, story.exceptions) == ({"a": 400}, [])


def test_a_full_amount_that_falls_by_a_used_note_and_a_payment_is_held(story):
    story.export(a=1000, note=-300, is_open=False)
    story.paid(story.plan(None, TUESDAY), 200)
    story.export(a=500, is_open=False)
    assert story.open == {"a": 500}
    assert "amount" in story.exceptions


def test_a_note_that_vanishes_a_second_time_is_asked_about_again(story):
    for _ in range(2):
        story.export(a=1000, note=-300)
        story.export(a=1000)
        assert story.exceptions == ["credit-note"]
        story.resolve(*story.book.open_exceptions(), "book")


def test_a_paid_invoice_that_has_left_the_export_keeps_its_id_for_the_late_report(story):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    story.load(Export([ExportRow("a", ("Cedar", "Dune", "EUR"), 77, THURSDAY)], True, None, True))
    story.paid(plan, 1000)
    assert story.exceptions == []
    assert story.book.invoices["a#2"].open_minor == 77


def test_a_payment_that_is_posted_out_of_turn_is_not_made_again(story):
    story.export(a=1000, as_of=MONDAY)
    plan = story.plan(None, TUESDAY)
    story.paid(plan, 300, TUESDAY)
    story.paid(plan, 700, WEDNESDAY)
    story.export(a=300, as_of=THURSDAY)
    assert (story.open, story.exceptions) == ({"a": 0}, ["amount"])


def test_an_export_that_has_lagged_behind_its_date_cannot_raise_an_invoice(story):
    story.export(a=1000, as_of=MONDAY)
    story.paid(story.plan(None, TUESDAY), 1000)
    story.export(a=1000, as_of=TUESDAY)
    story.export(a=850, as_of=WEDNESDAY)
    assert (story.open, story.exceptions) == ({"a": 0}, ["amount"])


@pytest.mark.parametrize(("exported", "exceptions"), [(1000, []), (850, ["amount"])])
def test_a_netted_payment_may_be_posted_after_its_day(story, exported, exceptions):
    story.export(a=1000, as_of=MONDAY)
    plan = story.plan(None, TUESDAY, "centre")
    story.confirm(plan, [1])
    story.export(a=exported, as_of=WEDNESDAY)
    assert (story.open, story.exceptions) == ({"a": 0}, exceptions)


def test_a_note_that_the_accounts_free_and_use_again_counts_once(story):
    story.export(a=1000, b=2000, note=-300)
    story.export(a=700, b=2000)
    story.paid(story.plan(None, TUESDAY), 100)
    story.export(a=950, b=2000, note=-300)
    story.resolve(*story.book.open_exceptions(), amount=600)
    story.export(a=950, b=1700)
    assert (story.open, story.exceptions) == ({"a": 900, "b": 1700}, [])


def hide_a_return(story):
    """400 of 1,000 has come back. The accounts do not know, but an old export looks as if."""
    story.export(a=1000)
    story.paid(story.plan(None, TUESDAY), 400)
    story.export(a=600)
    story.return_payment(next(iter(story.book.payments)), WEDNESDAY)
    story.export(a=1000)


@pytest.mark.parametrize(
    ("current", "kind"), [({"a": 600}, "amount"), ({"a": 0}, "reopened"), ({}, "reopened")]
)
def test_an_old_export_cannot_hide_a_return(story, current, kind):
    hide_a_return(story)
    assert story.exceptions == []
    story.export(**current)
    assert (story.open, story.exceptions) == ({"a": 1000}, [kind])
    story.export(a=1000)
    assert (story.open, story.exceptions) == ({"a": 1000}, [])


def test_a_dated_export_proves_that_a_return_is_posted(story):
    hide_a_return(story)
    story.export(a=1000, as_of=WEDNESDAY)
    story.export(a=600, as_of=THURSDAY)
    assert (story.open, story.exceptions) == ({"a": 600}, [])


def test_a_payment_that_came_back_does_not_pass_for_the_draft_that_repeats_it(story):
    hide_a_return(story)
    story.load_cash(WEDNESDAY, {("Alba", "EUR"): 400})
    story.write_drafts(story.plan(None, THURSDAY))
    story.open_day(THURSDAY)
    story.export(a=600)
    assert (story.open, len(story.book.in_flight())) == ({"a": 1000}, 1)


def test_a_reopened_invoice_that_is_no_longer_owed_stays_closed(story):
    hide_a_return(story)
    story.export()
    story.resolve(*story.book.open_exceptions(), "export")
    story.export(a=1000)
    story.export()
    assert (story.open, story.exceptions) == ({"a": 0}, [])


def test_a_note_gives_way_to_a_payment_that_was_made_without_it(story):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    story.export(a=1000, b=200, note=-300)
    story.confirm(plan, [1])
    assert (story.open, story.exceptions) == ({"a": 0, "b": 0}, [])
    assert [payment.shares for payment in story.book.payments.values()] == [(("a", 1000),)]
    story.export(b=200, c=500, note=-300)
    assert story.open == {"a": 0, "b": 0, "c": 400}


def test_a_note_follows_the_accounts_although_an_old_export_came_between(story):
    story.export(a=1000, b=2000, note=-300)
    story.export(b=2000)
    story.export(a=1000, b=1700)
    assert (story.open, story.exceptions) == ({"a": 1000, "b": 1700}, [])


@pytest.mark.parametrize("used", [{"b": 1500, "c": 900}, {"b": 1900, "c": 500}])
def test_notes_follow_the_accounts_together_and_in_parts(story, used):
    story.export(a=1000, b=2000, c=900, one=-300, two=-200)
    story.export(a=1000, **used)
    assert (story.open, story.exceptions) == ({"a": 1000, **used}, [])


def test_a_used_note_does_not_take_the_place_of_a_payment_that_is_reported_late(story):
    story.export(b=2000, as_of=MONDAY)
    plan = story.plan(None, TUESDAY)
    story.export(a=1000, b=2000, note=-300, as_of=MONDAY)
    story.export(a=1000, b=1200, c=50, as_of=TUESDAY)
    story.paid(plan, 800)
    assert (story.open, story.exceptions) == ({"a": 700, "b": 1200, "c": 50}, ["credit-note"])


def test_an_old_export_does_not_end_the_question_about_a_late_report(story):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    story.export(a=700)
    story.confirm(plan, rows=[(PAIR, 400, 1, TUESDAY, "")])
    story.export()
    story.export(a=700)
    assert story.exceptions == ["late-report"]


def test_a_dated_export_cannot_raise_what_a_person_has_found_to_be_paid(story):
    story.export(a=1000, as_of=MONDAY)
    story.paid(story.plan(None, TUESDAY), 400)
    story.export(a=1000, as_of=TUESDAY)
    story.resolve(*story.book.open_exceptions(), amount=0)
    story.export(a=900, as_of=WEDNESDAY)
    assert (story.open, story.exceptions) == ({"a": 0}, ["amount"])


def test_a_paid_invoice_keeps_its_id_from_another_of_the_same_amount(story):
    story.export(a=1000)
    plan = story.plan(None, TUESDAY)
    story.load(Export([ExportRow("a", ("Alba", "Dune", "EUR"), 1000, MONDAY)], True, None, True))
    story.confirm(plan, [1])
    assert (story.book.invoices["a#2"].open_minor, story.exceptions) == (1000, [])


def test_a_repeat_names_the_equal_payment_that_it_could_also_be(story):
    story.export(a=1000)
    first, sent = story.send()
    story.export(a=1000, b=1000)
    second, twin = story.send()
    story.paid(first, 1000, reference=sent.id)
    book = story.book
    book.begin("confirm", "operator")
    confirm(book, second, Request(payments=[Made(2, PAIR, 1000, 1, TUESDAY)]))
    assert book.in_flight() == [twin]
    assert f"give {twin.id} as its reference" in book.notes[0].text


def test_an_export_does_not_choose_between_two_equal_drafts_in_a_book_that_confirms(story):
    story.export(a=4000)
    story.paid(story.plan(None, TUESDAY), 100)
    for day in (WEDNESDAY, THURSDAY):
        story.load_cash(day - dt.timedelta(1), {("Alba", "EUR"): 1000})
        story.write_drafts(story.plan(None, day))
        story.open_day(day)
    story.export(a=2900)
    assert [each.amount_minor for each in story.book.in_flight()] == [1000, 1000]


def test_a_note_is_not_used_on_a_debt_that_the_accounts_do_not_know(story):
    story.load_cash(MONDAY, {("Cedar", "EUR"): 5000})
    others = ("Cedar", "Bora", "EUR")
    story.load(Export([ExportRow("a", PAIR, 900), ExportRow("b", others, 700)], True, None, True))
    story.release(plan := story.plan(None, TUESDAY, "settle-up"), 1)
    sent = {transfer.pair: transfer.id for transfer in story.book.in_flight()}
    story.paid(plan, 900, reference=sent[PAIR])
    story.cancel(sent[others])
    story.load(Export([ExportRow("note", ("Bora", "Alba", "EUR"), -50)], True, None, False))
    (carried,) = (invoice for invoice in story.book.invoices.values() if invoice.is_carried_over)
    assert carried.open_minor == 900


@pytest.mark.parametrize(("amount", "left"), [(1000, None), (2000, 700)])
def test_a_smaller_fall_is_not_taken_for_part_of_a_set_off(story, amount, left):
    def export(owed, day):
        rows = [ExportRow("a", PAIR, owed), ExportRow("b", ("Bora", "Alba", "EUR"), 1000)]
        story.load(Export(rows, True, day, True))

    export(amount, MONDAY)
    plan = story.plan(None, TUESDAY)
    export(amount - 300, TUESDAY)
    story.confirm(plan, rows=[])
    assert story.open == ({"a": left, "b": 0} if left else {"a": 700, "b": 1000})


def test_a_change_that_was_answered_with_an_amount_is_asked_about_when_it_recurs(story):
    story.export(a=1000)
    story.paid(story.plan(None, TUESDAY), 400)
    for _ in range(2):
        story.export(a=900)
        assert story.exceptions == ["amount"]
        story.resolve(*story.book.open_exceptions(), amount=600)
        story.export(a=1000)
        for record in story.book.open_exceptions():
            story.resolve(record, amount=600)
    assert story.open == {"a": 600}


def test_a_payment_line_counts_once_while_the_other_side_is_missing(tmp_path):
    def load(office, unconfirmed):
        rows = [Row("1", *PAIR, 1000, "1"), Row("KZ", *PAIR, -400, "KZ", is_payment=True)]
        with office.event("load") as book:
            load_rows(book, rows, sides=Sides(unconfirmed=frozenset(unconfirmed)))

    office = Office(tmp_path)
    load(office, [])
    load(office, ["1", "KZ"])
    assert office.open == {"1": 6}


def test_a_payment_that_a_dated_export_has_lacked_is_not_taken_as_posted_later(story):
    story.export(a=1000, as_of=MONDAY)
    story.paid(story.plan(None, TUESDAY), 400)
    story.export(a=1000, as_of=TUESDAY)
    story.resolve(*story.book.open_exceptions(), amount=600)
    story.export(a=850, as_of=WEDNESDAY)
    assert (story.open, story.exceptions) == ({"a": 600}, ["amount"])


def test_a_freed_note_and_an_unreported_payment_do_not_pass_for_a_rise(story):
    story.export(a=1000, note=-900)
    story.export(a=100)
    story.export(a=400, note=-900)
    assert (story.open, story.exceptions) == ({"a": 100}, ["amount"])


def test_reversing_a_mistake_leaves_an_earlier_rise_alone(story):
    story.export(a=1000, as_of=MONDAY)
    story.paid(story.plan(None, TUESDAY), 1000)
    story.export(a=0, as_of=TUESDAY)
    story.export(a=1000, as_of=WEDNESDAY)
    story.confirm(story.plan(None, THURSDAY), [1])
    story.reverse(max(story.book.events))
    assert story.open == {"a": 1000}


def test_a_restore_does_not_bring_back_a_difference_about_an_invoice_paid_since(story):
    row = ExportRow("a", PAIR, 1000, THURSDAY)
    other = ExportRow("b", ("Cedar", "Bora", "EUR"), 70, THURSDAY)
    own = ExportRow("c", PAIR, 5, THURSDAY)
    story.load(Export([own, other], False, None, False, True, [row, own, other]))
    assert story.exceptions == ["export-one-side-only"]
    restore = story.back_up()
    story.load(Export([row, own, other], False, None, False, True, [row, own, other]))
    story.confirm(story.send()[0], [1])
    restore()
    story.open_day(WEDNESDAY)
    assert (story.open["a"], story.exceptions) == (0, [])


def test_a_dispute_has_a_round_planned_again_whose_confirmation_was_reversed(story):
    story.export(a=1000, b=500)
    plan = story.plan(MONDAY, TUESDAY, "settle-up")
    story.confirm(plan, [1])
    story.reverse(max(story.book.events))
    story.dispute("a", "Alba")
    story.release(plan, 1)
    assert [sent.amount_minor for sent in story.book.in_flight()] == [500]


def test_a_payment_that_looked_like_the_posting_of_a_write_off_still_counts(story):
    story.export(a=1000, as_of=MONDAY)
    story.write_off("a", 300, "EUR")
    plan = story.plan(MONDAY, THURSDAY)
    story.export(a=900, as_of=TUESDAY)
    story.paid(plan, 100, reference="HAND-1")
    story.export(a=600, as_of=WEDNESDAY)
    assert (story.open, story.exceptions) == ({"a": 600}, [])


def test_a_restore_leaves_one_exception_about_an_account_with_gaps(story):
    def statement(day, opening, *others):
        entries = [bank_reports.Entry(1, day), *others]
        return bank_reports.camt053(bank_reports.Account(IBANS["Alba"], day, entries, str(opening)))

    story.export(a=1000)
    sent, friday = story.send(MONDAY)[1], THURSDAY + dt.timedelta(1)
    story.report(statement(MONDAY, 50))
    story.report(statement(WEDNESDAY, 52))
    restore = story.back_up()
    story.report(statement(TUESDAY, 51))
    story.report(statement(friday, 54, bank_reports.Entry(-10, friday, sent.id)))
    restore()
    story.report(statement(THURSDAY, 53))
    assert story.exceptions == []
    assert all(record.status != "open" for record in story.book.exceptions.values())
