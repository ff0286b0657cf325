"""Reading a table of liabilities that might be read in several ways.

Each way is tried. If they all give the same debts, the first is taken. Otherwise the file is
refused, with the totals and the flags of each.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from graphops.errors import InputError
from graphops.files.read.options import ReadOptions, as_flags
from graphops.files.read.problems import AmbiguityError
from graphops.files.read.tables.directions import SIDE_NAMES
from graphops.files.read.tables.liabilities import CONTENT, Entries, read_rows
from graphops.files.read.tables.repeats import without_repeats
from graphops.files.read.values.currencies import choose_decimals, with_default_currency
from graphops.messages import counted, quoted, some
from graphops.money import format_money

# Questions multiply, so after this many readings the next question is simply asked.
_MAX_READINGS = 32


@dataclass(frozen=True)
class _Trial:
    """One way to read a table. It has a `question` if a further choice changes the debts."""

    entries: Entries | None
    debts: pd.DataFrame | None = None
    summary: str = "the file has problems"
    question: InputError | None = None

    def agrees_with(self, other: "_Trial") -> bool:
        if self.debts is None or other.debts is None:
            return self.debts is other.debts
        return self.debts.equals(other.debts)


def interpret(read: Callable[[ReadOptions], Entries], options: ReadOptions, source: str) -> Entries:
    """The one meaning of a table. `read` starts afresh each time that it is called."""
    try:
        return read(options)
    except AmbiguityError as ambiguity:
        trial = _Trials(read, source).of_choices(ambiguity, options)
    if trial.question or trial.entries is None:
        raise trial.question or InputError(f"{source}: {trial.summary}.") from None
    return trial.entries


class _Trials:
    def __init__(self, read: Callable[[ReadOptions], Entries], source: str) -> None:
        self._read, self._source, self._count = read, source, 0

    def of_choices(self, ambiguity: AmbiguityError, options: ReadOptions) -> _Trial:
        """The first choice's trial, with a question unless all the choices agree."""
        if self._count > _MAX_READINGS:
            unknown = [_Trial(None, summary="another reading") for _ in ambiguity.choices]
            return _Trial(None, question=self._question(ambiguity, unknown))
        trials = [self._of(options, choice) for choice in ambiguity.choices]
        first, *others = trials
        differ = not all(map(first.agrees_with, others))
        if not differ and (first.question or not any(other.question for other in others)):
            return first
        return _Trial(first.entries, first.debts, first.summary, self._question(ambiguity, trials))

    def _of(self, options: ReadOptions, choice: Mapping[str, Any]) -> _Trial:
        self._count += 1
        chosen = options.updated(choice)
        try:
            return _trial_of(self._read(chosen))
        except AmbiguityError as ambiguity:
            if chosen == options:
                return _Trial(None, question=InputError(f"{self._source}: {ambiguity}"))
            return self.of_choices(ambiguity, chosen)
        except InputError as error:
            return _Trial(None, question=error)

    def _question(self, ambiguity: AmbiguityError, trials: list[_Trial]) -> InputError:
        lines = [
            f"With {as_flags(choice)}, {trial.summary}."
            for choice, trial in zip(ambiguity.choices, trials, strict=True)
        ]
        return InputError("\n  ".join([f"{self._source}: {ambiguity}", *lines]))


def _trial_of(entries: Entries) -> _Trial:
    """Read the rows on a copy of the table, so that the real reading notes nothing twice."""
    money = entries.money.copy()
    options = money.table.options.updated({"known_decimals": {}})
    (money,) = with_default_currency([money], options)
    decimals = choose_decimals([money], money.table.options)
    rows = without_repeats(money.table, read_rows(entries.with_money(money), decimals))
    if money.table.findings.problem_count:
        return _Trial(entries, summary=next(money.table.findings.causes()).rstrip("."))
    debts = rows.loc[rows["amount_minor"] != 0, [*CONTENT, "doubt", "side"]].reset_index(drop=True)
    summary = _summary(debts, decimals)
    if debts["side"].nunique() > 1:
        summary = "; ".join(
            f"by the {name} {_summary(debts[debts['side'] == side], decimals)}"
            for side, name in SIDE_NAMES.items()
        )
    return _Trial(entries, debts, summary)


def _summary(debts: pd.DataFrame, decimals: Mapping[str, int]) -> str:
    if debts.empty:
        return "nothing is owed"

    def total(rows: pd.DataFrame) -> str:
        sums = rows.groupby("currency")["amount_minor"].sum()
        return " and ".join(format_money(sum_, str(code), decimals) for code, sum_ in sums.items())

    debtors = debts["debtor"].unique()
    who = some(map(quoted, debtors), len(debtors)) if len(debtors) < 4 else ""
    text = f"{total(debts)} is owed by {who or counted(len(debtors), 'party', 'parties')}"
    if debts["hold"].any():
        text += f", with {total(debts[debts['hold']])} on hold"
    if debts["due_date"].notna().any():
        text += f", due from {debts['due_date'].min():%Y-%m-%d}"
    return text
