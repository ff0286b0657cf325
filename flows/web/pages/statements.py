"""A party's statements, present and past."""

from starlette.responses import Response

from flows.report.statements import statement_context, statement_page, statement_sheet
from flows.service.access import Right, own_parties
from flows.service.plan_views import Statement, runs_with_statements, statement_of
from flows.web.lists import attachment, page_of
from flows.web.routes import get
from flows.web.visit import Visit
from graphops.files.write.escaping import file_stems

_MOST_INVOICES = 50


@get("/statements", Right.READ_OWN)
def statements_page(visit: Visit) -> Response:
    runs = page_of(visit, runs_with_statements(visit.caller, visit.book), lambda run: ())
    parties = sorted(own_parties(visit.caller) or filter(None, [visit.query("party")]))
    return visit.page("statements.html", "Statements", listed=runs, parties=parties)


@get("/statements/one", Right.READ_OWN)
def one_statement(visit: Visit) -> Response:
    found = _statement(visit)
    return visit.page(
        "party_statement.html",
        f"Statement of {found.party}",
        run=found.run,
        party=found.party,
        most_invoices=_MOST_INVOICES,
        **statement_context(found.terms, found.party, found.currencies),
    )


@get("/statements/one.csv", Right.READ_OWN)
def statement_as_sheet(visit: Visit) -> Response:
    found = _statement(visit)
    content = statement_sheet(found.terms, found.currencies)
    return attachment(f"{_stem(found)}.csv", content, "text/csv")


@get("/statements/one.html", Right.READ_OWN)
def statement_as_file(visit: Visit) -> Response:
    found = _statement(visit)
    page = statement_page(found.terms, found.party, found.currencies, f"Book {visit.book}")
    return attachment(f"{_stem(found)}.html", page.encode(), "text/html")


def _statement(visit: Visit) -> Statement:
    return statement_of(visit.caller, visit.book, visit.query("run"), visit.query("party"))


def _stem(statement: Statement) -> str:
    return f"{statement.run.dates[0]}-{file_stems([statement.party])[statement.party]}"
