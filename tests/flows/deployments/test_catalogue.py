"""The served flows called in this process, and what is registered for them."""

import json

import pandas as pd
import pytest
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.flows import load_flow_from_entrypoint

from flows.cli import main
from flows.deployments import flows
from flows.deployments.catalogue import on_demand_deployments
from flows.deployments.long_lists import complete_policy
from flows.deployments.serving import register
from flows.deployments.stress import stress_here
from flows.service.job import book_policy
from graphops.combinations import require_compatible
from graphops.errors import ClearingError, InputError
from graphops.policy import Policy
from graphops.shocks import Shocks
from graphops.store import get_run
from optim.options import silent
from tests.support.books import load_ledger
from tests.support.builders import ledger_of
from tests.support.operating import PAYMENTS, latest_id, payments_of, write_files

pytestmark = pytest.mark.usefixtures("prefect_client")


def test_every_form_has_titled_fields_of_one_type(configure):
    deployments = on_demand_deployments(configure(""), "a/b <c>")
    forms = {each.flow_name: each._parameter_openapi_schema.model_dump() for each in deployments}
    assert set(forms) == {"clearing", "what-if", "compression-only", "fewest-non-cleared", "stress"}
    for form in forms.values():
        assert "anyOf" not in json.dumps(form)
        assert form["properties"]["book"]["enum"] == ["a/b <c>"]
        for section in (form, *form["definitions"].values()):
            for field in section["properties"].values():
                # A table without a title of its own shows that of its type.
                title = field.get("title") or field["$ref"].rpartition("/")[2]
                assert title[0].isupper()
    objective = forms["fewest-non-cleared"]["definitions"]["Policy"]["properties"]["objective"]
    assert objective["enum"] == ["fewest-liabilities", "fewest-entities"]


def test_compression_only_sets_off_whatever_the_policy_demands_of_payments(
    configure, store, book, tmp_path
):
    (tmp_path / "policy.toml").write_text("[constraints]\nfull_clearance = true\n")
    configure(f"[books.{book}]\npolicy = 'policy.toml'")
    load_ledger(store, book, ledger_of([("A", "B", 500), ("B", "A", 300)], {"A": 1}))
    plan = flows.compression_only(book).verified.plan
    assert plan.currencies["EUR"].set_off_minor == 600
    assert payments_of(store, latest_id(store, book)) == set()


def test_the_forms_of_a_treasurys_book_can_be_sent_as_they_stand(configure, store, book, tmp_path):
    (tmp_path / "policy.toml").write_text(
        "[constraints]\nwhole_invoices = true\ndue_by = 2030-01-31\n[costs]\nper_transfer = 1\n"
    )
    settings = configure(f"[books.{book}]\npolicy = 'policy.toml'")
    forms = {each.flow_name: each.parameters for each in on_demand_deployments(settings, book)}
    assert Policy(**forms["what-if"]["policy"]) == book_policy(settings.book(book))
    require_compatible(Policy(**forms["fewest-non-cleared"]["policy"]))
    later = {"due_date": pd.Timestamp("2030-02-01")}
    load_ledger(store, book, ledger_of([("A", "B", 500), ("B", "A", 300, later)], {"A": 1}))
    assert flows.compression_only(book).verified.plan.currencies["EUR"].set_off_minor == 0


def test_fewest_non_cleared_pays_the_small_debts(configure, store, book):
    configure("")
    debts = [("A", "B", 100), ("A", "C", 200), ("A", "D", 900)]
    load_ledger(store, book, ledger_of(debts, {"A": 300}))
    flows.fewest_non_cleared(book, Policy(objective="fewest-liabilities", periods=1))
    assert payments_of(store, latest_id(store, book)) == {(1, "A", "B", 100), (1, "A", "C", 200)}


@pytest.mark.parametrize("cluster", [None, "on_dask"])
def test_one_failing_book_does_not_stop_the_others(
    cluster, configure, store, book, tmp_path, request
):
    if cluster:
        request.getfixturevalue(cluster)
    write_files(tmp_path)
    configure(f"[books.{book}]\nliabilities = 'debts.csv'\ncash = 'cash.csv'")
    with pytest.raises(ClearingError, match=rf"1 of 2 books failed: \['no-{book}'\]"):
        flows.many_books([f"no-{book}", book])
    assert payments_of(store, latest_id(store, book)) == PAYMENTS


@pytest.mark.slow
def test_the_stress_flow_runs_on_dask(configure, on_dask, store, book):
    load_ledger(store, book, ledger_of([("A", "B", 500), ("B", "C", 400)], {"A": 500}))
    test = stress_here(book, Shocks(largest=2), Policy(), configure(""), silent)
    assert test.ranking["failed"].tolist() == ["A", "B"]


def test_a_schedule_has_its_zone_and_leaves_with_its_book(configure, prefect_client, book):
    def nightly():
        return prefect_client.read_deployment_by_name(f"nightly/{book}")

    register(configure(f"[books.{book}]\ncron = '0 22 * * *'\ntime_zone = 'Asia/Tokyo'"), [book])
    (entry,) = nightly().schedules
    assert (entry.schedule.cron, entry.schedule.timezone) == ("0 22 * * *", "Asia/Tokyo")
    assert not nightly().paused
    register(configure(""), [])
    assert nightly().schedules == []
    register(configure(f"[books.{book}]\ncron = '0 23 * * *'"), [book])
    assert [entry.schedule.cron for entry in nightly().schedules] == ["0 23 * * *"]
    assert not nightly().paused
    register(configure(""), [book])
    assert nightly().schedules == []


@pytest.mark.parametrize("paused", ["deployment", "schedule"])
def test_an_operators_pause_outlasts_restarts(paused, configure, prefect_client, book, capsys):
    def restart(hour):
        register(configure(f"[books.{book}]\ncron = '0 {hour} * * *'"), [book])
        return prefect_client.read_deployment_by_name(f"nightly/{book}")

    nightly = restart(22)
    if paused == "deployment":
        prefect_client.pause_deployment(nightly.id)
    else:
        prefect_client.update_deployment_schedule(nightly.id, nightly.schedules[0].id, active=False)
    assert "paused" not in capsys.readouterr().err
    # Meanwhile the book leaves the configuration, and comes back with another time.
    register(configure(""), [])
    nightly = restart(23)
    assert nightly.paused if paused == "deployment" else not nightly.schedules[0].active
    assert f"The nights of {book!r} are paused" in capsys.readouterr().err


def test_serve_refuses_a_schedule_that_prefect_cannot_read(configure, book, capsys):
    configure(f"[books.{book}]\ncron = '0 22 LW * *'")
    assert main(["serve"]) == 2
    assert f"The book {book!r}: '0 22 LW * *' is no usable cron" in capsys.readouterr().err


@pytest.fixture
def nine_thousand_caps(configure, store, book, tmp_path):
    """Only the last cap binds: A may set off 1.00 of the 3.00 that it could."""
    parties = [f"Subsidiary number {number:04}" for number in range(8999)]
    debts = [("A", "B", 500), ("B", "A", 300), *((party, "B", 1) for party in parties)]
    load_ledger(store, book, ledger_of(debts, {"A": 1}))
    caps = "".join(
        f"[[set_off.caps]]\nentity = '{party}'\namount = 1\n" for party in [*parties, "A"]
    )
    (tmp_path / "policy.toml").write_text(f"periods = 1\n{caps}")
    return configure(f"[books.{book}]\npolicy = 'policy.toml'")


@pytest.mark.slow
def test_a_policy_too_large_for_prefect_is_run_and_served_whole(
    nine_thousand_caps, prefect_client, store, book, capsys
):
    assert main(["run", "--book", book]) == 0, capsys.readouterr().err[:500]
    assert len(get_run(store, "latest", book).policy.set_off.caps) == 9000

    register(nine_thousand_caps, [book])
    deployment = prefect_client.read_deployment_by_name(f"what-if/{book}")
    assert "lists_from_policy_file" in deployment.parameter_openapi_schema["properties"]
    # The server checks the values against the form.
    run = prefect_client.create_flow_run_from_deployment(deployment.id)
    prefect_client.delete_flow_run(run.id)
    plan = flows.what_if(**run.parameters).verified.plan
    assert (len(plan.policy.set_off.caps), plan.currencies["EUR"].set_off_minor) == (9000, 200)


@pytest.mark.slow
def test_a_policy_too_large_for_prefect_is_stress_tested(nine_thousand_caps, book):
    assert main(["stress", "--book", book, "--largest", "1"]) == 0


def test_only_lists_can_be_taken_from_the_policy_file(configure, book):
    configure("")
    for key in ("periods", "set_off.objective", "set_off.cap", "setoff.caps"):
        with pytest.raises(InputError, match="not a list of a policy"):
            complete_policy(book, Policy(), [key])


def test_an_unknown_notification_block_is_refused(configure, book):
    with pytest.raises(InputError, match="no block 'slack-webhook/nobody'"):
        register(configure(f"[books.{book}]\nnotify = 'slack-webhook/nobody'"), [book])


def test_a_deployment_whose_flow_has_moved_works_again_once_registered(
    configure, prefect_client, book
):
    register(configure(""), [book])
    stress = prefect_client.read_deployment_by_name(f"stress/{book}")
    prefect_client.update_deployment(
        stress.id, DeploymentUpdate(entrypoint="flows.stress.flow.stress")
    )
    register(configure(""), [book])
    entrypoint = prefect_client.read_deployment(stress.id).entrypoint
    assert load_flow_from_entrypoint(entrypoint).name == "stress"
