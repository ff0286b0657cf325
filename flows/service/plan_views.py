"""A plan for people: its report for the treasury, and for each party its own statement."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from markupsafe import Markup

from flows.report import report_body
from flows.report.party_entries import PartyStatement, PlanTerms, party_statements
from flows.service.access import Right
from flows.service.caller import Caller
from flows.service.views import View, view_of
from graphops.bookkeeping.party_names import Names
from graphops.errors import NotFoundError
from graphops.store import Run, find_run, latest_run, list_runs, rebuild_plan
from graphops.store.book.overview import runs_acted_on
from graphops.store.book.reading import read_modes
from graphops.verify import VerifiedPlan

_Made = TypeVar("_Made")
_PLANS_KEPT = 4
_plans: OrderedDict[tuple[str, str], tuple[threading.Lock, dict[str, Any]]] = OrderedDict()
_plans_lock = threading.Lock()


@dataclass(frozen=True)
class Statement:
    """One party's part of a plan, with an entry for each of its currencies."""

    run: Run
    party: str
    terms: PlanTerms
    currencies: Sequence[PartyStatement]


def plan_report(caller: Caller, book: str, run_id: str = "") -> tuple[Run, Markup] | None:
    """The run, by default the latest, with its report. None if the book has no plan yet."""
    view = view_of(caller, book, Right.READ)
    run = _run(view, run_id) if run_id else latest_run(view.store, book)
    return (run, _from_plan(view, run, "report", report_body)) if run else None


def runs_with_statements(caller: Caller, book: str) -> list[Run]:
    """The latest plan, and the earlier ones of which something was released, the newest first."""
    return _statement_runs(view_of(caller, book))


def statement_of(caller: Caller, book: str, run_id: str, party: str) -> Statement:
    view = view_of(caller, book)
    run = next((each for each in _statement_runs(view) if each.id == run_id), None)
    if not (run and view.shows(party)):
        raise NotFoundError("There is no such statement.")
    return statement_in(view, run, party)


def statement_in(view: View, run: Run, party: str) -> Statement:
    terms, statements = _from_plan(view, run, "statements", _statements)
    # The plan may know the party by an earlier name.
    names = Names.of(read_modes(view.store, view.name))
    if party not in statements:
        party = next((name for name in statements if names.party(name) == party), party)
    return Statement(run, party, terms, statements.get(party, []))


def _statement_runs(view: View) -> list[Run]:
    acted_on = view.part("runs acted on", lambda: runs_acted_on(view.store, view.name))
    runs = list_runs(view.store, view.name)
    return [x for x in runs if x.status == "published" and (x.latest or x.id in acted_on)]


def _statements(verified: VerifiedPlan) -> tuple[PlanTerms, dict[str, list[PartyStatement]]]:
    return PlanTerms.of(verified.plan), party_statements(verified)


def _run(view: View, run_id: str) -> Run:
    run = find_run(view.store, run_id)
    if not run or run.book != view.name:
        raise NotFoundError("There is no such plan.")
    return run


def _from_plan(view: View, run: Run, name: str, make: Callable[[VerifiedPlan], _Made]) -> _Made:
    """A published plan never changes, so what is made of the last few is kept."""
    key = view.name, run.id
    with _plans_lock:
        lock, made = _plans.setdefault(key, (threading.Lock(), {}))
        _plans.move_to_end(key)
        if len(_plans) > _PLANS_KEPT:
            _plans.popitem(last=False)
    with lock:
        if name not in made:
            made[name] = make(rebuild_plan(view.store, run))
        return cast(_Made, made[name])
