from dataclasses import replace

import pandas as pd

from graphops.store import prune_runs, publish, pull_ledger, rebuild_plan
from tests.support.books import load_ledger, tuples
from tests.support.builders import MONDAY
from tests.support.netting import CENTRE, HOMES, THREE_CURRENCIES, group_of, netted

TRANSFERS = """
MATCH (d)-[t:TRANSFERS {run_id: $run}]->(c) RETURN d.id, c.id, t.currency, t.amount_minor, t.amount
"""


def publish_group(store, book, run_id):
    ledger = group_of(THREE_CURRENCIES, homes=HOMES | {"FR": "JPY"})
    load_ledger(store, book, ledger)
    snapshot = pull_ledger(store, book, MONDAY)
    verified = netted(replace(snapshot.ledger, netting=ledger.netting))
    return verified, publish(store, verified, snapshot, run_id=run_id, business_date=MONDAY)


def test_transfers_are_edges_and_the_run_keeps_its_rates(store, book):
    verified, run = publish_group(store, book, f"{book}-1")
    assert tuples(store, TRANSFERS, run=run.id) == {
        ("UK", CENTRE, "GBP", 430_111_83, 430_111.83),
        ("SA", CENTRE, "ZAR", 1_277_164_30, 1_277_164.30),
        (CENTRE, "FR", "JPY", 127_302_168, 127_302_168.0),
    }
    rebuilt = rebuild_plan(store, run).plan
    pd.testing.assert_frame_equal(rebuilt.transfers, verified.plan.transfers)
    assert rebuilt.netting == verified.plan.netting
    assert str(rebuilt.netting.rates.per_base["EUR"]) == "0.880"

    publish_group(store, book, f"{book}-2")
    assert [pruned.id for pruned in prune_runs(store, book, keep=1)] == [run.id]
    assert not tuples(store, TRANSFERS, run=run.id)
