"""A network's names and amounts as they appear in messages."""

from collections.abc import Callable

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.messages import printable
from graphops.money import NO_CURRENCY, format_grouped
from graphops.network import Network

_MOST_LINES = 10


def who(network: Network, entity: int | np.integer) -> str:
    return printable(network.entities[entity])


def money(network: Network, amount_minor: int | np.integer) -> str:
    if (mix := network.mix) is None:
        return format_grouped(int(amount_minor), network.decimals)
    # A merged network counts in a finer unit than its base currency has.
    decimals = min(mix.decimals[mix.codes.index(network.currency)], network.decimals)
    whole = -(-int(amount_minor) // 10 ** (network.decimals - decimals))
    return f"{format_grouped(whole, decimals)} {network.currency}"


def in_currency(network: Network) -> str:
    return "" if network.mix or network.currency == NO_CURRENCY else f" in {network.currency}"


def worst_first(sizes: Ints | Floats, describe: Callable[[int], str]) -> list[str]:
    """A line for each of the largest positive `sizes`, and one that counts the rest."""
    faulty = np.flatnonzero(sizes > 0)
    ranked = faulty[np.argsort(-sizes[faulty], kind="stable")]
    lines = [describe(index) for index in ranked[:_MOST_LINES]]
    if len(ranked) > _MOST_LINES:
        lines.append(f"... and {len(ranked) - _MOST_LINES:,} more.")
    return lines


def paragraph(heading: str, lines: list[str]) -> str:
    return "\n".join([heading, *(f"  {line}" for line in lines)])
