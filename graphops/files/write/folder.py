"""Putting a plan into a folder that may hold an earlier plan and the user's own files.

The folder itself is never replaced, as it may be a mount point or someone's working directory.
A plan is drafted in a hidden folder inside it and then moved into place. `summary.json` leaves
first and arrives last, so a folder that has one holds one whole plan, even after a kill.
"""

import hashlib
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from graphops.errors import InputError

SUMMARY_FILE = "summary.json"
PAIN_FOLDER = "pain001"
PLAN = "plan"

_WORK_FOLDER = ".plan-draft"
_LOCK_FILE = ".plan-lock"
# At most one folder deep, and never upwards: a manifest names files that will be deleted.
_MANIFEST_LINE = re.compile(r"([0-9a-f]{64})  ((?:\w+/)?[^./\\:\0][^/\\:\0]*)")


@contextmanager
def replacing_plan(folder: Path, kind: str = PLAN) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the plan in `folder` unless an error is raised.

    Results of another `kind` have their own manifest, and so can share a folder with a plan.
    """
    check_folder(folder, (), kind)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with _work_folder(folder) as work:
            yield work / "new"
            _move_in(work, folder, kind)
    finally:
        _remove_if_empty(created)


def check_folder(folder: Path, names: Iterable[str], kind: str = PLAN) -> None:
    """Refuse a folder that cannot be written, or where `names` would replace the user's files.

    A name that ends with a slash is a subfolder.
    """
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: no permission to write in {nearest}.")
    earlier = _earlier_files(folder, kind)
    for name in names:
        path = folder / name
        is_ours = _is_real_folder(path) if name.endswith("/") else name in earlier
        if not is_ours and os.path.lexists(path):
            raise InputError(
                f"{path} is in the way, and {_manifest(folder, kind).name} does not list it as an "
                "earlier result. Move it, or choose another folder."
            )


def read_manifest(folder: Path, kind: str = PLAN) -> dict[str, str]:
    """The SHA-256 of each file that was written with the plan in `folder`."""
    path = _manifest(folder, kind)
    if not os.path.lexists(path):
        return {}
    lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    entries = [_MANIFEST_LINE.fullmatch(line) for line in lines]
    manifest = {entry[2]: entry[1] for entry in entries if entry}
    if not entries or not all(entries):
        raise InputError(f"{path} is not a list of files with their SHA-256. Move it away.")
    return manifest


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _work_folder(folder: Path) -> Iterator[Path]:
    """Lock the folder and yield a fresh work folder, in place of a killed writer's."""
    work = folder / _WORK_FOLDER
    with FileLock(folder / _LOCK_FILE):
        try:
            shutil.rmtree(work, ignore_errors=True)
            (work / "new").mkdir(parents=True)
            yield work
        finally:
            shutil.rmtree(work, ignore_errors=True)
            with suppress(OSError):
                (folder / _LOCK_FILE).unlink()


def _move_in(work: Path, folder: Path, kind: str) -> None:
    """Replace the folder's earlier files with the draft's, or leave them all as they were."""
    draft, replaced = work / "new", work / "old"
    new, old = _flush_and_digest(draft), _earlier_files(folder, kind)
    check_folder(folder, [*(f"{name}/" for name in _subfolders(new)), *new], kind)
    manifest = _manifest(folder, kind)
    leaving = sorted(old, key=lambda name: name != SUMMARY_FILE)
    arriving = sorted(new, key=lambda name: name == SUMMARY_FILE)
    try:
        for name in {"", *_subfolders(old | new)}:
            (replaced / name).mkdir(parents=True, exist_ok=True)
            (folder / name).mkdir(exist_ok=True)
        # While files move, the manifest names both plans', so a later writer can clear them up.
        _set_manifest(work, manifest, old | new)
        _move_all(
            [(folder / name, replaced / name) for name in leaving]
            + [(draft / name, folder / name) for name in arriving]
        )
    except BaseException:
        _set_manifest(work, manifest, old)
        raise
    else:
        _set_manifest(work, manifest, new)
    finally:
        _remove_if_empty(folder / name for name in _subfolders(old | new))


def _flush_and_digest(draft: Path) -> dict[str, str]:
    """Flush the draft's main files to the disk. Returns the SHA-256 of every file."""
    files = sorted(path for path in draft.rglob("*") if path.is_file())
    for path in files:
        if path.parent == draft:
            _flush(path)
    return {path.relative_to(draft).as_posix(): sha256_of(path) for path in files}


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or take back those that were made."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        raise


def _earlier_files(folder: Path, kind: str) -> dict[str, str]:
    """The listed files that are still there, and not behind a link to some other folder."""
    manifest = read_manifest(folder, kind)
    linked = {name for name in _subfolders(manifest) if not _is_real_folder(folder / name)}
    return {
        name: digest
        for name, digest in manifest.items()
        if name.partition("/")[0] not in linked and (folder / name).is_file()
    }


def _manifest(folder: Path, kind: str) -> Path:
    return folder / f"{kind}.sha256"


def _set_manifest(work: Path, manifest: Path, digests: Mapping[str, str]) -> None:
    if not digests:
        manifest.unlink(missing_ok=True)
        return
    path = work / manifest.name
    path.write_bytes("".join(f"{digest}  {name}\n" for name, digest in digests.items()).encode())
    _flush(path)
    path.replace(manifest)


def _flush(path: Path) -> None:
    with path.open("ab") as file:
        os.fsync(file.fileno())


def _subfolders(names: Collection[str]) -> set[str]:
    return {name.partition("/")[0] for name in names if "/" in name}


def _is_real_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
