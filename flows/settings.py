"""The settings, from the environment and the configuration file."""

import getpass
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from urllib.parse import urlsplit

from platformdirs import user_cache_path, user_data_path
from pydantic import AfterValidator, BaseModel, Field, model_validator

from graphops.files.policy_file import read_toml
from graphops.validation import StrictModel, parse_model

DEFAULT_BOOK = "default"
DEMO_BOOK = "demo"
# The demo writes its book's section to this file in the home folder, and leaves the user's alone.
DEMO_SETTINGS = "demo.toml"
LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
_APPLICATION = "liability-clearing"

_Model = TypeVar("_Model", bound=BaseModel)
Port = Annotated[int, Field(ge=1, le=65535)]
MemorySize = Annotated[str, Field(pattern=r"^[1-9][0-9]*[mMgG]$")]


class Neo4jSettings(StrictModel):
    """The product's own Neo4j. If a port is taken, a free one is used instead."""

    heap: MemorySize = "2g"
    page_cache: MemorySize = "1g"
    bolt_port: Port = 7687
    http_port: Port = 7474
    browser: bool = True
    java_home: Path | None = None
    maven_mirror: str | None = Field(None, pattern=r"^https?://")


class PrefectSettings(StrictModel):
    """The product's own Prefect server."""

    port: Port = 4200


def require_private_transport(url: str) -> str:
    """Logins travel to this address, so plain HTTP must not leave the machine."""
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and parts.hostname in LOOPBACK_NAMES
    if not (is_local or parts.scheme == "https") or not parts.hostname or parts.port == 0:
        raise ValueError("it must start with https://, or with http:// for 127.0.0.1.")
    if "@" in parts.netloc:
        raise ValueError("it must hold no login.")
    return url


def _origin(url: str) -> str:
    """The address as a browser names it in `Origin`."""
    parts = urlsplit(require_private_transport(url).lower())
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("the web app needs a host of its own, with no path.")
    usual_port = ":443" if parts.scheme == "https" else ":80"
    return f"{parts.scheme}://{parts.netloc.removesuffix(usual_port)}"


class OidcSettings(StrictModel):
    """An OpenID Connect provider. The client's secret is in `CLEARING_OIDC_SECRET`."""

    issuer: Annotated[str, AfterValidator(require_private_transport)]
    client_id: str = Field(min_length=1)
    name: str = "single sign-on"


class SmtpSettings(StrictModel):
    """A mail server. The password of `username` is in `CLEARING_SMTP_PASSWORD`."""

    host: str = Field(min_length=1)
    port: Port = 587
    sender: str = Field(pattern=r"^[^\r\n]+@[^\r\n]+$")
    username: str = ""
    security: Literal["starttls", "tls", "none"] = "starttls"

    @model_validator(mode="after")
    def _protect_the_login(self) -> Self:
        if self.username and self.security == "none" and self.host not in LOOPBACK_NAMES:
            raise ValueError("a login needs `security` to be starttls or tls.")
        return self


class WebSettings(StrictModel):
    """The web app. It listens on `host`, and people reach it at `url`, if that differs.

    `proxies` are the addresses that are believed about whom they forward for.
    """

    host: str = "127.0.0.1"
    port: Port = 8400
    url: Annotated[str, AfterValidator(_origin)] | None = None
    proxies: tuple[str, ...] = ()
    upload_megabytes: int = Field(50, ge=1, le=1024)
    oidc: OidcSettings | None = None
    smtp: SmtpSettings | None = None

    @model_validator(mode="after")
    def _stay_private(self) -> Self:
        if self.host not in LOOPBACK_NAMES and not (self.url or "").startswith("https://"):
            raise ValueError("to listen beyond this machine, it needs a `url` with https://.")
        return self


class EntityNodes(StrictModel):
    """The user's own nodes that parties stand for: their label, and the property with the name."""

    label: str = Field(min_length=1)
    key: str = Field(min_length=1)


class BookSettings(StrictModel):
    """Where one book takes its data from, and when it runs."""

    policy: Path | None = None
    liabilities: Path | None = None
    sources: list[dict[str, Any]] = Field(default_factory=list)
    cash: Path | None = None
    cash_flows: Path | None = None
    rates: Path | None = None
    parties: Path | None = None
    liabilities_query: str | None = None
    cash_query: str | None = None
    entity_nodes: EntityNodes | None = None
    as_of: Literal["business-date"] | None = None
    out: Path | None = None
    accounts: Path | None = None
    inbox: Path | None = None
    outbox: Path | None = None
    postings: Path | None = None
    chart: Path | None = None
    release_log: Path | None = None
    pain_version: Literal["09", "03"] = "09"
    in_flight_days: int = Field(3, ge=0, le=365)
    cron: str | None = None
    time_zone: str | None = None
    notify: str | None = None
    late_after_minutes: float = Field(60, ge=0.2, le=10_000)
    replace: bool = False
    restate_cash: bool = False
    input: dict[str, Any] = Field(default_factory=dict)
    export: dict[str, Any] = Field(default_factory=dict)

    @property
    def has_queries(self) -> bool:
        """Whether the book mirrors the user's own graph."""
        return bool(self.liabilities_query or self.cash_query)

    def configured_inputs(self) -> list[str]:
        """The keys that name what the night reads from files."""
        keys = ("liabilities", "sources", "cash", "cash_flows", "inbox")
        return [key for key in keys if getattr(self, key)]

    @property
    def encoding(self) -> str:
        """The code page of the book's files, which its accounts and parties may have too."""
        return str(self.input.get("encoding", ""))

    @model_validator(mode="after")
    def _refuse_two_sources(self) -> Self:
        for table in ("liabilities", "cash"):
            if getattr(self, table) and getattr(self, f"{table}_query"):
                raise ValueError(f"give either {table} or {table}_query, not both.")
        if self.sources and self.liabilities_query:
            raise ValueError("give either sources or liabilities_query, not both.")
        if self.as_of and not self.has_queries:
            raise ValueError("as_of is for queries. A file may be old, so it needs its own date.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _share_bank_settings(cls, section: Any) -> Any:
        """The accounts and version that drafts are written with also serve `release`."""
        export = section.get("export") if isinstance(section, dict) else None
        if not isinstance(export, dict):
            return section
        return {key: export[key] for key in ("accounts", "pain_version") if key in export} | section

    @model_validator(mode="before")
    @classmethod
    def _share_netting_files(cls, section: Any) -> Any:
        """The rates and parties that the night reads with also serve a run that reads no file."""
        options = section.get("input") if isinstance(section, dict) else None
        if not isinstance(options, dict):
            return section
        return {key: options[key] for key in ("rates", "parties") if key in options} | section

    @model_validator(mode="after")
    def _require_accounts(self) -> Self:
        if self.outbox and not self.accounts:
            raise ValueError("an outbox needs `accounts`, the file of the parties' bank accounts.")
        return self


class _Configuration(StrictModel):
    dask_scheduler: str | None = None
    release_log: Path | None = None
    neo4j: Neo4jSettings = Neo4jSettings()
    prefect: PrefectSettings = PrefectSettings()
    web: WebSettings = WebSettings()
    books: dict[str, BookSettings] = Field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All settings. Without `neo4j_uri` or `prefect_api_url`, that server is run under `home`."""

    home: Path
    cache: Path
    config_file: Path
    release_log: Path
    neo4j_uri: str | None
    neo4j_username: str
    neo4j_password: str | None = field(repr=False)
    neo4j_database: str | None
    prefect_api_url: str | None
    dask_scheduler: str | None
    neo4j: Neo4jSettings
    prefect: PrefectSettings
    web: WebSettings
    books: dict[str, BookSettings]

    def book(self, name: str) -> BookSettings:
        """The book's section, or the defaults when it has none."""
        if name == DEMO_BOOK and name not in self.books and (self.home / DEMO_SETTINGS).exists():
            return parse_model(BookSettings, read_toml(self.home / DEMO_SETTINGS), DEMO_SETTINGS)
        return self.books.get(name, BookSettings())


def load_settings() -> Settings:
    """Read the environment, then `CLEARING_CONFIG` or else `config.toml` in the home folder."""
    home, config_file, named_file = _home(), config_path(), _path("CLEARING_CONFIG")
    configured = _read(config_file) if named_file or config_file.exists() else _Configuration()
    return Settings(
        home=home,
        cache=_path("CLEARING_CACHE") or user_cache_path(_APPLICATION, appauthor=False),
        config_file=config_file,
        release_log=resolve_paths(configured, config_file).release_log or home / "release-log",
        neo4j_uri=os.environ.get("NEO4J_URI") or None,
        neo4j_username=os.environ.get("NEO4J_USERNAME") or "neo4j",
        neo4j_password=os.environ.get("NEO4J_PASSWORD") or None,
        neo4j_database=os.environ.get("NEO4J_DATABASE") or None,
        prefect_api_url=os.environ.get("PREFECT_API_URL") or None,
        dask_scheduler=os.environ.get("CLEARING_DASK_SCHEDULER") or configured.dask_scheduler,
        neo4j=resolve_paths(configured.neo4j, config_file),
        prefect=configured.prefect,
        web=configured.web,
        books={name: resolve_paths(book, config_file) for name, book in configured.books.items()},
    )


def config_path() -> Path:
    return _path("CLEARING_CONFIG") or _home() / "config.toml"


def _home() -> Path:
    return _path("CLEARING_HOME") or user_data_path(_APPLICATION, appauthor=False)


def acting_user(by: str | None = None) -> str:
    """Whom a book records for a change: the name given, or else the user who is logged in."""
    with suppress(OSError, KeyError):
        return by or getpass.getuser()
    return "unknown"


def _path(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(value).expanduser().resolve() if value else None


def _read(path: Path) -> _Configuration:
    return parse_model(_Configuration, read_toml(path), str(path))


def resolve_paths(section: _Model, config_file: Path) -> _Model:
    """Make the section's relative paths start at the configuration file's folder."""
    paths = {key: value for key, value in section if isinstance(value, Path)}
    return section.model_copy(
        update={key: config_file.parent / path.expanduser() for key, path in paths.items()}
    )
