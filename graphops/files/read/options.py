"""What the user may say about how files are read."""

import datetime as dt
import math
import re
import shlex
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from graphops.errors import InputError
from graphops.files.limits import MAX_DECIMALS
from graphops.files.read.currency_signs import currency_code
from graphops.files.read.headers import ROLES
from graphops.messages import did_you_mean, printable
from graphops.money import MAX_TOTAL_MINOR, iso_decimals
from graphops.validation import faults_of

DecimalMark = Literal["auto", "point", "comma"]
DateOrder = Literal["auto", "dmy", "mdy", "ymd"]
MatrixRows = Literal["auto", "debtors", "creditors"]
Side = Literal["auto", "payables", "receivables", "signed"]
InvoiceSign = Literal["auto", "positive", "negative"]
Match = Literal["agreed", "payables", "receivables"]

_MEANINGS = (
    *("open", "paid", "void", "hold", "invoice", "credit", "payment", "debit"),
    *("payables", "receivables"),
)
_FLAG_NAMES = {"columns": "column", "meanings": "meaning"}
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Condition(NamedTuple):
    """One --where: keep the rows that have one of the `values` under `header`, or drop them."""

    header: str
    values: frozenset[str]
    keeps: bool

    @classmethod
    def of(cls, text: str) -> Self:
        parts = re.fullmatch("(.+?)(!?)=(.*)", text)
        if not parts:
            raise ValueError(f"{text!r} is not HEADER=VALUE or HEADER!=VALUE.")
        # The whole text counts too, since a value may hold a comma.
        values = (unicodedata.normalize("NFC", value) for value in (parts[3], *parts[3].split(",")))
        return cls(parts[1].strip(), frozenset(v.strip().casefold() for v in values), not parts[2])


class TypedAmount(NamedTuple):
    """One --expect-total or --tolerance. The currency is empty if none was named."""

    amount: Decimal
    currency: str

    @classmethod
    def of(cls, text: str) -> Self:
        parts = re.fullmatch(r"(-?(?:\d{1,24}|\d{1,3}(?:,\d{3})+(?=\.))(?:\.\d+)?)(?::(.+))?", text)
        if not parts:
            raise ValueError(f"{text!r} is not AMOUNT or AMOUNT:CURRENCY, as in 1200.50:EUR.")
        try:
            return cls(Decimal(parts[1].replace(",", "")), currency_code(parts[2] or ""))
        except ValueError as error:
            raise ValueError(f"{parts[2]!r} {error}") from None


class TableOptions(BaseModel):
    """How to read a file that could be read in several ways. Empty or `auto` lets it decide."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, str] = Field(
        default_factory=dict,
        title="Columns",
        description="A header or a position from 1 for each role; empty to leave the role unread.",
    )
    currency: str = Field("", title="Currency of rows that name none")
    round: bool = Field(False, title="Round finer amounts")
    decimal_mark: DecimalMark = Field("auto", title="Decimal mark")
    date_order: DateOrder = Field("auto", title="Date order")
    matrix_rows: MatrixRows = Field("auto", title="The rows of a matrix")
    sheet: str = Field("", title="Sheet")
    delimiter: str = Field("", title="Delimiter")
    encoding: str = Field("", title="Encoding")
    as_of: dt.date | None = Field(None, title="Day up to which the files include every payment")
    sum_lines: bool = Field(False, title="Add up the rows of one invoice")
    owner: str = Field("", title="The company whose export this is")
    side: Side = Field("auto", title="The side that it lists")
    invoice_sign: InvoiceSign = Field("auto", title="The sign of its invoices")
    where: tuple[str, ...] = Field((), title="Rows to keep, as HEADER=VALUE or HEADER!=VALUE")
    meanings: dict[str, str] = Field(default_factory=dict, title="Meanings of unknown words")
    skip_repeats: bool = Field(False, title="Count rows with one number and amount once")
    ignore_totals: bool = Field(False, title="Read a file whose own total differs from its rows")
    skip_diagonal: bool = Field(False, title="Skip the diagonal of a matrix")
    parties: Path | None = Field(None, title="File of the parties and their aliases")

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """These options with others on top. Columns, meanings and conditions are added."""
        return self.model_copy(update=joined_choices(dict(self), changes))

    @field_validator("where")
    @classmethod
    def _conditions(cls, where: tuple[str, ...]) -> tuple[str, ...]:
        for text in where:
            Condition.of(text)
        return where

    @field_validator("meanings")
    @classmethod
    def _words(cls, meanings: dict[str, str]) -> dict[str, str]:
        if "" in meanings:
            raise ValueError("give a word and its meaning, as in Released=open.")
        return {word: _meaning(meaning) for word, meaning in meanings.items()}

    @field_validator("owner")
    @classmethod
    def _a_name(cls, owner: str) -> str:
        return unicodedata.normalize("NFC", owner).strip()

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


class ReadOptions(TableOptions):
    """How to read files: the options that each source may set, and those that bind them all."""

    decimals: int | None = Field(None, ge=0, le=MAX_DECIMALS, title="Decimals of every currency")
    match: Match = Field("agreed", title="Whose word counts where both sides report")
    rates: Path | None = Field(None, title="File of exchange rates, for net settlement")
    known_decimals: dict[str, int] = Field(
        default_factory=dict, title="Decimals of the currencies that the book holds"
    )
    expect_total: tuple[str, ...] = Field((), title="Control totals, as AMOUNT or AMOUNT:CURRENCY")
    expect_rows: int | None = Field(None, ge=0, title="The number of rows of liabilities")

    tolerance: tuple[str, ...] = Field((), title="Differences that need nobody are smaller than")

    @field_validator("expect_total", "tolerance", mode="before")
    @classmethod
    def _amounts(cls, given: object) -> tuple[str, ...]:
        totals = tuple(map(str, given if isinstance(given, list | tuple) else [given]))
        for text in totals:
            TypedAmount.of(text)
        return totals

    @field_validator("tolerance")
    @classmethod
    def _one_for_each_currency(cls, tolerance: tuple[str, ...]) -> tuple[str, ...]:
        limits = [TypedAmount.of(text) for text in tolerance]
        if any(limit.amount < 0 for limit in limits):
            raise ValueError("a tolerance cannot be negative.")
        if len({limit.currency for limit in limits}) < len(limits):
            raise ValueError("give one amount for each currency, and one for all the others.")
        return tolerance

    def tolerance_minor(self, decimals: Mapping[str, int]) -> dict[str, int]:
        """By currency, the smallest difference between two sides that needs a person."""
        limits = {code: amount for amount, code in map(TypedAmount.of, self.tolerance)}
        return {
            code: min(math.ceil(limits.get(code, limits.get("", 0)) * 10**places), MAX_TOTAL_MINOR)
            for code, places in decimals.items()
        }


def _meaning(text: str) -> str:
    if text.lower() in _MEANINGS:
        return text.lower()
    if iso_decimals(text.upper()) is None:
        raise ValueError(
            f"{text!r} is not a currency's ISO code, nor one of {', '.join(_MEANINGS)}."
        )
    return text.upper()


def joined_choices(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Options with others on top. Columns, meanings and conditions are added."""
    joined = {**first, **second}
    for name in first.keys() & second.keys() & {"columns", "meanings"}:
        joined[name] = first[name] | second[name]
    if "where" in joined:
        joined["where"] = (*first.get("where", ()), *second.get("where", ()))
    return joined


NO_OPTIONS = ReadOptions()


def parse_options(values: Mapping[str, Any]) -> ReadOptions:
    """Validate options, with a message that names the faulty flag."""
    try:
        return ReadOptions.model_validate(values)
    except ValidationError as error:
        key, cause = faults_of(error)[0]
        raise InputError(f"{_flag(key.partition('.')[0])}: {cause}") from None


def as_flags(options: Mapping[str, Any]) -> str:
    """Options as they are typed in a shell."""
    words = []
    for name, value in options.items():
        if isinstance(value, Mapping):
            value = tuple(f"{key}={entry}" for key, entry in value.items())
        for entry in value if isinstance(value, tuple) else (value,):
            words += [_flag(name)] if entry is True else [_flag(name), printable(_typed(entry))]
    return " ".join(words)


def _typed(entry: str) -> str:
    return entry if re.fullmatch(r"[\w=.,/-]+", entry) else shlex.quote(entry)


def _flag(option: str) -> str:
    return "--" + _FLAG_NAMES.get(option, option).replace("_", "-")
