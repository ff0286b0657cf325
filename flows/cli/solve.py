"""`clearing solve`: files to files, with no server."""

from pathlib import Path

from flows.cli.input_flags import NO_INPUT_FLAGS, InputFlags
from flows.cli.output_flags import NO_OUTPUT_FLAGS, OutputFlags
from flows.cli.policy_flags import NO_POLICY_FLAGS, PolicyFlags
from flows.export import check_destination, export_plan
from flows.servers.dask import mapper
from flows.text.progress import terminal_progress
from flows.text.summary import summary_text
from graphops.verify import verify
from optim.clearing import clear


def solve(
    liabilities: Path,
    /,
    *,
    out: Path,
    inputs: InputFlags = NO_INPUT_FLAGS,
    flags: PolicyFlags = NO_POLICY_FLAGS,
    outputs: OutputFlags = NO_OUTPUT_FLAGS,
) -> None:
    """Plan from files to a folder. Starts no server.

    Parameters
    ----------
    liabilities
        Who owes whom: debtor, creditor, amount.
    out
        The folder for the plan.
    """
    policy, options = flags.policy(), outputs.options()
    check_destination(out, options)
    ledger = inputs.read(liabilities)
    with mapper() as run:
        plan = clear(ledger, policy, progress=terminal_progress(), mapper=run)
    export_plan(verify(plan, ledger, policy), out, options)
    print(f"{summary_text(plan)}\n\nThe verified plan is in {out}")
