"""Programs and files from the second release work with this version. No server is needed."""

import shutil

from flows.cli import main
from tests.release import interface
from tests.release.commands import clearing, csv_rows
from tests.release.schema_2.interface import missing, netting_facts
from tests.release.schema_2.treasury import NET_FILES, STORED


def test_every_released_python_name_signature_and_policy_key_remains():
    assert missing("python", interface.python_facts()) == []


def test_every_released_command_and_flag_remains(wide_terminal):
    assert missing("command", interface.command_facts()) == []


def test_every_released_output_file_and_column_remains(inputs):
    assert missing("output", interface.output_facts(inputs / "plan")) == []


def test_a_plan_with_rates_has_the_released_files_columns_and_transfers(net_inputs):
    assert missing("netting", netting_facts(net_inputs / "plan")) == []

    def transfers(folder):
        columns = "date", "payer", "payee", "currency", "amount"
        rows = csv_rows(folder / "transfers.csv")
        return sorted([row[column] for column in columns] for row in rows)

    assert transfers(net_inputs / "plan") == transfers(STORED / "net-plan")


def test_every_released_configuration_key_is_accepted(net_inputs):
    shutil.copy("new-keys-config.toml", "config.toml")
    clearing("status")


def test_a_released_plan_folder_verifies_until_a_cent_of_a_transfer_is_changed(net_inputs):
    transfers = shutil.copytree(STORED / "net-plan", net_inputs / "plan") / "transfers.csv"
    assert main(["verify", "plan", *NET_FILES]) == 0
    transfers.write_text(transfers.read_text("utf-8").replace("200.10", "200.11"), "utf-8")
    assert main(["verify", "plan", *NET_FILES]) == 1
