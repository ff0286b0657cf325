"""Users' text, made safe for spreadsheets, XML and file names."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import pandas as pd

# Spreadsheets for East Asia take the full-width signs for formulas too.
FORMULA = "\\s*[-=+@\uff0d\uff1d\uff0b\uff20]"

# A spreadsheet that splits lines at semicolons or tabs starts a cell there too, despite quotes.
_CELL_WITH_FORMULA = re.compile(f'(^|[;\t\r\n])("*{FORMULA})')
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_MAX_SLUG_BYTES = 80
_SHORT_DIGEST = 8


def inert_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return _CELL_WITH_FORMULA.sub(r"\1'\2", text)


def inert_column(texts: "pd.Series[str]") -> "pd.Series[str]":
    """`inert_text` for a whole column."""
    return texts.str.replace(_CELL_WITH_FORMULA.pattern, r"\1'\2", regex=True)


def inert_table(table: pd.DataFrame, texts: Iterable[str]) -> pd.DataFrame:
    """`inert_text` for the columns that hold users' text. A negative amount must stay a number."""
    return table.assign(**{name: inert_column(table[name].astype("str")) for name in texts})


def xml_characters(text: str) -> str:
    """Replace the control characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub("\ufffd", text)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """Give each name a file name of its own, on file systems that ignore letter case too.

    A stem is the name's letters and digits plus a digest of the exact name, so a party keeps its
    file name from night to night, whoever else is in the ledger.
    """
    digests = {name: hashlib.sha256(name.encode()).hexdigest() for name in names}
    stems = {name: f"{_slug(name)}-{digest[:_SHORT_DIGEST]}" for name, digest in digests.items()}
    uses = Counter(map(_folded, stems.values()))
    return {
        name: stem if uses[_folded(stem)] == 1 else stem + digests[name][_SHORT_DIGEST:]
        for name, stem in stems.items()
    }


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFC", name)
    words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters).split()
    slug = "-".join(words).encode()[:_MAX_SLUG_BYTES].decode(errors="ignore")
    return slug.rstrip("-") or "unnamed"


def _folded(stem: str) -> str:
    return unicodedata.normalize("NFKD", stem).casefold()
