"""The flags that choose what is written beside a plan's CSV files."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.export import ExportOptions
from graphops.files.write.pain001 import PainVersion

_Switch = Annotated[bool, Parameter(negative="", show_default=False)]


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    report: bool = True
    "Write report.html."
    statements: _Switch = False
    "Write a statement for each party."
    excel: _Switch = False
    "Write plan.xlsx."
    parquet: _Switch = False
    "Write the tables in Parquet."
    graphml: _Switch = False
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
