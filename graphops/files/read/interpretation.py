"""Reading a table of liabilities that might be read in several ways.

Each way is tried. If they all give the same debts, the first is taken. Otherwise the file is
refused with a `Question`, which has the totals and the options of each.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

import pandas as pd

from graphops.errors import InputError
from graphops.files.read.options import ReadOptions, as_flags, joined_choices
from graphops.files.read.problems import AmbiguityError, Answer, Choice, Question
from graphops.files.read.tables.census import sums_text
from graphops.files.read.tables.directions import SIDE_NAMES
from graphops.files.read.tables.liabilities import CONTENT, Entries, read_rows
from graphops.files.read.tables.repeats import without_repeats
from graphops.files.read.values.currencies import choose_decimals, with_default_currency
from graphops.messages import counted, quoted, some

# Questions multiply, so beyond these numbers the next question is left for the next attempt.
_MAX_READINGS = 48
_MAX_ANSWERS = 9
_FURTHER_QUESTION = "a further question follows"

_Read = Callable[[ReadOptions], Entries]


@dataclass(frozen=True)
class _Trial:
    """One way to read a table. Without `debts` it failed, and `result` says how."""

    choice: Choice
    result: str
    entries: Entries | None = None
    debts: pd.DataFrame | None = None
    decimals: Mapping[str, int] = field(default_factory=dict)
    error: InputError | None = None
    remedies: Sequence[Choice] = ()

    def agrees_with(self, other: "_Trial") -> bool:
        if self.debts is None or other.debts is None:
            return self.debts is other.debts and self.result != _FURTHER_QUESTION
        return self.debts.equals(other.debts)


class _Outcome(NamedTuple):
    """The readings that some options leave, and the `causes` for which the user must choose."""

    trials: list[_Trial]
    causes: tuple[str, ...] = ()

    def agrees_with(self, other: "_Outcome") -> bool:
        is_alike = len(self.trials) == len(other.trials)
        return is_alike and all(map(_Trial.agrees_with, self.trials, other.trials))

    def after(self, choice: Choice) -> list[_Trial]:
        return [replace(t, choice=joined_choices(choice, t.choice)) for t in self.trials]


_UNSETTLED = _Outcome([_Trial({}, _FURTHER_QUESTION)])


def interpret(read: _Read, options: ReadOptions, source: str) -> Entries:
    """The one meaning of a table. `read` starts afresh each time that it is called."""
    try:
        entries = read(options)
    except AmbiguityError as ambiguity:
        trials, causes = _Trials(read, source).of_ambiguity(ambiguity, options)
        if causes:
            raise Question(f"{source}: {' Also, '.join(causes)}", _answers(trials)) from None
        if trials[0].entries is None:
            raise trials[0].error or InputError(f"{source}: {ambiguity}") from None
        entries = trials[0].entries
    entries.money.table.findings.try_remedies = lambda remedies: _answers(
        _Trials(read, source).of_remedies(remedies, options)
    )
    return entries


class _Trials:
    def __init__(self, read: _Read, source: str) -> None:
        self._read, self._source, self._count = read, source, 0

    def of_ambiguity(self, ambiguity: AmbiguityError, options: ReadOptions) -> _Outcome:
        """The first choice's outcome if all the choices agree, and else those of them all."""
        outcomes = [self._of(options, choice) for choice in ambiguity.choices]
        if not ambiguity.must_ask and all(map(outcomes[0].agrees_with, outcomes[1:])):
            return outcomes[0]
        causes = [ambiguity.cause]
        if sum(len(outcome.trials) for outcome in outcomes) > _MAX_ANSWERS:
            outcomes = [_UNSETTLED if outcome.causes else outcome for outcome in outcomes]
        trials = []
        for choice, outcome in zip(ambiguity.choices, outcomes, strict=True):
            trials += outcome.after(choice)
            causes += outcome.causes
        return _Outcome(trials, tuple(dict.fromkeys(causes)))

    def of_remedies(self, remedies: Sequence[Choice], options: ReadOptions) -> list[_Trial]:
        """Each remedy for faulty rows, with those that the rows need after it."""
        trials = []
        for remedy in remedies:
            outcome = self._of(options, remedy)
            if len(outcome.trials) * len(remedies) > _MAX_ANSWERS:
                outcome = _UNSETTLED
            for trial in outcome.after(remedy):
                chosen = options.updated(trial.choice)
                further = [each for each in trial.remedies if chosen.updated(each) != chosen]
                if further and self._count < _MAX_ANSWERS:
                    trials += _Outcome(self.of_remedies(further, chosen)).after(trial.choice)
                else:
                    trials.append(trial)
        return trials

    def _of(self, options: ReadOptions, choice: Choice) -> _Outcome:
        self._count += 1
        chosen = options.updated(choice)
        try:
            return _Outcome([_trial_of(self._read(chosen))])
        except AmbiguityError as ambiguity:
            if chosen == options or self._count > _MAX_READINGS:
                return _UNSETTLED._replace(causes=(ambiguity.cause,))
            return self.of_ambiguity(ambiguity, chosen)
        except InputError as error:
            cause = str(error).removeprefix(self._source).lstrip(":, ").rstrip(".")
            return _Outcome([_Trial({}, f"it is refused: {cause}", error=error)])


def _trial_of(entries: Entries) -> _Trial:
    """Read the rows on a copy of the table, so that the real reading notes nothing twice."""
    money = entries.money.copy()
    options = money.table.options.updated({"known_decimals": {}})
    (money,) = with_default_currency([money], options)
    decimals = choose_decimals([money], money.table.options)
    rows = without_repeats(money.table, read_rows(entries.with_money(money), decimals))
    findings = money.table.findings
    if findings.problem_count:
        result = f"it is refused in {next(findings.causes()).rstrip('.')}"
        return _Trial({}, result, entries, remedies=findings.remedies)
    debts = rows.loc[rows["amount_minor"] != 0, [*CONTENT, "doubt", "side"]].reset_index(drop=True)
    summary = _summary(debts, decimals)
    if debts["side"].nunique() > 1:
        summary = "; ".join(
            f"by the {name} {_summary(debts[debts['side'] == side], decimals)}"
            for side, name in SIDE_NAMES.items()
        )
    return _Trial({}, summary, entries, debts, decimals)


def _answers(trials: list[_Trial]) -> tuple[Answer, ...]:
    """Readings that would be told alike are told apart by their first debts."""
    answers = []
    for trial in trials:
        result, debts = trial.result, trial.debts
        if debts is None:
            answers.append(Answer(trial.choice, as_flags(trial.choice), result))
            continue
        rivals = (t.debts for t in trials if t.result == result and t.debts is not None)
        if not all(other.head(1).equals(debts.head(1)) for other in rivals):
            debtor, creditor = debts["debtor"].iloc[0], debts["creditor"].iloc[0]
            first = sums_text(debts.head(1), trial.decimals)
            result += f", and first {quoted(debtor)} owes {quoted(creditor)} {first}"
        totals, held = (_totals(rows, trial.decimals) for rows in (debts, debts[debts["hold"]]))
        answers.append(Answer(trial.choice, as_flags(trial.choice), result, totals, held))
    return tuple(answers)


def _totals(debts: pd.DataFrame, decimals: Mapping[str, int]) -> dict[str, Decimal]:
    sums = debts.groupby("currency")["amount_minor"].sum()
    return {str(code): Decimal(int(n)).scaleb(-decimals[str(code)]) for code, n in sums.items()}


def _summary(debts: pd.DataFrame, decimals: Mapping[str, int]) -> str:
    if debts.empty:
        return "nothing is owed"
    debtors = debts["debtor"].unique()
    who = some(map(quoted, sorted(debtors)), len(debtors)) if len(debtors) < 4 else ""
    who = who or counted(len(debtors), "party", "parties")
    text = f"{sums_text(debts, decimals)} is owed by {who}"
    if debts["hold"].any():
        text += f", with {sums_text(debts[debts['hold']], decimals)} on hold"
    if (due := debts["due_date"][debts["amount_minor"] > 0]).notna().any():
        text += f", due from {due.min():%Y-%m-%d}"
    return text
