"""Neo4j Community's jars: fetched at first use, and checked against pinned SHA-256 sums.

Neo4j is GPL-3.0, so none of it is bundled and it runs as a process of its own.
"""

import hashlib
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from filelock import FileLock

from graphops.errors import ClearingError

_DOWNLOAD_THREADS = 8
_DOWNLOAD_ATTEMPTS = 3
_TIMEOUT_SECONDS = 60


class Jar(NamedTuple):
    sha256: str
    group: str
    artifact: str
    version: str
    classifier: str = ""

    @property
    def file_name(self) -> str:
        parts = (self.group, self.artifact, self.version, self.classifier)
        return "-".join(filter(None, parts)) + ".jar"


def pinned_jars() -> list[Jar]:
    return parse_pins(files(__package__).joinpath("neo4j_jars.txt").read_text())


def parse_pins(text: str) -> list[Jar]:
    """Each line that is no comment holds a SHA-256 sum and Maven coordinates."""
    return [Jar(*re.split("[ :]", line)) for line in text.splitlines() if not line.startswith("#")]


def fetch_jars(jars: list[Jar], cache: Path, mirror: str | None) -> Path:
    """Return a folder with exactly these jars. A missing or damaged one is fetched again."""
    digest = hashlib.sha256("".join(jar.sha256 for jar in jars).encode()).hexdigest()[:12]
    folder = cache / f"neo4j-{digest}"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        missing = [jar for jar in jars if not _is_intact(folder / jar.file_name, jar)]
        if missing:
            print(f"Fetching Neo4j ({len(missing)} files) into {folder} ...", file=sys.stderr)
            with ThreadPoolExecutor(_DOWNLOAD_THREADS) as pool:
                list(pool.map(partial(_fetch, folder=folder, mirror=mirror), missing))
    return folder


def _is_intact(path: Path, jar: Jar) -> bool:
    return path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == jar.sha256


def _fetch(jar: Jar, folder: Path, mirror: str | None) -> None:
    from jgo.maven import MavenContext

    cause = "its SHA-256 sum is not the pinned one"
    remotes = {"mirror": mirror.rstrip("/")} if mirror else None
    for _ in range(_DOWNLOAD_ATTEMPTS):
        with TemporaryDirectory(dir=folder) as scratch:
            maven = MavenContext(
                repo_cache=Path(scratch), remote_repos=remotes, timeout=_TIMEOUT_SECONDS
            )
            release = maven.project(jar.group, jar.artifact).at_version(jar.version)
            try:
                path = release.artifact(classifier=jar.classifier).resolve()
            except (OSError, RuntimeError) as error:
                # A mirror's address may hold a password.
                cause = re.sub(r"//[^/\s]*@", "//", str(error))
                continue
            if _is_intact(path, jar):
                path.replace(folder / jar.file_name)
                return
    raise ClearingError(
        f"Could not fetch {jar.file_name}: {cause}. Behind a mirror, set maven_mirror under "
        "[neo4j] in the configuration; to use a server of your own, set NEO4J_URI."
    )
