"""The package as users get it: installed outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def wheel(folder):
    uv("build", "--wheel", "--out-dir", folder, PROJECT)
    return next(folder.glob("*.whl"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", [wheel, lambda _: f"git+{PROJECT.as_uri()}"], ids=["wheel", "git"]
)
def test_the_demo_runs_with_no_extra_installed(source, tmp_path):
    uv("venv", "--python", sys.executable, tmp_path / "venv")
    uv("pip", "install", "--python", tmp_path / "venv", source(tmp_path))
    own = ("NEO4J_", "PREFECT_", "CLEARING_", "PYTHONPATH")
    env = {name: value for name, value in os.environ.items() if not name.startswith(own)}

    def clearing(*arguments):
        done = subprocess.run(
            [tmp_path / "venv/bin/clearing", *arguments],
            env=env | {"CLEARING_HOME": str(tmp_path / "home")},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    try:
        assert "set off" in clearing("demo")
        count = clearing("query", "MATCH ()-[p:PAYS]->() RETURN count(p) AS n", "--format", "csv")
        assert int(count.split()[-1]) > 0
        assert "stress" in clearing("--help")
    finally:
        clearing("down")
