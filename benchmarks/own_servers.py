"""Commands on a Neo4j and a Prefect server that live in a temporary folder."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import timed


@contextmanager
def own_home():
    """Yield a folder. Within the block, this process and its commands use servers inside it."""
    for name in [x for x in os.environ if x.startswith(("NEO4J_", "PREFECT_", "CLEARING_"))]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as name:
        os.environ["CLEARING_HOME"] = str(Path(name, "home"))
        try:
            yield Path(name)
        finally:
            clearing("down")


def clearing(*arguments):
    """Run a command, and return its seconds."""
    command = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
    return timed(lambda: subprocess.check_output(command))[1]
