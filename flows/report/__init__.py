"""The report on a plan: one HTML file that works offline."""

from collections.abc import Hashable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from markupsafe import Markup

from flows.report.chart import liability_chart
from flows.report.currency_view import cash_use, currency_views
from flows.report.html import render
from flows.report.invoice_search import packed_invoices
from flows.report.net_view import net_view
from flows.report.network_picture import network_picture
from flows.report.payment_search import packed_schedule
from flows.report.shortfalls import shortfalls
from flows.text.obstacles import blocked_invoices, rule_remarks
from flows.text.outstanding import NOTHING_OUTSTANDING, Outstanding
from flows.text.summary import ledger_remarks, proof_text, timing_rows
from graphops.cycles import cycles_if_few
from graphops.plan import Plan
from graphops.verify import VerifiedPlan

REPORT_FILE = "report.html"


def report_html(
    verified: VerifiedPlan, title: str = "", outstanding: Outstanding = NOTHING_OUTSTANDING
) -> str:
    """The whole report as one page. `title` says which run it is."""
    context = _context(verified, title, outstanding) | {"invoices": packed_invoices(verified)}
    return render("report.html", title="Clearing plan", **context)


def report_body(verified: VerifiedPlan) -> Markup:
    """The report's sections, for a page that has its styles and its script."""
    context = _context(verified, "", NOTHING_OUTSTANDING) | {"is_in_app": True}
    return Markup(render("report_body.html", **context))


def _context(verified: VerifiedPlan, title: str, outstanding: Outstanding) -> dict[str, Any]:
    plan = verified.plan
    currencies = [
        {
            "view": view,
            "timing": timing_rows(view.summary, plan.policy),
            "proof": proof_text(view.summary, plan.policy),
            "remarks": ledger_remarks(view.summary),
            "cash": cash_use(view, plan),
            "chart": liability_chart(view.summary, plan.dates),
            "network": network_picture(view),
            "short": shortfalls(view),
            "schedule": packed_schedule(view, len(plan.payments)),
        }
        # Where currencies are converted, no party's cash belongs to one of them.
        for view in (() if plan.converts else currency_views(verified))
    ]
    changed = plan.policy.model_dump(mode="json", exclude_defaults=True)
    always = plan.policy.model_dump(mode="json", include={"periods", "compression", "objective"})
    return {
        "run": title,
        "dates": plan.dates,
        "invoices": None,
        "is_in_app": False,
        "invoice_count": len(plan.statement),
        "policy": plan.policy,
        "settings": list(_flattened(always | changed)),
        "currencies": currencies,
        "cycles": _cycles_by_currency(plan),
        "rules": {
            code: (rule_remarks(plan, code), list(blocked_invoices(plan, code)))
            for code in plan.currencies
        },
        "numbers": verified.ledger.numbers if plan.policy.is_discrete else {},
        "net": net_view(verified),
        "summaries": plan.currencies,
        "decimals": plan.decimals,
        "base": plan.netting.rates.base if plan.netting and plan.netting.rates else "",
        "outstanding": outstanding,
        "version": version("liability-clearing"),
    }


def write_report(
    verified: VerifiedPlan,
    folder: Path,
    title: str = "",
    outstanding: Outstanding = NOTHING_OUTSTANDING,
) -> None:
    (folder / REPORT_FILE).write_bytes(report_html(verified, title, outstanding).encode())


def _cycles_by_currency(plan: Plan) -> dict[Hashable, list[dict[Hashable, Any]]]:
    """Empty if they are too many to list."""
    cycles = cycles_if_few(plan)
    groups = () if cycles is None else cycles.groupby("currency")
    return {code: rows.to_dict("records") for code, rows in groups}


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[str]]]:
    """Each setting under its key in a policy file, with a line for each entry of a list."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, list(map(_line, value if isinstance(value, list) else [value]))


def _line(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {entry}" for key, entry in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)
