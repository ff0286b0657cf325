"""One call of the API: whose token it has, and making its change only once."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from flows.outcomes.uploads import Pending
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.pending import without_waiting
from flows.service.release_log import catch_up
from flows.web.api.answers import PendingChange
from flows.web.site import Site
from flows.web.state import digest
from graphops.errors import AccessError, InputError

_Request = TypeVar("_Request")
_Outcome = TypeVar("_Outcome")
_bearer = HTTPBearer(auto_error=False, description="From `clearing users token NAME`.")

MAY_WAIT: dict[int | str, dict[str, Any]] = {
    202: {"model": PendingChange, "description": "The book is busy, so the change is stored."}
}


@dataclass(frozen=True)
class Call:
    site: Site
    caller: Caller
    path: str
    idempotency_key: str

    @property
    def book(self) -> str:
        return self.caller.book

    def change(
        self,
        use_case: Callable[[Caller, _Request], _Outcome],
        request: _Request,
        present: Callable[[_Outcome], BaseModel],
        status: int = 200,
    ) -> Response:
        """Make the change, or store it if the book is busy."""

        def act() -> tuple[int, BaseModel]:
            outcome = without_waiting(self.caller, use_case, request)
            if isinstance(outcome, Pending):
                return 202, PendingChange.of(outcome)
            return status, present(outcome)

        return self.once(request, act)

    def once(self, request: object, act: Callable[[], tuple[int, BaseModel]]) -> Response:
        """A refusal is not remembered, so a call that was refused may be sent again."""
        # An upload's content is in no `repr`.
        sent, key = digest(self.path, request, getattr(request, "content", b"")), self.site.key

        def answer() -> str:
            status, body = act()
            # The answer may hold an invitation's link.
            return key.seal("answer", json.dumps([sent, status, body.model_dump(mode="json")]))

        if self.idempotency_key:
            claim = digest("api", self.book, self.caller.name, self.idempotency_key)
            sealed = self.site.state.once(claim, answer)[0]
        else:
            sealed = answer()
        first, status, body = json.loads(key.unseal("answer", sealed) or "[null, 0, null]")
        if first != sent:
            raise InputError("That Idempotency-Key was used for another request.")
        return JSONResponse(body, status)


def needing(right: Right) -> Any:
    """The dependency that gives a route its `Call`. The service checks each item again."""

    def call(
        request: Request,
        book: str,
        credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    ) -> Call:
        site: Site = request.app.state.site
        if not credentials:
            raise _unknown("Send a user's token, as Authorization: Bearer TOKEN.")
        try:
            caller = Caller(site.store, site.settings, "").with_token(credentials.credentials)
            # A backup may be older than the user's disabling.
            catch_up(caller, caller.book)
            require(caller, caller.book, Right.READ_OWN)
        except AccessError as error:
            raise _unknown(error.cause) from None
        require(caller, book, right)
        return Call(site, caller, request.scope["path"], "")

    def change(
        checked: Annotated[Call, Depends(call)],
        idempotency_key: Annotated[str, Header(max_length=255)] = "",
    ) -> Call:
        return Call(checked.site, checked.caller, checked.path, idempotency_key)

    return Depends(call if right in (Right.READ, Right.READ_OWN) else change)


def _unknown(cause: str) -> HTTPException:
    return HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})


Anyone = Annotated[Call, needing(Right.READ_OWN)]
Staff = Annotated[Call, needing(Right.READ)]
Speaker = Annotated[Call, needing(Right.SPEAK)]
Treasurer = Annotated[Call, needing(Right.CHANGE)]
Approver = Annotated[Call, needing(Right.APPROVE)]
