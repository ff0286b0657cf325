"""`clearing query`."""

import re
from typing import Annotated

import pandas as pd
from cyclopts import Parameter

from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.tables import Format, print_rows
from graphops.errors import InputError
from graphops.messages import did_you_mean
from graphops.store import run_query, run_recipe
from graphops.store.query import recipe_parameters, recipes


def query(
    cypher: str | None = None,
    /,
    *,
    param: Annotated[tuple[str, ...], Parameter(negative=(), show_default=False)] = (),
    book: str | None = None,
    format: Format = "table",
) -> None:
    """Run read-only Cypher or a named recipe. With neither, list the recipes.

    Args:
        cypher: A query, or the name of a recipe.
        param: NAME=VALUE, which the query reads as the text $NAME.
        book: The book that recipes read, and the value of $book (default).
        format: How the rows are printed.
    """
    if cypher is None:
        print_rows(_recipe_list(), format)
        return
    parameters = _parameters(param)
    is_recipe = cypher in recipes()
    if not is_recipe and re.fullmatch(r"[\w-]*", cypher.strip()):
        hint = did_you_mean(cypher, recipes()) or " `clearing query` lists them."
        raise InputError(f"There is no recipe {cypher!r}.{hint}")
    with open_store(load_settings()) as store:
        if is_recipe:
            rows = run_recipe(store, cypher, book or DEFAULT_BOOK, parameters)
        else:
            rows = run_query(store, cypher, {"book": book or DEFAULT_BOOK} | parameters, book)
    print_rows(rows, format)


def _parameters(choices: tuple[str, ...]) -> dict[str, str]:
    parameters = {}
    for choice in choices:
        name, equals, value = choice.partition("=")
        if not equals or name in parameters:
            raise InputError(f"--param {choice!r}: give each name once, as in entity=Acme.")
        parameters[name] = value
    return parameters


def _recipe_list() -> pd.DataFrame:
    rows = [
        (name, ", ".join(recipe_parameters(name)), cypher.splitlines()[0].removeprefix("// "))
        for name, cypher in recipes().items()
    ]
    return pd.DataFrame(rows, columns=["recipe", "parameters", "shows"])
