"""`clearing solve`: files to files, with no server."""

from pathlib import Path

from flows.cli.flags import (
    NO_INPUT_FLAGS,
    NO_OUTPUT_FLAGS,
    NO_POLICY_FLAGS,
    Files,
    InputFlags,
    OutputFlags,
    PolicyFlags,
    require_use_of_rates,
)
from flows.export import check_destination, export_plan
from flows.servers.dask import open_mapper
from flows.text.outstanding import Outstanding
from flows.text.progress import terminal_progress
from flows.text.summary import summary_text
from graphops.verify import verify
from optim.clearing import clear


def solve(
    liabilities: Files,
    /,
    *,
    out: Path,
    inputs: InputFlags = NO_INPUT_FLAGS,
    policy_flags: PolicyFlags = NO_POLICY_FLAGS,
    outputs: OutputFlags = NO_OUTPUT_FLAGS,
) -> None:
    """Plan from files to a folder. Starts no server.

    Args:
        liabilities: Who owes whom: files, a folder or a zip of them, or a list of sources.
        out: The folder for the plan.
    """
    policy = policy_flags.policy()
    require_use_of_rates(inputs, policy)
    options = check_destination(out, outputs.options(inputs.encoding), policy)
    export = inputs.reading(liabilities).export
    ledger = export.ledger
    outstanding = Outstanding(ledger.decimals, export.doubts, matching=export.matching)
    with open_mapper() as mapper:
        plan = clear(ledger, policy, progress=terminal_progress(), mapper=mapper)
    verified = verify(plan, ledger, policy)
    export_plan(verified, out, options, outstanding=outstanding)
    waiting = outstanding.with_stranded(verified).text()
    parts = (summary_text(verified.plan), waiting, f"The verified plan is in {out}")
    print(*filter(None, parts), sep="\n\n")
