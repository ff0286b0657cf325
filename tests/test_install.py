"""The package as users get it: installed outside the checkout."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

PROJECT = Path(__file__).parents[1]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def wheel(folder):
    uv("build", "--wheel", "--out-dir", folder, PROJECT)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("name", ["cvxpy", "llvmlite", "numba", "prefect"])
def test_a_library_whose_private_parts_are_used_stops_at_its_pinned_minor_release(name):
    declared = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = [each.specifier for each in map(Requirement, declared) if each.name == name]
    pinned = Version(
        re.search(rf"^{name}==(\S+)", (PROJECT / "constraints.txt").read_text(), re.M)[1]
    )
    assert pinned in allowed
    assert Version(f"{pinned.major}.{pinned.minor + 1}") not in allowed


def test_every_pip_install_of_the_project_takes_the_pins():
    files = [PROJECT / "Dockerfile", PROJECT / "README.md", *PROJECT.glob("docs/**/*.md")]
    text = "\n".join(file.read_text() for file in files)
    installs = re.findall(r"""pip install [^`\n]*?(?<= )['"]?(?:\.|/source\[)[^`\n]*""", text)
    assert len(installs) > 1
    assert [line for line in installs if "constraints.txt" not in line] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", [wheel, lambda _: f"git+{PROJECT.as_uri()}"], ids=["wheel", "git"]
)
def test_the_demo_runs_with_no_extra_installed(source, tmp_path):
    uv("venv", "--python", sys.executable, tmp_path / "venv")
    pins = ("--constraint", PROJECT / "constraints.txt")
    uv("pip", "install", "--python", tmp_path / "venv", *pins, source(tmp_path))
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
