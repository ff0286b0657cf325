"""Policies in TOML."""

import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from graphops.errors import InputError
from graphops.files.encoding import line_at, marked_encoding, read_bytes
from graphops.files.limits import MAX_SETTINGS_BYTES
from graphops.messages import printable
from graphops.policy import Policy, parse_policy

_COMMON_MISTAKES = {
    "[\xa0\u2000-\u200b\u202f\u3000]": "The line has a no-break or other special space. Retype it.",
    "[\u2018-\u201e]": "The line has curly quotation marks. Use straight ones.",
    "^```": "Remove the code fence.",
    r"=\s*-?[\d.]+,\d": "Write numbers as 1234.5, without commas.",
    r"=\s*(True|TRUE|False|FALSE)\b": "Write true and false in lower case.",
    r"=\s*\d+[./]\d+[./]\d+": "Write dates as YYYY-MM-DD.",
    r"=\s*(?!true|false)[A-Za-z]": "Put text in quotation marks.",
}


def read_policy(path: Path) -> Policy:
    return parse_policy(read_toml(path), printable(str(path)))


def read_toml(path: Path) -> dict[str, Any]:
    """Read a file of settings. Numbers with a point stay exact."""
    source = printable(str(path))
    content = read_bytes(path, MAX_SETTINGS_BYTES, source)
    try:
        text = re.sub("\r\n?", "\n", content.decode(marked_encoding(content) or "utf-8"))
    except UnicodeDecodeError as error:
        line = line_at(error.object, error.start)
        raise InputError(f"{source}, line {line}: not UTF-8. Save the file as UTF-8.") from None
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{source}: not valid TOML: {error}.{_advice(text, error)}") from None
    except RecursionError:
        raise InputError(f"{source}: not valid TOML: it is nested too deeply.") from None


def _advice(text: str, error: Exception) -> str:
    """Advice on the faulty line, which is not quoted because it may hold a secret."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    return next(
        (f" {advice}" for pattern, advice in _COMMON_MISTAKES.items() if re.search(pattern, line)),
        "",
    )
