"""The plan folder: the files that programs and auditors read, and any extras beside them."""

import logging
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import tomli_w

from graphops.files.summary_file import summary_json
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.escaping import FORMULA
from graphops.files.write.folder import SUMMARY_FILE, replacing_plan
from graphops.files.write.net_tables import net_tables, write_terms
from graphops.files.write.plan_tables import TABLE_COLUMNS, as_text, plan_tables
from graphops.plan import Plan
from graphops.prices import prices_to_bytes
from graphops.verify import VerifiedPlan

__all__ = ["write_plan_folder"]

POLICY_FILE = "policy.toml"
PRICES_FILE = "prices.parquet"
REQUIRED_FILES = (SUMMARY_FILE, POLICY_FILE, *(f"{name}.csv" for name in TABLE_COLUMNS))
PLAN_FILES = (*REQUIRED_FILES, PRICES_FILE)

Extra = Callable[[VerifiedPlan, Path], None]

_log = logging.getLogger(__name__)


def write_plan_folder(
    verified: VerifiedPlan,
    folder: Path,
    extras: Iterable[Extra] = (),
    dealt: Mapping[str, int] | None = None,
) -> None:
    """Write the plan whole or not at all, in place of any earlier plan in `folder`.

    Each of `extras` adds its own files to the folder that it is given. `dealt` is as for
    a `deal_sheet`.
    """
    plan = verified.plan
    with replacing_plan(Path(folder)) as draft, ThreadPoolExecutor(2) as beside:
        # Arrow formats the tables without the GIL, so the other files are made meanwhile.
        writing = [beside.submit(net_tables(verified).write_journal, draft)] if plan.netting else []
        for name, table in plan_tables(plan).items():
            writing.append(beside.submit(_write_table, table, plan, draft / f"{name}.csv"))
        policy = tomli_w.dumps(plan.policy.model_dump(exclude_none=True))
        (draft / POLICY_FILE).write_bytes(policy.encode())
        (draft / SUMMARY_FILE).write_bytes(summary_json(plan).encode())
        if plan.prices is not None:
            (draft / PRICES_FILE).write_bytes(prices_to_bytes(plan.prices))
        if plan.netting:
            net_tables(verified).write(draft, dealt)
        elif verified.ledger.netting.gross:
            write_terms(verified.ledger.netting.under_pairs, draft)
        for extra in extras:
            extra(verified, draft)
        for each in writing:
            each.result()
    _warn_of_formulas(plan)


def _write_table(table: pd.DataFrame, plan: Plan, path: Path) -> None:
    write_csv(as_text(table, plan.decimals), path)


def _warn_of_formulas(plan: Plan) -> None:
    """Warn of a name that looks like a formula. It is not escaped, as programs match on it."""
    centre = pd.Series([plan.policy.settlement.centre] if plan.netting else [], dtype="str")
    for column in (
        plan.positions["entity"],
        plan.positions["currency"],
        plan.statement["id"],
        centre,
    ):
        formulas = column[np.asarray(pc.match_substring_regex(pa.array(column), f"^{FORMULA}"))]
        if len(formulas):
            _log.warning(
                "warning: the plan's CSV files hold %r as typed, which a spreadsheet may run as a "
                "formula. To open the plan in one, export it as an Excel workbook.",
                formulas.iloc[0],
            )
            return
