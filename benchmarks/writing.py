"""Writing a plan's folder beside `pandas.to_csv`, and what each extra costs."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.common import print_table, timed
from flows.report import write_report
from flows.report.statements import write_statements
from graphops.files.write import write_plan_folder
from graphops.files.write.graphml import write_graphml
from graphops.files.write.parquet import write_parquet
from graphops.files.write.plan_tables import as_text, plan_tables
from graphops.files.write.workbook import write_workbook
from graphops.policy import Policy
from graphops.synthetic import random_ledger
from graphops.verify import verify
from optim.clearing import clear


def write_with_pandas(verified, folder):
    for name, table in plan_tables(verified.plan).items():
        as_text(table, verified.plan.decimals).to_csv(folder / f"{name}.csv", index=False)


WRITERS = {
    "pandas": write_with_pandas,
    "folder": write_plan_folder,
    "report": write_report,
    "parquet": write_parquet,
    "graphml": write_graphml,
    "excel": write_workbook,
    "statements": write_statements,
}


def measure(name, verified):
    with tempfile.TemporaryDirectory() as scratch:
        _, seconds = timed(lambda: WRITERS[name](verified, Path(scratch)))
        size = sum(path.stat().st_size for path in Path(scratch).rglob("*") if path.is_file())
    return {"output": name, "seconds": round(seconds, 2), "MB": round(size / 1e6, 1)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--liabilities", type=int, default=100_000)
    parser.add_argument("--only", nargs="+", choices=WRITERS, default=list(WRITERS))
    arguments = parser.parse_args()
    ledger = random_ledger(arguments.liabilities // 5, arguments.liabilities)
    policy = Policy(gap=0.01)
    verified = verify(clear(ledger, policy), ledger, policy)
    print_table([measure(name, verified) for name in arguments.only])


if __name__ == "__main__":
    main()
