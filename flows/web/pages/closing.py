"""What a party takes to its accounts, and the centre's deals."""

import datetime as dt
import tempfile
from collections.abc import Callable
from pathlib import Path, PurePath

from starlette.datastructures import UploadFile
from starlette.responses import Response

from flows.outcomes.closing import AMOUNT_COLUMNS, PartyTables
from flows.service import closing
from flows.service.access import Right
from flows.service.caller import Caller
from flows.service.closing import ClosingRequest
from flows.service.deals import DealsRequest, deal_position, enter_deals, read_request
from flows.service.reverse import DEAL, ReverseRequest, reverse
from flows.service.views import view_of
from flows.text.closing import dealt_summary, surplus_text
from flows.text.web import WEB, reversal_lines
from flows.web.lists import Figure, page_of, sheet
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.bookkeeping.balances import AGES
from graphops.errors import InputError
from graphops.files.read.options import parse_options
from graphops.files.write.escaping import file_stems
from graphops.messages import printable

_MOST_PARTIES_OFFERED = 500
_LONGEST_FILE_NAME = 200


@get("/closing", Right.READ_OWN)
def closing_page(visit: Visit) -> Response:
    parties, request = view_of(visit.caller, visit.book).party_names, _request(visit)
    is_large = len(parties) > _MOST_PARTIES_OFFERED
    # All of a large book would keep the page waiting.
    must_choose = is_large and not request.party
    ageing = None if must_choose else closing.ageing_view(visit.caller, request)
    return visit.page(
        "closing.html",
        "Closing",
        listed=page_of(
            visit, ageing.rows if ageing else [], lambda row: [str(row["counterparty"])]
        ),
        basis=WEB.notes(ageing.notes if ageing else ()),
        is_busy=not (ageing or must_choose),
        parties=None if is_large else parties,
        must_choose=must_choose,
        ages=AGES,
    )


@get("/closing/postings.csv", Right.READ_OWN)
def postings_sheet(visit: Visit) -> Response:
    return _download(visit, "postings", closing.postings)


@get("/closing/advices.csv", Right.READ_OWN)
def advices_sheet(visit: Visit) -> Response:
    return _download(visit, "advices", closing.advices)


@get("/closing/balances.csv", Right.READ_OWN)
def balances_sheet(visit: Visit) -> Response:
    return _download(visit, "balances", closing.balances)


@get("/deals", Right.READ)
def deals_page(visit: Visit) -> Response:
    if view_of(visit.caller, visit.book).stamp.is_changing:
        return visit.page("deals.html", "Deals", position=None)
    position = deal_position(visit.caller, visit.book)
    listed = page_of(visit, position.deals, lambda deal: [deal.id])
    surplus = surplus_text(position)
    return visit.page("deals.html", "Deals", position=position, listed=listed, surplus=surplus)


@post("/deals", Right.CHANGE, again=deals_page, takes_files=True)
def upload_deals(visit: Visit) -> Response:
    if len(files := visit.files("file")) != 1:
        raise InputError("Choose one file.")
    reading = {name: visit.text(name) or "auto" for name in ("date_order", "decimal_mark")}
    request = deals_in(visit.caller, files[0], reading)
    done = visit.change(enter_deals, request)
    return visit.done("/deals", [dealt_summary(done), *WEB.notes(done.change.remarks())])


@post("/deals/reverse", Right.CHANGE, again=deals_page)
def reverse_deal(visit: Visit) -> Response:
    name, reason = DEAL + visit.text("id"), visit.text("reason")
    done = visit.change(reverse, ReverseRequest(book=visit.book, id=name, reason=reason))
    return visit.done("/deals", reversal_lines(done))


def deals_in(caller: Caller, upload: UploadFile, reading: dict[str, str]) -> DealsRequest:
    """The reader takes a path, which no message is to show."""
    name = printable(PurePath(str(upload.filename)).name[:_LONGEST_FILE_NAME])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "deals")
        path.write_bytes(upload.file.read())
        try:
            return read_request(caller, caller.book, path, name, parse_options(reading))
        except InputError as error:
            raise InputError(error.cause.replace(str(path), name)) from None


def _request(visit: Visit) -> ClosingRequest:
    try:
        day = dt.date.fromisoformat(visit.query("date")) if visit.query("date") else None
    except ValueError:
        raise InputError("Give the day as YYYY-MM-DD.") from None
    party, since = visit.query("party"), visit.query("since").strip()
    return ClosingRequest(book=visit.book, party=party, since=since, day=day)


def _download(
    visit: Visit, what: str, use_case: Callable[[Caller, ClosingRequest], PartyTables]
) -> Response:
    """One party's file is as the command writes it. That of several names the party first."""
    request = _request(visit)
    tables = use_case(visit.caller, request)
    name, columns = what, ("party", *tables.columns)
    if len(tables.rows) == 1 and (request.party or not visit.may("READ")):
        name, columns = f"{what}-{''.join(file_stems(tables.rows).values())}", tables.columns
    rows = (
        [Figure(row[column]) if column in AMOUNT_COLUMNS else row[column] for column in columns]
        for row in tables.together()
    )
    return sheet(f"{name}.csv", columns, rows)
