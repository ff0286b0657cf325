"""The ids that a party's user sees. The book's own would betray others: `1001#2` has a twin."""

import base64
import hashlib
from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from flows.service.caller import Caller
from graphops.store.book.reading import read_modes

# Ids are padded to a multiple of this, so that their lengths say nothing either.
_BLOCK_BYTES = 44


@dataclass(frozen=True)
class Ids:
    """With no cipher, ids are shown as they are."""

    cipher: AESSIV | None = None

    def shown(self, real: str) -> str:
        if not (self.cipher and real):
            return real
        padded = real.encode() + b"\xff" * (-len(real.encode()) % _BLOCK_BYTES)
        return base64.b32encode(self.cipher.encrypt(padded, None)).decode().rstrip("=").lower()

    def real(self, shown: str) -> str:
        """Empty if it is no id of this book. Whose item it names is still to be checked."""
        if not self.cipher:
            return shown
        try:
            sealed = base64.b32decode(shown + "=" * (-len(shown) % 8), casefold=True)
            return self.cipher.decrypt(sealed, None).rstrip(b"\xff").decode()
        except (InvalidTag, ValueError):
            return ""


def ids_for(caller: Caller, book: str) -> Ids:
    if not caller.user or caller.user.role != "party":
        return Ids()
    book_id = read_modes(caller.store, book).book_id
    return Ids(AESSIV(hashlib.sha256(f"party ids {book_id}".encode()).digest()))
