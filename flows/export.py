"""Writing a plan's folder, with the extras that were asked for."""

from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from graphops.files.write import PLAN_FILES, write_plan_folder
from graphops.files.write.folder import check_folder
from graphops.files.write.parquet import write_parquet
from graphops.policy import Section

if TYPE_CHECKING:
    from graphops.verify import VerifiedPlan


class ExportOptions(Section):
    """What to write beside the plan's CSV files."""

    parquet: bool = Field(False, title="Parquet files")


_DEFAULTS = ExportOptions()


def check_destination(folder: Path, options: ExportOptions = _DEFAULTS) -> None:
    """Raise now what would stop `export_plan` after the planning."""
    check_folder(Path(folder), PLAN_FILES)


def export_plan(verified: "VerifiedPlan", folder: Path, options: ExportOptions = _DEFAULTS) -> None:
    """Write the plan folder and its extras, whole or not at all."""
    write_plan_folder(verified, folder, [write_parquet] if options.parquet else [])
