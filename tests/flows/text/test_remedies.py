import ast
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from string import Formatter

import pytest

from flows.cli import app
from flows.text.front_ends import COMMAND_LINE, FORM, PYTHON
from flows.text.remedies import REMEDIES, UNDECIDED
from graphops.errors import InputError
from graphops.messages import Note

ROOT = Path(__file__).parents[3]
BELOW_THE_FRONT_ENDS = ("graphops", "optim", "flows/service", "flows/outcomes")
COMMAND = re.compile(rf"`clearing\b|\bclearing ({'|'.join(name for name in app)}) (--|[A-Z]{{2}})")
FLAG = re.compile(r"(?<![\w-])--[a-z]")


@cache
def texts_and_calls_of(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.Constant | ast.Call)]


def nodes_in(*packages):
    for package in packages:
        for path in (ROOT / package).rglob("*.py"):
            name = path.relative_to(ROOT).as_posix()
            yield from ((name, node) for node in texts_and_calls_of(path))


def texts_in(*packages):
    for path, node in nodes_in(*packages):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield path, node.value


def constants(node):
    if isinstance(node, ast.IfExp):
        return constants(node.body) + constants(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and node.value else []


def codes_in_use():
    """Each code that an error, a note or a remedy is made with, and the facts of each such call."""
    found = defaultdict(list)
    for _, call in nodes_in("graphops", "optim", "flows"):
        if not isinstance(call, ast.Call):
            continue
        name = getattr(call.func, "attr", getattr(call.func, "id", ""))
        facts = {each.arg for each in call.keywords}
        given = [each.value for each in call.keywords if each.arg == "code"]
        if name == "remedy":
            given = call.args[:1]
        elif name in ("note", "Note") or re.fullmatch(r"(?!OS)[A-Z]\w*Error", name):
            given = call.args[1:2]
        elif name != "problems_error":
            continue
        if name == "Note" and call.args[2:]:
            facts = {key.value for key in getattr(call.args[2], "keys", ())}
        for code in (code for node in given for code in constants(node)):
            if re.fullmatch("[a-z-]+", str(code)):
                found[code].append(facts)
    return found


def test_nothing_below_the_front_ends_names_a_command():
    assert [each for each in texts_in(*BELOW_THE_FRONT_ENDS) if COMMAND.search(each[1])] == []


def test_only_the_file_reader_names_flags():
    reader = ("graphops/files/read/", "graphops/files/encoding.py")
    texts = texts_in(*BELOW_THE_FRONT_ENDS)
    assert [x for x in texts if FLAG.search(x[1]) and not x[0].startswith(reader)] == []


def test_each_code_has_a_remedy_and_gives_the_facts_that_it_needs():
    used = codes_in_use()
    assert used.keys() == {*REMEDIES, UNDECIDED}
    for code, remedy in REMEDIES.items():
        needed = {name for _, name, _, _ in Formatter().parse(remedy) if name}
        assert all(needed <= facts for facts in used[code]), code


@pytest.mark.parametrize("code", REMEDIES)
def test_no_remedy_shows_a_python_user_a_command_or_a_flag(code):
    facts = {name: "x" for _, name, _, _ in Formatter().parse(REMEDIES[code]) if name}
    remedy = PYTHON.remedy(code, **facts)
    assert not COMMAND.search(remedy) and not FLAG.search(remedy)


@pytest.mark.parametrize(
    ("front_end", "spelled"),
    [
        (COMMAND_LINE, "`clearing confirm --r{0} --period N --allow-superseded`"),
        (PYTHON, "`book.confirm('--r{0}', period=N, allow_superseded=True)`"),
        (FORM, 'the deployment `confirm` (--r{0}, "Period": N, "Allow superseded")'),
    ],
)
def test_each_front_end_spells_the_remedy_and_leaves_the_facts_alone(front_end, spelled):
    worded = front_end.note(Note("Withdrawn.", "drafts-withdrawn", {"run": "--r{0}"}))
    assert worded.startswith(f"Withdrawn. If one has been sent, book it with {spelled} and plan")


def test_an_error_gets_its_remedy_once_and_keeps_its_code():
    with pytest.raises(InputError) as raised, PYTHON.wording_errors(), PYTHON.wording_errors():
        raise InputError("No plan yet.", "no-plan")
    assert (str(raised.value), raised.value.code) == (
        "No plan yet. `book.run()` makes one.",
        "no-plan",
    )
