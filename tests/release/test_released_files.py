"""Programs and files from the released version work with this one. No server is needed."""

import json
import shutil
from decimal import Decimal

import pytest

from flows import api
from flows.cli import main
from tests.release import interface
from tests.release.commands import FIRST_FILES, INPUTS, STORED, clearing, stored_json


def missing(kind, facts):
    lines = (STORED / "interface.txt").read_text("utf-8").splitlines()
    released = {line for line in lines if line.startswith(kind)}
    assert released
    return sorted(released - set(facts))


def test_every_released_python_name_signature_and_policy_key_remains():
    assert missing("python", interface.python_facts()) == []


def test_every_released_command_and_flag_remains(wide_terminal):
    assert missing("command", interface.command_facts()) == []


def test_every_released_output_file_and_column_remains(inputs):
    assert missing("output", interface.output_facts(inputs / "plan")) == []


def test_every_released_configuration_key_is_accepted(inputs):
    every_key = (inputs / "every-key-config.toml").read_text("utf-8")
    (inputs / "config.toml").write_text(every_key, "utf-8")
    assert main(["status"]) == 0
    (inputs / "config.toml").write_text(f"{every_key}no_such_key = 1\n", "utf-8")
    assert main(["status"]) == 2


def test_rows_without_ids_get_the_ids_that_books_have_stored():
    plan = api.solve(INPUTS / "no-ids.csv", policy={"solver": "none", "start_date": "2027-01-04"})
    released = {row.pop("id"): row for row in stored_json("generated-ids.json")}
    columns = ["debtor", "creditor", "currency", "amount_minor"]
    assert plan.statement.set_index("id")[columns].to_dict("index") == released


def test_a_released_plan_folder_verifies_until_a_cent_is_changed(inputs):
    folder = shutil.copytree(STORED / "first-night", inputs / "plan")
    assert main(["verify", "plan", *FIRST_FILES]) == 0
    payments = (folder / "payments.csv").read_text("utf-8")
    (folder / "payments.csv").write_text(payments.replace("400.00", "400.01"), "utf-8")
    assert main(["verify", "plan", *FIRST_FILES]) == 1


def test_a_released_folders_policy_plans_as_before_and_the_new_plan_replaces_it(inputs):
    folder = shutil.copytree(STORED / "first-night", inputs / "plan")
    clearing("solve", *FIRST_FILES, "--policy", STORED / "first-night/policy.toml", "--out", folder)
    released = stored_json("first-night/summary.json")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert summary["dates"] == released["dates"]
    for code, figures in released["currencies"].items():
        found = summary["currencies"][code]
        for amount in ("gross", "set_off", "injected"):
            assert Decimal(found[amount]) == Decimal(figures[amount])
        assert found["objective"] == pytest.approx(figures["objective"], rel=2e-4)
    assert not list(folder.rglob("*.xml")), "the old plan's bank files are still there"
