"""What does not go together: the one table behind every such refusal, and behind the manual's."""

from collections.abc import Collection
from typing import NamedTuple, get_args

from graphops.errors import InputError
from graphops.policy import LINEAR_COSTS, Costs, Objective, Policy, SettlementMode, Solver


class Choice(NamedTuple):
    """A policy's key with its value, or a fact about the run. A sentence calls it by its `name`."""

    name: str
    setting: str = ""


def _objective(value: str) -> Choice:
    return Choice(f"the objective {value}", f'objective = "{value}"')


def _solver(value: str) -> Choice:
    return Choice(f"the solver {value}", f'solver = "{value}"')


def _settlement(value: str) -> Choice:
    return Choice(f"the settlement {value}", f'settlement.mode = "{value}"')


def cost(key: str) -> Choice:
    return Choice(f"the cost {key}", f"costs.{key}")


JOINT = Choice("joint set-off", 'compression = "joint"')
SQUARES = Choice("the set-off objective squares", 'set_off.objective = "squares"')
PRO_RATA = Choice("the rule pro_rata", "constraints.pro_rata")
BAILOUT = Choice("a bailout", "bailout.allowed")
WHOLE = Choice("whole invoices", "constraints.whole_invoices")
LEAST_TRANSFER = Choice("a least transfer", "constraints.min_transfer")
CUT_OFF = Choice("a cut-off", "constraints.due_by")
UNDATED_DUE = Choice("the rule undated_due", "constraints.undated_due")
ADMM, FIRST_ORDER = _solver("admm"), _solver("first-order")
FEWEST = _objective("fewest-liabilities"), _objective("fewest-entities")

PRICED_CREDIT = Choice("a price on credit that a party has")
TERMS = Choice("terms written in Python")
RATES = Choice("rates")
CONVERSION = Choice("converted currencies")
BY_CURRENCY = Choice("a party that nets by currency, with rates")
OVERDRAWN = Choice("a party that opens below its credit line")
SIMULATION = Choice("a simulation")
STRESS_TEST = Choice("a stress test")
RANKING_AFTER_SET_OFF = Choice("a ranking after set-off")
CASCADE = Choice("a plan's default cascade")

_NET = tuple(_settlement(mode) for mode in get_args(SettlementMode) if mode != "pairs")
_NOT_LIABILITY = tuple(_objective(each) for each in get_args(Objective) if each != "liability")
_CONVEX_COSTS = tuple(cost(key) for key in Costs.model_fields if key not in LINEAR_COSTS)
_BY_TRANSFER = LEAST_TRANSFER, cost("per_transfer")
_DISCRETE = WHOLE, *_BY_TRANSFER


def _solvers_but(*taken: str) -> tuple[Choice, ...]:
    general = ("auto", "first-order", "cvxpy")
    return tuple(_solver(each) for each in get_args(Solver) if each not in (*general, *taken))


class Refusal(NamedTuple):
    """None of `these` goes with any of `those`. The message may use the two that met."""

    these: tuple[Choice, ...]
    those: tuple[Choice, ...]
    message: str


REFUSALS = (
    Refusal(
        (JOINT,),
        # Pro-rata shares of what set-off leaves are not linear in the set-off.
        (*_NOT_LIABILITY, *_solvers_but(), SQUARES, PRO_RATA),
        'Joint set-off does not take {that.name}. Use compression = "optimal".',
    ),
    Refusal(
        _DISCRETE,
        (JOINT,),
        'With {this.setting}, set-off is fixed first. Use compression = "auto".',
    ),
    Refusal(
        _DISCRETE,
        (*_NOT_LIABILITY, *_solvers_but("none"), *_CONVEX_COSTS, PRO_RATA, BAILOUT, TERMS),
        "With {this.setting} a plan does not take {that.name}. Drop one of the two.",
    ),
    Refusal(
        _NET,
        _BY_TRANSFER,
        "Net settlement does not take {that.setting}, since its transfers are the parties' nets. "
        'Drop it, or use settlement.mode = "pairs".',
    ),
    Refusal(
        _NET,
        # These build on each pair paying by itself, from its debtor's opening cash.
        (*_NOT_LIABILITY, *_solvers_but("none"), PRO_RATA),
        'Net settlement does not take {that.name}. Use settlement.mode = "pairs".',
    ),
    Refusal(
        (_settlement("pairs"),),
        (RATES,),
        'Rates need settlement.mode = "centre" or "settle-up".',
    ),
    Refusal(
        (_settlement("settle-up"),),
        (BY_CURRENCY,),
        "{party} nets by currency, but with rates everyone settles up in the base currency. "
        'Use settlement.mode = "centre", or leave out the rates.',
    ),
    Refusal(
        (CONVERSION,),
        (JOINT,),
        "Set-off is within one currency, so it cannot be chosen with payments that are converted. "
        'Use compression = "auto".',
    ),
    Refusal(
        (CONVERSION,),
        (*_CONVEX_COSTS, cost("risk_weighted")),
        "policy: {that.setting} takes one currency. Drop it, or plan without rates.",
    ),
    Refusal(
        (CONVERSION,), (TERMS,), "Terms written in Python take one currency. Plan without rates."
    ),
    Refusal(
        (CONVERSION,),
        (CASCADE,),
        "The default cascade takes one currency at a time, and this plan converts them. Its "
        "waiting.csv says which invoices wait, and whose cash they wait for.",
    ),
    Refusal(
        (_solver("reweighted"),),
        (_objective("liability"), _objective("fastest")),
        "The solver reweighted needs the objective fewest-liabilities or fewest-entities.",
    ),
    Refusal(
        (_solver("none"), _solver("pro-rata"), ADMM),
        _NOT_LIABILITY,
        'With {this.setting} a plan takes only the objective liability. Use solver = "auto".',
    ),
    Refusal(
        (_solver("pro-rata"),),
        (BAILOUT,),
        'The solver pro-rata plans no bailout. Use solver = "auto".',
    ),
    Refusal(
        (ADMM,),
        (*_CONVEX_COSTS, PRICED_CREDIT, PRO_RATA, BAILOUT, TERMS),
        'The solver admm does not take {that.name}. Use solver = "auto".',
    ),
    Refusal(
        (FIRST_ORDER,),
        (TERMS,),
        'The first-order solver takes no terms written in Python. Use solver = "auto".',
    ),
    Refusal(
        FEWEST,
        (BAILOUT,),
        "With {this.setting} a plan takes no bailout, which would clear every liability. "
        "Drop bailout.allowed, and add the cash as outside flows.",
    ),
    Refusal(
        (SIMULATION, STRESS_TEST, RANKING_AFTER_SET_OFF),
        _NET,
        'Net settlement cannot be used in {this.name}. Use settlement.mode = "pairs".',
    ),
    Refusal(
        (SIMULATION,),
        (JOINT,),
        "A simulation sets off before it knows the future, so not jointly with the payments. "
        'Use compression = "optimal".',
    ),
    Refusal(
        (SIMULATION,),
        (*_NOT_LIABILITY, *_solvers_but(), BAILOUT),
        "A simulation does not take {that.setting}. It needs the objective 'liability', no "
        "bailout, and the solver auto, first-order or cvxpy.",
    ),
    Refusal(
        (SIMULATION,),
        (*_DISCRETE, CUT_OFF, UNDATED_DUE),
        "A simulation does not take {that.setting}. Drop it from the policy.",
    ),
    Refusal(
        (SIMULATION,),
        (OVERDRAWN,),
        "A simulation needs every party within its credit line, and {party} opens below it.",
    ),
)


def choices_of(policy: Policy) -> set[Choice]:
    switches = {
        JOINT: policy.compression == "joint",
        SQUARES: policy.set_off.objective == "squares",
        PRO_RATA: policy.constraints.pro_rata,
        BAILOUT: policy.bailout.allowed,
        WHOLE: policy.constraints.whole_invoices,
        LEAST_TRANSFER: bool(policy.constraints.min_transfer),
        CUT_OFF: policy.constraints.due_by is not None,
        UNDATED_DUE: policy.constraints.undated_due,
    }
    return {
        _objective(policy.objective),
        _solver(policy.solver),
        _settlement(policy.settlement.mode),
        *(cost(key) for key, weight in policy.costs if weight),
        *(choice for choice, is_on in switches.items() if is_on),
    }


def objection(choices: Collection[Choice], party: str = "") -> str:
    """Why these do not go together, or nothing. `party` is the one that a fact is about."""
    messages = (
        refusal.message.format(this=this, that=that, party=party)
        for refusal in REFUSALS
        for this in refusal.these
        for that in refusal.those
        if this in choices and that in choices
    )
    return next(messages, "")


def require_compatible(*given: Policy | Choice, party: str = "") -> None:
    choices = [choices_of(each) if isinstance(each, Policy) else {each} for each in given]
    if message := objection(set().union(*choices), party):
        raise InputError(message)


def takes_joint(policy: Policy) -> bool:
    """Whether set-off can be chosen together with this policy's payments."""
    return not objection({*choices_of(policy), JOINT})


def manual_table() -> str:
    """The table in Markdown, with one row for each set of choices that refuses something."""
    rows: dict[tuple[Choice, ...], list[Choice]] = {}
    for refusal in REFUSALS:
        rows.setdefault(refusal.these, []).extend(refusal.those)
    lines = [f"| {_listed(these)} | {_listed(those)} |" for these, those in rows.items()]
    return "\n".join(["| this | does not go with |", "|---|---|", *lines])


def _listed(choices: Collection[Choice]) -> str:
    """The choices, with the values of one key together."""
    values: dict[str, list[str]] = {}
    for choice in choices:
        key, _, value = choice.setting.partition(" = ")
        label = f"`{key}`" if key else choice.name
        label = "the convex costs" if choice in _CONVEX_COSTS else label
        values.setdefault(label, []).extend([value.replace('"', "`")] if value else [])
    return "; ".join(
        f"{label} = {', '.join(each)}" if each else label for label, each in values.items()
    )
