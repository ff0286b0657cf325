"""The flags that choose what is written beside a plan's CSV files."""

from dataclasses import asdict, dataclass

from cyclopts import Parameter

from flows.export import ExportOptions


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    parquet: bool = False
    "Write the tables in Parquet."

    def options(self) -> ExportOptions:
        return ExportOptions(**asdict(self))


NO_OUTPUT_FLAGS = OutputFlags()
