"""A file's bytes, and what they say about their encoding."""

import codecs
from pathlib import Path

from graphops.errors import InputError
from graphops.files.limits import require_at_most

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 4096


def read_bytes(path: Path, limit: int, source: str) -> bytes:
    try:
        require_at_most(path.stat().st_size, limit, "bytes", source)
        if path.is_file():
            return path.read_bytes()
        # A pipe does not know its size.
        with path.open("rb") as pipe:
            content = pipe.read(limit + 1)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}.") from None
    require_at_most(len(content), limit, "bytes", source)
    return content


def marked_encoding(content: bytes) -> str:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return ""


def line_at(content: bytes, position: int) -> int:
    return max(content.count(b"\n", 0, position), content.count(b"\r", 0, position)) + 1
