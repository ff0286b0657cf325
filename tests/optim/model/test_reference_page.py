"""docs/reference/policy.md and examples/ say what the product does."""

import itertools
import re
import tomllib
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest

from graphops.combinations import REFUSALS, manual_table, objection
from graphops.errors import InfeasibleError
from graphops.files.policy_file import read_policy
from graphops.policy import Policy
from graphops.validation import StrictModel
from graphops.verify import verify
from optim.clearing import clear
from tests.optim.model.planning import paid, summary_of
from tests.support.builders import MONDAY, ledger_of

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/reference/policy.md").read_text(encoding="utf-8")
# Each TOML example, with the message that follows it if it is infeasible.
EXAMPLES = re.findall(r"```toml\n(.*?)```(?:\s*```text\n(.*?)\n```)?", PAGE, re.DOTALL)


def page_ledger():
    debts, cash = [], {}
    row = r"^\| (\w+) \| (\w+) \| ([\d,.]+) \| (?:period (\d) )?\| (?:([\d,.]+) )?\|$"
    for debtor, creditor, amount, due, balance in re.findall(row, PAGE, re.MULTILINE):
        date = pd.Timestamp(MONDAY) + pd.Timedelta(days=int(due) - 1) if due else pd.NaT
        debts.append((debtor, creditor, int(re.sub(r"\D", "", amount)), {"due_date": date}))
        if balance:
            cash[debtor] = int(re.sub(r"\D", "", balance))
    return ledger_of(debts, cash)


def run(path):
    ledger, policy = page_ledger(), read_policy(path).model_copy(update={"start_date": MONDAY})
    return summary_of(verify(clear(ledger, policy), ledger, policy).plan)


def keys_of(section, prefix=""):
    """Each key, with the keys of its entries when it is a list."""
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, StrictModel):
            yield from keys_of(field.annotation, f"{name}.")
        else:
            entry = next(iter(get_args(field.annotation)), None)
            yield prefix + name, list(getattr(entry, "model_fields", ()))


@pytest.mark.parametrize(("key", "entry_keys"), list(keys_of(Policy)))
def test_every_key_has_a_row_and_an_example(key, entry_keys):
    (row,) = re.findall(rf"^\| `{re.escape(key)}` \| [^|]+ \| [^|]+ \|[\d., ]+\|$", PAGE, re.M)
    assert all(f"`{entry_key}`" in row for entry_key in entry_keys)
    section, _, name = key.rpartition(".")
    files = [tomllib.loads(text) for text, _ in EXAMPLES]
    assert any(name in (file.get(section, {}) if section else file) for file in files)


@pytest.mark.parametrize(("text", "message"), EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_on_the_page_runs(text, message, tmp_path):
    path = tmp_path / "policy.toml"
    path.write_text(text)
    if message:
        with pytest.raises(InfeasibleError) as caught:
            run(path)
        assert str(caught.value) == message
    else:
        assert run(path).paid_minor > 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.stem)
def test_an_example_file_runs(path):
    summary = run(path)
    assert summary.remaining_minor == 0
    assert summary.gap < 1e-3


def test_the_python_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {"ledger": page_ledger(), "policy": Policy(), "__name__": "example"}
    exec(code, names)
    plan = names["verified"].plan
    assert max(summary_of(plan).paid_by_period_minor) == 50_000
    assert paid(plan, "Mill", "Farm")[0] + paid(plan, "Cafe", "Farm")[0] == 50_000


def test_the_table_of_refusals_is_the_products():
    assert manual_table() in PAGE


def test_every_refusal_has_a_message_that_names_no_flag():
    for refusal in REFUSALS:
        for choices in itertools.product(refusal.these, refusal.those):
            assert re.fullmatch(r"[^{}]+\.", message := objection(choices, "A"))
            assert "--" not in message
