import pytest

from graphops.errors import InputError
from graphops.policy import Policy
from graphops.shocks import Shocks
from graphops.validation import parse_model


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (Policy, {"lateness": 1}, "unknown key 'lateness'. Did you mean 'costs.lateness'?"),
        (
            Policy,
            {"costs": {"latenes": 1}},
            "costs: unknown key 'latenes'. Did you mean 'lateness'?",
        ),
        (Shocks, {"largst": 1}, "unknown key 'largst'. Did you mean 'largest'?"),
        (Shocks, {"time_weight": 1}, "unknown key 'time_weight'."),
    ],
)
def test_only_a_key_that_the_file_takes_is_suggested(model, values, message):
    with pytest.raises(InputError) as refused:
        parse_model(model, values, "file")
    assert str(refused.value) == f"file: {message}"
