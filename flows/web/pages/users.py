"""The book's users, and inviting one for a party."""

from starlette.responses import Response

from flows.service.access import Right
from flows.service.users import AddUserRequest, add_user, list_users
from flows.service.views import view_of
from flows.web.lists import page_of
from flows.web.rendering import moment
from flows.web.routes import get, post
from flows.web.visit import Visit


@get("/users", Right.READ)
def users_page(visit: Visit) -> Response:
    users = [user for _, user in list_users(visit.caller, visit.book)]
    notice = visit.take_notice()
    return visit.page(
        "users.html",
        "Users",
        listed=page_of(visit, users, lambda user: (user.name, user.role, *user.parties)),
        parties=view_of(visit.caller, visit.book, Right.READ).party_names,
        invitation=notice.details if notice else None,
    )


@post("/users", Right.CHANGE, again=users_page)
def invite(visit: Visit) -> Response:
    request = AddUserRequest(
        book=visit.book,
        name=visit.text("name"),
        role="party",
        parties=list(filter(None, visit.fields("party"))),
        email=visit.text("email"),
    )
    invited = visit.change(add_user, request)
    line = (
        f"Give {invited.user.name} the link below. It works once, until {moment(invited.expires)}."
    )
    return visit.done("/users", [line], invited.link)
