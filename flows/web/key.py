"""The app's key. It is kept outside the database, which queries and backups can read."""

import base64
import hmac

from cryptography.fernet import Fernet, InvalidToken

from flows.servers.web import web_server
from flows.settings import Settings


class Key:
    """Each `purpose` has a key of its own, so that nothing made for one passes for another."""

    def __init__(self, settings: Settings) -> None:
        self._secret = web_server(settings).password("key").encode()

    def sign(self, purpose: str, *parts: str) -> str:
        return hmac.digest(self._key(purpose), ascii(parts).encode(), "sha256").hex()

    def has_signed(self, signature: str, purpose: str, *parts: str) -> bool:
        given = signature.encode(errors="replace")
        return hmac.compare_digest(given, self.sign(purpose, *parts).encode())

    def seal(self, purpose: str, text: str) -> str:
        return self._cipher(purpose).encrypt(text.encode()).decode().rstrip("=")

    def unseal(self, purpose: str, sealed: str, seconds: int | None = None) -> str | None:
        """None if another key has sealed it, or more than `seconds` ago."""
        try:
            return (
                self._cipher(purpose).decrypt(sealed + "=" * (-len(sealed) % 4), seconds).decode()
            )
        except (InvalidToken, ValueError):
            return None

    def _cipher(self, purpose: str) -> Fernet:
        return Fernet(base64.urlsafe_b64encode(self._key(f"sealed {purpose}")))

    def _key(self, purpose: str) -> bytes:
        return hmac.digest(self._secret, purpose.encode(errors="replace"), "sha256")
