"""A plan's set-off as cycles of debts, whose amounts add up to each pair's set-off.

Set-off changes nobody's net position, so it is a circulation, and every circulation is a sum of
cycles. Many sums fit. This one takes mutual debts first, and then a short cycle through each
pair, from the largest set-off down, so that the cycles are short enough to read.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Ints, sum_by
from graphops.errors import InputError, VerificationError
from graphops.messages import did_you_mean
from graphops.plan import Plan

# Up to so many pairs with set-off, a run stores its cycles and a report lists them.
MOST_PAIRS = 20_000
CYCLE_COLUMNS = ["number", "currency", "amount_minor", "parties"]


@dataclass(frozen=True, eq=False)
class SetOffCycles:
    """The `table` of `cycles_of`, for one `party` or for all."""

    table: pd.DataFrame
    decimals: Mapping[str, int]
    party: str | None


def cycles_in_plan(plan: Plan, party: str | None = None) -> SetOffCycles:
    if party is not None:
        known = set(pd.concat([plan.statement["debtor"], plan.statement["creditor"]]).unique())
        if party not in known:
            hint = did_you_mean(party, sorted(known))
            raise InputError(f"The plan has no party {party!r}.{hint}")
    return SetOffCycles(cycles_of(set_off_by_pair(plan.statement), party), plan.decimals, party)


def cycles_if_few(plan: Plan) -> pd.DataFrame | None:
    """The plan's cycles, unless more than `MOST_PAIRS` pairs have set-off."""
    pairs = set_off_by_pair(plan.statement)
    return cycles_of(pairs) if len(pairs) <= MOST_PAIRS else None


def set_off_by_pair(statement: pd.DataFrame) -> pd.DataFrame:
    """`currency, debtor, creditor, set_off_minor`, sorted, for the pairs that have any."""
    rows = statement[statement["set_off_minor"] > 0]
    return rows.groupby(["currency", "debtor", "creditor"], as_index=False)[["set_off_minor"]].sum()


def cycles_of(pairs: pd.DataFrame, party: str | None = None) -> pd.DataFrame:
    """The cycles of `set_off_by_pair`, or those through one party. Each currency's largest is 1.

    Each of a cycle's `parties` owes the next, and the last owes the first. They start with
    `party`, or else with the first by name.
    """
    tables = [_cycles_in(rows, party) for _, rows in pairs.groupby("currency")]
    nothing = pd.DataFrame(columns=CYCLE_COLUMNS).astype({"number": int, "amount_minor": int})
    return pd.concat(tables, ignore_index=True) if tables else nothing


def _cycles_in(pairs: pd.DataFrame, party: str | None) -> pd.DataFrame:
    # Numba takes long to import, and most commands that import this module find no cycles.
    from graphops.cycles.shortest import shortest_cycles

    codes, names = pd.factorize(pd.concat([pairs["debtor"], pairs["creditor"]]), sort=True)
    debtor, creditor = np.split(codes.astype(np.int64), 2)
    amount, currency = pairs["set_off_minor"].to_numpy(np.int64), pairs["currency"].iloc[0]
    if (sum_by(debtor, amount, len(names)) != sum_by(creditor, amount, len(names))).any():
        raise VerificationError(f"The {currency} set-off changes a party's net position.")
    amounts, ends, members = shortest_cycles(debtor, creditor, amount, len(names))
    starts, by_size = ends - np.diff(ends, prepend=0), np.argsort(-amounts, kind="stable")
    numbers, lead = np.arange(1, len(amounts) + 1), None
    if party is not None:
        lead = int(pd.Index(names).get_indexer(pd.Index([party]))[0])
        has_party = np.logical_or.reduceat(members == lead, starts)[by_size]
        by_size, numbers = by_size[has_party], numbers[has_party]
    name_of = np.asarray(names, dtype=object)
    parties = [name_of[_from(lead, members[starts[at] : ends[at]])].tolist() for at in by_size]
    columns = numbers, currency, amounts[by_size], pd.Series(parties, dtype=object)
    return pd.DataFrame(dict(zip(CYCLE_COLUMNS, columns, strict=True)))


def _from(lead: int | None, cycle: Ints) -> Ints:
    first = cycle.argmin() if lead is None else (cycle == lead).argmax()
    return np.concatenate([cycle[first:], cycle[:first]])
