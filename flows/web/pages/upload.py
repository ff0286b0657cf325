"""A party's upload of its own export: the form, what it would change, and making it count."""

import hashlib
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.responses import Response

from flows.service.access import Right, own_parties
from flows.service.uploads import UploadRequest, preview_upload, upload
from flows.text.web import answer_text, upload_lines
from flows.web.routes import get, post
from flows.web.state import digest
from flows.web.visit import Visit
from graphops.errors import AccessError, InputError
from graphops.files.read.options import joined_choices

_SECONDS_KEPT = 3600
_MOST_CHANGES_SHOWN = 200


@get("/upload", Right.SPEAK)
def upload_page(visit: Visit) -> Response:
    return visit.page("upload.html", "Upload your export", parties=_parties(visit))


@post("/upload", Right.SPEAK, again=upload_page, takes_files=True)
def preview(visit: Visit) -> Response:
    """A new file, or the last one again with the answer to a question. Nothing counts yet."""
    _parties(visit)
    if files := visit.files("file"):
        name, content = str(files[0].filename), files[0].file.read()
    elif visit.typed("checksum"):
        name, content = visit.typed("file_name"), _kept_file(visit)
    else:
        raise InputError("Choose a file.")
    request = _request(visit, name, content)
    shown = preview_upload(visit.caller, request)
    _keep_file(visit, content)
    answers = [
        (json.dumps(joined_choices(request.choices, answer.options)), answer_text(answer))
        for answer in shown.answers
    ]
    kept = {
        "party": request.party,
        "side": request.side,
        "complete": "yes" * request.is_complete,
        "file_name": request.name,
        "checksum": hashlib.sha256(content).hexdigest(),
    }
    return visit.page(
        "upload_preview.html",
        "Check your upload",
        shown=shown,
        changes=shown.changes[:_MOST_CHANGES_SHOWN],
        answers=answers,
        kept=kept,
        choices=json.dumps(request.choices),
    )


@post("/upload/confirm", Right.SPEAK, again=upload_page)
def confirm_upload(visit: Visit) -> Response:
    _parties(visit)
    request = _request(visit, visit.typed("file_name"), _kept_file(visit))
    lines = upload_lines(visit.change(upload, request))
    _path(visit).unlink(missing_ok=True)
    return visit.done("/exceptions", lines)


def _parties(visit: Visit) -> list[str]:
    if not (parties := own_parties(visit.caller)):
        raise AccessError("Only a party's user uploads its export.")
    return sorted(parties)


def _request(visit: Visit, name: str, content: bytes) -> UploadRequest:
    try:
        choices: Any = json.loads(visit.typed("choices") or "{}")
    except (ValueError, RecursionError):
        choices = None
    if not isinstance(choices, dict):
        raise InputError("That choice is not one of the page's. Upload the file again.")
    if currency := visit.text("currency"):
        choices["currency"] = currency
    return UploadRequest(
        book=visit.book,
        party=visit.typed("party") or _parties(visit)[0],
        side=visit.typed("side"),
        file_name=name,
        content=content,
        choices=choices,
        is_complete=bool(visit.typed("complete")),
    )


def _path(visit: Visit) -> Path:
    """Each session keeps the one file that it has last previewed."""
    return visit.site.settings.home / "uploads" / digest("upload", visit.cookie)


def _keep_file(visit: Visit, content: bytes) -> None:
    path = _path(visit)
    path.parent.mkdir(mode=0o700, exist_ok=True)
    for other in path.parent.iterdir():
        with suppress(FileNotFoundError):
            if other.stat().st_mtime < time.time() - _SECONDS_KEPT:
                other.unlink()
    path.write_bytes(content)


def _kept_file(visit: Visit) -> bytes:
    with suppress(FileNotFoundError):
        content = _path(visit).read_bytes()
        if hashlib.sha256(content).hexdigest() == visit.typed("checksum"):
            return content
    raise InputError("That file is no longer here. Upload it again.")
