"""The application: every page, the files that they load, and the answers to what has no page."""

import pkgutil
from importlib import import_module

from fastapi import FastAPI
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from flows.web import pages
from flows.web.api import create_api
from flows.web.guards import Guards
from flows.web.refusals import refuse
from flows.web.rendering import MEDIA_TYPES, static_files
from flows.web.routes import ROUTES
from flows.web.site import Site


def create_app(site: Site) -> Guards:
    for module in pkgutil.iter_modules(pages.__path__):
        import_module(f"{pages.__name__}.{module.name}")
    # FastAPI's own documentation pages load scripts from another host.
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.site = site
    for route in ROUTES:
        app.add_route(route.path, route.answer, [route.method], include_in_schema=False)
    app.add_route("/static/{name}", _static_file, ["GET"], include_in_schema=False)
    app.mount("/api", create_api(site))
    app.add_exception_handler(HTTPException, refuse)
    app.add_exception_handler(Exception, refuse)
    return Guards(app, site)


async def _static_file(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in static_files():
        raise HTTPException(404)
    kept = {"Cache-Control": "public, max-age=31536000, immutable"}
    return Response(static_files()[name], 200, kept, MEDIA_TYPES[name.rpartition(".")[2]])
