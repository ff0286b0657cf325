"""Mail, to a server on loopback."""

import email
import email.policy
import re

import pytest
from aiosmtpd.controller import Controller

from flows.web import mail
from tests.support.prefect_fixtures import eventually
from tests.support.web import Person, free_port, link_to


class Inbox(list):
    is_refusing = False

    async def handle_DATA(self, server, session, envelope):
        if self.is_refusing:
            return "451 Try again later"
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def take(self):
        found = sorted((str(each["To"]).partition("@")[0], each["Subject"]) for each in self)
        self.clear()
        return found


@pytest.fixture
def inbox():
    server = Controller(received := Inbox(), "127.0.0.1", free_port(), ready_timeout=60)
    server.start()
    received.smtp = {"host": "127.0.0.1", "port": server.port, "sender": "t@example.org"}
    received.smtp["security"] = "none"
    yield received
    server.stop()


def test_people_are_told_once_with_a_link_and_no_amount(unserved, inbox, monkeypatch):
    monkeypatch.setattr(mail, "_SECONDS_BETWEEN_LOOKS", 3600)
    portal = unserved.serve(smtp=inbox.smtp).load()
    people = {name: Person(portal) for name in ("Tina", "Abe", "Bea", "Al")}
    for name, person in people.items():
        person.accept(portal.invite(name, email=f"{name}@{portal.book}.example.org"))
    tina, bea = people["Tina"], people["Bea"]

    def told():
        mail.Mailer(portal.site, portal.site.settings.web.smtp).tell_everyone()
        for message in inbox:
            body = message.get_content()
            assert portal.url in body
            assert not re.search(r"EUR|\d\.\d\d\b|Ash|Birch|dear", body.replace(portal.url, ""))
        inbox[:] = [message for message in inbox if portal.book in message["To"]]
        return inbox.take()

    to_party, to_tina = "A difference or a dispute waits for you", "An exception waits for you"
    inbox.is_refusing = True
    assert told() == []
    inbox.is_refusing = False
    assert told() == [("Al", to_party), ("Bea", to_party), ("Tina", to_tina)]
    assert told() == []
    invoice = link_to(bea.get("/invoices"), "A-7")
    bea.post(invoice.replace("/one", "/dispute"), ground="price", text="Too dear")
    assert told() == [("Al", to_party), ("Tina", to_tina)]

    portal.plan()
    portal.need_approvals()
    request = portal.ask(tina).url
    assert told() == [("Abe", "A release waits for your approval")]
    people["Abe"].post(f"{request}/decline", reason="No")
    assert told() == [("Tina", "Your release was not sent")]


def test_the_server_mails_by_itself(unserved, inbox, monkeypatch):
    monkeypatch.setattr(mail, "_SECONDS_BETWEEN_LOOKS", 0.2)
    portal = unserved.serve(smtp=inbox.smtp).load()
    portal.invite("Tina", email=f"tina@{portal.book}.example.org")
    (message,) = eventually(lambda: [each for each in inbox if portal.book in each["To"]])
    assert f"{portal.url}/exceptions" in message.get_content()
