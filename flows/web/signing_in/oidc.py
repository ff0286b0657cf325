"""OpenID Connect: the authorization code flow, with PKCE, a state and a nonce."""

import base64
import hashlib
import hmac
import logging
import os
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

import httpx
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet

from flows.settings import LOOPBACK_NAMES, OidcSettings, require_private_transport
from flows.web.state import new_secret
from graphops.errors import AccessError, ClearingError

RETURN_PATH = "/sign-in/return"
_SECRET_VARIABLE = "CLEARING_OIDC_SECRET"
_ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512"]
_CLOCK_SKEW_SECONDS = 60
_TIMEOUT_SECONDS = 10
_log = logging.getLogger(__name__)


class Journey(NamedTuple):
    """What a browser keeps, sealed, while it is at the provider. `then` is where it was going."""

    state: str
    nonce: str
    verifier: str
    invitation: str
    then: str


def new_journey(invitation: str, then: str) -> Journey:
    return Journey(new_secret(), new_secret(), new_secret(), invitation, then)


def authorization_url(provider: OidcSettings, site_url: str, journey: Journey) -> str:
    challenge = base64.urlsafe_b64encode(hashlib.sha256(journey.verifier.encode()).digest())
    query = {
        "response_type": "code",
        "scope": "openid",
        "client_id": provider.client_id,
        "redirect_uri": site_url + RETURN_PATH,
        "state": journey.state,
        "nonce": journey.nonce,
        "code_challenge": challenge.decode().rstrip("="),
        "code_challenge_method": "S256",
    }
    endpoint = _discover(provider)["authorization_endpoint"]
    return f"{endpoint}{'&' if '?' in endpoint else '?'}{urlencode(query)}"


def subject_of(
    provider: OidcSettings, site_url: str, journey: Journey, state: str, code: str
) -> str:
    """Who the provider says has come back. With the issuer, that is the user's identity."""
    if not hmac.compare_digest(state.encode(errors="replace"), journey.state.encode()):
        raise AccessError("That sign-in was not started in this browser. Start again.")
    if not code:
        raise AccessError("The provider did not sign you in.")
    found, secret = _discover(provider), os.environ.get(_SECRET_VARIABLE)
    form = {
        "grant_type": "authorization_code",
        "code": code,
        "redirect_uri": site_url + RETURN_PATH,
        "code_verifier": journey.verifier,
    }
    login = (quote(provider.client_id, safe=""), quote(secret, safe="")) if secret else None
    form |= {} if login else {"client_id": provider.client_id}
    tokens = _fetch("POST", found["token_endpoint"], data=form, auth=login)
    keys = _fetch("GET", found["jwks_uri"])
    return verified_subject(provider, str(tokens.get("id_token")), keys, journey.nonce)


def verified_subject(provider: OidcSettings, id_token: str, keys: Any, nonce: str) -> str:
    required = jwt.JWTClaimsRegistry(
        leeway=_CLOCK_SKEW_SECONDS,
        iss={"essential": True, "value": provider.issuer},
        aud={"essential": True, "value": provider.client_id},
        azp={"value": provider.client_id},
        nonce={"essential": True, "value": nonce},
        exp={"essential": True},
        sub={"essential": True},
    )
    try:
        claims = jwt.decode(id_token, KeySet.import_key_set(keys), _ALGORITHMS).claims
        required.validate(claims)
    except (JoseError, ValueError, KeyError, TypeError) as error:
        _log.warning("An ID token was refused: %r", error)
        raise AccessError("The provider's answer could not be trusted.") from None
    return str(claims["sub"])


def _discover(provider: OidcSettings) -> dict[str, str]:
    found = _fetch("GET", f"{provider.issuer.rstrip('/')}/.well-known/openid-configuration")
    try:
        if found["issuer"] != provider.issuer:
            raise ValueError(f"it calls itself {found['issuer']!r}.")
        names = ("authorization_endpoint", "token_endpoint", "jwks_uri")
        return {name: require_private_transport(str(found[name])) for name in names}
    except (KeyError, ValueError) as error:
        raise _unusable(f"The configuration of {provider.issuer} is unfit: {error}") from None


def _fetch(method: str, url: str, **request: Any) -> dict[str, Any]:
    # A proxy must not see a secret that is sent in the clear to this machine.
    is_remote = urlsplit(url).hostname not in LOOPBACK_NAMES
    try:
        answer = httpx.request(
            method, url, timeout=_TIMEOUT_SECONDS, trust_env=is_remote, **request
        )
        return dict(answer.raise_for_status().json())
    except (httpx.HTTPError, ValueError, TypeError) as error:
        raise _unusable(f"{url}: {error}") from None


def _unusable(cause: str) -> ClearingError:
    _log.warning("Single sign-on failed. %s", cause)
    return ClearingError("The sign-on provider did not answer as it should. Try again later.")
