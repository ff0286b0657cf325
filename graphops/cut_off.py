"""What a policy changes in a ledger before anything is planned."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from graphops.arrays import Flags
from graphops.calendar import Timetable
from graphops.ledger import Ledger
from graphops.policy import Policy


def cut_off_day(policy: Policy) -> dt.date | None:
    """The day of `constraints.due_by`. The month is that of period 1."""
    due_by = policy.constraints.due_by
    if isinstance(due_by, str):
        first = Timetable.of(policy).dates(1)[0]
        return first.replace(day=pd.Timestamp(first).days_in_month)
    return due_by


def is_after_cut_off(invoices: pd.DataFrame, policy: Policy) -> Flags:
    due = invoices["due_date"].to_numpy("datetime64[D]")
    return np.asarray(due > np.datetime64(cut_off_day(policy), "D"))


def as_planned(ledger: Ledger, policy: Policy) -> Ledger:
    """With a hold on what is due after the cut-off, and the due date that `undated_due` gives."""
    owed, rules = ledger.liabilities, policy.constraints
    if rules.due_by:
        owed = owed.assign(hold=owed["hold"] | is_after_cut_off(owed, policy))
    if rules.undated_due:
        owed = owed.fillna({"due_date": pd.Timestamp(Timetable.of(policy).start_date)})
    return replace(ledger, liabilities=owed)
