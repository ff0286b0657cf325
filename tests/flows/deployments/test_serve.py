"""One `clearing serve` in its own process, used as an operator would use it."""

import datetime as dt
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil
import pytest
from playwright.sync_api import expect
from prefect.client.schemas.filters import DeploymentFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.states import Cancelling, Pending, Scheduled

from flows.deployments import flows
from flows.deployments.catch_up import CATCH_UP
from flows.deployments.cron import last_due
from graphops.policy import Policy
from graphops.store import book_lock, get_run
from tests.support.books import load_ledger, open_amounts
from tests.support.builders import ledger_of
from tests.support.operating import (
    IBANS,
    PAYMENTS,
    artifacts_of,
    browser_page,
    clearing_started,
    events_of,
    log_in,
    payments_of,
    run_statuses,
    sent_ids,
    write_bank_folders,
    write_files,
    write_statement,
)
from tests.support.plans import AWKWARD_NAMES
from tests.support.prefect_fixtures import eventually

ZONE = "Pacific/Kiritimati"
NAMES = [*AWKWARD_NAMES, "a|b", "a\\|b", "``` [x](http://127.0.0.1/) **b**", "www.example.com"]
CONFIG = """
[books.{form}]
policy = "policy.toml"

[books.{spare}]

[books.{minutely}]
cron = "* * * * *"
time_zone = "{zone}"
liabilities = "debts.csv"
cash = "cash.csv"
out = "plans"
export = {{ report = false }}

[books.{yearly}]
cron = "0 22 1 1 *"
time_zone = "{zone}"
liabilities = "debts.csv"
cash = "cash.csv"

[books."{broken}"]
liabilities = "missing.csv"
notify = "{hook}"
late_after_minutes = 0.2

[books.{treasury}]
accounts = "accounts.csv"
inbox = "in"
outbox = "out"
"""


@dataclass(frozen=True)
class Served:
    folder: Path
    pid: int
    books: dict[str, str]
    notifications: list[dict] = field(default_factory=list)


@pytest.fixture(scope="module")
def served(neo4j_env, prefect_address, webhook, tmp_path_factory):
    folder, mark = tmp_path_factory.mktemp("served"), uuid.uuid4().hex[:8]
    names = ("form", "spare", "minutely", "yearly", "broken", "treasury")
    books = {name: f"{name}-{mark}" for name in names}
    hook, notifications = webhook
    write_files(folder)
    write_bank_folders(folder)
    (folder / "policy.toml").write_text("periods = 4\n")
    (folder / "config.toml").write_text(CONFIG.format(**books, zone=ZONE, hook=hook))
    env = neo4j_env | dict(prefect_address.env)
    env |= {"CLEARING_HOME": str(folder), "CLEARING_CONFIG": str(folder / "config.toml")}
    with clearing_started("serve", log=folder / "log", env=env) as process:
        eventually(lambda: "Prefect UI" in (folder / "log").read_text() or process.poll())
        assert process.poll() is None, (folder / "log").read_text()
        yield Served(folder, process.pid, books, notifications)
        process.terminate()
        assert process.wait() == 0
    assert "Traceback" not in (folder / "log").read_text()


def deployment_of(client, flow, book):
    return client.read_deployment_by_name(f"{flow}/{book}").id


def runs_of(client, deployment):
    return client.read_flow_runs(
        deployment_filter=DeploymentFilter(id={"any_": [deployment]}),
        sort="EXPECTED_START_TIME_ASC",
    )


def ended(client, run):
    eventually(lambda: client.read_flow_run(run.id).state.is_final())
    return client.read_flow_run(run.id).state


@pytest.mark.slow
def test_a_cron_schedule_fires_and_the_business_date_is_the_books(served, prefect_client, store):
    book = served.books["minutely"]
    nightly = deployment_of(prefect_client, "nightly", book)
    run, *_ = eventually(
        lambda: [run for run in runs_of(prefect_client, nightly) if run.state.is_completed()], 300
    )
    prefect_client.pause_deployment(nightly)
    assert run.auto_scheduled
    published = get_run(store, "latest", book)
    assert payments_of(store, published.id) == PAYMENTS
    day = run.expected_start_time.astimezone(ZoneInfo(ZONE)).date()
    assert published.business_date == day
    assert (served.folder / "plans" / str(day) / "payments.csv").exists()


def test_a_run_started_from_the_form_has_its_payments_in_the_graph(
    served, prefect_client, prefect_address, prefect_env, store
):
    book = served.books["form"]
    ring = [("A", "B", 3000), ("B", "C", 2500), ("C", "A", 1000)]
    load_ledger(store, book, ledger_of([*ring, *((n, "A", 7) for n in NAMES)], {"A": 5000}))
    clearing = deployment_of(prefect_client, "clearing", book)
    with browser_page() as page:
        log_in(page, f"{prefect_address.ui_url}/deployments/deployment/{clearing}/run", prefect_env)
        expect(page.get_by_label("Payment periods")).to_have_value("4")
        page.get_by_label("Payment periods").fill("1")
        page.get_by_label("Time limit in seconds").fill("600")
        page.get_by_role("button", name="Select Compression").click()
        page.get_by_role("option", name="none").click()
        with page.expect_response("**/create_flow_run"):
            page.get_by_role("button", name="Submit").click()

        (run,) = runs_of(prefect_client, clearing)
        assert ended(prefect_client, run).is_completed()
        # With no set-off and one period, only A has cash to pay with, and it pays in full.
        assert payments_of(store, run.id) == {(1, "A", "B", 3000)}
        policy = get_run(store, "latest", book).policy
        assert (policy.periods, policy.compression, policy.time_limit) == (1, "none", 600)
        assert policy.calendar.holidays == ("TARGET",)

        short = artifacts_of(prefect_client, run.id)["Who is short"]
        page.goto(f"{prefect_address.ui_url}/artifacts/artifact/{short.id}")
        names = page.locator("main tbody tr td:first-child")
        expect(names).to_have_count(len(NAMES) + 2)
        shown = {name.replace("\N{ZERO WIDTH SPACE}", "") for name in names.all_inner_texts()}
        assert shown == {"B", "C", *NAMES}
        expect(page.locator("main table :is(a, img, script, strong)")).to_have_count(0)


@pytest.mark.slow
def test_a_plan_is_reviewed_released_and_reconciled_in_the_browser(
    served, prefect_client, prefect_address, prefect_env, store, cli_env
):
    book, ui = served.books["treasury"], prefect_address.ui_url
    debts = [("A", "B", 3000), ("B", "A", 1000), ("D", "A", 400)]
    load_ledger(store, book, ledger_of(debts, {"A": 2000, "D": 100}))
    plan = flows.clearing(book, Policy(periods=1))

    def start(flow):
        deployment = deployment_of(prefect_client, flow, book)
        page.goto(f"{ui}/deployments/deployment/{deployment}/run")
        page.get_by_label("Your name").fill("clerk")
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        assert created.value.ok, (created.value.text(), created.value.request.post_data)
        return prefect_client.read_flow_run(created.value.json()["id"])

    def open_artifact(run_id, title):
        page.goto(f"{ui}/artifacts/artifact/{artifacts_of(prefect_client, run_id)[title].id}")
        return page.locator("main")

    with browser_page() as page:
        log_in(page, f"{ui}/artifacts/key/{book}-next-payments", prefect_env)
        next_payments = artifacts_of(prefect_client, plan.flow_run_id)["Next payments"]
        page.locator(f"a[href*='{next_payments.id}']").first.click()
        expect(page.locator("main tbody tr")).to_have_text(["20.00 EURAB", "1.00 EURDA"])

        release = start("release")
        eventually(lambda: prefect_client.read_flow_run(release.id).state.is_paused())
        page.goto(f"{ui}/runs/flow-run/{release.id}")
        page.get_by_role("button", name="Open menu").first.click()
        page.get_by_role("menuitem", name="Resume").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text("Sends 21.00 EUR in 2 payments.")
        expect(dialog.locator("tbody tr").first).to_contain_text(
            f"20.00 EURA {IBANS['A']}B {IBANS['B']}"
        )
        assert not sent_ids(served.folder)
        dialog.get_by_role("button", name="Select Decision").click()
        page.get_by_role("option", name="approve").click()
        dialog.get_by_label("Your name").fill("treasurer")
        with page.expect_response("**/resume"):
            dialog.get_by_role("button", name="Resume").click()
        assert ended(prefect_client, release).is_completed()
        expect(open_artifact(release.id, "Outcome")).to_contain_text("Released 21.00 EUR")

        write_statement(served.folder, plan.run.dates[0], "A", "20.00", "-20.00")
        reconcile = start("reconcile")
        assert ended(prefect_client, reconcile).is_completed()
        in_flight = open_artifact(reconcile.id, "In flight").locator("tbody tr")
        expect(in_flight).to_contain_text(["1.00 EURDA"])
        expect(in_flight).to_have_count(1)
    assert sum(open_amounts(store, book).values()) == 400
    assert events_of(store, book)[-2:] == [
        ("release", "treasurer, asked by clerk"),
        ("reconcile", "clerk"),
    ]


def test_a_failed_night_is_notified(served, prefect_client):
    book = served.books["broken"]
    run = prefect_client.create_flow_run_from_deployment(
        deployment_of(prefect_client, "nightly", book)
    )
    assert ended(prefect_client, run).is_failed()
    (sent,) = eventually(lambda: [n for n in served.notifications if "failed" in n["subject"]])
    assert book in sent["subject"]
    assert "missing.csv" in sent["body"]
    assert f"/v2/runs/flow-run/{run.id}" in sent["body"]


@pytest.mark.slow
def test_missed_nights_lead_to_one_run_for_the_last_of_them(served, prefect_client, store):
    book, now = served.books["yearly"], dt.datetime.now(dt.UTC)
    nightly = deployment_of(prefect_client, "nightly", book)
    due = last_due(CronSchedule(cron="0 22 1 1 *", timezone=ZONE), now)
    missed = [
        prefect_client.create_flow_run_from_deployment(
            nightly, state=Scheduled(scheduled_time=due.replace(year=year)), tags=[CATCH_UP]
        )
        for year in (due.year - 2, due.year - 1)
    ]
    assert [ended(prefect_client, run).name for run in missed] == ["Skipped", "Skipped"]
    (last,) = [run for run in runs_of(prefect_client, nightly) if run.expected_start_time == due]
    assert ended(prefect_client, last).is_completed()
    assert run_statuses(store, book) == ["published"]
    published = get_run(store, "latest", book)
    assert published.business_date == due.astimezone(ZoneInfo(ZONE)).date()
    assert published.dates[0] >= now.date()


@pytest.mark.slow
def test_a_night_that_does_not_end_in_time_is_notified(served, prefect_client):
    # A Pending run is one that has been picked up, so nothing will start this one.
    run = prefect_client.create_flow_run_from_deployment(
        deployment_of(prefect_client, "nightly", served.books["broken"]), state=Pending()
    )
    (sent,) = eventually(lambda: [n for n in served.notifications if str(run.id) in n["body"]])
    assert "late" in sent["subject"]
    prefect_client.delete_flow_run(run.id)


@pytest.mark.slow
def test_the_other_deployments_run_as_their_forms_are_filled(served, prefect_client, store):
    book = served.books["spare"]
    load_ledger(store, book, ledger_of([("A", "B", 500), ("B", "A", 300)], {"A": 200}))
    runs = {}
    for flow in ("compression-only", "fewest-non-cleared", "what-if", "stress"):
        deployment = deployment_of(prefect_client, flow, book)
        runs[flow] = prefect_client.create_flow_run_from_deployment(deployment)
        assert ended(prefect_client, runs[flow]).is_completed()
    assert get_run(store, "latest", book).id == str(runs["fewest-non-cleared"].id)
    assert payments_of(store, runs["what-if"].id) == {(1, "A", "B", 200)}


@pytest.mark.slow
def test_a_served_run_can_be_cancelled_and_one_that_dies_is_crashed(served, prefect_client, store):
    book = served.books["spare"]
    clearing = deployment_of(prefect_client, "clearing", book)

    def process_of(run):
        children = psutil.Process(served.pid).children()
        return [c for c in children if c.environ().get("PREFECT__FLOW_RUN_ID") == str(run.id)]

    # Both runs wait for the book, so they are still there to be stopped.
    with book_lock(store, book):
        runs = [prefect_client.create_flow_run_from_deployment(clearing) for _ in range(2)]
        eventually(lambda: (served.folder / "log").read_text().count("Waiting for") == 2)
        cancelled, killed = runs
        prefect_client.set_flow_run_state(cancelled.id, Cancelling())
        assert ended(prefect_client, cancelled).is_cancelled()
        eventually(lambda: not psutil.Process(served.pid).children()[1:])
        process_of(killed)[0].kill()
        assert ended(prefect_client, killed).is_crashed()
