"""`clearing why`: who must default, whom that brings down, and where cash would help."""

from flows.cli.flags import (
    NO_INPUT_FLAGS,
    NO_POLICY_FLAGS,
    Count,
    Files,
    InputFlags,
    PolicyFlags,
    print_note,
)
from flows.servers.dask import open_mapper
from flows.settings import DEFAULT_BOOK
from flows.text.progress import terminal_progress
from flows.text.summary import CASH_ASSUMED
from flows.text.tables import TextOrRows, print_rows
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
    liabilities: Files = (),
    /,
    *,
    book: str | None = None,
    run: str | None = None,
    entity: str | None = None,
    cash_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
    top: Count = 10,
    format: TextOrRows = "text",
    inputs: InputFlags = NO_INPUT_FLAGS,
    policy_flags: PolicyFlags = NO_POLICY_FLAGS,
) -> None:
    """Say who must default, whom that brings down, and where more cash would help most.

    Args:
        liabilities: Plan these files, with no server. Without one, a stored plan is explained.
        book: The book whose latest plan is explained (default).
        run: Explain this run instead of the latest.
        entity: Tell the story of one party.
        cash_recovery: The part of a defaulter's cash that reaches its creditors (Rogers and
            Veraart's alpha).
        receipt_recovery: The part of a defaulter's receipts that reaches its creditors (their
            beta).
        top: How many parties each list shows.
        format: csv and json give every party's figures.
    """
    require_recoveries(cash_recovery, receipt_recovery)
    if liabilities and (book or run):
        raise InputError("Give either a file or a stored plan, not both.")
    if liabilities:
        policy = policy_flags.policy()
        verified = _plan_anyway(inputs.read(liabilities), policy)
    elif (inputs, policy_flags) != (NO_INPUT_FLAGS, NO_POLICY_FLAGS):
        raise InputError("A stored plan has its own ledger and policy. These flags need a file.")
    else:
        verified = _stored_plan(book or DEFAULT_BOOK, run or "latest")
    table = explain_plan(verified, cash_recovery, receipt_recovery)
    decimals = {code: summary.decimals for code, summary in verified.currencies.items()}
    if verified.ledger.cash_assumed:
        print_note(CASH_ASSUMED)
    if format != "text":
        print_rows(as_text(rows_of(table, entity) if entity else table, decimals), format)
    elif entity:
        print(entity_text(table, decimals, entity))
    else:
        print(overview_text(table, decimals, top))


def _plan_anyway(ledger: Ledger, policy: Policy) -> VerifiedPlan:
    """Plan the ledger. If the policy cannot be met, say so and plan without its constraints."""
    with open_mapper() as mapper:
        try:
            plan = clear(ledger, policy, progress=terminal_progress(), mapper=mapper)
        except InfeasibleError as error:
            if (policy.objective, policy.constraints) == ("liability", Constraints()):
                raise
            print_note(f"{error}\nThe answers are for the least liability without those rules.")
            plain = {"objective": "liability", "solver": "auto", "constraints": Constraints()}
            return _plan_anyway(ledger, policy.model_copy(update=plain))
    return verify(plan, ledger, policy)


def _stored_plan(book: str, run: str) -> VerifiedPlan:
    from flows.service.caller import connected
    from flows.service.names import named_run
    from flows.service.runs import stored_plan

    with connected() as caller:
        return stored_plan(caller, named_run(caller, book, run, any_book=True))
