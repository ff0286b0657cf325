"""A stress test's files. They can share a folder with a plan."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from flows.report.html import render
from flows.text.stress import results_by_currency
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.folder import check_folder, replacing_plan
from graphops.files.write.plan_tables import MINOR, amount_columns, as_text
from graphops.shocks import StressTest

PAGE = "stress.html"
_KIND = "stress"
_TABLES = {f"stress-{name}.csv": name for name in ("scenarios", "ranking", "defaults")}


def check_stress_folder(folder: Path) -> None:
    check_folder(folder, [PAGE, *_TABLES], _KIND)


def write_stress_files(test: StressTest, folder: Path, subject: str) -> None:
    """Write the tables and the page, whole or not at all."""
    currencies = results_by_currency(test)
    page = render(PAGE, title="Stress test", subtitle=subject, currencies=currencies, test=test)
    with replacing_plan(folder, _KIND) as draft:
        (draft / PAGE).write_text(page, "utf-8")
        for file, name in _TABLES.items():
            write_csv(_with_decimals(getattr(test, name), test.decimals), draft / file)


def _with_decimals(table: pd.DataFrame, decimals: Mapping[str, int]) -> pd.DataFrame:
    """The table with its amounts as decimal text. A missing amount becomes an empty cell."""
    amounts = amount_columns(table)
    text = as_text(table.fillna(dict.fromkeys(amounts, 0)), decimals)
    for column in amounts:
        text.loc[table[column].isna(), column.removesuffix(MINOR)] = ""
    return text
