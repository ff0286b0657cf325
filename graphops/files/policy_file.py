"""Policies in TOML."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from graphops.errors import InputError
from graphops.policy import Policy, parse_policy


def read_policy(path: Path) -> Policy:
    return parse_policy(read_toml(path), str(path))


def read_toml(path: Path) -> dict[str, Any]:
    """Read a file of settings. Numbers with a point stay exact."""
    try:
        content = path.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(content.decode(encoding), parse_float=Decimal)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
