"""Small servers on loopback that stand between the product and a real server."""

import select
import socket
import ssl
import subprocess
import time
from contextlib import contextmanager, suppress
from socketserver import ThreadingTCPServer
from threading import Event, Thread
from urllib.parse import urlsplit

_BOLT_COMMIT = b"\x00\x02\xb0\x12\x00\x00"


@contextmanager
def listening(handle):
    """Yield a port whose connections are each given to `handle`."""

    def handler(connection, address, server):
        with suppress(OSError):
            handle(connection)

    with ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextmanager
def refusing_proxy():
    """Yield the variables that name an HTTP proxy, and the requests that reach it."""
    requests = []

    def refuse(connection):
        requests.append(connection.recv(65536))
        connection.sendall(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")

    with listening(refuse) as port:
        proxies = dict.fromkeys(("http_proxy", "https_proxy"), f"http://127.0.0.1:{port}")
        yield proxies | {"no_proxy": "intranet.invalid"}, requests


@contextmanager
def behind_tls(uri, folder):
    """Yield a port that leads to `uri` over TLS, and its self-signed certificate for 127.0.0.1."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    make = (
        "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test"
    )
    files = ["-keyout", key, "-out", certificate]
    command = [*make.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def relay(connection):
        with (
            context.wrap_socket(connection, server_side=True) as client,
            socket.create_connection(("127.0.0.1", urlsplit(uri).port)) as server,
        ):
            while True:
                for source in select.select([client, server], [], [])[0]:
                    if not (data := source.recv(65536)):
                        return
                    (server if source is client else client).sendall(data)

    with listening(relay) as port:
        yield port, certificate


@contextmanager
def delaying_a_commit(uri, marker, seconds):
    """Yield an address of the Neo4j at `uri`, and an event for when the delayed COMMIT is answered.

    The first transaction that sends `marker` loses its connection as it commits, and the server
    gets its COMMIT so much later.
    """
    is_used, is_answered = Event(), Event()

    def relay(client):
        is_marked = False
        with socket.create_connection(("127.0.0.1", urlsplit(uri).port)) as server:
            while True:
                for source in select.select([client, server], [], [])[0]:
                    if not (data := source.recv(65536)):
                        return None
                    is_marked = is_marked or (source is client and marker in data)
                    if is_marked and data.endswith(_BOLT_COMMIT) and not is_used.is_set():
                        is_used.set()
                        client.shutdown(socket.SHUT_RDWR)
                        time.sleep(seconds)
                        server.sendall(data)
                        server.recv(65536)
                        return is_answered.set()
                    (server if source is client else client).sendall(data)

    with listening(relay) as port:
        yield f"bolt://127.0.0.1:{port}", is_answered
