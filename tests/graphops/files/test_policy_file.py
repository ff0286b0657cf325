from decimal import Decimal

import pytest

from graphops.errors import InputError
from graphops.files.policy_file import read_policy

POLICY = '# Nightly\nperiods = 3\n[[constraints.min_cash]]\nentity = "Müller"\namount = 0.1\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_policy_reads_the_same_however_it_is_saved(tmp_path, encoding, line_end):
    path = tmp_path / "policy.toml"
    path.write_bytes(POLICY.replace("\n", line_end).encode(encoding))
    policy = read_policy(path)
    (minimum,) = policy.constraints.min_cash
    assert (policy.periods, minimum.entity, minimum.amount) == (3, "Müller", Decimal("0.1"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (POLICY.encode("cp1252"), "line 4: not UTF-8"),
        ("periods =\xa03".encode(), "no-break"),
        ("solver = “auto”".encode(), "curly quotation marks"),
        (b"solver = auto", "Put text in quotation marks"),
        (b"gap = 0,01", "without commas"),
        (b"[bailout]\nallowed = True", "lower case"),
        (b"start_date = 03/04/2030", "YYYY-MM-DD"),
        (b"perods = 3", "Did you mean 'periods'"),
        pytest.param(b"a = " + b"[" * 5000, "nested too deeply", id="nested"),
    ],
)
def test_slips_are_named(tmp_path, content, cause):
    path = tmp_path / "policy.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"policy.toml.*{cause}"):
        read_policy(path)
