"""A ranking's files. They can share a folder with a plan and a stress test."""

from pathlib import Path

from flows.report.html import render
from flows.report.ranking_picture import ranking_picture
from flows.text.ranking import ranking_by_currency
from flows.text.summary import CASH_ASSUMED
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.folder import check_folder, replacing_plan
from graphops.files.write.plan_tables import as_text
from graphops.ranking import Ranking

PAGE = "ranking.html"
_TABLE = "ranking.csv"
_KIND = "ranking"
_LISTED = 200


def check_ranking_folder(folder: Path) -> None:
    check_folder(folder, [PAGE, _TABLE], _KIND)


def write_ranking_files(ranking: Ranking, folder: Path, subject: str) -> None:
    """Write the table and the page, whole or not at all."""
    currencies = [
        (each, each.parties.head(_LISTED).to_dict("records"), ranking_picture(each))
        for each in ranking_by_currency(ranking)
    ]
    page = render(
        PAGE,
        title="Whose failure does most harm",
        subtitle=subject,
        currencies=currencies,
        options=ranking.options,
        notes=[*map(str, ranking.notes), *([CASH_ASSUMED] if ranking.cash_assumed else [])],
    )
    with replacing_plan(folder, _KIND) as draft:
        (draft / PAGE).write_text(page, "utf-8")
        write_csv(as_text(ranking.parties, ranking.decimals), draft / _TABLE)
