"""The plan with its pictures, and planning now."""

from starlette.responses import Response

from flows.service.access import Right
from flows.service.plan_views import plan_report
from flows.web.routes import get, post
from flows.web.visit import Visit


@get("/plan", Right.READ)
def plan_page(visit: Visit) -> Response:
    run, report = plan_report(visit.caller, visit.book, visit.query("run")) or (None, "")
    inputs = visit.site.settings.book(visit.book).configured_inputs()
    return visit.page("plan.html", "Plan", run=run, report=report, has_files=bool(inputs))


@post("/plan", Right.CHANGE, again=plan_page)
def plan_now(visit: Visit) -> Response:
    is_new = visit.site.planner.start(visit.caller, reads_files=bool(visit.typed("files")))
    return visit.done("/plan/progress", [] if is_new else ["The book is being planned already."])


@get("/plan/progress", Right.READ)
def progress_page(visit: Visit) -> Response:
    return visit.page("planning.html", "Plan now", planning=visit.site.planner.runs.get(visit.book))
