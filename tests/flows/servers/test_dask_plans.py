import os
import signal
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from flows.servers.dask import open_mapper
from graphops.ledger import make_ledger
from graphops.policy import Policy
from graphops.shocks import Shocks
from graphops.synthetic import random_ledger
from graphops.verify import verify
from optim.analysis.stress import stress_test
from optim.clearing import clear
from optim.model import components
from tests.support.prefect_fixtures import eventually

pytestmark = pytest.mark.usefixtures("on_dask")

POLICY = Policy(periods=5, start_date="2030-01-07")
SHOCKS = Shocks(largest=2, random={"count": 3})


@pytest.fixture(scope="module")
def ledger():
    """Two currencies, one of them in two parts that share no party."""
    owed, cash = [], []
    for seed, currency in enumerate(["EUR", "EUR", "USD"]):
        piece = random_ledger(40, 200, "starved", seed)
        for tables, table, names in (
            (owed, piece.liabilities, ["id", "debtor", "creditor"]),
            (cash, piece.cash, ["entity"]),
        ):
            renamed = {name: f"{seed}" + table[name] for name in names}
            tables.append(table.assign(currency=currency, **renamed))
    return make_ledger(pd.concat(owed), pd.concat(cash), decimals={"EUR": 2, "USD": 2})


def assert_same(one, other, *tables):
    for table in tables:
        assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


def test_currencies_and_parts_give_the_local_plan(ledger, monkeypatch):
    monkeypatch.setattr(components, "LARGE_PART", 20)
    pieces = []
    with open_mapper() as mapper:

        def counting(function, items):
            pieces.append(len(items))
            return mapper(function, items)

        remote = verify(clear(ledger, POLICY, mapper=counting), ledger, POLICY).plan
    assert pieces == [2, 3]
    assert_same(remote, clear(ledger, POLICY), "statement", "payments", "positions")


def test_a_worker_killed_in_mid_run_loses_nothing(ledger, tmp_path):
    marker, this_process = tmp_path / "killed", os.getpid()

    def dying_once(function, item):
        result = function(item)
        if getattr(item, "number", 0) == 4 and not marker.exists() and os.getpid() != this_process:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    with open_mapper() as mapper:
        remote = stress_test(
            ledger,
            SHOCKS,
            POLICY,
            mapper=lambda work, items: mapper(partial(dying_once, work), items),
        )
        eventually(lambda: len(mapper.client.nthreads()) == 2)
    assert marker.exists()
    assert_same(remote, stress_test(ledger, SHOCKS, POLICY), "scenarios", "defaults")


def test_in_a_flow_each_piece_is_a_prefect_task(ledger, prefect_client):
    from prefect import flow, runtime
    from prefect.client.schemas.filters import FlowRunFilter

    @flow(persist_result=False)
    def on_the_cluster():
        with open_mapper() as mapper:
            with pytest.raises(ZeroDivisionError):
                list(mapper(lambda number: 1 / number, [0]))
            plan = clear(ledger, POLICY, mapper=mapper)
        assert_same(plan, clear(ledger, POLICY), "statement", "payments")
        return runtime.flow_run.id

    run_id = on_the_cluster()

    def completed():
        runs = prefect_client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [run_id]}))
        return sum(run.state.is_completed() for run in runs)

    eventually(lambda: completed() == 4)
