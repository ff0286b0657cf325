"""The HTTP API, on the real server: the day's work, each route's rule, and generated requests."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from flows.service.users import disable_user, new_token
from graphops.store import book_lock
from tests.support import books
from tests.support.prefect_fixtures import eventually
from tests.support.treasury import debit_statement, sent_in
from tests.support.web import ASH, BIRCH, MARKERS, STRANGER
from tests.support.web_deals import DEALS, plan_with_dollars

TREASURER, APPROVER = {"Tina"}, {"Abe"}
STAFF = {"Tina", "Abe", "Otto"}
SPEAKERS, EVERYONE = {"Tina", "Bea"}, STAFF | {"Bea"}
# Who may use each route, the kind of item in its address, and a body with which it would act.
RULES = {
    "GET /invoices": (EVERYONE, "", None),
    "GET /invoices/{id}": (EVERYONE, "invoice", None),
    "GET /payments": (EVERYONE, "", None),
    "GET /payments/{id}": (EVERYONE, "payment", None),
    "GET /exceptions": (EVERYONE, "", None),
    "GET /position": (EVERYONE, "party", None),
    "GET /postings": (EVERYONE, "party", None),
    "GET /advices": (EVERYONE, "party", None),
    "GET /balances": (EVERYONE, "party", None),
    "GET /deals": (STAFF, "", None),
    "POST /deals": (TREASURER, "", None),
    "GET /pending": (EVERYONE, "", None),
    "GET /events": (STAFF, "", None),
    "GET /plan": (STAFF, "", None),
    "POST /plan": (TREASURER, "", {}),
    "GET /releases": (STAFF, "", None),
    "POST /releases": (TREASURER, "", {"period": 2}),
    "GET /releases/{id}": (STAFF, "request", None),
    "POST /releases/{id}/approve": (APPROVER, "request", None),
    "POST /releases/{id}/decline": (APPROVER, "request", None),
    "POST /disputes": (SPEAKERS, "invoice", {"invoice": "ITEM", "reason": "price"}),
    "POST /disputes/{id}/comments": (SPEAKERS, "dispute", {"text": "Well?"}),
    "POST /disputes/{id}/withdraw": (SPEAKERS, "dispute", None),
    "POST /exceptions/{id}/accept": (SPEAKERS, "difference", None),
    "POST /uploads": (SPEAKERS, "party", None),
    "POST /decisions": (TREASURER, "difference", {"ids": ["ITEM"], "decision": "payables"}),
    "POST /write-offs": (TREASURER, "invoice", {"id": "ITEM", "code": "fee", "reason": "Fee"}),
    "POST /holds": (TREASURER, "invoice", {"ids": ["ITEM"], "reason": "Audit"}),
    "POST /holds/lift": (TREASURER, "invoice", {"ids": ["ITEM"]}),
    "POST /cancellations": (TREASURER, "payment", {"ids": ["ITEM"]}),
    "POST /reversals": (TREASURER, "payment", {"id": "ITEM", "reason": "Back"}),
    "POST /confirmations": (TREASURER, "", {"period": 1}),
    "POST /bank-reports": (TREASURER, "", None),
    "POST /users": (TREASURER, "", {"name": "Mal", "parties": [BIRCH]}),
}


class Api:
    def __init__(self, portal):
        self.portal, self._tokens = portal, {}
        client = httpx.Client(base_url=portal.url, trust_env=False, timeout=120)
        self.client = portal.exits.enter_context(client)

    def token(self, name, book=None):
        portal = self.portal
        if (name, book) not in self._tokens:
            portal.invite(name, book=book)
            about = portal.administrator, book or portal.book, portal.named(name)
            self._tokens[name, book] = new_token(*about, may_approve=name == "Abe")
        return self._tokens[name, book]

    def send(self, token, method, path, book=None, key=None, **options):
        headers = {"Authorization": token and f"Bearer {token}", "Idempotency-Key": key}
        headers = {name: value for name, value in headers.items() if value}
        address = f"/api/books/{book or self.portal.book}{path}"
        return self.client.request(method, address, headers=headers, **options)

    def get(self, name, path, **parameters):
        return _body(self.send(self.token(name), "GET", path, params=parameters), 200)

    def post(self, name, path, body=None, status=200, **options):
        return _body(self.send(self.token(name), "POST", path, json=body, **options), status)

    def first(self, name, path, **parameters):
        return self.get(name, path, **parameters)["items"][0]


def _body(response, status):
    assert response.status_code == status, response.text
    return response.json()


def upload_of(party, *rows, **fields):
    text = "\n".join(["invoice,debtor,currency,amount", *rows])
    return {
        "files": {"file": ("mine.csv", text)},
        "data": {"party": party, "side": "receivables"} | fields,
    }


@pytest.fixture
def api(portal):
    portal.plan()
    portal.need_approvals()
    return Api(portal)


def test_a_day_over_the_api(api, portal):
    pages, cursor = [], ""
    while cursor is not None:
        page = api.get("Otto", "/invoices", party=BIRCH, limit=2, cursor=cursor)
        pages, cursor = [*pages, [(x["number"], x["open"]) for x in page["items"]]], page["next"]
    assert (len(pages), pages[0]) == (3, [("1001", "1200.00"), ("D-1", "900.00")])
    difference = api.first("Tina", "/exceptions", q="D-1")
    assert [figure["pays"] for figure in difference["figures"]] == ["900.00", "950.00"]
    api.post("Tina", "/decisions", {"ids": [difference["id"]], "amount": 925}, 422)
    api.post("Tina", "/decisions", {"ids": [difference["id"]], "amount": "925.00"})
    assert api.post("Al", f"/exceptions/{api.first('Al', '/exceptions')['id']}/accept") == {
        "number": "D-2",
        "currency": "EUR",
        "payable": "81.00",
    }
    claim = upload_of(BIRCH, f"N-1,{ASH},EUR,5000.00", preview="true")
    (change,) = api.post("Bea", "/uploads", **claim)["changes"]
    assert (change["listed"], change["counts"]) == ("5000.00", False)
    disputed = {"invoice": api.first("Al", "/invoices", q="A-7")["id"], "reason": "price"}
    api.post("Al", "/disputes", disputed, 201)
    assert api.first("Bea", "/invoices", q="A-7")["held"]

    asked = api.post("Tina", "/releases", {"run": "latest", "period": 1}, 201)
    assert (asked["status"], sent_in(portal.folder / "outbox")) == ("requested", [])
    assert not any("A-7" in payment["remittance"] for payment in asked["payments"])
    api.token("Abe")
    reading = new_token(portal.administrator, portal.book, portal.named("Abe"))
    assert api.send(reading, "POST", f"/releases/{asked['id']}/approve").status_code == 403
    assert api.post("Abe", f"/releases/{asked['id']}/approve")["status"] == "sent"
    api.post("Abe", f"/releases/{asked['id']}/decline", status=409)
    sent = sent_in(portal.folder / "outbox")
    assert sorted(str(x.amount) for x in sent) == sorted(x["amount"] for x in asked["payments"])
    statement = {"reports": ("day.xml", debit_statement(sent[0], 9000))}
    (booked,) = api.post("Tina", "/bank-reports", files=statement)["payments"]
    assert (booked["id"], booked["outcome"]) == (sent[0].id, "settled")
    assert api.get("Otto", f"/payments/{sent[0].id}")["status"] == "settled"

    disable_user(portal.administrator, portal.book, portal.named("Otto"))
    assert api.send(api.token("Otto"), "GET", "/invoices").status_code == 401


def test_a_repeated_post_acts_once_and_a_busy_book_keeps_the_change(api, portal):
    invoice = api.first("Tina", "/invoices", q="B-2")["id"]
    fee = {"id": invoice, "code": "fee", "reason": "Bank fee", "amount": "1.50"}
    with ThreadPoolExecutor(3) as threads:
        calls = threads.map(lambda _: api.post("Tina", "/write-offs", fee, key="k"), range(3))
        assert len({json.dumps(answer) for answer in calls}) == 1
    other = api.post("Tina", "/write-offs", fee | {"amount": "2"}, 422, key="k")
    assert "used for another request" in other["detail"]
    assert api.get("Tina", f"/invoices/{invoice}")["open"] == "448.50"
    with book_lock(portal.store, portal.book):
        assert (
            api.post("Tina", "/write-offs", fee | {"reason": "Another fee"}, 202, key="l")["status"]
            == "pending"
        )
        assert api.first("Tina", "/pending")["kind"] == "write-off"
    eventually(lambda: api.get("Tina", f"/invoices/{invoice}")["open"] == "447.00")


@pytest.mark.slow
def test_deals_wait_for_a_busy_book_and_their_postings_come_in_pages(portal):
    def deal(name, status):
        rows = DEALS + f"{name},2030-03-05,USD,100,EUR,81".encode()
        return api.post("Tina", "/deals", status=status, files={"file": ("deals.csv", rows)})

    api, run = Api(portal), plan_with_dollars(portal)
    assert [stored["gain"] for stored in deal("FX-1", 200)["deals"]] == ["-1.00"]
    books.confirm(portal.store, run, by="", periods=[1])
    with book_lock(portal.store, portal.book):
        assert deal("FX-2", 202)["status"] == "pending"
    eventually(lambda: api.get("Otto", "/deals")["total"] == 2)
    lines, cursor = [], ""
    while cursor is not None:
        page = api.get("Otto", "/postings", limit=20, cursor=cursor)
        lines, cursor = lines + page["items"], page["next"]
    events = [int(line["event"][1:]) for line in lines]
    assert (events, len({line["line"] for line in lines})) == (sorted(events), page["total"])
    assert [line["debit"] for line in lines if line["invoice"] == "FX-2"] == ["100.00", "", "1.00"]


def items_of(api, name, party, invoice, difference):
    return {
        "invoice": api.first(name, "/invoices", party=party, q=invoice)["id"],
        "payment": api.first(name, "/payments", party=party)["id"],
        "difference": api.first(name, "/exceptions", q=difference)["id"],
        "dispute": api.first(name, "/exceptions", party=party, status="disputes")["id"],
        "party": party,
    }


def call(api, token, route, items, book=None):
    (method, path), (_, kind, body) = route.split(), RULES[route]
    item = items.get(kind, "")
    options = {"json": json.loads(json.dumps(body).replace('"ITEM"', json.dumps(item)))}
    if kind == "party":
        options = (
            upload_of(item, "9,Ash,EUR,1") if method == "POST" else {"params": {"party": item}}
        )
    return api.send(token, method, path.replace("{id}", item.replace("#", "%23")), book, **options)


@pytest.fixture
def request_id(api):
    """The book has a sent release, and a dispute of Birch's and one of the stranger's."""
    asked = api.post("Tina", "/releases", {"period": 1}, 201)["id"]
    api.post("Abe", f"/releases/{asked}/approve")
    for name, text in (("Bea", "Too dear"), ("Quin", "QX-secret")):
        invoice = api.first(name, "/invoices", q="1001")["id"]
        api.post(name, "/disputes", {"invoice": invoice, "reason": "price", "text": text}, 201)
    return asked


def test_every_route_of_the_api_keeps_to_its_rule(api, portal, request_id):
    paths = api.client.get("/api/openapi.json").json()["paths"]
    served = {
        f"{x.upper()} {path.removeprefix('/books/{book}')}" for path in paths for x in paths[path]
    }
    assert served == set(RULES)
    own = {x: items_of(api, x, BIRCH, "A-7", "D-1") | {"request": request_id} for x in SPEAKERS}
    strangers = [items_of(api, name, STRANGER, "1001", "QX-9") for name in ("Tina", "Quin")]
    abroad = portal.book + "-2"
    portal.load([("Z-1", "Yew", BIRCH, "EUR", "5")], (), [("Yew", "EUR", "5")], abroad)
    tokens = {name: api.token(name) for name in EVERYONE}
    foreign = [api.token(name, abroad) for name in ("Tina", "Abe", "Bea")]
    before, told_to_bea = portal.version, []

    for route, (allowed, kind, _) in RULES.items():
        for token in (None, "0" * 64):
            assert call(api, token, route, own["Tina"]).status_code == 401, route
        for token in foreign:
            assert call(api, token, route, own["Tina"]).status_code == 404, route
        for name, token in tokens.items():
            if name not in allowed or route.startswith("GET"):
                answer = call(api, token, route, own.get(name, own["Tina"]))
                assert answer.status_code == (200 if name in allowed else 403), (route, name)
                told_to_bea += [answer] * (name == "Bea")
        if "Bea" in allowed and kind:
            nothing = call(api, tokens["Bea"], route, {kind: "X0"})
            assert nothing.status_code == (403 if route == "POST /uploads" else 404), route
            for ids in strangers:
                answer = call(api, tokens["Bea"], route, ids)
                assert (answer.status_code, answer.text) == (nothing.status_code, nothing.text)
                told_to_bea.append(answer)

    assert portal.version == before
    everything = "".join(answer.text for answer in told_to_bea)
    assert [marker for marker in MARKERS if marker in everything] == []
    told_to_tina = api.get("Tina", "/invoices"), api.get("Tina", "/exceptions")
    assert all(marker in str(told_to_tina) for marker in ("Quagga", "QX-", "7777.77", "1001#"))


@pytest.mark.parametrize(
    ("name", "examples"),
    [("Tina", 2), *(pytest.param(x, 40, marks=pytest.mark.slow) for x in ("Tina", "Abe", "Bea"))],
)
def test_schemathesis_finds_no_server_error(api, portal, request_id, tmp_path, name, examples):
    """Planning starts a process and a Prefect server, so the browser's tests have that."""
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.book" = "{portal.book}"\n')
    phases = "fuzzing" if examples < 10 else "coverage,fuzzing"
    command = [
        *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"),
        *(f"{portal.url}/api/openapi.json", "--url", f"{portal.url}/api", "--seed", "1"),
        *("--header", f"Authorization: Bearer {api.token(name)}", "--phases", phases),
        *("--checks", "not_a_server_error,response_schema_conformance"),
        *("--max-examples", str(examples), "--exclude-operation-id", "plan_now"),
        *("--suppress-health-check", "all", "--request-timeout", "120"),
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    assert f"Tested: {len(RULES) - 1}" in run.stdout
