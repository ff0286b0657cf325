"""The app's templates, and the files that its pages load."""

import datetime as dt
import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup

from flows.report.html import amount, asset, new_environment
from flows.text.requests import account_text
from flows.text.web import (
    SIDE_NAMES,
    WEB,
    event_text,
    event_title,
    exception_title,
    left_to_pay,
    reason_text,
    without_flags,
    words,
)
from graphops.bookkeeping.exceptions import DISPUTE_REASONS
from graphops.bookkeeping.records import ExceptionRecord
from graphops.messages import counted
from graphops.money import to_minor

MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def link(path: str, /, **query: object) -> str:
    """The path with those parameters that have a value."""
    given = urlencode({name: value for name, value in query.items() if value})
    return f"{path}?{given}" if given else path


def moment(at: str | dt.datetime) -> str:
    time = (dt.datetime.fromisoformat(at) if isinstance(at, str) else at).astimezone(dt.UTC)
    return f"{time.day} {time:%b %Y, %H:%M} UTC"


def _age(at: str) -> str:
    if not at:
        return ""
    days = (dt.datetime.now(dt.UTC) - dt.datetime.fromisoformat(at)).days
    return counted(days, "day") if days > 0 else "new"


def _stated(figure: Decimal, currency: str) -> Markup:
    """An amount with as many decimals as it was given with."""
    places = max(-int(figure.as_tuple().exponent), 0)
    return amount(to_minor(figure, places, "An amount"), currency, {currency: places})


def _sums(payments: Iterable[Any]) -> Counter[str]:
    amounts: Counter[str] = Counter()
    for payment in payments:
        amounts[payment.currency] += payment.amount_minor
    return amounts


def _pays(records: Iterable[ExceptionRecord], decision: str, decimals: Mapping[str, int]) -> Markup:
    """What the decision leaves to pay on all of them. Empty unless that is known for each."""
    totals: defaultdict[str, Decimal] = defaultdict(Decimal)
    for record in records:
        if not (left := left_to_pay(record, decision, decimals)):
            return Markup()
        totals[left[1]] += left[0]
    return Markup(" and ").join(_stated(totals[code], code) for code in sorted(totals))


@cache
def static_files() -> dict[str, str]:
    """Each file's content, by its name. The pages start from the report's look."""
    own = {path.name: path.read_text("utf-8") for path in (files("flows.web") / "static").iterdir()}
    styles = "\n".join([str(asset("page.css")), str(asset("figures.css")), own["app.css"]])
    return own | {"app.css": styles, "report.js": str(asset("report.js"))}


@cache
def _static(name: str) -> str:
    """The address changes with the content, so a browser may keep the file."""
    return f"/static/{name}?{hashlib.sha256(static_files()[name].encode()).hexdigest()[:10]}"


@cache
def _environment() -> Environment:
    loaders = [PackageLoader("flows.web"), PackageLoader("flows.report")]
    environment = new_environment(ChoiceLoader(loaders))
    environment.globals.update(
        static=_static,
        link=link,
        stated=_stated,
        sums=_sums,
        pays=_pays,
        notes=WEB.notes,
        account_text=account_text,
        words=words,
        event_text=event_text,
        reason_text=reason_text,
        event_title=event_title,
        exception_title=exception_title,
        side_names=SIDE_NAMES,
        dispute_reasons=DISPUTE_REASONS,
    )
    environment.filters.update(moment=moment, age=_age, twice=lambda value: (value, value))
    environment.filters.update(without_flags=without_flags)
    return environment
