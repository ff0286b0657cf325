import itertools
import multiprocessing
import os
import threading
from pathlib import Path

import pytest

from graphops.errors import InputError
from graphops.files.write.folder import check_folder, read_manifest, replacing_plan, sha256_of

OLD = {"summary.json": "old", "payments.csv": "old", "plan.xlsx": "old", "pain001/a.xml": "old"}
NEW = {"summary.json": "new", "payments.csv": "new", "statements/b.html": "new"}


def write(folder, files, kind="plan"):
    with replacing_plan(folder, kind) as draft:
        for name, text in files.items():
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_text(text)


def content(folder):
    """Every file and empty folder but the manifests."""
    return {
        path.relative_to(folder).as_posix(): path.read_text() if path.is_file() else None
        for path in folder.rglob("*")
        if path.suffix != ".sha256" and (path.is_file() or not any(path.iterdir()))
    }


def interrupt_move(monkeypatch, number, action):
    """Run `action` in place of the rename with this number."""
    moves, replace = itertools.count(), Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: action() if next(moves) == number else replace(*paths)
    )


def test_a_new_plan_leaves_nothing_of_the_old_one(tmp_path):
    write(tmp_path / "a" / "plan", OLD)
    write(tmp_path / "a" / "plan", NEW)
    assert content(tmp_path / "a" / "plan") == NEW
    assert read_manifest(tmp_path / "a" / "plan") == {
        name: sha256_of(tmp_path / "a" / "plan" / name) for name in NEW
    }


def test_the_users_own_files_stay_even_inside_a_plans_subfolder(tmp_path):
    write(tmp_path, OLD)
    own = {"notes.txt": "mine", "pain001/receipt.pdf": "mine", "report.html": "mine"}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    write(tmp_path, NEW)
    assert content(tmp_path) == NEW | own


@pytest.mark.parametrize("name", ["payments.csv", "statements", "plan.sha256"])
def test_a_users_file_with_a_plans_name_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        write(tmp_path, NEW)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_text() == "mine"


def test_other_results_share_the_folder(tmp_path):
    write(tmp_path, OLD)
    write(tmp_path, {"stress.html": "stress"}, kind="stress")
    write(tmp_path, NEW)
    assert content(tmp_path) == NEW | {"stress.html": "stress"}


def test_a_failed_draft_leaves_no_folder(tmp_path):
    with pytest.raises(OSError, match="full"), replacing_plan(tmp_path / "a" / "plan") as draft:
        (draft / "payments.csv").write_text("half")
        raise OSError("the disk is full")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("move", range(1 + len(OLD) + len(NEW)))
def test_an_interrupt_at_any_move_restores_the_old_plan(tmp_path, monkeypatch, move):
    def interrupt():
        raise KeyboardInterrupt

    write(tmp_path, OLD)
    manifest = read_manifest(tmp_path)
    interrupt_move(monkeypatch, move, interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, NEW)
    assert (content(tmp_path), read_manifest(tmp_path)) == (OLD, manifest)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("move", range(2 + len(OLD) + len(NEW)))
def test_after_a_kill_a_summary_means_a_whole_plan_and_a_rerun_succeeds(
    tmp_path, monkeypatch, move
):
    def die_while_writing():
        interrupt_move(monkeypatch, move, lambda: os._exit(9))
        write(tmp_path, NEW)

    write(tmp_path, OLD)
    writer = multiprocessing.get_context("fork").Process(target=die_while_writing)
    writer.start()
    writer.join()
    assert writer.exitcode == 9
    left = {name: text for name, text in content(tmp_path).items() if text and name[0] != "."}
    assert "summary.json" not in left or left in (OLD, NEW)
    write(tmp_path, {"summary.json": "third"})
    assert {name: text for name, text in content(tmp_path).items() if text} == {
        "summary.json": "third"
    }


def test_writers_take_turns(tmp_path):
    plans = [{"summary.json": str(n), f"{n}.csv": str(n)} for n in range(6)]
    writers = [threading.Thread(target=write, args=(tmp_path, plan)) for plan in plans]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert content(tmp_path) in plans


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "outside.txt").write_text("mine")
    write(tmp_path / "plan", OLD)
    with (tmp_path / "plan" / "plan.sha256").open("a") as manifest:
        manifest.write(f"{'0' * 64}  ../outside.txt\n")
    with pytest.raises(InputError, match=r"plan\.sha256"):
        write(tmp_path / "plan", NEW)
    assert (tmp_path / "outside.txt").exists()


def test_files_behind_a_linked_subfolder_are_not_removed(tmp_path):
    write(tmp_path / "plan", OLD)
    (tmp_path / "plan" / "pain001").rename(tmp_path / "archive")
    (tmp_path / "plan" / "pain001").symlink_to(tmp_path / "archive")
    write(tmp_path / "plan", NEW)
    assert content(tmp_path / "archive") == {"a.xml": "old"}


def test_a_file_is_no_destination(tmp_path):
    (tmp_path / "file").write_text("")
    for folder in (tmp_path / "file", tmp_path / "file" / "plan"):
        with pytest.raises(InputError, match="is not a folder"):
            check_folder(folder, ())
