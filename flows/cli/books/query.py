"""`clearing query`."""

from typing import Annotated

from cyclopts import Parameter

from flows.service import query as querying
from flows.service.caller import connected
from flows.text.tables import Format, print_rows
from graphops.errors import InputError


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
        print_rows(querying.list_recipes(), format)
        return
    parameters = _parameters(param)
    # A mistyped recipe is refused before a server starts.
    querying.is_recipe(cypher)
    with connected() as caller:
        print_rows(querying.query(caller, book, cypher, parameters), format)


def _parameters(choices: tuple[str, ...]) -> dict[str, str]:
    parameters = {}
    for choice in choices:
        name, equals, value = choice.partition("=")
        if not equals or name in parameters:
            raise InputError(f"--param {choice!r}: give each name once, as in entity=Acme.")
        parameters[name] = value
    return parameters
