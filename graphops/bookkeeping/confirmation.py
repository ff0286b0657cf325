"""Confirming: booking the payments that a person says were made, each exactly once."""

from dataclasses import replace

from graphops.bookkeeping import cash
from graphops.bookkeeping.banking.following import decide
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.movements import split_shares
from graphops.bookkeeping.netting.rounds import can_open, open_round, round_obstacle
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import book_payment, settle
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    Payment,
    PlanRecord,
)
from graphops.bookkeeping.release import require_period
from graphops.bookkeeping.reported import Confirmation, Due, Reported, Request
from graphops.bookkeeping.set_offs import book_set_offs, set_off_obstacle
from graphops.errors import InputError
from graphops.messages import quoted, some


def confirm(book: Book, plan: PlanRecord, request: Request) -> Confirmation:
    """Book the run's set-offs, the payments, and the outside cash up to their period."""
    for period in {*request.periods, *(row.period for row in request.payments or () if row.period)}:
        require_period(plan, period)
    run, done, names = book.runs[plan.id], Confirmation(plan.id), Names.of(book.modes)
    rows = request.payments and [
        row._replace(pair=names.pair(row.pair)) for row in request.payments
    ]
    plan, request = names.plan(plan), replace(request, payments=rows)
    book.decimals = {**plan.decimals, **book.decimals}
    book.event = book.event._replace(keeps_cash=request.keep_cash)
    reported = Reported(book, plan, request, done)
    due = reported.whole_periods() if request.payments is None else reported.rows(request.payments)
    if book.modes.approvals and request.payments is None:
        _require_released(book, plan, request, due)
    is_own = [item for item in due if item.payment.run_id == plan.id]
    # A file may hold nothing but repeats, or payments of other runs, and then confirms no plan.
    confirms_run = bool(is_own) or not request.payments
    through = max([*request.periods, *(item.payment.period for item in is_own)], default=0)
    is_news = is_own or not run.set_off_confirmed or through > run.confirmed_period
    was_sent = run.set_off_confirmed and all(item.is_in_flight for item in is_own)
    if confirms_run and is_news and not (run.is_latest or request.allow_superseded or was_sent):
        raise InputError(f"The run {plan.id} has been superseded by a later plan.", "superseded")
    if confirms_run:
        done.set_offs = _set_off(book, plan, request)
        book.event = book.event._replace(run_id=plan.id, period=through)
    book.read_ahead([item.instruction or item.planned or item.payment for item in due])
    if not book.modes.approvals:
        _open_rounds(book, plan, request, is_own)
    for item in due:
        done.booked.append(_book(book, plan, item, request))
    decide(book, [payment.instruction for payment in done.booked])
    if done.booked or done.set_offs:
        book.modes = book.modes._replace(is_told=True)
    if confirms_run and through:
        _pass_periods(book, plan, through, request)
    _note_cash(book, done, run.book_version, plan.centre)
    return done


def _require_released(book: Book, plan: PlanRecord, request: Request, due: list[Due]) -> None:
    """With controls, a whole period or the set-offs can be confirmed only after their release."""
    if not book.runs[plan.id].set_off_confirmed or not all(item.is_in_flight for item in due):
        what = "That period has" if request.periods else "The set-offs have"
        raise InputError(
            f"{what} not been approved and released. Nothing was booked.", "release-or-list"
        )


def _set_off(book: Book, plan: PlanRecord, request: Request) -> int:
    obstacle = set_off_obstacle(book, plan)
    if obstacle and not request.without_set_off and request.payments is None:
        cause = f"{obstacle} Plan again. Nothing was booked."
        raise InputError(cause, "set-off-blocked") if request.periods else InputError(cause)
    if obstacle:
        book.note(f"The set-offs are not booked. {obstacle} Plan again.")
    return 0 if obstacle or request.without_set_off else book_set_offs(book, plan)


def _open_rounds(book: Book, plan: PlanRecord, request: Request, due: list[Due]) -> None:
    """Transfers that were made without a release still discharge their period's invoices."""
    periods = {item.payment.period for item in due if item.payment.role in TRANSFER_ROLES}
    is_whole = request.payments is None
    for period in sorted({*periods, *(request.periods if is_whole else ())}):
        is_new = (plan.id, period) not in book.rounds or period in periods
        if is_new and can_open(book, plan, period):
            if is_whole and (reason := round_obstacle(book, plan, period)):
                raise InputError(
                    f"The nets of period {period} no longer hold, as {reason}. Nothing was booked.",
                    "nets-changed",
                )
            open_round(book, plan, period)


def _book(book: Book, plan: PlanRecord, due: Due, request: Request) -> Payment:
    payment = due.payment._replace(keeps_cash=request.keep_cash)
    if due.instruction:
        return settle(book, book.instructions[due.instruction.id], payment)
    shares = split_shares(due.planned.shares if due.planned else (), payment.amount_minor)[0]
    return book_payment(book, payment, shares, is_before_plan=payment.date < plan.start_date)


def _pass_periods(book: Book, plan: PlanRecord, through: int, request: Request) -> None:
    """The periods have passed, so their outside cash has come."""
    run, day = book.runs[plan.id], plan.dates[through - 1]
    book.runs[run.id] = run._replace(confirmed_period=max(run.confirmed_period, through))
    flows = cash.flows_up_to(book, day, run.book_period + through)
    # A flow before the plan's start is in an undated balance, unless a night has said otherwise.
    flows = [
        flow
        for flow in flows
        if not flow.date
        or flow.date >= plan.start_date
        or cash.account_of(book, flow.key[:2]).stated_on
    ]
    cash.book_flows(book, flows, day, keep_cash=request.keep_cash)
    if request.payments is None:
        mine = (bailout for bailout in book.injections.values() if bailout.run_id == run.id)
        due = [bailout for bailout in mine if bailout.period <= through and not bailout.booked]
        cash.book_injections(book, due, day, keep_cash=request.keep_cash)


def _note_cash(book: Book, done: Confirmation, planned_at: int, centre: str) -> None:
    moved = [payment for payment in done.booked if not payment.keeps_cash]
    holders = {(party, payment.currency) for payment in moved for party in payment.pair[:2]}
    accounts = [book.accounts[holder] for holder in sorted(holders) if holder in book.accounts]
    if any(account.stated_version > planned_at and not account.as_of for account in accounts):
        book.note(
            "Cash has changed since this plan was made, and may include these payments. They are "
            "taken off the payers' cash, and not added to the payees'.",
            "cash-changed",
        )
    if overdrawn := [
        account.entity
        for account in accounts
        if account.cash_minor < -account.credit_line_minor and account.entity != centre
    ]:
        book.note(
            f"This leaves {some(map(quoted, overdrawn), len(overdrawn))} overdrawn. Confirm its "
            "receipts, or load its cash."
        )
