"""Users and controls, in words."""

from collections.abc import Sequence

import pandas as pd

from flows.outcomes.controls import Controlled, Disabled, Invited
from flows.text.front_ends import FrontEnd
from flows.text.tables import Format
from graphops.bookkeeping.control_records import User
from graphops.files.write.escaping import inert_table
from graphops.messages import counted


def invitation_text(invited: Invited) -> str:
    user = invited.user
    parties = f" for {', '.join(map(repr, user.parties))}" if user.parties else ""
    return (
        f"{user.name} has the role {user.role}{parties} in the book {invited.change.book!r}.\n"
        f"This invitation works once, until {invited.expires:%Y-%m-%d %H:%M} UTC:\n{invited.link}"
    )


def disabled_text(disabled: Disabled) -> str:
    text = f"{disabled.user.name} is disabled in the book {disabled.change.book!r}."
    if disabled.requests:
        text += f" That user's approval of {', '.join(disabled.requests)} no longer counts."
    return text


def users_table(users: Sequence[tuple[str, User]], format: Format = "table") -> pd.DataFrame:
    rows = [
        (book, user.name, user.role, "; ".join(user.parties), user.email, user.is_disabled)
        for book, user in users
    ]
    table = pd.DataFrame(rows, columns=["book", "name", "role", "parties", "email", "disabled"])
    return inert_table(table, ("book", "name", "parties", "email")) if format == "csv" else table


def controls_text(controlled: Controlled, front_end: FrontEnd) -> str:
    needs = counted(controlled.approvals, "approval") if controlled.approvals else "no approval"
    notes = controlled.change.remarks() if controlled.change else ()
    return "\n".join(
        [f"A release of the book {controlled.book!r} needs {needs}.", *front_end.notes(notes)]
    )
