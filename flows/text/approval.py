"""What a release would send, in Markdown for the person who approves it."""

import datetime as dt
from collections.abc import Sequence

from flows.outcomes.payments import Released
from flows.text.front_ends import FORM
from flows.text.markdown import cell, code_block, table
from flows.text.outstanding import totals_text
from flows.text.payments import amount_row, sum_text
from graphops.bank.accounts import Account
from graphops.bookkeeping.records import Instruction
from graphops.messages import counted

_ROWS_BESIDE_THE_FORM = 20
_ROWS_ON_A_PAGE = 1000
# A large plan sets off a million invoices, and moves no money by it.
_MOST_SET_OFFS_LISTED = 10_000

Rows = list[dict[str, str]]


class ApprovalPages:
    """The overview that stands beside the approval's form, and pages that have the whole lists."""

    def __init__(self, dry_run: Released, today: dt.date) -> None:
        self._dry_run, self._today = dry_run, today
        done, decimals = dry_run.release, dry_run.change.decimals
        files = {file.message_id for file in done.files if file.content}
        self._again = [each for each in done.sent_before if each.message_id in files]
        self._set_offs = dry_run.plan.set_offs if done.set_offs else ()
        kept_back = [
            amount_row(each.pair, each.amount_minor, decimals) | {"Reason": cell(reason)}
            for each, reason in done.kept_back
        ]
        set_offs = [
            amount_row(pair, amount, decimals)
            | {"Invoice": cell(dry_run.plan.numbers.get(name, name))}
            for name, pair, amount in self._set_offs[:_MOST_SET_OFFS_LISTED]
        ]
        self._lists = {
            "Payments": (self._payment_rows(done.sent), len(done.sent)),
            "Written again": (self._payment_rows(self._again), len(self._again)),
            "Kept back": (kept_back, len(kept_back)),
            "Set-offs": (set_offs, len(self._set_offs)),
        }

    def overview(self) -> str:
        done, day = self._dry_run.release, self._dry_run.day
        parts = [f"### Period {done.period}, for {day:%A} {day}"]
        if day < self._today:
            parts.append(
                f"**Warning: that day has passed. Today is {self._today}.** A bank may refuse "
                "these payments, or make them at once. A new plan gives them a new day."
            )
        elif day > self._today:
            parts.append(f"That day is still to come. Today is {self._today}.")
        parts.append(code_block("\n".join(self._totals())))
        if any(count > _ROWS_BESIDE_THE_FORM for _, count in self._lists.values()):
            parts.append("Long lists are cut short here. The run's artifacts continue them.")
        parts += [
            f"#### {title}\n\n{table(rows[:_ROWS_BESIDE_THE_FORM], total=count)}"
            for title, (rows, count) in self._lists.items()
            if count
        ]
        return "\n\n".join(parts)

    def long_lists(self) -> dict[str, str]:
        """Each list that the overview cuts short, in pages that a browser can show, by title."""
        pages = {}
        for title, (rows, count) in self._lists.items():
            if count <= _ROWS_BESIDE_THE_FORM:
                continue
            for start in range(0, len(rows), _ROWS_ON_A_PAGE):
                page = rows[start : start + _ROWS_ON_A_PAGE]
                heading = f"{title} {start + 1:,} to {start + len(page):,} of {count:,}"
                pages[heading] = table(page, total=count - start)
        return pages

    def _totals(self) -> list[str]:
        change, done = self._dry_run.change, self._dry_run.release
        decimals = change.decimals
        lines = [f"Book {change.book!r}, run {done.run_id}"]
        lines.append(f"Sends {sum_text(done.sent, decimals) if done.sent else 'nothing new'}.")
        if self._again:
            lines.append(f"Writes again, under the same ids: {sum_text(self._again, decimals)}.")
        if done.netted:
            lines.append(f"Reserves {counted(done.netted, 'debt')} for net settlement.")
        if done.kept_back:
            lines.append(f"Keeps back {counted(len(done.kept_back), 'payment')}.")
        if self._set_offs:
            amounts = ((pair[2], amount) for _, pair, amount in self._set_offs)
            total = totals_text(amounts, decimals)
            lines.append(f"Sets off {total} on {counted(len(self._set_offs), 'invoice')}.")
        return lines + FORM.notes(change.notes[:_ROWS_BESIDE_THE_FORM])

    def _payment_rows(self, payments: Sequence[Instruction]) -> Rows:
        rows = []
        for each in sorted(payments, key=lambda each: each.pair):
            row = amount_row(each.pair, each.amount_minor, self._dry_run.change.decimals)
            row["Debtor"] += f" {_account(each.payer_account, each.debtor)}"
            row["Creditor"] += f" {_account(each.payee_account, each.creditor)}"
            rows.append(row | {"Date": str(each.date), "Id": cell(each.id)})
        return rows


def _account(stored: str, party: str) -> str:
    account = Account.from_json(stored)
    holder = "" if account.name == party else account.name
    return cell(" ".join(filter(None, (holder, account.label, account.bic))))
