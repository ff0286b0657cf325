import os
import signal

import numpy as np
import pytest

from flows.cli import main
from flows.servers.dask import open_mapper
from graphops.synthetic import random_ledger
from optim.model.problem import Problem
from optim.options import SolveOptions
from optim.solvers.admm import solve_admm
from tests.support.builders import network_of
from tests.support.prefect_fixtures import eventually


@pytest.mark.slow
def test_agents_on_workers_survive_a_kill_and_agree_with_a_local_run(on_dask):
    problem = Problem.plain(network_of(random_ledger(20, 60)), 4)
    local, busy = solve_admm(problem, SolveOptions(1e-3)), []
    with open_mapper() as workers:
        eventually(lambda: len(workers.client.nthreads()) == 2)

        def kill_once(stage, gap):
            if not busy:
                busy.extend(worker for worker, keys in workers.client.has_what().items() if keys)
                os.kill(workers.client.run(os.getpid)[busy[0]], signal.SIGKILL)

        remote = solve_admm(problem, SolveOptions(1e-3, progress=kill_once, workers=workers))
        eventually(lambda: len(workers.client.nthreads()) == 2)
    assert len(busy) == 2
    assert remote.rounds == local.rounds > 20
    assert np.array_equal(remote.paid, local.paid)


@pytest.mark.slow
def test_the_command_writes_the_same_plan_on_a_cluster(request, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CLEARING_HOME", str(tmp_path / "home"))
    debts = tmp_path / "debts.csv"
    debts.write_text("debtor,creditor,amount\nA,B,500\nB,C,700\nC,D,300\nA,D,100\n")

    def payments(name):
        out = tmp_path / name
        assert not main(["solve", str(debts), "--solver", "admm", "--out", str(out)])
        assert "dual residual" in capsys.readouterr().out
        return (out / "payments.csv").read_text()

    local = payments("local")
    request.getfixturevalue("on_dask")
    assert payments("remote") == local
