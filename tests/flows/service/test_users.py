"""Users, their roles, their invitations and their tokens."""

import datetime as dt
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from flows.api import open_book
from flows.service import users
from graphops.errors import AccessError, InputError
from tests.support import books
from tests.support.book_copies import back_up
from tests.support.team import exit_code, with_token


@pytest.fixture(autouse=True)
def loaded(treasury):
    treasury.load("1,A,B,100", cash=["A,100"])


def secret_in(printed):
    return printed.strip().rpartition("/invitation/")[2]


def events(treasury):
    cypher = "MATCH (e:BookEvent {book: $book}) RETURN e.kind, e.by, e.is_checked ORDER BY e.number"
    return [tuple(row.values()) for row in treasury.store.read(cypher, book=treasury.book)]


def test_a_wrong_role_or_token_is_refused_and_changes_nothing(treasury, team):
    run = treasury.plan()
    changes = [
        ("load", *treasury.files("2,A,B,5")),
        ("release", run, "--period", 1),
        ("confirm", run, "--period", 1),
        ("cancel", "E1"),
        ("reverse", "last", "--reason", "no"),
        ("resolve", "X1", "--as", "pay"),
        ("reconcile",),
        ("runs", "prune", "--keep", 0),
        ("run",),
        ("users", "add", "Mal", "--role", "party", "--party", "A"),
    ]
    reads = [("exceptions",), ("runs", "show"), ("query", "balances"), ("audit",)]
    administration = [
        ("users", "add", "Mal", "--role", "approver"),
        ("users", "token", "Abe"),
        ("users", "invite", "Abe"),
        ("users", "disable", "Abe"),
    ]
    refused = {"Tina": administration, "Abe": changes, "Otto": changes, "Bea": changes + reads}
    tokens = {name: team.token(name) for name in refused}
    before = events(treasury)
    for name, commands in refused.items():
        for command in commands:
            assert f"The user {name!r} has the role" in team(name, *command, code=2), command
    with with_token(tokens["Tina"][:-1]):
        assert "The token is not known" in treasury(*changes[0], code=2)
    assert events(treasury) == before
    for command in reads:
        team("Otto", *command)


def test_an_event_says_whether_its_name_was_checked(treasury, team):
    run = treasury.plan()
    team("Tina", "confirm", run, "--period", 1, "--by", "Abe")
    treasury("reverse", "last", "--reason", "too early", "--by", "Tina")
    assert events(treasury)[-2:] == [("confirm", "Tina", True), ("reverse", "Tina", None)]


def test_a_token_is_for_one_book_and_only_its_digest_is_stored(treasury, team, capsys):
    other, token = uuid.uuid4().hex, team.token("Tina")
    books.load_ledger(treasury.store, other, books.chain())
    run = books.run_book(treasury.store, other).id
    with with_token(token):
        assert exit_code("exceptions", "--book", other) == 2
        assert exit_code("release", run, "--period", 1) == 2
        assert exit_code("release", "latest", "--period", 1, "--book", other) == 2
    assert books.version(treasury.store, other) == 1
    stored = treasury.store.read("MATCH (x {book: $book}) RETURN properties(x)", book=treasury.book)
    assert token not in str(stored) + capsys.readouterr().err


def test_an_invitation_works_once_and_not_after_another_or_its_time(treasury, monkeypatch):
    caller = books.caller_of(treasury.store)
    first = secret_in(treasury("users", "add", "Ann Lee", "--role", "auditor"))
    second = secret_in(treasury("users", "invite", "ann  lee"))
    assert users.invited_user(caller, second).user.name == "Ann Lee"

    def is_let_in(secret):
        try:
            return bool(users.invited_user(caller, secret, use_up=True))
        except AccessError:
            return False

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(is_let_in, [first, *[second] * 4])) == 1
    monkeypatch.setattr(users, "INVITATION_LIFETIME", dt.timedelta(seconds=-1))
    with pytest.raises(AccessError, match="has been used, or has expired"):
        users.invited_user(caller, secret_in(treasury("users", "invite", "Ann Lee")))


def test_a_disabled_user_stays_out_of_an_open_book_a_restored_one_and_a_new_role(treasury, team):
    with open_book(treasury.book, token=team.token("Tina")) as book:
        restore = back_up(treasury.store, treasury.book)
        treasury("users", "disable", "Tina")
        with pytest.raises(InputError, match="'Tina' is disabled"):
            book.exceptions()
    restore()
    assert "is disabled" in team("Tina", "load", *treasury.files("2,A,B,5"), code=2)
    assert "is disabled" in treasury("users", "token", "Tina", code=2)
    treasury("users", "add", "tina", "--role", "auditor")
    assert "is disabled" in team("Tina", "exceptions", code=2)
    assert [(row["name"], row["role"]) for row in treasury.rows("users", "list")] == [
        ("Tina", "auditor")
    ]


def test_a_treasurer_adds_a_partys_user_and_a_name_finds_its_book(treasury, team, capsys):
    name = f"=Pat {uuid.uuid4().hex}"
    team("Tina", "users", "add", name, "--role", "party", "--party", "A", "--party", "B")
    assert exit_code("users", "token", name) == 0
    assert len(capsys.readouterr().out.split()) == 1
    listed = treasury.rows("users", "list")[0]
    assert (listed["name"], listed["parties"]) == (f"'{name}", "A; B")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("add", "Pat", "--role", "party"), "needs its party"),
        (("add", "Pat", "--role", "party", "--party", "Z"), "has no party 'Z'"),
        (("add", "Pat", "--role", "auditor", "--party", "A"), "works for all parties"),
        (("add", "Pat", "--role", "auditor", "--email", "a@b.c\nBcc: x"), "no e-mail address"),
        (("add", " ", "--role", "auditor"), "printable characters"),
        (("add", "TINA", "--role", "approver"), "has the user 'Tina' already"),
        (("token", "Tina", "--may-approve"), "not approver"),
        (("disable", "Tinna"), "Did you mean 'Tina'?"),
    ],
)
def test_a_faulty_user_is_refused(treasury, arguments, cause):
    treasury("users", "add", "Tina", "--role", "treasurer")
    assert cause in treasury("users", *arguments, code=2)
