"""Every route, with each role, with no login, as another party and from another book."""

from urllib.parse import parse_qsl, quote, urlsplit

import pytest

from flows.web.app import create_app
from tests.support.web import BIRCH, MARKERS, STRANGER, Person, link_to, text_of

PUBLIC = "public"
TREASURER, APPROVER, PARTY = {"Tina"}, {"Abe"}, {"Bea"}
STAFF = {"Tina", "Abe", "Otto"}
SPEAKERS, EVERYONE = {"Tina", "Bea"}, STAFF | {"Bea"}
# Who may use each route, and the address of one of its items. A new route needs its row.
RULES = {
    "GET /static/{name}": (PUBLIC, "/static/app.css"),
    "GET /sign-in": (PUBLIC, ""),
    "POST /sign-in": (PUBLIC, ""),
    "POST /sign-in/book": (PUBLIC, ""),
    "POST /sign-in/provider": (PUBLIC, ""),
    "GET /sign-in/return": (PUBLIC, ""),
    "GET /invitation/{secret}": (PUBLIC, "/invitation/0"),
    "POST /invitation/{secret}": (PUBLIC, "/invitation/0"),
    "POST /sign-out": (PUBLIC, ""),
    "GET /account": (EVERYONE, ""),
    "POST /account": (EVERYONE, ""),
    "GET /": (EVERYONE, ""),
    "GET /invoices": (EVERYONE, ""),
    "GET /invoices.csv": (EVERYONE, ""),
    "GET /invoices/one": (EVERYONE, "?id={invoice}"),
    "POST /invoices/dispute": (SPEAKERS, "?id={invoice}"),
    "POST /invoices/hold": (TREASURER, "?id={invoice}"),
    "POST /invoices/hold-party": (TREASURER, "?party={party}"),
    "POST /invoices/write-off": (TREASURER, "?id={invoice}"),
    "GET /payments": (EVERYONE, ""),
    "GET /payments.csv": (EVERYONE, ""),
    "GET /payments/one": (EVERYONE, "?id={payment}"),
    "POST /payments/cancel": (TREASURER, "?id={payment}"),
    "POST /payments/return": (TREASURER, "?id={payment}"),
    "GET /exceptions": (EVERYONE, ""),
    "GET /exceptions.csv": (EVERYONE, ""),
    "GET /exceptions/one": (EVERYONE, "?id={exception}"),
    "POST /exceptions/comment": (SPEAKERS, "?id={dispute}"),
    "POST /exceptions/withdraw": (SPEAKERS, "?id={dispute}"),
    "POST /exceptions/accept": (PARTY, "?id={exception}"),
    "POST /exceptions/decide": (TREASURER, "?id={exception}"),
    "POST /exceptions/review": (TREASURER, ""),
    "POST /exceptions/decide-many": (TREASURER, ""),
    "GET /upload": (PARTY, ""),
    "POST /upload": (PARTY, ""),
    "POST /upload/confirm": (PARTY, ""),
    "POST /pending/dismiss": (SPEAKERS, ""),
    "GET /statements": (EVERYONE, ""),
    "GET /statements/one": (EVERYONE, "?run={run}&party={party}"),
    "GET /statements/one.csv": (EVERYONE, "?run={run}&party={party}"),
    "GET /statements/one.html": (EVERYONE, "?run={run}&party={party}"),
    "GET /plan": (STAFF, "?run={run}"),
    "POST /plan": (TREASURER, ""),
    "GET /plan/progress": (STAFF, ""),
    "GET /release": (STAFF, ""),
    "GET /release/preview": (TREASURER, "?run={run}&period=1"),
    "POST /release/preview": (TREASURER, "?run={run}&period=1"),
    "POST /release/plan-again": (TREASURER, "?run={run}&period=1"),
    "GET /requests/{id}": (STAFF, "/requests/{request}"),
    "GET /requests/{id}/payments.csv": (STAFF, "/requests/{request}/payments.csv"),
    "POST /requests/{id}/approve": (APPROVER, "/requests/{request}/approve"),
    "POST /requests/{id}/decline": (APPROVER, "/requests/{request}/decline"),
    "GET /bank": (STAFF, ""),
    "POST /bank": (TREASURER, ""),
    "GET /closing": (EVERYONE, "?party={party}"),
    "GET /closing/postings.csv": (EVERYONE, "?party={party}"),
    "GET /closing/advices.csv": (EVERYONE, "?party={party}"),
    "GET /closing/balances.csv": (EVERYONE, "?party={party}"),
    "GET /deals": (STAFF, ""),
    "POST /deals": (TREASURER, ""),
    "POST /deals/reverse": (TREASURER, ""),
    "GET /trail": (STAFF, ""),
    "GET /trail.csv": (STAFF, ""),
    "GET /trail/{event}": (STAFF, "/trail/{event}"),
    "POST /trail/{event}/undo": (TREASURER, "/trail/{event}/undo"),
    "POST /trail/{event}/cancel": (TREASURER, "/trail/{event}/cancel"),
    "POST /trail/{event}/confirm": (TREASURER, "/trail/{event}/confirm"),
    "GET /users": (STAFF, ""),
    "POST /users": (TREASURER, ""),
}
# With these, each form would act.
FILLED_IN = {
    **dict.fromkeys(("hold", "reason", "text", "unsent", "made", "name"), "yes"),
    **{"ground": "price", "amount": "1", "cause": "fee", "decision": "pay", "date": "2030-03-06"},
}
# These act with an empty form too, so those who may use them do that in other tests.
NEED_NO_FIELD = (
    *("POST /plan", "POST /release/plan-again", "POST /requests/{id}/approve"),
    *("POST /exceptions/withdraw", "POST /exceptions/accept"),
)


def id_in(address):
    return dict(parse_qsl(urlsplit(str(address)).query))["id"]


def items_of(person, party, invoice, exception, shared):
    """The ids by which this person knows the party's items."""
    found = {
        "invoice": link_to(person.get(f"/invoices?party={quote(party)}"), invoice),
        "payment": link_to(person.get(f"/payments?party={quote(party)}"), "EUR"),
        "exception": link_to(person.get("/exceptions"), exception),
        "dispute": link_to(person.get(f"/exceptions?party={quote(party)}"), "Dispute:"),
    }
    ids = {name: id_in(address) for name, address in found.items()}
    return {name: quote(value) for name, value in (ids | shared | {"party": party}).items()}


def visit(person, route, items, **fields):
    method, path = route.split()
    address = RULES[route][1].format(**items)
    address = address if address.startswith("/") else path + address
    return person.get(address, None) if method == "GET" else person.post(address, None, **fields)


@pytest.fixture
def shared(portal):
    """The book has a sent release, and a dispute of Birch's and one of the stranger's."""
    run = portal.plan()
    portal.need_approvals()
    request = portal.ask().url.path
    sent = portal["Abe"].post(f"{request}/approve")
    for name in ("Bea", "Quin"):
        invoice = link_to(portal[name].get("/invoices"), "1001")
        text = "QX-secret" if name == "Quin" else "Too dear"
        portal[name].post(invoice.replace("/one", "/dispute"), ground="price", text=text)
    event = link_to(sent, "bank files").rpartition("/")[2]
    return {"run": run.id, "request": request.rpartition("/")[2], "event": event}


def test_every_route_keeps_to_its_rule(portal, shared):
    # The API has its own walk.
    routes = [route for route in create_app(portal.site).app.routes if route.path != "/api"]
    served = {f"{method} {x.path}" for x in routes for method in x.methods - {"HEAD"}}
    assert served == set(RULES)

    people = {name: portal[name] for name in EVERYONE}
    items = {name: items_of(people[name], BIRCH, "A-7", "D-1", shared) for name in ("Tina", "Bea")}
    strangers = [
        items_of(portal[name], STRANGER, "1001", "QX-9", shared) for name in ("Tina", "Quin")
    ]
    portal.load([("Z-1", "Yew", BIRCH, "EUR", "5")], (), [("Yew", "EUR", "5")], portal.book + "-2")
    abroad = {name: Person(portal) for name in ("Tina", "Abe", "Bea")}
    for name, person in abroad.items():
        person.accept(portal.invite(name, book=portal.book + "-2"))
    before, nobody, told_to_bea, told_abroad = portal.version, Person(portal), [], []

    for route, (allowed, address) in RULES.items():
        answer = visit(nobody, route, items["Tina"], **FILLED_IN)
        if allowed == PUBLIC:
            assert answer.status_code < 500, route
            assert not nobody.is_signed_in
            continue
        assert answer.url.path == "/sign-in", route
        for name, person in people.items():
            own = items["Bea" if name == "Bea" else "Tina"]
            if name not in allowed:
                answer = visit(person, route, own, **FILLED_IN)
                assert answer.status_code == 403, (route, name)
            elif route not in NEED_NO_FIELD:
                answer = visit(person, route, own)
                expected = (200,) if route.startswith("GET") else (409, 422)
                assert answer.status_code in expected, (route, name, text_of(answer))
            told_to_bea += [answer] * (name == "Bea")
        if "Bea" in allowed and "{" in address:
            unknown = dict.fromkeys(items["Bea"], "X0")
            nothing = visit(people["Bea"], route, unknown, **FILLED_IN)
            for ids in strangers:
                answer = visit(people["Bea"], route, ids, **FILLED_IN)
                assert (answer.status_code, text_of(answer)) == (404, text_of(nothing)), route
                told_to_bea.append(answer)
        for name in abroad.keys() & allowed - ({"Tina"} if route == "POST /plan" else set()):
            answer = visit(abroad[name], route, items.get(name, items["Tina"]), **FILLED_IN)
            if "{" in address.replace("?party={party}", ""):
                assert answer.status_code in (404, 422), (route, name)
            told_abroad.append(answer.text)

    for address in ("/invoices?status=all", "/payments?", "/exceptions?", "/invoices.csv?"):
        for search in ("q=agg", "q=X-", "q=%23", "party=Cedar", "sort=debtor"):
            told_to_bea.append(people["Bea"].get(f"{address}&{search}"))
    for address in ("", "?date=2030-03-01", "/postings.csv", "/advices.csv", "/balances.csv"):
        told_to_bea.append(people["Bea"].get(f"/closing{address}"))
    cedars = f"/statements/one?run={shared['run']}&party=Cedar"
    told_to_bea += [people["Bea"].get(cedars, 404), people["Bea"].get("/?party=Cedar", 404)]
    assert portal.version == before
    everything = "".join(answer.text + str(answer.headers) for answer in told_to_bea)
    assert [marker for marker in MARKERS if marker in everything] == []
    assert [word for word in (*MARKERS[:-1], "Cedar", "D-1") if word in "".join(told_abroad)] == []
    seen_by_staff = [visit(people["Tina"], x, strangers[0]).text for x in RULES if "GET" in x]
    seen_by_staff.append(people["Tina"].get(cedars).text)
    assert [marker for marker in MARKERS if marker not in "".join(seen_by_staff)] == []
