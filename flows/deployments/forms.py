"""Parameter schemas as the Prefect UI shows them best."""

from collections.abc import Mapping
from typing import Any

Schema = dict[str, Any]


def plain_form(schema: Schema, choices: Mapping[str, list[str]]) -> Schema:
    """Title the parameters, and give each field one type, where the UI would offer tabs.

    `choices` turns the fields with these titles into drop-downs.
    """
    form: Schema = _plain(schema, choices)
    for name, field in form["properties"].items():
        field["title"] = name.replace("_", " ").capitalize()
    return form


def _plain(node: Any, choices: Mapping[str, list[str]]) -> Any:
    if not isinstance(node, dict):
        return node
    field = {key: _plain(value, choices) for key, value in node.items()}
    if "anyOf" in field:
        # An optional value is left empty, and a decimal is typed as text, which stays exact.
        kinds = [kind for kind in field.pop("anyOf") if kind.get("type") != "null"]
        field |= next((kind for kind in kinds if kind.get("type") == "string"), kinds[0])
    if isinstance(title := field.get("title"), str) and title in choices:
        field.get("items", field)["enum"] = choices[title]
    # The deployment's parameters fill the form, and a null would not fit the one type left.
    if field.get("default", "") is None or ("$ref" in field and "default" in field):
        del field["default"]
    return field
