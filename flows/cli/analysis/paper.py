"""`clearing paper`: regenerate the experiments of Barratt and Boyd's paper."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import pandas as pd

from flows.paper.experiments import EXPERIMENTS
from flows.text.tables import text_table
from graphops.errors import InputError
from graphops.files.write.csv_writer import write_csv
from graphops.files.write.folder import check_folder, replacing_plan

_KIND = "paper"
_TABLE = "paper-values.csv"


def paper(*, out: Path, section: Literal["6.1", "6.2", "6.3", "7.5"] | None = None) -> None:
    """Run the paper's experiments, draw their figures, and put its values beside ours.

    Args:
        out: The folder for the figures and the table.
        section: Run only the experiments of this section.
    """
    if find_spec("matplotlib") is None:
        raise InputError("The figures need matplotlib. Install liability-clearing[figures].")
    from flows.paper.figures import draw

    chosen = {
        f"paper-{number}-{run.__name__.replace('_', '-')}.png": (number, run)
        for number, run in EXPERIMENTS
        if section in (None, number)
    }
    check_folder(out, [_TABLE, *chosen], _KIND)
    rows = []
    with replacing_plan(out, _KIND) as draft:
        for file, (number, run) in chosen.items():
            name = run.__name__.replace("_", " ")
            print(f"Section {number}: {name}", file=sys.stderr, flush=True)
            experiment = run()
            draw(experiment, number, draft / file)
            label = {"section": number, "experiment": experiment.title}
            rows += [label | value._asdict() for value in experiment.values]
        write_csv(pd.DataFrame(rows), draft / _TABLE)
    print(*text_table(rows, text_columns=3), sep="\n")
    print(f"\nThe figures and this table are in {out}")
