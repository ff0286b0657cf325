"""`clearing verify`: an auditor's replay of an exported plan, with no database."""

from pathlib import Path

from flows.cli.flags import NO_INPUT_FLAGS, Files, InputFlags, print_note
from flows.text.summary import summary_text
from graphops.files.audit import read_exported_plan
from graphops.messages import printable, some


def verify(plan: Path, liabilities: Files, /, *, inputs: InputFlags = NO_INPUT_FLAGS) -> None:
    """Replay an exported plan against its inputs. Starts no server.

    Args:
        plan: The plan's folder.
        liabilities: The liabilities that were planned. Give the other inputs and input flags of
            that run too.
    """
    exported = read_exported_plan(plan, inputs.options())
    verified = exported.verify(inputs.read(liabilities, exported.plan.decimals))
    for names, change in ((exported.changed, "changed"), (exported.missing, "removed")):
        if names:
            print_note(f"{change} since the export: {some(map(printable, names), len(names))}.")
    print(summary_text(verified.plan))
    print(
        "\nThe plan holds: its tables, dates and totals follow from the inputs, under policy.toml."
        "\nThe baseline is the planner's, as is each claim above that is the solver's word."
    )
