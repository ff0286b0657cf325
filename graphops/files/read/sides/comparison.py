"""What counts of each debt, given what its two sides report."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from graphops.accounting import ANY_PARTY
from graphops.arrays import Flags, Ints, sum_by
from graphops.files.read.formats.arrow_text import to_series
from graphops.files.read.options import Match
from graphops.files.read.sides.links import AMBIGUOUS, link_rows
from graphops.files.read.tables.directions import PAYABLES, RECEIVABLES, SIDE_NAMES
from graphops.files.read.tables.parties import Parties, near_keys
from graphops.network import fill_in_order

# Each party that has an export, with "payables" or "receivables".
Exporters = Collection[tuple[str, str]]


class Outcome(IntEnum):
    MATCHED = 0
    COUNTED = 1
    SETTLED = 2
    UNCONFIRMED = 3
    WITHIN_TOLERANCE = 4
    # From here on, a person has to look.
    AMOUNT_DIFFERS = 5
    CURRENCY_DIFFERS = 6
    ONE_SIDE_ONLY = 7
    AMBIGUOUS = 8
    NAMES_DIFFER = 9

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Comparison:
    """The debts of some rows. `group` and `basis` are by row, and the other arrays by group.

    A debt is carried by its rows on one side, of which `own` is the first. `other` is its first
    row on the other side, or -1. `amounts` has, by row, what is left to clear.
    """

    rows: pd.DataFrame
    match: Match
    group: Ints
    basis: np.ndarray
    carries: Flags
    amounts: Ints
    own: Ints
    other: Ints
    own_minor: Ints
    other_minor: Ints
    counted_minor: Ints
    outcome: Ints
    is_held: Flags


def leading_side(match: Match) -> int:
    """The side whose rows, with their numbers and terms, stand for a debt that both report."""
    return RECEIVABLES if match == "receivables" else PAYABLES


def compare_sides(
    rows: pd.DataFrame,
    reported: Exporters,
    unreported: Exporters,
    match: Match,
    tolerance_minor: Mapping[str, int],
) -> Comparison:
    """Every row must have a side. `unreported` are the exports that are missing or old."""
    parties, side = Parties.of(rows, "the liabilities"), rows["side"].to_numpy()
    pair = pd.factorize(parties.debtor * len(parties.names) + parties.creditor)[0].astype(np.int64)
    links = link_rows(rows, pair)
    is_first = links.group == np.arange(len(rows))
    group, count = (np.cumsum(is_first) - 1)[links.group], int(is_first.sum())
    leads = side == leading_side(match)
    carries = leads | ~_any(group, leads, count)[group]
    own, other = _first(group, carries, count), _first(group, ~carries, count)
    amount, (currency, codes) = rows["amount_minor"].to_numpy(), pd.factorize(rows["currency"])
    own_minor = sum_by(group, amount * carries, count)
    other_minor = sum_by(group, amount * ~carries, count)
    is_foreign = _any(group, (currency != currency[own][group]) & (amount != 0), count)
    is_answered = _has_other_side(rows, parties, reported)[own]
    is_awaited = _has_other_side(rows, parties, unreported)[own]
    is_trusted = leads[own] & (match != "agreed")
    outcome = np.select(
        [
            (own_minor == 0) & (other_minor == 0),
            links.basis[own] == AMBIGUOUS,
            (other < 0) & is_answered,
            (other < 0) & is_awaited & ~is_trusted & (own_minor > 0),
            other < 0,
            is_foreign & (own_minor != 0),
            own_minor != other_minor,
        ],
        [
            Outcome.SETTLED,
            Outcome.AMBIGUOUS,
            Outcome.ONE_SIDE_ONLY,
            Outcome.UNCONFIRMED,
            Outcome.COUNTED,
            Outcome.CURRENCY_DIFFERS,
            Outcome.AMOUNT_DIFFERS,
        ],
        Outcome.MATCHED,
    )
    unanswered = np.flatnonzero((outcome == Outcome.COUNTED) & (own_minor > 0))
    twin = _twins_under_other_names(rows, parties, own[unanswered])
    outcome[unanswered[twin >= 0]] = Outcome.NAMES_DIFFER
    other[unanswered] = twin
    other_minor[unanswered[twin >= 0]] = amount[twin[twin >= 0]]
    is_credit = np.minimum(own_minor, other_minor) < 0
    is_held = (outcome > Outcome.AMOUNT_DIFFERS) & (own_minor > 0) & ~is_trusted
    is_held |= outcome == Outcome.UNCONFIRMED
    differs = (outcome == Outcome.AMOUNT_DIFFERS) | (is_credit & (outcome == Outcome.ONE_SIDE_ONLY))
    limit = np.array([tolerance_minor.get(code, 0) for code in codes], dtype=np.int64)
    is_tolerated = (outcome == Outcome.AMOUNT_DIFFERS) | (outcome == Outcome.ONE_SIDE_ONLY)
    is_tolerated &= np.abs(own_minor - other_minor) < limit[currency[own]]
    differs |= is_tolerated
    counted = own_minor.copy()
    account = pd.factorize(pair * (currency.max(initial=0) + 1) + currency)[0].astype(np.int64)
    if match == "agreed":
        at = np.flatnonzero(differs)
        has_lines = _any(account, rows["is_payment"].to_numpy(), account.max(initial=-1) + 1)
        differing = own_minor[at], other_minor[at], account[own[at]], side[own[at]]
        counted[at] = _agreed(*differing, has_lines)
    else:
        counted[differs & ~is_trusted] = 0
    is_agreed = _agree_through_payments(rows, account, counted, own)
    is_agreed &= (outcome == Outcome.AMOUNT_DIFFERS) | (outcome == Outcome.ONE_SIDE_ONLY)
    outcome[is_tolerated], is_held[is_tolerated] = Outcome.WITHIN_TOLERANCE, False
    outcome[is_agreed], is_held[is_agreed] = Outcome.MATCHED, False
    amounts = _adjusted(amount * carries, group, own, own_minor - counted, own_minor < 0)
    by_row = (rows, match, group, links.basis, carries, amounts)
    return Comparison(*by_row, own, other, own_minor, other_minor, counted, outcome, is_held)


def _agree_through_payments(rows: pd.DataFrame, account: Ints, counted: Ints, own: Ints) -> Flags:
    """For each debt, whether its pair has payment lines, and both sides come to what is counted.

    One side then lists as lines of their own the payments that the other has taken off invoices.
    """
    size, amount = account.max(initial=-1) + 1, rows["amount_minor"].to_numpy()
    agree = _any(account, rows["is_payment"].to_numpy(), size)
    if agree.any():
        total = sum_by(account[own], counted, size)
        for side in SIDE_NAMES:
            agree &= sum_by(account, amount * (rows["side"].to_numpy() == side), size) == total
    return agree[account[own]]


def _has_other_side(rows: pd.DataFrame, parties: Parties, exports: Exporters) -> Flags:
    """Whether the export in which each row's counterparty would list it is among `exports`."""
    names = to_series(parties.names)
    has = {
        side: names.isin([party for party, its in exports if its == name]).to_numpy()
        | ((ANY_PARTY, name) in exports)
        for side, name in SIDE_NAMES.items()
    }
    is_payable = rows["side"].to_numpy() == PAYABLES
    return np.where(is_payable, has[RECEIVABLES][parties.creditor], has[PAYABLES][parties.debtor])


def _any(group: Ints, marked: Flags, count: int) -> Flags:
    return np.bincount(group[marked], minlength=count) > 0


def _first(group: Ints, among: Flags, count: int) -> Ints:
    first, at = np.full(count, -1), np.flatnonzero(among)[::-1]
    first[group[at]] = at
    return first


def _twins_under_other_names(rows: pd.DataFrame, parties: Parties, at: Ints) -> Ints:
    """For each of the rows `at`, one that may be its other side with the names spelt otherwise."""
    twin = np.full(len(at), -1)
    lone = rows.take(at)
    if lone["side"].nunique() < 2:
        return twin
    near = pd.factorize(to_series(near_keys(parties.names)))[0].astype(np.int64)
    near_pair = pd.factorize(near[parties.debtor[at]] * len(near) + near[parties.creditor[at]])[0]
    same_amount = pd.factorize(lone["amount_minor"])[0]
    for key, only_equal in ((same_amount, True), (near_pair, False)):
        group = link_rows(lone, key.astype(np.int64), only_equal=only_equal).group
        is_payable = lone["side"].to_numpy() == PAYABLES
        firsts = (_first(group, among, len(at))[group] for among in (~is_payable, is_payable))
        found = np.where(is_payable, *firsts)
        twin = np.where(found >= 0, at[found], twin)
    return twin


def _agreed(
    own_minor: Ints, other_minor: Ints, account: Ints, side: Ints, has_lines: Flags
) -> Ints:
    """The lower of each two amounts, without taking a credit off twice.

    One side may have applied a credit to an invoice while the other still lists it. So a side's
    extra credit first goes against the amounts by which its invoices were the higher. What both
    sides then have left is the same credit, if it is equal or the account `has_lines` of payments.
    """
    lower, gap = np.minimum(own_minor, other_minor), np.abs(own_minor - other_minor)
    is_credit = np.maximum(own_minor, other_minor) <= 0
    has_more = np.where((own_minor > other_minor) != is_credit, side, -side)
    code, size = 2 * account + (has_more == PAYABLES), 2 * len(has_lines)
    excess = sum_by(code, gap * ~is_credit, size)
    left = np.maximum(sum_by(code, gap * is_credit, size) - excess, 0).reshape(-1, 2)
    excess[::2] += left.min(axis=1) * (has_lines | (left[:, 0] == left[:, 1]))
    order = np.argsort(code, kind="stable")
    if len(order):
        lower[order] += fill_in_order(code[order], (gap * is_credit)[order], excess)
    return lower


def _adjusted(amounts: Ints, group: Ints, own: Ints, cut: Ints, is_credit: Flags) -> Ints:
    """Take each group's `cut` off its rows, the last first. A negative cut shrinks a credit."""
    at = np.flatnonzero(cut[group] != 0)[::-1]
    if not len(at):
        return amounts
    at = at[np.argsort(group[at], kind="stable")]
    sign = np.where(is_credit, -1, 1)
    room = np.maximum(amounts[at] * sign[group[at]], 0)
    taken = fill_in_order(group[at], room, np.maximum(cut * sign, 0)) * sign[group[at]]
    amounts[at] -= taken
    amounts[own] -= cut - sum_by(group[at], taken, len(cut))
    return amounts
