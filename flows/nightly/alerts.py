"""What a night tells the book's notification block: open exceptions, and overdue payments.

A message has ids and dates, and none of the users' text: a chat would read that as markup.
"""

import datetime as dt
import hashlib
from collections.abc import Sequence
from typing import NamedTuple, cast

from prefect.artifacts import Artifact
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.runtime import flow_run

from flows.nightly.artifacts import artifact_key, show
from flows.nightly.progress_bar import note
from flows.text.markdown import code_block
from flows.text.outstanding import OVERDUE_REMEDY, Outstanding
from graphops.bookkeeping.records import ExceptionRecord, Instruction
from graphops.messages import counted

_LINES_SENT = 10


class Alert(NamedTuple):
    """A message with a line for each fact."""

    kind: str
    heading: str
    facts: Sequence[str]

    def text(self) -> str:
        more = len(self.facts[_LINES_SENT:])
        rest = [f"and {more:,} more"] if more else []
        return "\n".join([self.heading, *self.facts[:_LINES_SENT], *rest])


def alerts_of(outstanding: Outstanding, overdue: Sequence[Instruction], days: int) -> list[Alert]:
    records = [each for each in outstanding.exceptions if isinstance(each, ExceptionRecord)]
    alerts = [
        Alert(
            "exceptions",
            f"The book has {counted(len(records), 'open exception')}.",
            [f"{each.id} ({each.kind})" for each in records],
        ),
        Alert(
            "overdue",
            f"The book has {counted(len(overdue), 'payment')} in flight for more than "
            f"{counted(days, 'business day')}. {OVERDUE_REMEDY}",
            sorted(f"{each.date} {each.id}" for each in overdue),
        ),
    ]
    return [alert for alert in alerts if alert.facts]


def send_once_a_day(alert: Alert, book: str, block_name: str, today: dt.date) -> None:
    """Send the alert, unless the last of its kind was the same. An artifact records what went."""
    digest = hashlib.sha256(repr(alert).encode()).hexdigest()[:12]
    name = f"notified-{alert.kind}"
    record = f"{code_block(alert.text())}\n\nSent for {today} ({digest})."
    try:
        last = cast(Artifact | None, Artifact.get(f"{artifact_key(book)}-{name}"))
        if last and last.data == record:
            return
        block = cast(NotificationBlock, Block.load(block_name))
        with block.raise_on_failure():
            body = f"{alert.text()}\n{flow_run.ui_url}"
            block.notify(body, subject=f"Clearing {alert.kind}: {book}")  # type: ignore[unused-coroutine]
        show(book, {name: (f"Notified: {alert.kind}", record)})
    except Exception as error:
        # The error's own text may hold a webhook's address, which is a secret.
        cause = type(error).__name__
        note(f"The block {block_name!r} could not be notified ({cause}): {alert.heading}")
