"""The README and docs/ show real output, and their links lead somewhere."""

import datetime as dt
import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from flows.cli import main
from flows.example import write_example
from graphops import errors

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)


def anchors_of(page):
    """The anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page):
    for link in re.findall(r"]\((?!\w+:)([^)]*)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


def assert_shows(shown, printed):
    matches = doctest.OutputChecker().check_output(shown.strip(), printed.strip(), doctest.ELLIPSIS)
    assert matches, f"The manual shows:\n{shown}\nThe command printed:\n{printed}"


def output_of(command, capsys):
    program, *arguments = shlex.split(command)
    if program == "cat":
        return Path(*arguments).read_text(encoding="utf-8")
    if program == "ls":
        return "".join(f"{path.name}\n" for path in sorted(Path(*arguments).iterdir()))
    assert program == "clearing"
    assert main(arguments) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_leads_to_a_file_and_its_heading(page):
    broken = [
        link
        for link, target, anchor in relative_links(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {target for _, target, _ in relative_links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page not in linked] == []


@pytest.mark.parametrize("name", ["getting-started", "month-end"])
def test_the_tutorials_print_what_they_show(
    name, cli_env, prefect_client, tmp_path, monkeypatch, capsys
):
    page = text_of(f"docs/{name}.md")
    monkeypatch.chdir(tmp_path)
    for file, content in re.findall(r"as `(\S+)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(file).write_text(content, encoding="utf-8")
    steps = re.findall(r"^\$ (.*?)\n(.*?)(?=^\$ |^```)", page, re.DOTALL | re.MULTILINE)
    assert steps
    for command, shown in steps:
        assert_shows(shown, output_of(command, capsys))


@pytest.mark.parametrize(
    "name", ["analysis", "exports", "groups", "netting", "ranking", "transfers"]
)
def test_the_reference_pages_print_what_they_show(name, tmp_path, monkeypatch, capsys):
    page = text_of(f"docs/reference/{name}.md")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for file, content in re.findall(r"as `(\S+)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(file).write_text(content, encoding="utf-8")
    steps = re.findall(r"^\$ clearing (.*?)\n(.*?)(?=^\$ |^```)", page, re.DOTALL | re.MULTILINE)
    assert steps
    for command, shown in steps:
        has_failed = main(shlex.split(command))
        printed = capsys.readouterr()
        assert_shows(shown, printed.err if has_failed else printed.out)


def test_the_readme_shows_the_demos_figures(tmp_path, capsys):
    files = write_example(tmp_path, dt.date(2030, 1, 4))
    inputs = [str(files.liabilities), "--cash", str(files.cash), "--out", str(tmp_path / "plan")]
    assert main(["solve", *inputs, "--periods", "5", "--start-date", "2030-01-07"]) == 0
    (shown,) = re.findall(r"```text\n(.*?)```", text_of("README.md"), re.DOTALL)
    assert_shows(f"{shown}...", capsys.readouterr().out)


def test_the_commands_page_has_every_command_and_each_errors_exit_code(capsys, wide_terminal):
    page = text_of("docs/reference/commands.md")
    commands = re.findall(r"^│ ([a-z]+) ", output_of("clearing --help", capsys), re.MULTILINE)
    assert "solve" in commands
    assert [command for command in commands if f"`{command}`" not in page] == []
    stated = re.findall(r"^\| (\d+) \|.*`(\w+Error)`", page, re.MULTILINE)
    assert len(stated) == 4
    assert all(getattr(errors, name).exit_code == int(code) for code, name in stated)
