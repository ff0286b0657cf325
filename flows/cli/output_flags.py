"""The flags that choose what is written beside a plan's CSV files."""

from dataclasses import asdict, dataclass
from pathlib import Path

from cyclopts import Parameter

from flows.cli.switch import Switch
from flows.export import ExportOptions
from graphops.files.write.pain001 import PainVersion


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    report: bool = True
    "Write report.html."
    statements: Switch = False
    "Write a statement for each party."
    excel: Switch = False
    "Write plan.xlsx."
    parquet: Switch = False
    "Write the tables in Parquet."
    graphml: Switch = False
    "Write each currency's network in GraphML."
    accounts: Path | None = None
    "A file of entity,iban: write pain.001 bank files for each payer and date."
    pain_version: PainVersion = "09"
    "The version of pain.001.001 that the banks take."

    def options(self) -> ExportOptions:
        # A flow may run in another working directory.
        accounts = self.accounts.absolute() if self.accounts else None
        return ExportOptions(**asdict(self) | {"accounts": accounts})


NO_OUTPUT_FLAGS = OutputFlags()
