"""The forms of the Prefect UI, made by simplifying a flow's JSON schema of parameters."""

from collections.abc import Mapping
from typing import Any

Schema = dict[str, Any]


def plain_form(schema: Schema, choices: Mapping[str, list[str]]) -> Schema:
    """Give each parameter a title, and each field one type: the UI shows a union as tabs.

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
    # The deployment's parameters fill the form. A default of null would not fit the field's type.
    if "default" in field and (field["default"] is None or "$ref" in field):
        del field["default"]
    return field
