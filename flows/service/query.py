"""Reading a book with Cypher, or with a recipe."""

import re
from collections.abc import Mapping

import pandas as pd

from flows.service.access import Right, require
from flows.service.caller import Caller
from graphops.errors import InputError
from graphops.messages import did_you_mean
from graphops.store import run_query, run_recipe
from graphops.store.query import recipe_parameters, recipes


def query(
    caller: Caller, book: str | None, cypher: str, parameters: Mapping[str, object]
) -> pd.DataFrame:
    """Run read-only Cypher, or the recipe of that name. With no `book`, all books stand still."""
    name = book or caller.book
    require(caller, name, Right.READ)
    if is_recipe(cypher):
        return run_recipe(caller.store, cypher, name, parameters)
    return run_query(caller.store, cypher, {"book": name, **parameters}, book)


def is_recipe(cypher: str) -> bool:
    """A single word that names no recipe is refused, since it is no Cypher either."""
    if cypher in recipes():
        return True
    if not re.fullmatch(r"[\w-]*", cypher.strip()):
        return False
    if hint := did_you_mean(cypher, recipes()):
        raise InputError(f"There is no recipe {cypher!r}.{hint}")
    raise InputError(f"There is no recipe {cypher!r}.", "unknown-recipe")


def list_recipes() -> pd.DataFrame:
    rows = [
        (name, ", ".join(recipe_parameters(name)), cypher.splitlines()[0].removeprefix("// "))
        for name, cypher in recipes().items()
    ]
    return pd.DataFrame(rows, columns=["recipe", "parameters", "shows"])
