"""The web app on a real port, a book that has something on every page, and people who use it."""

import datetime as dt
import html
import re
import socket
import time
import uuid
from contextlib import ExitStack
from urllib.parse import urlsplit

import httpx
import pyotp
import pytest
import tomli_w
from schwifty import IBAN

from flows.service.approvals import controls
from flows.service.caller import Caller
from flows.service.load import LoadRequest, load
from flows.service.sources import file_reader
from flows.service.users import AddUserRequest, add_user
from flows.settings import load_settings
from flows.web.server import web_app
from graphops.files.read import ExportSource, ReadOptions
from graphops.policy import Policy
from tests.support import books

PASSWORD = "tulip anchor velvet ninety"
DAY = dt.date(2030, 3, 5)
ASH, BIRCH, CEDAR = "Ash", "Birch", "Cedar"
# Birch has no dealings with it, and must never see its name, its numbers or its amounts.
STRANGER = "Quagga <i>& Söhne</i>"
MARKERS = ("Quagga", "QX-", "7,777.77", "7777.77", "4,321.09", "4321.09", "55,555.55", "1001#")
PARTIES = (ASH, BIRCH, CEDAR, STRANGER, "Netting centre")
IBANS = {
    name: str(IBAN.generate("DE", "37040044", str(9000 + n))) for n, name in enumerate(PARTIES)
}
DEBTS = (
    ("1001", CEDAR, STRANGER, "EUR", "7777.77"),
    ("1001", ASH, BIRCH, "EUR", "1200.00"),
    ("A-7", ASH, BIRCH, "EUR", "300.50"),
    ("B-2", BIRCH, CEDAR, "EUR", "450.00"),
    ("=2+2", CEDAR, ASH, "EUR", "100.00"),
)
# A number, the two parties, and what the debtor and the creditor list.
DIFFERENCES = (
    ("D-1", ASH, BIRCH, "900.00", "950.00"),
    ("D-2", ASH, BIRCH, "80.00", "81.00"),
    ("QX-9", CEDAR, STRANGER, "4321.09", "4400.00"),
)
USERS = {
    "Tina": ("treasurer",),
    "Abe": ("approver",),
    "Otto": ("auditor",),
    "Bea": ("party", BIRCH),
    "Al": ("party", ASH),
    "Quin": ("party", STRANGER),
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def fresh_step():
    """The real time, once an authenticator's code has some seconds left."""
    while time.time() % 30 > 22:
        time.sleep(0.25)
    return dt.datetime.now(dt.UTC)


def text_of(response):
    """What a person reads on the page."""
    inline = re.sub(r"</?(?:bdi|b|a|span|small)\b[^>]*>", "", response.text)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", inline)).split())


def link_to(response, text):
    """The address of the first link with that text."""
    for address, inner in re.findall(
        r'<a [^>]*?href="([^"]*)"[^>]*>(.*?)</a>', response.text, re.S
    ):
        if text in html.unescape(re.sub(r"<[^>]*>", "", inner)):
            return html.unescape(address)
    pytest.fail(f"No link {text!r} in: {text_of(response)}")


def field_of(response, name):
    return html.unescape(re.search(rf'name="{name}"[^>]*? value="([^"]*)"', response.text)[1])


class Person:
    """Someone with a browser that runs no script."""

    def __init__(self, portal, name=""):
        self.portal, self.name, self.second_factor = portal, name, None
        client = httpx.Client(base_url=portal.url, trust_env=False, timeout=120, verify=False)
        self.client = portal.exits.enter_context(client)
        self.csrf = field_of(self.get("/sign-in"), "csrf")

    def get(self, address, status=200, **options):
        return self._answer(self.client.get(address, follow_redirects=True, **options), status)

    def post(self, address, status=200, files=None, headers=None, follow=True, **fields):
        data = {"csrf": self.csrf, "once": uuid.uuid4().hex} | fields
        options = {"files": files, "headers": headers, "follow_redirects": follow}
        return self._answer(self.client.post(address, data=data, **options), status)

    def follow(self, address, *links):
        page = self.get(address)
        for text in links:
            page = self.get(link_to(page, text))
        return page

    def reads(self, address):
        return text_of(self.get(address))

    def code(self):
        """The app's clock moves on to the start of the next code's 30 seconds."""
        return self.second_factor.at(self.portal.next_step()) if self.second_factor else ""

    def accept(self, link, status=200, password=PASSWORD, follow=True):
        page = self.get(path := urlsplit(link).path)
        if "if you wish" not in page.text:
            key = re.search('id="key">([^<]*)', page.text)[1]
            self.second_factor = pyotp.TOTP(key.replace(" ", ""))
        return self.post(path, status, follow=follow, password=password, code=self.code())

    def sign_in(self, status=200, **fields):
        self.get("/sign-in")
        typed = {"name": self.name, "password": PASSWORD} | fields
        return self.post("/sign-in", status, **{"code": self.code()} | typed)

    def in_another_browser(self):
        other = Person(self.portal, self.name)
        other.second_factor = self.second_factor
        return other

    @property
    def is_signed_in(self):
        return self.get("/account").url.path == "/account"

    def _answer(self, response, status):
        assert status in (None, response.status_code), (response.status_code, text_of(response))
        if 'name="csrf"' in response.text:
            self.csrf = field_of(response, "csrf")
        return response


class Portal:
    """One book. `serve` starts the app, with more of `[web]` if that is given."""

    def __init__(self, store, book, folder, exits):
        self.store, self.book, self.folder, self.exits = store, book, folder, exits
        self.site, self._people, self._ahead = None, {}, 0.0
        self.section = {"accounts": str(folder / "accounts.csv"), "outbox": str(folder / "outbox")}
        self.write("accounts.csv", ("entity", "iban"), *IBANS.items())

    def serve(self, **web):
        home = load_settings().home
        home.mkdir(exist_ok=True)
        configuration = {"web": web, "books": {self.book: self.section}}
        (home / "config.toml").write_text(tomli_w.dumps(configuration))
        self.site = self.exits.enter_context(web_app(load_settings(), web.get("port", 0)))
        self.site.state.clock = self.now
        self.url = self.site.url if "port" not in web else f"http://127.0.0.1:{web['port']}"
        return self

    def now(self):
        return time.time() + self._ahead

    def wait(self, seconds):
        self._ahead += seconds

    def next_step(self):
        self.wait(30.5 - self.now() % 30)
        return dt.datetime.fromtimestamp(self.now(), dt.UTC)

    @property
    def administrator(self):
        return Caller(self.store, load_settings(), "root")

    @property
    def version(self):
        return books.version(self.store, self.book)

    def write(self, name, *rows):
        lines = (",".join(f'"{cell}"' for cell in row) for row in rows)
        (self.folder / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return self.folder / name

    def load(self, debts=DEBTS, differences=DIFFERENCES, cash=None, book=None):
        header = ("id", "debtor", "creditor", "currency", "amount")
        sources = [self.write("debts.csv", header, *debts)]
        for side, own, other, amount in (("payables", 1, 2, 3), ("receivables", 2, 1, 4)):
            for owner in dict.fromkeys(row[own] for row in differences):
                rows = [(x[0], x[other], "EUR", x[amount]) for x in differences if x[own] == owner]
                columns = ("invoice", header[other], "currency", "amount")
                file = self.write(f"{side}-{len(sources)}.csv", columns, *rows)
                sources.append(ExportSource(file=str(file), owner=owner, side=side))
        cash = cash or [(ASH, "EUR", "9000"), (BIRCH, "EUR", "500"), (CEDAR, "EUR", "55555.55")]
        balances = self.write("cash.csv", ("entity", "currency", "cash"), *cash)
        read = file_reader(sources, balances, None, ReadOptions())
        load(self.administrator, LoadRequest(book=book or self.book, read=read))
        return self

    def plan(self):
        return books.run_book(self.store, self.book, Policy(periods=2, start_date=DAY))

    def need_approvals(self, count=1):
        controls(self.administrator, self.book, count)

    def invite(self, name, email="", book=None):
        """The user's name in the book starts with this one. Other tests share the database."""
        role, *parties = USERS[name]
        request = AddUserRequest(
            book=book or self.book, name=self.named(name), role=role, parties=parties, email=email
        )
        return add_user(self.administrator, request).link

    def named(self, name):
        return f"{name} {self.book[-6:]}"

    def __getitem__(self, name):
        """The user, signed in. It is added when it is first needed."""
        if name not in self._people:
            self._people[name] = Person(self, self.named(name))
            self._people[name].accept(self.invite(name))
        return self._people[name]

    def ask(self, tina=None):
        """Tina releases the next day's payments, or asks for that. Returns the page after it."""
        tina = tina or self["Tina"]
        preview = tina.follow("/release", "Review the release")
        return tina.post(str(preview.url), shown=field_of(preview, "shown"))


@pytest.fixture
def unserved(cli_env, store, book, tmp_path):
    with ExitStack() as exits:
        yield Portal(store, book, tmp_path, exits)


@pytest.fixture
def portal(unserved):
    return unserved.serve().load()
