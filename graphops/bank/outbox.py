"""A folder from which bank files are collected, and in which no file is ever half written."""

import os
from pathlib import Path

from graphops.errors import InputError
from graphops.files.write.folder import PAIN_FOLDER

_HEADER_BYTES = 2048


def check_outbox(folder: Path) -> None:
    target = folder / PAIN_FOLDER
    nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {target}: {nearest} is no folder that can be written.")


def is_free(folder: Path, name: str, message_id: str) -> bool:
    """Whether the name is unused, or is that of this very message."""
    try:
        with (folder / PAIN_FOLDER / name).open("rb") as file:
            return message_id.encode() in file.read(_HEADER_BYTES)
    except FileNotFoundError:
        return True


def promise_file(folder: Path, message_id: str) -> None:
    """Mark the message as due. Putting it in the folder ends the mark, in the same rename."""
    folder.mkdir(parents=True, exist_ok=True)
    _unfinished(folder, message_id).touch()


def is_promised(folder: Path, message_id: str) -> bool:
    return _unfinished(folder, message_id).exists()


def _unfinished(folder: Path, message_id: str) -> Path:
    """It stands outside the folder that is collected."""
    return folder / f".{message_id}.part"


def put_file(folder: Path, name: str, message_id: str, content: bytes) -> Path:
    path = folder / PAIN_FOLDER / name
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = _unfinished(folder, message_id)
    with unfinished.open("wb") as file:
        file.write(content)
        os.fsync(file.fileno())
    return unfinished.replace(path)


def is_waiting(folder: Path, name: str, message_id: str) -> bool:
    """Whether this very message is in the folder, and has not been collected."""
    return (folder / PAIN_FOLDER / name).exists() and is_free(folder, name, message_id)


def claim_file(folder: Path, name: str, message_id: str) -> bool:
    """Take the message out of the folder. Returns False if it had been collected.

    A rename either comes before the collector's or fails, so the two cannot both have the file.
    """
    if not is_free(folder, name, message_id):
        return False
    try:
        (folder / PAIN_FOLDER / name).replace(claimed := folder / f".{name}.claimed")
    except FileNotFoundError:
        return False
    claimed.unlink()
    return True
