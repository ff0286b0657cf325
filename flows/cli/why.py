"""`clearing why`: who must default, whom that brings down, and where cash would help."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from flows.cli.input_flags import NO_INPUT_FLAGS, InputFlags, print_note
from flows.cli.policy_flags import NO_POLICY_FLAGS, PolicyFlags
from flows.cli.tables import print_rows
from flows.servers.dask import mapper
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.progress import terminal_progress
from flows.text.why import entity_text, overview_text, rows_of
from graphops.errors import InfeasibleError, InputError
from graphops.files.write.plan_tables import as_text
from graphops.ledger import Ledger
from graphops.policy import Constraints, Policy
from graphops.verify import VerifiedPlan, verify
from optim.analysis.default_cascade import require_recoveries
from optim.analysis.explain import explain_plan
from optim.clearing import clear


def why(
    liabilities: Path | None = None,
    /,
    *,
    book: str | None = None,
    run: str | None = None,
    entity: str | None = None,
    cash_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
    top: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 10,
    format: Literal["text", "csv", "json"] = "text",
    inputs: InputFlags = NO_INPUT_FLAGS,
    flags: PolicyFlags = NO_POLICY_FLAGS,
) -> None:
    """Say who must default, whom that brings down, and where more cash would help most.

    Parameters
    ----------
    liabilities
        Plan this file, with no server. Without one, a stored plan is explained.
    book
        The book whose latest plan is explained (default).
    run
        Explain this run instead of the latest.
    entity
        Tell the story of one party.
    cash_recovery
        The part of a defaulter's cash that reaches its creditors (Rogers and Veraart's alpha).
    receipt_recovery
        The part of a defaulter's receipts that reaches its creditors (their beta).
    top
        How many parties each list shows.
    format
        csv and json give every party's figures.
    """
    require_recoveries(cash_recovery, receipt_recovery)
    if liabilities and (book or run):
        raise InputError("Give either a file or a stored plan, not both.")
    if liabilities:
        policy = flags.policy()
        verified = _planned(inputs.read(liabilities), policy)
    elif (inputs, flags) != (NO_INPUT_FLAGS, NO_POLICY_FLAGS):
        raise InputError("A stored plan has its own ledger and policy. These flags need a file.")
    else:
        verified = _stored(book or DEFAULT_BOOK, run or "latest")
    table, decimals = (
        explain_plan(verified, cash_recovery, receipt_recovery),
        verified.plan.decimals,
    )
    if verified.ledger.cash_assumed:
        print_note("No cash was given, so each net debtor is taken to bring its net debt.")
    if format != "text":
        print_rows(as_text(rows_of(table, entity) if entity else table, decimals), format)
    elif entity:
        print(entity_text(table, decimals, entity))
    else:
        print(overview_text(table, decimals, top))


def _planned(ledger: Ledger, policy: Policy) -> VerifiedPlan:
    """A policy that cannot be met is just when one asks why, so it is no reason to stop."""
    with mapper() as run:
        try:
            plan = clear(ledger, policy, progress=terminal_progress(), mapper=run)
        except InfeasibleError as error:
            if (policy.objective, policy.constraints) == ("liability", Constraints()):
                raise
            print_note(f"{error}\nThe answers are for the least liability without those rules.")
            plain = policy.model_copy(update={"objective": "liability", "solver": "auto"})
            return _planned(ledger, plain.model_copy(update={"constraints": Constraints()}))
    return verify(plan, ledger, policy)


def _stored(book: str, run: str) -> VerifiedPlan:
    from flows.servers.neo4j import open_store
    from graphops.store import get_run, rebuild_plan

    with open_store(load_settings()) as store:
        return rebuild_plan(store, get_run(store, run, book))
