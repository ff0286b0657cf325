import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prefect.blocks.notifications import CustomWebhookNotificationBlock

from flows.servers.prefect import connect_prefect
from flows.settings import load_settings


@pytest.fixture
def configure(cli_env, tmp_path, monkeypatch):
    def configure(text):
        (tmp_path / "config.toml").write_text(text)
        monkeypatch.setenv("CLEARING_CONFIG", str(tmp_path / "config.toml"))
        return load_settings()

    return configure


@pytest.fixture(scope="module")
def webhook(prefect_address):
    """The name of a notification block, and the messages that it has delivered."""
    name, received = uuid.uuid4().hex[:8], []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        with connect_prefect(prefect_address):
            message = {"subject": "{{subject}}", "body": "{{body}}"}
            CustomWebhookNotificationBlock(name=name, url=url, json_data=message).save(name)
        yield f"custom-webhook/{name}", received
        server.shutdown()
