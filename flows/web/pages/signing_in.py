"""Signing in and out, taking up an invitation, and a user's own account."""

import json

from starlette.responses import RedirectResponse, Response

from flows.service.access import Right
from flows.service.users import invited_user
from flows.settings import OidcSettings
from flows.web.routes import SIGN_IN, get, post
from flows.web.signing_in import logins, oidc, passwords, second_factor
from flows.web.state import digest
from flows.web.visit import SESSION_COOKIE, Visit
from graphops.errors import AccessError, InputError, NotFoundError
from graphops.store.logins import WebLogin, login_with_id, logins_bound_to

_JOURNEY = "journey"
_JOURNEY_SECONDS = 600
_CHOICE_SECONDS = 300


@get(SIGN_IN, None)
def sign_in_page(visit: Visit) -> Response:
    provider, then = visit.site.settings.web.oidc, logins.local_address(visit.query("then"))
    return visit.page("sign_in.html", "Sign in", provider=provider, then=then)


@post(SIGN_IN, None, again=sign_in_page)
def sign_in(visit: Visit) -> Response:
    typed = visit.text("name"), visit.typed("password"), visit.text("code")
    return _enter(visit, logins.check_password(visit, *typed), visit.query("then"))


@post("/sign-in/book", None, again=sign_in_page)
def choose_book(visit: Visit) -> Response:
    site, sealed = visit.site, visit.typed("login")
    login_id = site.key.unseal(f"choice {visit.cookie}", sealed, _CHOICE_SECONDS)
    login = login_with_id(site.store, login_id) if login_id else None
    if not (login and site.state.claim(digest("choice", visit.cookie), _CHOICE_SECONDS)):
        raise AccessError("That took too long. Sign in again.")
    return logins.start_session(visit, login, visit.query("then"))


@post("/sign-in/provider", None, again=sign_in_page)
def leave_for_provider(visit: Visit) -> Response:
    journey = oidc.new_journey(visit.typed("invitation"), logins.local_address(visit.query("then")))
    address = oidc.authorization_url(_provider(visit), visit.site.url, journey)
    # The content security policy lets no form's redirect leave the site.
    response = visit.page("leaving.html", "Signing in", address=address)
    sealed = visit.site.key.seal(_JOURNEY, json.dumps(journey))
    visit.set_cookie(response, _JOURNEY, sealed, _JOURNEY_SECONDS)
    return response


@get(oidc.RETURN_PATH, None)
def return_from_provider(visit: Visit) -> Response:
    site, provider = visit.site, _provider(visit)
    text = site.key.unseal(_JOURNEY, visit.cookie_named(_JOURNEY), _JOURNEY_SECONDS)
    if not (text and site.state.claim(digest(_JOURNEY, text), _JOURNEY_SECONDS)):
        raise AccessError("That sign-in is over, or was not started in this browser. Start again.")
    journey = oidc.Journey(*json.loads(text))
    subject = oidc.subject_of(provider, site.url, journey, *map(visit.query, ("state", "code")))
    bound = logins.enabled(site.store, logins_bound_to(site.store, provider.issuer, subject))
    if journey.invitation:
        invited = invited_user(visit.anonymous, journey.invitation)
        if any(each.book == invited.book and each.user != invited.user.name for each in bound):
            raise AccessError("That login belongs to another user of this book.")
        identity = {"issuer": provider.issuer, "subject": subject}
        bound = [logins.accept_invitation(visit, journey.invitation, **identity)]
    if not bound:
        raise AccessError("That login belongs to no user here. Ask for an invitation.")
    return _enter(visit, bound, journey.then)


@get("/invitation/{secret}", None)
def invitation_page(visit: Visit) -> Response:
    invitation = visit.query("secret")
    invited = invited_user(visit.anonymous, invitation)
    secret = second_factor.offered_secret(visit.site, invitation, visit.cookie)
    needs_code = logins.needs_second_factor(invited)
    return visit.page(
        "invitation.html",
        f"Welcome, {invited.user.name}",
        invited=invited,
        invitation=invitation,
        provider=visit.site.settings.web.oidc,
        needs_code=needs_code,
        shortest=passwords.SHORTEST_WITH_SECOND_FACTOR if needs_code else passwords.SHORTEST_ALONE,
        secret=secret,
        picture=second_factor.picture(secret, invited.book, invited.user.name),
    )


@post("/invitation/{secret}", None, again=invitation_page)
def set_password(visit: Visit) -> Response:
    site, invitation, code = visit.site, visit.query("secret"), visit.text("code")
    invited = invited_user(visit.anonymous, invitation)
    has_code, sealed = bool(code) or logins.needs_second_factor(invited), ""
    password_hash = passwords.hash_new_password(
        visit.typed("password"), [invited.user.name, invited.book], has_second_factor=has_code
    )
    if has_code:
        secret = second_factor.offered_secret(site, invitation, visit.cookie)
        if not second_factor.use_code(site, secret, code):
            raise InputError("That code is wrong or too old. Type the one that the app shows now.")
        sealed = site.key.seal(second_factor.SEALED_AS, secret)
    proof = {"password_hash": password_hash, "second_factor": sealed}
    return logins.start_session(visit, logins.accept_invitation(visit, invitation, **proof))


@post("/sign-out", None)
def sign_out(visit: Visit) -> Response:
    """It needs no user, so that it works while Neo4j is down."""
    visit.site.state.end_session(visit.cookie)
    if visit.session and visit.typed("everywhere"):
        visit.site.state.end_sessions_of(visit.session.book, visit.session.user)
    response = RedirectResponse(SIGN_IN, 303)
    visit.set_cookie(response, SESSION_COOKIE, "", 0)
    return response


@get("/account", Right.READ_OWN)
def account_page(visit: Visit) -> Response:
    return visit.page("account.html", "Your account", login=visit.login)


@post("/account", Right.READ_OWN, again=account_page)
def change_password(visit: Visit) -> Response:
    login = visit.login
    if not (login and login.password_hash):
        raise InputError("You sign in through your organisation, and have no password here.")
    password_hash = passwords.hash_new_password(
        visit.typed("new_password"),
        [login.user, login.book],
        has_second_factor=bool(login.second_factor),
    )
    typed = visit.typed("password"), visit.text("code")
    if login not in logins.check_password(visit, login.user, *typed):
        raise AccessError("The password is wrong.")
    renewed = logins.renew(visit, login._replace(password_hash=password_hash))
    response = logins.start_session(visit, renewed, "/account")
    visit.session = visit.site.state.session(visit.cookie)
    visit.done("/account", ["Your password is changed, and your other sessions have ended."])
    return response


def _enter(visit: Visit, proven: list[WebLogin], then: str) -> Response:
    if len(proven) == 1:
        return logins.start_session(visit, proven[0], then)
    seal = visit.site.key.seal
    choices = {login.book: seal(f"choice {visit.cookie}", login.id) for login in proven}
    return visit.page("choose_book.html", "Which book?", choices=choices, then=then)


def _provider(visit: Visit) -> OidcSettings:
    if not visit.site.settings.web.oidc:
        raise NotFoundError("This server has no single sign-on.")
    return visit.site.settings.web.oidc
