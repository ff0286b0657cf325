"""HTML pages that need no other file: templates, escaping and number formats."""

import base64
import datetime as dt
import hashlib
from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import BaseLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from graphops.messages import counted
from graphops.money import NO_CURRENCY, format_grouped, usual_decimals

_PACKAGE = "flows.report"
_SCALES = ((10**12, "tn"), (10**9, "bn"), (10**6, "m"), (10**3, "k"))


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def abbreviated(amount: float) -> str:
    """The amount in three digits, for an axis: `1.25m`."""
    scale, suffix = next((step for step in _SCALES if amount >= step[0]), (1, ""))
    return f"{float(f'{amount / scale:.3g}'):,g}{suffix}"


def percent(part: float, whole: float) -> str:
    """A percentage that is never rounded to 0% or 100%, which readers take for none and all."""
    if not whole or not part:
        return "0%"
    if part == whole:
        return "100%"
    share = 100 * part / whole
    if share < 0.1:
        return "<0.1%"
    return ">99.9%" if 99.9 < share <= 100 else f"{share:.1f}%"


def percent_at_most(share: float) -> str:
    """A percentage in two digits, rounded up so that a proven bound stays true."""
    return f"{Context(2, ROUND_CEILING).create_decimal(repr(share)).scaleb(2).normalize():f}%"


def amount(amount_minor: int, currency: str, decimals: Mapping[str, int]) -> Markup:
    """An amount with its currency, which never wraps."""
    places = decimals[currency] if currency in decimals else usual_decimals(currency)
    unit = "" if currency == NO_CURRENCY else Markup(" <small>{}</small>").format(currency)
    return Markup('<span class="amount">{}{}</span>').format(
        format_grouped(amount_minor, places), unit
    )


def day(date: dt.date) -> str:
    return f"{date:%a} {date.day} {date:%b %Y}"


@cache
def asset(name: str) -> Markup:
    return Markup((files(_PACKAGE) / "templates" / name).read_text("utf-8"))


def digest(script: str) -> str:
    """The script's hash, with which a content security policy allows it and no other."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


@cache
def _environment() -> Environment:
    return new_environment(PackageLoader(_PACKAGE))


def new_environment(loader: BaseLoader) -> Environment:
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    for function in (abbreviated, percent, percent_at_most, counted, day, digest):
        environment.filters[function.__name__] = function
    environment.filters.update(money=format_grouped)
    environment.globals.update(asset=asset, amount=amount)
    return environment
