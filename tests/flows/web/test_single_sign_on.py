"""OpenID Connect, against a provider on loopback."""

import base64
import hashlib
import threading
import time
from urllib.parse import parse_qsl, urlsplit

import flask
import httpx
import oidc_provider_mock
import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, KeySet, OctKey
from werkzeug.serving import make_server

from flows.settings import OidcSettings
from flows.web.signing_in.oidc import verified_subject
from graphops.errors import AccessError
from tests.support.web import Person, link_to, text_of


@pytest.fixture
def provider(monkeypatch):
    """Its `token_requests` are the forms that its token endpoint was sent."""
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    monkeypatch.setenv("CLEARING_OIDC_SECRET", "the client's secret")
    app, forms = oidc_provider_mock.app(require_nonce=True), []
    app.before_request(lambda: forms.append(dict(flask.request.form)))
    server = make_server("127.0.0.1", 0, app)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    server.issuer = f"http://127.0.0.1:{server.server_port}"
    server.token_requests = lambda: [form for form in forms if "grant_type" in form]
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def portal(unserved, provider):
    return unserved.serve(oidc={"issuer": provider.issuer, "client_id": "clearing"}).load()


def way_back(person, subject, invitation=""):
    """Go to the provider and sign in there. Returns what was asked of it, and the address back."""
    secret = invitation.rpartition("/")[2]
    address = link_to(person.post("/sign-in/provider", invitation=secret), "Go on")
    answer = httpx.post(address, data={"sub": subject}, trust_env=False)
    return dict(parse_qsl(urlsplit(address).query)), answer.headers["location"]


def test_a_user_binds_a_login_and_signs_in_with_it(portal, provider):
    tina, link = Person(portal), portal.invite("Tina", email="tina@example.org")
    asked, back = way_back(tina, "subject-1", link)
    assert "Today" in text_of(tina.get(back))
    (sent,) = provider.token_requests()
    challenge = base64.urlsafe_b64encode(hashlib.sha256(sent["code_verifier"].encode()).digest())
    assert (asked["code_challenge_method"], asked["code_challenge"]) == (
        "S256",
        challenge.decode().rstrip("="),
    )
    tina.get(back, 403)
    Person(portal).get(link, 403)

    again = Person(portal, portal.named("Tina"))
    again.sign_in(403, password="")
    assert "Today" in text_of(again.get(way_back(again, "subject-1")[1]))
    by_address = Person(portal)
    assert "no user" in text_of(by_address.get(way_back(by_address, "tina@example.org")[1], 403))

    twin = Person(portal)
    back = way_back(twin, "subject-1", portal.invite("Abe"))[1]
    assert "another user" in text_of(twin.get(back, 403))


def test_an_answer_counts_only_in_the_browser_that_asked(portal, provider):
    link, first, second = portal.invite("Otto"), Person(portal), Person(portal)
    back = way_back(first, "subject-2", link)[1]
    second.get(back, 403)
    way_back(second, "subject-3", link)
    assert "not started in this browser" in text_of(second.get(back, 403))
    assert provider.token_requests() == []
    provider.shutdown()
    provider.server_close()
    assert "provider did not answer" in text_of(first.get(back, 409))
    Person(portal).get(link)


@pytest.mark.parametrize(
    "fault",
    [
        {"iss": "https://other.invalid"},
        {"aud": "another client"},
        {"aud": ["clearing", "another client"], "azp": "another client"},
        {"nonce": "an earlier one"},
        {"nonce": None},
        {"exp": 1},
        {"sub": None},
        {"key": ECKey.generate_key("P-256", {"kid": "1"})},
        {"key": OctKey.generate_key(256, {"kid": "1"}), "alg": "HS256"},
    ],
    ids=lambda fault: "-".join(fault),
)
def test_an_id_token_must_be_the_issuers_for_this_client_and_this_journey(fault):
    provider = OidcSettings(issuer="https://login.invalid", client_id="clearing")
    own = ECKey.generate_key("P-256", {"kid": "1"})

    def subject(key=own, alg="ES256", **changes):
        claims = {"iss": provider.issuer, "aud": ["clearing"], "nonce": "n", "sub": "s"}
        claims = claims | {"exp": int(time.time()) + 600} | changes
        given = {name: value for name, value in claims.items() if value}
        token = jwt.encode({"alg": alg, "kid": "1"}, given, key)
        return verified_subject(provider, token, KeySet([own]).as_dict(private=False), "n")

    assert subject() == "s"
    with pytest.raises(AccessError):
        subject(**fault)
