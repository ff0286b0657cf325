"""What the user may say about how files are read."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from graphops.errors import InputError
from graphops.files.limits import MAX_DECIMALS
from graphops.files.read.currency_signs import currency_code
from graphops.files.read.headers import ROLES
from graphops.messages import did_you_mean
from graphops.validation import faults_of

DecimalMark = Literal["auto", "point", "comma"]
DateOrder = Literal["auto", "dmy", "mdy", "ymd"]
MatrixRows = Literal["auto", "debtors", "creditors"]

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(BaseModel):
    """How to read a file that could be read in several ways. Empty or `auto` lets it decide."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, str] = Field(
        default_factory=dict,
        title="Columns",
        description="A header or a position from 1 for each role; empty to leave the role unread.",
    )
    currency: str = Field("", title="Currency of rows that name none")
    decimals: int | None = Field(None, ge=0, le=MAX_DECIMALS, title="Decimals of every currency")
    round: bool = Field(False, title="Round finer amounts")
    decimal_mark: DecimalMark = Field("auto", title="Decimal mark")
    date_order: DateOrder = Field("auto", title="Date order")
    matrix_rows: MatrixRows = Field("auto", title="The rows of a matrix")
    sheet: str = Field("", title="Sheet")
    delimiter: str = Field("", title="Delimiter")
    encoding: str = Field("", title="Encoding")
    as_of: dt.date | None = Field(None, title="Day up to which the files include every payment")
    sum_lines: bool = Field(False, title="Add up the rows of one invoice")
    known_decimals: dict[str, int] = Field(
        default_factory=dict, title="Decimals of the currencies that the book holds"
    )

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        for role in columns:
            if role not in ROLES:
                hint = did_you_mean(role, ROLES) or f" The roles are {', '.join(ROLES)}."
                raise ValueError(f"unknown role {role!r}.{hint}")
        return columns

    @field_validator("currency")
    @classmethod
    def _a_code(cls, currency: str) -> str:
        return currency_code(currency)

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str) -> str:
        delimiter = _DELIMITER_WORDS.get(delimiter.lower(), delimiter)
        if len(delimiter) > 1 or not delimiter.isascii() or delimiter in ('"', "\n", "\r", "\0"):
            raise ValueError("give one ASCII character, 'tab' or 'space'.")
        return delimiter

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f"{encoding!r} is unknown. Give one such as cp1252.") from None
        return encoding


NO_OPTIONS = ReadOptions()


def parse_options(values: Mapping[str, Any]) -> ReadOptions:
    """Validate options, with a message that names the faulty flag."""
    try:
        return ReadOptions.model_validate(values)
    except ValidationError as error:
        key, cause = faults_of(error)[0]
        flag = key.partition(".")[0].replace("_", "-").replace("columns", "column")
        raise InputError(f"--{flag}: {cause}") from None
