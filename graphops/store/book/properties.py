"""How the fields of a book's records become properties in the graph, and come back."""

import datetime as dt
from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_origin

import pandas as pd
import pyarrow as pa
from pydantic import TypeAdapter, ValidationError

from graphops.bookkeeping.records import Shares
from graphops.store.columnar import DATE, FLAG, INTEGER, NUMBER, TEXT, edited_error, require_type

REQUIRED = object()
_PLAIN = {str: TEXT, int: INTEGER, int | None: INTEGER, bool: FLAG, float: NUMBER}
_adapter = cache(TypeAdapter)
_date = cache(dt.date.fromisoformat)


class Field(NamedTuple):
    """A field of a record. Its default is left out of the graph, unless it is `always` written.

    Shares become two lists, `name` and `name_minor`, and other structures JSON.
    """

    name: str
    annotation: Any
    default: Any
    always: bool

    @property
    def kind(self) -> pa.DataType | None:
        if self.annotation in (dt.date, dt.date | None):
            return DATE
        if get_origin(self.annotation) is Literal and isinstance(get_args(self.annotation)[0], str):
            return TEXT
        return _PLAIN.get(self.annotation)

    @property
    def properties(self) -> list[str]:
        return [self.name, f"{self.name}_minor"] if self.annotation == Shares else [self.name]

    def reading(self) -> dict[str, str]:
        """Cypher for each of its properties, from the map `o`."""
        if self.kind == DATE:
            return {self.name: f"toString(o.{self.name})"}
        return {name: f"o.{name}" for name in self.properties}

    def writing(self) -> str:
        """Cypher for its properties in a map, from the lists of `as_parameters`."""
        if self.kind == DATE:
            return f"{self.name}: ${self.name}_dates[${self.name}[i]]"
        return ", ".join(f"{name}: ${name}[i]" for name in self.properties)

    def encode(self, values: Sequence[Any]) -> dict[str, Any]:
        """The columns of its properties."""
        default = REQUIRED if self.always else self.default
        if self.annotation == Shares:
            return {
                name: _objects([[share[place] for share in each] or None for each in values])
                for place, name in enumerate(self.properties)
            }
        if self.kind == DATE:
            return {self.name: pa.array(values, DATE).cast(pa.timestamp("s")).to_pandas()}
        if self.kind is None:
            dump = _adapter(self.annotation).dump_json
            values = [None if each == default else dump(each).decode() for each in values]
        elif default is not REQUIRED:
            values = [None if each == default else each for each in values]
        return {self.name: pd.arrays.ArrowExtensionArray(pa.array(values, self.kind or TEXT))}

    def decode(self, lists: dict[str, list[Any]]) -> list[Any]:
        """Its values, from the lists of its properties."""
        values, default = lists[self.name], self.default
        if self.annotation == Shares:
            both = zip(values, lists[self.properties[1]], strict=True)
            return [tuple(zip(ids, amounts, strict=True)) if ids else () for ids, amounts in both]
        if type(None) in get_args(self.annotation):
            default = None
        require_type(values, self.kind or TEXT, self.name, optional=default is not REQUIRED)
        if self.kind not in (DATE, None):
            return [default if each is None else each for each in values]
        parse = _date if self.kind == DATE else _adapter(self.annotation).validate_json
        try:
            return [default if each is None else parse(each) for each in values]
        except (ValueError, ValidationError):
            raise edited_error(f"a value of {self.name} cannot be read") from None


def fields_of(record: Any, always: Sequence[str] = ()) -> list[Field]:
    """The fields of a named tuple."""
    return [
        Field(name, annotation, record._field_defaults.get(name, REQUIRED), name in always)
        for name, annotation in record.__annotations__.items()
    ]


def _objects(values: list[Any]) -> "pd.Series[Any]":
    return pd.Series(values, dtype=object)
