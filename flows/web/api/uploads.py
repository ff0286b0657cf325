"""A party's own export, and its acceptance of the other side's figure, over the API."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel, Field, Json, PlainSerializer
from starlette.responses import Response

from flows.outcomes.uploads import Uploaded
from flows.service import uploads
from flows.text.web import answer_text
from flows.web.api.bodies import Name
from flows.web.api.call import MAY_WAIT, Speaker

router = APIRouter(tags=["changes"], responses=MAY_WAIT)
Exact = Annotated[Decimal, PlainSerializer(lambda amount: f"{amount:f}", return_type=str)]


class NewUpload(BaseModel):
    file: UploadFile
    party: Name
    side: Literal["payables", "receivables"]
    is_complete: bool = Field(False, description="It lists all that is open on that side.")
    options: Json[dict[str, Any]] | None = Field(None, description="Those of a `readings` entry.")
    preview: bool = Field(False, description="Only say what would change.")


class Reading(BaseModel):
    text: str
    options: dict[str, Any]


class UploadChange(BaseModel):
    what: str
    number: str
    counterparty: str
    before: Exact | None
    currency_before: str
    listed: Exact
    currency: str
    due_date: dt.date | None
    counts: bool = Field(description="If not, it waits until someone else agrees.")
    holds: bool


class Upload(BaseModel):
    """How the file was read. One with `problems` may have `readings` to choose from."""

    read_as: dict[str, str]
    notes: list[str]
    problems: list[str]
    readings: list[Reading]
    rows: int
    left_out: int
    totals: dict[str, Exact]
    changes: list[UploadChange]
    unchanged: int

    @classmethod
    def of(cls, done: Uploaded) -> Self:
        details = {
            "readings": [{"text": answer_text(x), "options": x.options} for x in done.answers],
            "changes": [change._asdict() for change in done.changes],
        }
        return cls.model_validate(vars(done) | details)


class Acceptance(BaseModel):
    number: str
    currency: str
    payable: Exact | None


@router.post("/uploads", response_model=Upload)
def upload(
    call: Speaker, form: Annotated[NewUpload, Form(media_type="multipart/form-data")]
) -> Any:
    """It speaks only for that party, and a change in its own favour waits for someone to agree."""
    request = uploads.UploadRequest(
        book=call.book,
        party=form.party,
        side=form.side,
        file_name=form.file.filename or "",
        content=form.file.file.read(),
        choices=form.options or {},
        is_complete=form.is_complete,
    )
    if form.preview:
        return Upload.of(uploads.preview_upload(call.caller, request))
    return call.change(uploads.upload, request, Upload.of)


@router.post("/exceptions/{id}/accept", response_model=Acceptance)
def accept(call: Speaker, id: str) -> Response:
    """Accept the other side's figure, if that is worse for the user's own party."""
    request = uploads.AcceptRequest(book=call.book, id=id)
    return call.change(uploads.accept, request, lambda done: Acceptance(**vars(done)))
