"""The HTTP API: the pages' use cases as JSON, for a user's token."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from flows.web.api import changes, closing, reading, releases, uploads
from flows.web.api.answers import Refusal
from flows.web.refusals import refuse, status_and_message
from flows.web.site import Site
from graphops.errors import ClearingError

_DESCRIPTION = """
Amounts are decimal strings. A list gives its `next` page's cursor, or null at its end. A POST that
is repeated with the same `Idempotency-Key` acts once, and gets the first answer again. While the
book is busy, a change is stored and answered with 202.
"""
_REFUSALS = {
    401: "The token is missing or unknown, or its user is disabled.",
    403: "The user's role or token does not allow this.",
    404: "There is no such item for this user.",
    409: "The item is no longer in a state for this.",
    422: "The request is faulty. Nothing was changed.",
    503: "The database does not answer.",
}


def create_api(site: Site) -> FastAPI:
    """FastAPI's own documentation pages are left out: they load scripts from another host."""
    api = FastAPI(
        title="liability-clearing",
        version=version("liability-clearing"),
        description=_DESCRIPTION.strip(),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.site = site
    for module in (reading, releases, changes, uploads, closing):
        api.include_router(
            module.router,
            prefix="/books/{book}",
            responses={code: {"model": Refusal, "description": x} for code, x in _REFUSALS.items()},
        )
    api.add_exception_handler(ClearingError, _refuse_use_case)
    api.add_exception_handler(RequestValidationError, _refuse_fields)
    api.add_exception_handler(HTTPException, refuse)
    api.add_exception_handler(Exception, refuse)
    return api


def _refuse_use_case(_: Request, error: Exception) -> Response:
    assert isinstance(error, ClearingError)
    status, message = status_and_message(error)
    return JSONResponse({"detail": message.strip(), "code": error.code}, status)


def _refuse_fields(_: Request, error: Exception) -> Response:
    """It names each faulty field, and does not repeat what was sent."""
    assert isinstance(error, RequestValidationError)
    faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
    detail = "; ".join(faults).encode(errors="replace").decode()
    return JSONResponse({"detail": detail, "code": "faulty-field"}, 422)
