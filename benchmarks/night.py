"""A book's first two nights through Neo4j and Prefect, beside a bare writer and files to files.

The bare writer makes as many nodes and edges as the first night did, on the same server. It sends
columns in batches of 10,000, sorted by debtor, and gives each edge the properties of a payment.
"""

import argparse
import datetime as dt
import uuid

import numpy as np
import pandas as pd

from benchmarks.common import print_table, timed
from benchmarks.own_servers import clearing, own_home
from benchmarks.scale import LIABILITIES_PER_ENTITY, PERIODS, WARM_UP_SIZE, write_files
from flows.servers.neo4j import open_store
from flows.settings import load_settings
from graphops.synthetic import random_ledger

_NEW_SHARE = 0.01
_BATCH = 10_000
_EDGES = "MATCH (:Entity {book: $book})-[x]->() RETURN count(x) AS edges"
_BARE_NODES = """
UNWIND $names AS name CREATE (e:Entity {book: $book, id: name}) RETURN collect(elementId(e))
"""
_BARE_EDGES = """
UNWIND range(0, size($amount) - 1) AS i
MATCH (d) WHERE elementId(d) = $debtor[i] MATCH (c) WHERE elementId(c) = $creditor[i]
CREATE (d)-[:PAYS {run_id: $book, period: 1, at: $at, currency: 'XXX', amount_minor: $amount[i],
    amount: $amount[i] / 100.0}]->(c)
"""


def write_bare(store, entities, edges):
    random, book, nodes = np.random.default_rng(0), str(uuid.uuid4()), []
    debtor, creditor, amount = random.integers(0, entities, (3, edges))
    debtor.sort()
    with store.session(write=True) as session:
        for start in range(0, entities, _BATCH):
            names = [f"E{n}" for n in range(start, min(start + _BATCH, entities))]
            nodes += session.run(_BARE_NODES, names=names, book=book).single()[0]
        nodes, now = np.array(nodes, object), dt.datetime.now(dt.UTC)
        for start in range(0, edges, _BATCH):
            rows = slice(start, start + _BATCH)
            ends = {"debtor": nodes[debtor[rows]], "creditor": nodes[creditor[rows]]}
            columns = {name: x.tolist() for name, x in (ends | {"amount": amount[rows]}).items()}
            session.run(_BARE_EDGES, columns, book=book, at=now).consume()


def measure(folder, size):
    entities, book = size // LIABILITIES_PER_ENTITY, f"book-{size}"
    write_files(random_ledger(entities, size), folder)
    owed, new = folder / "liabilities.csv", folder / "new.csv"
    sample = pd.read_csv(owed, dtype="str").sample(frac=_NEW_SHARE, random_state=0)
    sample.assign(id="new-" + sample["id"]).to_csv(new, index=False)
    files = [owed, "--cash", folder / "cash.csv"]
    night = ["--book", book, "--periods", PERIODS, "--business-date"]
    seconds = {
        "files to files": clearing("solve", *files, "--periods", PERIODS, "--out", folder / "plan"),
        "first night": clearing("run", *files, *night, "2030-01-04"),
    }
    with open_store(load_settings()) as store:
        edges = store.read(_EDGES, book=book)[0]["edges"]
        seconds["confirming period 1"] = clearing("confirm", "latest", *night[:2], "--period", 1)
        seconds["next night"] = clearing("run", new, *night, "2030-01-07")
        seconds["bare writer"] = timed(lambda: write_bare(store, entities, edges))[1]
    about = {"liabilities": size, "edges": edges}
    return [
        about | {"work": work, "s": each, "times the bare writer": each / seconds["bare writer"]}
        for work, each in seconds.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000_000])
    sizes = parser.parse_args().sizes
    with own_home() as folder:
        # This starts the servers, and fills the cache of compiled code.
        measure(folder, WARM_UP_SIZE)
        print_table([row for size in sizes for row in measure(folder, size)])


if __name__ == "__main__":
    main()
