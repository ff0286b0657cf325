"""64 stress scenarios on two one-thread Dask workers against one: python -m benchmarks.stress"""

import argparse
from dataclasses import replace
from functools import partial

from benchmarks.common import print_table, timed
from flows.servers.dask import open_mapper
from flows.settings import load_settings
from graphops.policy import Policy
from graphops.shocks import Shocks
from graphops.synthetic import paper_ledger
from optim.analysis.stress import stress_test
from tests.support.dask_fixtures import local_cluster

POLICY = Policy(periods=19)


def measure(ledger, shocks, workers):
    with local_cluster(workers) as cluster:
        settings = replace(load_settings(), dask_scheduler=cluster.scheduler_address)
        with open_mapper(settings) as mapper:
            # A standing cluster has its imports and compiled kernels loaded already.
            mapper.client.run(stress_test, ledger, Shocks(largest=1), POLICY)
            return timed(partial(stress_test, ledger, shocks, POLICY, mapper=mapper))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, default=1000)
    parser.add_argument("--edges", type=int, default=5000)
    parser.add_argument("--scenarios", type=int, default=64)
    size = parser.parse_args()
    ledger = paper_ledger("size", size.entities, size.edges)
    failures = size.scenarios // 2
    shocks = Shocks(largest=failures, random={"count": size.scenarios - failures})
    (one, slow), (two, fast) = (measure(ledger, shocks, workers) for workers in (1, 2))
    if not (one.scenarios.equals(two.scenarios) and one.defaults.equals(two.defaults)):
        raise SystemExit("One worker and two gave different results.")
    print_table(
        [
            {"workers": workers, "scenarios": size.scenarios, "seconds": seconds}
            | {"times faster": slow / seconds}
            for workers, seconds in ((1, slow), (2, fast))
        ]
    )


if __name__ == "__main__":
    main()
