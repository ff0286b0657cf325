"""What a user's program can rely on, as lines of text that each state one fact.

The released version's lines are in `stored/interface.txt`. A later version may only add lines.
"""

import csv
import inspect
import io
import json
import re
from xml.etree import ElementTree

import openpyxl
import pyarrow.parquet

from flows import api
from tests.release.commands import FIRST_FILES, INPUTS, clearing

_MODELS = ("Policy", "Shocks", "ReadOptions", "ExportOptions")
_ERRORS = ("ClearingError", "InputError", "InfeasibleError", "VerificationError")
_TABLES = ("statement", "payments", "injections", "positions")
# These classes have other members too, but only these were documented.
_TRAJECTORY = """payments liabilities cash injections pairs entities by_debtor by_creditor periods
    time_weights network"""
_NETWORK = "currency unit edge_count entity_count"
_TERM = "cost constraints tolerance_minor degree reads_cash"
_SUMMARY = """decimals status solver objective lower_bound gap gross_minor set_off_minor paid_minor
    remaining_minor injected_minor non_cleared paid_by_period_minor liability_by_period_minor
    baseline_by_period_minor"""


def python_facts():
    for name in api.__all__:
        yield f"python name {name}"
        if inspect.isfunction(getattr(api, name)) or name == "Outlook":
            yield from _signature(name)
    for name in _ERRORS:
        error = getattr(api, name)
        yield from (f"python {name} is a {base.__name__}" for base in error.__mro__[1:-2])
        yield f"python {name} exits with {error.exit_code}"
    for name in _MODELS:
        schema = getattr(api, name).model_json_schema()
        yield from _keys(f"python {name}", schema, schema.get("$defs", {}))
    yield from _results()


def command_facts(*command):
    """The commands, flags and choices that `--help` lists. It needs a wide terminal."""
    name = " ".join(["clearing", *command])
    for line in clearing(*command, "--help").splitlines():
        if flags := re.match(r"│[ *]*((?:--[\w-]+,? ?)+)", line):
            for flag in re.findall(r"--[\w-]+", flags[1]):
                yield f"command {name} {flag}"
                if choices := re.search(r"\[choices: (.*?)]", line):
                    yield from (f"command {name} {flag} {c}" for c in choices[1].split(", "))
        elif subcommand := re.match(r"│ ([a-z][a-z-]*) ", line):
            yield f"command {name} {subcommand[1]}"
            yield from command_facts(*command, subcommand[1])


def output_facts(folder):
    """The files, columns and keys that the commands write. They run in the inputs' folder."""
    planning = (*FIRST_FILES, "--policy", "policy.toml", "--start-date", "2027-03-24")
    extras = ("--statements", "--excel", "--parquet", "--graphml", "--accounts", "accounts.csv")
    clearing("solve", *planning, "--out", folder, *extras)
    clearing("stress", *planning, "--largest", "1", "--out", folder)
    for path in folder.rglob("[!.]*"):
        name = path.relative_to(folder).as_posix()
        # Which payer has a bank file on which day depends on the plan.
        if path.is_file() and path.suffix != ".xml":
            yield f"output {name}"
            yield from _content(f"output {name}", path)
    why = clearing("why", *planning, "--format", "csv")
    yield from _columns("output of why", next(csv.reader(io.StringIO(why))))
    for recipe in json.loads(clearing("query", "--format", "json")):
        yield f"output of query lists {recipe['recipe']}"


def _signature(name):
    parameters = inspect.signature(getattr(api, name)).parameters.values()
    required = [each.name for each in parameters if each.default is each.empty]
    yield f"python {name} requires {', '.join(required)}"
    for position, parameter in enumerate(parameters, 1):
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"python {name} takes {parameter.name}"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"python {name} takes {parameter.name} as argument {position}"


def _keys(path, schema, definitions):
    if reference := schema.get("$ref"):
        schema = definitions[reference.rpartition("/")[2]]
    yield from (f"{path} may be {choice}" for choice in schema.get("enum", ()))
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _keys(f"{path}.{key}", inner, definitions)
    for inner in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
        yield from _keys(path, inner, definitions)


def _results():
    trajectories = []

    class Watching(api.Term):
        def constraints(self, plan):
            trajectories.append(plan)
            return []

    ledger = api.read(INPUTS / "invoices.csv", INPUTS / "cash.csv")
    policy = api.Policy(periods=2, start_date="2027-03-24", compression="optimal")
    plan = api.solve(ledger, policy=policy, terms=[Watching()])
    stress = api.stress_test(ledger, api.Shocks(largest=1), policy)
    yield from _members("Term", Watching(), _TERM)
    yield from _members("Trajectory", trajectories[0], _TRAJECTORY)
    yield from _members("Trajectory.network", trajectories[0].network, _NETWORK)
    yield from _members("VerifiedPlan.plan", plan.plan, "dates settlement_times")
    yield from _members("VerifiedPlan.currencies[code]", plan.currencies["EUR"], _SUMMARY)
    for table in _TABLES:
        yield from _columns(f"python VerifiedPlan.{table}", getattr(plan, table))
    for table in ("scenarios", "defaults", "ranking"):
        yield from (f"python stress_test().{table} has {c}" for c in getattr(stress, table))
    yield from (f"python explain_plan() has {column}" for column in api.explain_plan(plan))


def _members(name, value, members):
    return (f"python {name}.{member}" for member in members.split() if hasattr(value, member))


def _columns(name, columns):
    """A program may read a table by position, so a new column goes at the end."""
    return (f"{name} column {number} is {column}" for number, column in enumerate(columns, 1))


def _content(name, path):
    if path.suffix == ".csv":
        yield from _columns(name, next(csv.reader(path.read_text("utf-8-sig").splitlines())))
    elif path.suffix == ".parquet":
        fields = pyarrow.parquet.read_schema(path)
        yield from (f"{name} has {field.name} as {field.type}" for field in fields)
    elif path.suffix == ".json":
        summary = json.loads(path.read_text("utf-8"))
        yield from (f"{name} has {key}" for key in summary)
        for key, value in summary["currencies"]["EUR"].items():
            yield f"{name} has currencies.EUR.{key} as {type(value).__name__}"
    elif path.suffix == ".xlsx":
        for sheet in openpyxl.load_workbook(path):
            yield from (f"{name} sheet {sheet.title} has {cell.value}" for cell in sheet[1])
    elif path.suffix == ".graphml":
        for key in ElementTree.parse(path).findall("{*}key"):
            yield f"{name} {key.get('for')} has {key.get('attr.name')} as {key.get('attr.type')}"
