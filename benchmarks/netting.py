"""A netting centre in 20 currencies, beside the same debts in one currency and pair by pair."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.scale import LIABILITIES_PER_ENTITY, WARM_UP_SIZE, solve, write_files
from graphops.money import format_column, usual_decimals
from graphops.synthetic import random_ledger

PER_EURO = {
    **{"EUR": 1, "USD": 1.0851, "GBP": 0.8433, "CHF": 0.9412, "JPY": 163.12, "SEK": 11.432},
    **{"NOK": 11.785, "DKK": 7.4589, "PLN": 4.2715, "CZK": 25.164, "HUF": 409.35, "CAD": 1.4948},
    **{"AUD": 1.6772, "NZD": 1.8532, "SGD": 1.4164, "HKD": 8.4386, "CNY": 7.7833, "ZAR": 19.618},
    **{"KRW": 1532.15, "KWD": 0.3329},
}


def in_currencies(cents, codes):
    """Euro cents as amounts in these currencies, as text."""
    decimals = codes.map({code: usual_decimals(code) for code in PER_EURO})
    minor = np.ceil(cents * codes.map(PER_EURO) * 10.0 ** (decimals - 2)).astype("int64")
    return format_column(minor, decimals)


def write_group(ledger, folder):
    """Each invoice gets a random currency, and each party a home currency that holds its cash."""
    random, owed, cash = np.random.default_rng(0), ledger.liabilities, ledger.cash
    invoiced, homes = (pd.Series(random.choice(list(PER_EURO), len(x))) for x in (owed, cash))
    tables = {
        "liabilities": owed[["id", "debtor", "creditor"]].assign(
            amount=in_currencies(owed["amount_minor"], invoiced), currency=invoiced
        ),
        "cash": cash[["entity"]].assign(
            cash=in_currencies(cash["cash_minor"], homes), currency=homes
        ),
        "parties": cash[["entity"]].assign(home_currency=homes),
        "rates": pd.DataFrame(PER_EURO.items(), columns=["currency", "per_base"]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def measure(size, shape):
    ledger = random_ledger(size // LIABILITIES_PER_ENTITY, size, shape)
    with tempfile.TemporaryDirectory() as name:
        folder, case = Path(name), {"liabilities": size, "shape": shape}
        write_files(ledger, folder)
        pairs = solve(folder, "auto")
        write_group(ledger, folder)
        terms = ["--rates", folder / "rates.csv", "--parties", folder / "parties.csv"]
        centre = solve(folder, "auto", "--settlement", "centre", *terms)
    yield case | {"settlement": "pairs, 1 currency"} | pairs
    ratio = {"time / pairs'": centre["total, s"] / pairs["total, s"]}
    yield case | {"settlement": "centre, 20 currencies"} | centre | ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000_000])
    parser.add_argument("--shape", choices=["uniform", "hubs", "starved"], default="uniform")
    options = parser.parse_args()
    # This fills the cache of compiled code.
    list(measure(WARM_UP_SIZE, options.shape))
    print_table([row for size in options.sizes for row in measure(size, options.shape)])


if __name__ == "__main__":
    main()
