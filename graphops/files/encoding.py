"""A file's bytes, and their text in whichever encoding it was saved."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from graphops.errors import InputError
from graphops.files.limits import require_at_most
from graphops.messages import quoted

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 4096
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac-roman", "gbk", "cp932", "cp949")
_WESTERN_LETTERS = "àáâãäåæçèéêëíîïñóôõöøùúûüßÀÁÂÃÄÅÆÇÈÉÍÑÓÔÕÖØÚÜ"
_PUNCTUATION = "\xa0\u2018\u2019\u201c\u201d\u2013\u2014€®°"
# What another code page looks like when it is read as Windows-1252.
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_WESTERN_LETTERS}{_PUNCTUATION}£¥]|[£¥][^\W\d]|[{_WESTERN_LETTERS}]{{3}}"
    rf"|(?<![A-Za-z])[{_WESTERN_LETTERS}]{{2}}(?![A-Za-z])|[{_PUNCTUATION[1:]}][{_WESTERN_LETTERS}]"
    r"|[A-Za-z][\u201c\u201d®°][a-z]"
)


class Decoded(NamedTuple):
    """A file's text. `note` tells the user when the encoding had to be inferred."""

    utf8: bytes
    encoding: str
    note: str = ""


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
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show, if any."""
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


def to_utf8(content: bytes, chosen: str, source: str) -> Decoded:
    declared = marked_encoding(content) or chosen
    encoding = declared or "utf-8"
    if not declared and content.isascii():
        return Decoded(content, encoding)
    try:
        return Decoded(content.decode(encoding).encode(), encoding)
    except UnicodeDecodeError as error:
        content, start = error.object, error.start
    except UnicodeError:
        raise InputError(f"{source}: not valid {encoding}.") from None
    where = f"{source}, row {line_at(content, start)}"
    if declared:
        raise InputError(f"{where}: not valid {encoding}. The file is damaged or in another one.")
    return _from_code_page(content, start, where)


def _from_code_page(content: bytes, start: int, where: str) -> Decoded:
    """Read Western text as Windows-1252. For other text, show the word at `start` in each page."""
    before = re.split(rb"[\0-,;]", content[max(start - 20, 0) : start])[-1]
    word = before + re.split(rb"[\0-,;]", content[start : start + 20])[0]
    text = content.decode("cp1252", "replace")
    if not _NOT_WESTERN.search(text):
        note = (
            f"not UTF-8, so read as Windows-1252, which gives {quoted(word.decode('cp1252'))}. "
            "If that is misspelt, give the code page with --encoding."
        )
        return Decoded(text.encode(), "cp1252", note)
    words = {page: word.decode(page, "replace") for page in _CODE_PAGES}
    offers = [f"{page} gives {quoted(w)}" for page, w in words.items() if "\ufffd" not in w]
    raise InputError(
        f"{where}: not UTF-8, and the file does not say which encoding it has. Save it as UTF-8, "
        f"or give its code page with --encoding: {', '.join(offers)}."
    )
