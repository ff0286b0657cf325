"""Addresses that cannot work are bad input, with their cause. Only the rest are tried again."""

from urllib.parse import urlsplit

import pytest

from flows.servers.neo4j import neo4j_address
from graphops.errors import InputError
from graphops.store import connect
from graphops.store.errors import TransientStoreError
from tests.support.relays import behind_tls, listening

SCHEMES = pytest.mark.parametrize("scheme", ["bolt", "neo4j"])


@pytest.fixture
def read_from(neo4j_env):
    def read_from(uri):
        with connect(uri, neo4j_env["NEO4J_USERNAME"], neo4j_env["NEO4J_PASSWORD"]) as store:
            return store.read("RETURN 1 AS one")

    return read_from


@pytest.fixture
def tls(neo4j_env, tmp_path):
    with behind_tls(neo4j_env["NEO4J_URI"], tmp_path) as port_and_certificate:
        yield port_and_certificate


@SCHEMES
def test_an_untrusted_certificate_is_named(scheme, read_from, tls):
    with pytest.raises(InputError, match=r"not trusted: self.signed certificate.*SSL_CERT_FILE"):
        read_from(f"{scheme}+s://127.0.0.1:{tls[0]}")


def test_a_trusted_certificate_works_for_its_own_host_name_only(read_from, tls, monkeypatch):
    port, certificate = tls
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert read_from(f"bolt+s://127.0.0.1:{port}") == [{"one": 1}]
    with pytest.raises(InputError, match=r"not valid for '127\.1'"):
        read_from(f"bolt+s://127.1:{port}")


@SCHEMES
def test_an_address_that_disagrees_about_tls_gets_the_right_scheme(
    scheme, read_from, tls, neo4j_env
):
    with pytest.raises(InputError, match=rf"requires TLS.* {scheme}\+s://"):
        read_from(f"{scheme}://127.0.0.1:{tls[0]}")
    with pytest.raises(InputError, match=rf"does not offer TLS.* {scheme}://"):
        read_from(neo4j_env["NEO4J_URI"].replace("bolt", f"{scheme}+s"))


@SCHEMES
def test_the_browsers_port_is_not_the_bolt_port(scheme, read_from, neo4j_settings):
    with pytest.raises(InputError, match="needs the Bolt port"):
        read_from(f"{scheme}://{urlsplit(neo4j_address(neo4j_settings).browser_url).netloc}")


def test_a_malformed_address_keeps_its_cause(read_from, closed_port):
    for uri, cause in [
        (f"http://127.0.0.1:{closed_port}", r"one of bolt, bolt\+s"),
        (f"bolt://127.0.0.1:{closed_port + 2**16}", "out of range"),
        (f"bolt://127.0.0.1:{closed_port}?region=eu", "Routing context"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_from(uri)


@pytest.mark.parametrize("scheme", ["bolt", "neo4j", "bolt+s", "neo4j+s"])
def test_a_server_that_is_down_or_starting_is_transient(scheme, read_from, closed_port):
    with pytest.raises(TransientStoreError, match="Connection refused"):
        read_from(f"{scheme}://127.0.0.1:{closed_port}")
    # A port forwarder takes the connection, and hangs up while nothing is behind it.
    with listening(lambda connection: None) as port, pytest.raises(TransientStoreError):
        read_from(f"{scheme}://127.0.0.1:{port}")
