"""Invitations, passwords, second factors, limits on guessing, and sessions."""

import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from flows.service.users import disable_user, invite_user
from flows.web.signing_in import passwords
from flows.web.signing_in.logins import local_address
from graphops.errors import InputError
from tests.support.web import PASSWORD, Person, field_of, text_of

HOUR = 3600


@pytest.mark.parametrize(
    ("password", "has_second_factor", "refusal"),
    [
        ("vq8#Lm2", True, "needs 8"),
        ("vq8zlm2x", True, None),
        ("kettle moon 14", False, "needs 15"),
        ("onlylowercaselettersoftheheron", False, None),
        ("ßäö 64 " + "orchid plinth zebra " * 3, False, None),
        ("password123456789", False, "common"),
        ("qwertyuiop", True, "common"),
        ("aaaaaaaaaaaaaaaaaaaa", False, "common"),
        ("bartholomew-quince", False, "common"),
    ],
)
def test_a_password_is_judged_by_its_length_and_commonness(password, has_second_factor, refusal):
    def hashed():
        names = ["Bartholomew-Quince"]
        return passwords.hash_new_password(password, names, has_second_factor=has_second_factor)

    if refusal:
        with pytest.raises(InputError, match=refusal):
            hashed()
        return
    stored = hashed()
    memory, time = map(int, re.match(r"\$argon2id\$v=19\$m=(\d+),t=(\d+),p=1", stored).groups())
    assert (memory >= 19 * 1024, time >= 2) == (True, True)
    assert passwords.is_password(stored, password)
    assert not passwords.is_password(stored, password[:-1])


def test_an_invitation_works_once_and_outlasts_mistakes(portal):
    link, tina = portal.invite("Tina"), Person(portal, portal.named("Tina"))
    path = urlsplit(link).path
    key = re.search('id="key">([^<]*)', tina.get(path).text)[1]
    assert key not in Person(portal).get(path).text
    assert "easy to guess" in text_of(tina.accept(link, 422, password="password1"))
    for code in ("", "000000", "½"):
        assert key in tina.post(path, 422, password=PASSWORD, code=code).text
    assert "Today" in text_of(tina.accept(link))
    assert "has been used" in text_of(Person(portal).get(path, 403))
    Person(portal).post(path, 403, password=PASSWORD)

    everything = "MATCH (n) WHERE n.book = $book RETURN properties(n)"
    stored = str(portal.store.read(everything, book=portal.book))
    state = b"".join(file.read_bytes() for file in portal.folder.glob("home/web/state.db*"))
    cookie = tina.client.cookies["clearing-session"]
    for secret in (PASSWORD, key.replace(" ", ""), path.rpartition("/")[2], cookie):
        assert secret not in stored
        assert secret.encode() not in state


def test_an_expired_invitation_is_refused(portal):
    path = urlsplit(portal.invite("Bea")).path
    with portal.store.session(write=True) as session:
        session.run("MATCH (s:UserSecret {book: $b}) SET s.expires = datetime()", b=portal.book)
    assert "expired" in text_of(Person(portal).get(path, 403))


def test_a_code_works_once_and_for_its_30_seconds(portal):
    tina = portal["Tina"].in_another_browser()
    signing_in = {"name": tina.name.upper(), "password": PASSWORD}
    refused = tina.post("/sign-in", 403, **signing_in)
    assert field_of(refused, "name") == tina.name.upper()
    assert PASSWORD not in refused.text
    old, code = tina.code(), tina.code()
    tina.post("/sign-in", 403, code=old, **signing_in)
    assert tina.post("/sign-in?then=/invoices", code=code, **signing_in).url.path == "/invoices"
    tina.in_another_browser().post("/sign-in", 403, code=code, **signing_in)


def test_guessing_is_limited_and_locks_out_no_known_browser(portal):
    bea, outsider = portal["Bea"], portal["Bea"].in_another_browser()
    guess = {"name": bea.name, "password": "wrong"}
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: outsider.post("/sign-in", None, **guess), range(8)))
    assert sorted(answer.status_code for answer in answers) == [403] * 5 + [429] * 3
    unknown = outsider.post("/sign-in", 403, name="Nobody", password="wrong")
    assert text_of(unknown) in map(text_of, answers)
    outsider.sign_in(429)
    bea.post("/sign-out")
    bea.sign_in()
    portal.wait(15 * 60)
    assert outsider.sign_in().url.path == "/"


def test_a_forwarded_address_is_believed_only_from_a_proxy(unserved):
    for proxies, status in (([], 429), (["127.0.0.1"], 403)):
        outsider = Person(unserved.serve(proxies=proxies))
        guess = {"name": f"nobody {status}", "password": "wrong"}
        for _ in range(5):
            outsider.post("/sign-in", 403, headers={"X-Forwarded-For": "192.0.2.1"}, **guess)
        outsider.post("/sign-in", status, headers={"X-Forwarded-For": "192.0.2.2"}, **guess)


def test_a_session_is_new_at_sign_in_and_ends_when_idle_or_old(portal):
    bea = portal["Bea"].in_another_browser()
    planted = bea.client.cookies["clearing-session"]
    bea.sign_in()
    assert planted != bea.client.cookies["clearing-session"]
    assert len(bea.client.cookies["clearing-session"]) * 6 >= 128
    portal.wait(HOUR + 1)
    assert not bea.is_signed_in
    bea.sign_in()
    for _ in range(24):
        portal.wait(HOUR - 60)
        assert bea.is_signed_in
    portal.wait(25 * 60)
    assert not bea.is_signed_in


def test_signing_out_a_new_password_a_new_login_and_disabling_end_sessions(portal):
    bea = portal["Bea"]

    def elsewhere(password=PASSWORD):
        other = bea.in_another_browser()
        other.sign_in(password=password)
        return other

    other, copy = elsewhere(), bea.in_another_browser()
    copy.client.cookies = other.client.cookies
    other.post("/sign-out")
    assert (copy.is_signed_in, bea.is_signed_in) == (False, True)

    other, new = elsewhere(), "another saffron gondola"
    bea.post("/account", 403, password="wrong", new_password=new)
    assert "is changed" in text_of(bea.post("/account", password=PASSWORD, new_password=new))
    assert (other.is_signed_in, bea.is_signed_in) == (False, True)
    elsewhere(new).post("/sign-out", everywhere="yes")
    assert not bea.is_signed_in

    other = elsewhere(new)
    bea.accept(invite_user(portal.administrator, portal.book, bea.name).link)
    assert (other.is_signed_in, bea.is_signed_in) == (False, True)

    disable_user(portal.administrator, portal.book, bea.name)
    assert not bea.is_signed_in
    bea.sign_in(403)
    portal.invite("Bea")
    bea.sign_in(403)


def test_a_user_of_two_books_chooses_one_after_the_password(portal):
    other_book = f"{portal.book}-2"
    portal.load(book=other_book)
    bea = portal["Bea"].in_another_browser()
    Person(portal).accept(portal.invite("Bea", book=other_book))
    choices = re.findall(r'name="login" value="([^"]*)"', bea.sign_in().text)
    Person(portal).post("/sign-in/book", 403, login=choices[1])
    assert other_book in text_of(bea.post("/sign-in/book", login=choices[1]))


@pytest.mark.parametrize("then", ["//example.invalid", "/\\example.invalid", "http://x.invalid"])
def test_signing_in_leads_only_to_a_page_of_the_app(then):
    assert local_address(then) == "/"
