"""What holds on every page: headers, own forms, sizes, acting once, and a database that is away."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import httpx
import pytest
from pydantic import ValidationError

from flows.cli import main
from flows.servers.web import web_url
from flows.settings import WebSettings, load_settings
from graphops.store import book_lock
from tests.support.operating import clearing_started
from tests.support.prefect_fixtures import eventually
from tests.support.web import PASSWORD, Person, field_of, free_port, link_to, text_of


def test_every_answer_has_the_headers_and_no_page_has_inline_script(portal):
    portal.plan()
    tina = portal["Tina"]
    for address in ("/", "/plan", "/sign-in", "/invoices.csv", "/static/app.js", "/nothing"):
        answer = tina.get(address, None)
        policy = answer.headers["content-security-policy"]
        assert "script-src 'self';" in policy
        assert "frame-ancestors 'none'" in policy
        assert answer.headers["x-content-type-options"] == "nosniff"
        assert (answer.headers["cache-control"] == "no-store") == ("static" not in address)
        assert "<script>" not in answer.text
    tina.get("/", 400, headers={"Host": "rebound.invalid"})


def test_behind_https_cookies_are_secure_and_bound_to_the_host(unserved):
    portal = unserved.serve(url="https://Clearing.example.org:443/", port=free_port()).load()
    assert portal.invite("Bea").startswith("https://clearing.example.org/invitation/")
    host = {"Host": "clearing.example.org"}
    answer = httpx.get(f"{portal.url}/sign-in", headers=host, trust_env=False)
    name, *attributes = answer.headers["set-cookie"].split("; ")
    assert name.startswith("__Host-")
    assert set(attributes) == {"HttpOnly", "Path=/", "SameSite=lax", "Secure"}
    assert "max-age" in answer.headers["strict-transport-security"]


@pytest.mark.parametrize(
    "web",
    [
        {"host": "0.0.0.0"},
        {"url": "http://clearing.example.org"},
        {"url": "https://example.org/clearing"},
        {"oidc": {"issuer": "http://login.example.org", "client_id": "c"}},
        {"smtp": {"host": "mail.invalid", "sender": "a@b", "username": "a", "security": "none"}},
    ],
)
def test_no_login_may_travel_in_the_clear(web):
    with pytest.raises(ValidationError):
        WebSettings(**web)


def test_a_form_needs_its_browsers_token_and_this_origin(portal):
    tina, otto = portal["Tina"], portal["Otto"]
    before, fields = portal.version, {"name": "Bo", "party": "Birch"}
    tina.post("/users", 403, csrf="", **fields)
    tina.post("/users", 403, csrf=otto.csrf, **fields)
    for origin in ("http://127.0.0.1:1", "null"):
        tina.post("/users", 403, headers={"Origin": origin}, **fields)
    tina.post("/users", 403, headers={"Sec-Fetch-Site": "same-site"}, **fields)
    tina.get("/invoices/hold?id=A-7&hold=x", 405)
    Person(portal).post("/sign-in", 403, csrf=tina.csrf, name=otto.name, password=PASSWORD)
    assert portal.version == before
    tina.post("/users", headers={"Origin": portal.url}, **fields)
    assert portal.version == before + 1


def test_a_form_that_is_sent_again_acts_once(portal):
    tina = portal["Tina"]
    before = portal.version
    form = {"once": "the same", "amount": "10", "cause": "fee", "reason": "Bank fee"}

    def send(_=None):
        return tina.post("/invoices/write-off?id=A-7", **form)

    with ThreadPoolExecutor(3) as pool:
        assert {page.url.path for page in pool.map(send, range(3))} == {"/invoices/one"}
    assert "was not repeated" in text_of(send())
    assert portal.version == before + 1
    assert "Open 290.50 EUR" in tina.reads("/invoices/one?id=A-7")


def test_an_upload_past_the_limit_is_refused_before_it_is_read(unserved):
    tina = unserved.serve(upload_megabytes=1).load()["Tina"]
    head = (
        "POST /bank HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 9000000000\r\n"
        "Content-Type: multipart/form-data; boundary=x\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", httpx.URL(unserved.url).port), 60) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    start = b'--x\r\nContent-Disposition: form-data; name="reports"; filename="a"\r\n\r\n'
    with_no_length = iter([start, *[b"0" * 2**20] * 3])
    kind = {"Content-Type": "multipart/form-data; boundary=x"}
    answer = tina.client.post("/bank", content=with_no_length, headers=kind)
    assert (answer.status_code, "limit of 1 MB" in answer.text) == (413, True)
    tina.post("/users", 400, files={"name": ("a", b"1")})
    tina.post("/users", 413, name="x" * 2**21)


def test_pages_do_not_wait_for_a_busy_book(portal):
    portal.plan()
    tina, bea, taken, done = portal["Tina"], portal["Bea"], threading.Event(), threading.Event()

    def night():
        with book_lock(portal.store, portal.book) as lease:
            lease.write("MATCH (w:BookWriter {book: $book}) SET w.changing = true")
            taken.set()
            done.wait(120)
            lease.write("MATCH (w:BookWriter {book: $book}) SET w.changing = false")

    threading.Thread(target=night).start()
    taken.wait()
    try:
        for address in ("/", "/invoices", "/exceptions", "/payments", "/plan", "/release"):
            tina.get(address)
        assert "you receive, net 2,030.50 EUR" in bea.reads("/")
    finally:
        done.set()


def test_while_neo4j_is_away_the_page_says_so_and_keeps_the_form(portal, closed_port):
    tina, settings = portal["Tina"], portal.site.settings
    portal.site.settings = replace(settings, neo4j_uri=f"bolt://127.0.0.1:{closed_port}")
    assert "does not answer" in text_of(tina.get("/", 503))
    refused = tina.post("/invoices/hold?id=A-7", 503, hold='Ask "Ash" <first>')
    assert str(closed_port) not in text_of(refused)
    portal.site.settings = settings
    kept = {name: field_of(refused, name) for name in ("csrf", "once", "hold")}
    assert 'Ask "Ash" <first>' in text_of(tina.post("/invoices/hold?id=A-7", **kept))


def test_a_party_is_invited_by_a_link_that_is_shown_once(portal):
    tina = portal["Tina"]
    refused = tina.post("/users", 422, name="Cy", party="Cedar", email="no address")
    assert (field_of(refused, "name"), "no e-mail address" in refused.text) == ("Cy", True)
    link = field_of(tina.post("/users", name="Cy", party="Cedar", role="approver"), "link")
    assert link not in tina.get("/users").text
    page = Person(portal).accept(link)
    assert ("Cy, party" in text_of(page), link_to(page, "Statements")) == (True, "/statements")


def test_the_command_serves_until_stopped_and_status_shows_it(cli_env, tmp_path, capsys):
    port, log = free_port(), tmp_path / "log"
    with clearing_started("web", "--port", port, log=log) as process:
        eventually(lambda: f"http://127.0.0.1:{port}" in log.read_text())
        url = web_url(load_settings())
        assert httpx.get(f"{url}/invitation/hush", trust_env=False, timeout=60).status_code == 403
        assert main(["status"]) == 0
        assert f"running as process {process.pid}\n         {url}" in capsys.readouterr().out
        process.terminate()
        assert process.wait() == 0
    assert "hush" not in log.read_text()
    assert main(["status"]) == 0
    assert "Web      off" in capsys.readouterr().out


def test_a_refused_form_comes_back_on_a_page_whose_links_work(portal):
    refused = portal["Tina"].post("/exceptions/review?path=x&sort=kind", 422)
    assert "Tick the open exceptions" in text_of(refused)
    assert "D-1" in portal["Tina"].reads(link_to(refused, "At stake"))


def test_without_prefect_plan_now_says_so_and_the_last_plan_stays(
    unserved, closed_port, monkeypatch
):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{closed_port}/api")
    run, tina = unserved.serve().load().plan(), unserved["Tina"]
    tina.post("/plan")
    eventually(lambda: "is unreachable" in tina.reads("/plan/progress"))
    assert run.id in link_to(tina.get("/release"), "Review the release")
