"""A comparison as the rows to clear, the doubts to raise and the table of `matching.csv`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from graphops.accounting import Doubt, Figure
from graphops.arrays import Flags, Ints
from graphops.files.read.formats.arrow_text import text_of, to_series
from graphops.files.read.sides.comparison import Comparison, Outcome
from graphops.files.read.sides.links import BY_AMOUNT, BY_REFERENCE
from graphops.files.read.tables.directions import PAYABLES, SIDE_NAMES
from graphops.messages import quoted
from graphops.money import format_money, to_major

_FINDINGS = {
    Outcome.MATCHED: "both sides report this amount",
    Outcome.COUNTED: "the other party supplies no export for its side",
    Outcome.SETTLED: "nothing is open",
    Outcome.UNCONFIRMED: "the other party's export is missing or old",
    Outcome.WITHIN_TOLERANCE: "the two sides differ by less than the tolerance",
    Outcome.AMOUNT_DIFFERS: "the two sides report different amounts",
    Outcome.CURRENCY_DIFFERS: "the two sides report different currencies",
    Outcome.ONE_SIDE_ONLY: "the other party's export lacks it",
    Outcome.AMBIGUOUS: "several rows have this amount and date, and no number tells them apart",
    Outcome.NAMES_DIFFER: "the other side seems to report it under other names",
}
_BASES = ("", "; matched by number", "; matched by reference", "; matched by amount and date")
_ACTIONS = ("", "; held")


def carrying_rows(comparison: Comparison) -> pd.DataFrame:
    """The rows that stand for the debts, at the amounts to clear. A hold on either side counts."""
    rows, group, other = comparison.rows, comparison.group, _partners(comparison)[comparison.group]
    is_lowered = (comparison.counted_minor != comparison.own_minor)[group] & (other >= 0)
    holds = np.bincount(group[rows["hold"] & ~comparison.carries], minlength=len(comparison.own))
    doubts = np.zeros(len(comparison.own), dtype=np.int8)
    np.maximum.at(doubts, group, rows["doubt"].to_numpy())
    # A lower amount is known as of the other side's day, and is what that side has left open.
    source = np.where(is_lowered, other, np.arange(len(rows)))
    # An invoice goes by its creditor's number. The debtor's own number is then the second one.
    is_renamed = (
        (comparison.basis == BY_REFERENCE) & (rows["side"] == PAYABLES) & (rows["number"] != "")
    )
    theirs = rows["number"].take(np.maximum(other, 0)).set_axis(rows.index)
    second = theirs.where(other >= 0, rows["reference"].where(rows["side"] == PAYABLES, ""))
    is_payable = rows["side"] == PAYABLES
    has_two = (other >= 0) & (theirs != rows["number"]) & (theirs != "")
    debtors = rows["number"].where(is_payable, theirs)
    creditors = theirs.where(is_payable, rows["number"])
    # A payment reference is the creditor's to give.
    own = rows["payment_reference"]
    given = own.take(np.maximum(other, 0)).set_axis(rows.index).where(other >= 0, "")
    return rows.assign(
        payment_reference=own.mask((given != "") & (is_payable | (own == "")), given),
        debtor_number=debtors.where(has_two, rows["debtor_number"]),
        creditor_number=creditors.where(has_two, rows["creditor_number"]),
        number=rows["number"].mask(is_renamed, theirs),
        is_renumbered=is_renamed,
        other_number=second.mask(is_renamed, rows["number"]),
        amount_minor=comparison.amounts,
        hold=rows["hold"] | (holds > 0)[group],
        doubt=doubts[group] * (comparison.amounts > 0),
        as_of=rows["as_of"].to_numpy()[source],
        is_open_amount=rows["is_open_amount"].to_numpy()[source]
        | (rows["is_open_amount"] & (comparison.amounts != 0)),
    )[comparison.carries]


def other_sides(comparison: Comparison, column: str) -> "pd.Series[Any]":
    """For the carrying rows that both sides report, a column as the other side has it."""
    other = _partners(comparison)[comparison.group]
    is_matched = comparison.carries & (other >= 0)
    rows = comparison.rows
    return rows[column].take(other[is_matched]).set_axis(rows.index[is_matched])


def _partners(comparison: Comparison) -> Ints:
    return np.where(comparison.outcome == Outcome.NAMES_DIFFER, -1, comparison.other)


def matching_table(
    comparison: Comparison, ids: "pd.Series[str]", sources: list[str]
) -> pd.DataFrame:
    """Each row's outcome and reason. `ids` holds those of the carrying rows."""
    rows, group, carries = comparison.rows, comparison.group, comparison.carries
    outcome, other = comparison.outcome[group], comparison.other[group]
    basis = np.where(comparison.basis > BY_AMOUNT, 0, comparison.basis)
    reasons = [
        _FINDINGS[each] + how + action for each in Outcome for how in _BASES for action in _ACTIONS
    ]
    reason = (outcome * len(_BASES) + basis) * len(_ACTIONS) + comparison.is_held[group]
    own = comparison.own[group]
    carrier = np.where(carries, np.arange(len(rows)), own)
    columns = {
        "outcome": _words([each.label for each in Outcome], outcome),
        "reason": _words(reasons, reason),
        "side": _words(["receivables", "payables"], rows["side"].to_numpy() == PAYABLES),
        **{name: rows[name] for name in ("debtor", "creditor", "number", "reference", "currency")},
        "amount_minor": rows["amount_minor"],
        "counted_minor": comparison.amounts,
        "id": ids.take(ids.index.get_indexer(rows.index[carrier])),
        "source": _words(sources, rows["file"].to_numpy()),
        "row": rows["row"],
        "other_source": _words(
            [*sources, ""], _of_partner(rows["file"], carries, own, other, len(sources))
        ),
        "other_row": _of_partner(rows["row"], carries, own, other, 0),
    }
    return pd.DataFrame({name: getattr(c, "array", c) for name, c in columns.items()}, copy=False)


def _of_partner(
    column: "pd.Series[int]", carries: Flags, own: Ints, other: Ints, none: int
) -> Ints:
    partner = np.where(carries, other, own)
    return np.where(partner >= 0, column.to_numpy()[partner], none)


def _words(words: list[str], index: Ints | Flags) -> "pd.Series[str]":
    return to_series(text_of(words).take(index.astype(np.int64)))


def mismatches(
    comparison: Comparison, ids: "pd.Series[str]", decimals: Mapping[str, int]
) -> Iterator[Doubt]:
    """A doubt for each debt on which the sides differ, and for each row of one that is held."""
    rows, group = comparison.rows, comparison.group
    is_first = comparison.own[group] == np.arange(len(rows))
    is_held = comparison.is_held[group] & (comparison.amounts > 0)
    is_doubtful = comparison.outcome[group] >= Outcome.AMOUNT_DIFFERS
    at = np.flatnonzero(is_doubtful & (is_held | (is_first & ~comparison.is_held[group])))
    shown = ["debtor", "creditor", "currency", "number", "reference", "side", "amount_minor"]
    debts = group[at]
    for ours, theirs, name, outcome, own_minor, other_minor, counted_minor, holds, both in zip(
        zip(*(rows[column].take(at).tolist() for column in shown), strict=True),
        zip(*(rows[c].take(comparison.other[debts]).tolist() for c in shown[:3]), strict=True),
        ids.loc[rows.index[at]].tolist(),
        map(Outcome, comparison.outcome[debts].tolist()),
        comparison.own_minor[debts].tolist(),
        comparison.other_minor[debts].tolist(),
        comparison.counted_minor[debts].tolist(),
        is_held[at].tolist(),
        _figures(comparison, at, decimals),
        strict=True,
    ):
        debtor, creditor, currency, number, reference, side, row_minor = ours
        reporter, partner = (debtor, creditor) if side == PAYABLES else (creditor, debtor)
        finding = f"{quoted(reporter)} reports {format_money(own_minor, currency, decimals)}"
        if outcome in (Outcome.AMOUNT_DIFFERS, Outcome.CURRENCY_DIFFERS):
            finding += f", and {quoted(partner)} {format_money(other_minor, theirs[2], decimals)}"
        elif outcome == Outcome.ONE_SIDE_ONLY:
            finding += f", and the export of {quoted(partner)} lacks it"
        elif outcome == Outcome.AMBIGUOUS:
            finding += ", and no number says which of several such rows it is"
        else:
            finding += (
                f", and it may be what {quoted(theirs[0])} owes {quoted(theirs[1])}. If so, give "
                "the names as aliases in --parties"
            )
        action = f"{format_money(counted_minor, currency, decimals)} counts"
        what = name_row(debtor, creditor, number or reference, min(own_minor, other_minor) < 0)
        detail = f"{what}: {finding}. {'It is held' if holds else action}."
        gap = own_minor - other_minor if outcome == Outcome.AMOUNT_DIFFERS else row_minor
        kind = outcome.label.replace(" ", "-")
        figures = both if outcome <= Outcome.ONE_SIDE_ONLY else ()
        yield Doubt(kind, detail, debtor, creditor, currency, name, abs(gap), holds, figures)


def _figures(
    comparison: Comparison, at: Ints, decimals: Mapping[str, int]
) -> Iterator[tuple[Figure, ...]]:
    """For each of these carrying rows, the payables' figure and the receivables'.

    Of a debt in instalments, the first row bears the whole difference.
    """
    rows, debt = comparison.rows, comparison.group[at]
    other, is_first = comparison.other[debt], comparison.own[debt] == at
    counted = comparison.amounts[at]
    in_later_rows = comparison.counted_minor[debt] - counted
    is_foreign = comparison.outcome[debt] == Outcome.CURRENCY_DIFFERS
    own_minor = np.where(is_first, comparison.own_minor[debt] - in_later_rows, counted)
    other_minor = (comparison.other_minor[debt] - in_later_rows * ~is_foreign) * is_first

    def figures_of(places: Ints, amounts: Ints) -> Iterator[Figure]:
        taken = rows.take(places)
        days = (
            taken[name].to_numpy("datetime64[D]").tolist()
            for name in ("invoice_date", "due_date", "as_of")
        )
        cells = (taken[name].tolist() for name in ("side", "currency", "number", "is_open_amount"))
        for amount, side, currency, number, is_open, *dates in zip(
            amounts.tolist(), *cells, *days, strict=True
        ):
            major = to_major(amount, decimals[currency])
            yield Figure(SIDE_NAMES[side], currency, major, number, True, is_open, *dates)

    for ours, theirs, place in zip(
        figures_of(at, own_minor), figures_of(other, other_minor), other.tolist(), strict=True
    ):
        side = "receivables" if ours.side == "payables" else "payables"
        unlisted = Figure(side, ours.currency, abs(ours.amount * 0), "", False, True)
        yield tuple(sorted((ours, theirs if place >= 0 else unlisted)))


def name_row(debtor: str, creditor: str, number: str, is_credit: bool = False) -> str:
    if is_credit:
        credit = f"The credit {quoted(number)}" if number else "A credit"
        return f"{credit} that {quoted(debtor)} has with {quoted(creditor)}"
    invoice = f"The invoice {quoted(number)}" if number else "An invoice"
    return f"{invoice} that {quoted(debtor)} owes {quoted(creditor)}"
