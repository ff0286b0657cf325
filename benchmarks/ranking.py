"""Every party's failure, against a loop of clearing vectors: python -m benchmarks.ranking FOLDER

The folder holds liabilities.csv and cash.csv, in one currency.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, timed
from graphops.files.read import read_ledger
from graphops.policy import Policy
from graphops.ranking import RankOptions
from graphops.synthetic import random_ledger
from optim.analysis.default_cascade import default_cascade
from optim.analysis.ranking import rank_parties
from tests.support.builders import network_of


def plain_loop(network):
    """Each party's harm, from a clearing vector of its own. It works out no DebtRank."""
    everyone, unshocked = np.arange(network.entity_count), default_cascade(network).shortfall.sum()
    return np.array(
        [
            default_cascade(network, stopped=everyone == party).shortfall.sum() - unshocked
            for party in everyone
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    ledger = read_ledger(folder / "liabilities.csv", folder / "cash.csv").ledger
    rank = partial(rank_parties, policy=Policy(), options=RankOptions())
    rank(random_ledger(10, 30, "starved"))  # Loads the compiled kernels, for both sides.
    network = network_of(ledger)
    ranking, fast = timed(partial(rank, ledger))
    harm, slow = timed(partial(plain_loop, network))
    ranked = ranking.parties.set_index("entity")["harm_minor"][network.entities]
    print_table(
        [
            {
                "parties": network.entity_count,
                "rank, s": fast,
                "plain loop, s": slow,
                "times faster": slow / fast,
                "largest difference, minor units": int((ranked - harm).abs().max()),
            }
        ]
    )


if __name__ == "__main__":
    main()
