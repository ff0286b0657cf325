"""Keeping long lists, such as 9,000 caps, out of flow parameters: Prefect allows only 512 KiB."""

import json
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from flows.service.job import book_policy
from flows.settings import load_settings
from graphops.errors import InputError
from graphops.policy import Policy, parse_policy

# About 500 entries. Sixteen such lists fit, and a form with more could not be read anyway.
_MOST_LIST_BYTES = 30_000


def split_long_lists(model: BaseModel) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the model as JSON with its long lists emptied, and their lengths by dotted key."""
    lengths = {}

    def shorten(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: shorten(f"{key}.{name}", inner) for name, inner in value.items()}
        if isinstance(value, list) and len(json.dumps(value)) > _MOST_LIST_BYTES:
            lengths[key] = len(value)
            return []
        return value

    values = model.model_dump(mode="json", exclude_none=True)
    return {name: shorten(name, value) for name, value in values.items()}, lengths


def abridged(model: BaseModel) -> dict[str, Any]:
    """The model as a parameter that is only shown. Long lists are counted instead of listed."""
    values, lengths = split_long_lists(model)
    return values | {"entries_not_shown": lengths} if lengths else values


def complete_policy(book: str, policy: Policy, keys: Sequence[str]) -> Policy:
    """Add to a form's policy the entries that the book's policy file has at these dotted keys."""
    if not keys:
        return policy
    values, in_file = policy.model_dump(), book_policy(load_settings().book(book)).model_dump()
    for key in set(keys):
        table, _, name = key.partition(".")
        entries = in_file[table].get(name) if isinstance(values.get(table), dict) else None
        if not isinstance(entries, tuple):
            raise InputError(f"{key!r} is not a list of a policy, such as set_off.caps.")
        values[table][name] = entries + values[table][name]
    return parse_policy(values)
