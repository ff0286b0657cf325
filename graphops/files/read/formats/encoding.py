"""Bytes to UTF-8, whatever they were saved in."""

import re

from graphops.errors import InputError
from graphops.files.encoding import line_at, marked_encoding
from graphops.files.read.problems import Findings
from graphops.messages import quoted

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac-roman", "gbk", "cp932", "cp949")
_WESTERN_LETTERS = "àáâãäåæçèéêëíîïñóôõöøùúûüßÀÁÂÃÄÅÆÇÈÉÍÑÓÔÕÖØÚÜ"
_PUNCTUATION = "\xa0\u2018\u2019\u201c\u201d\u2013\u2014€®°"
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_WESTERN_LETTERS}{_PUNCTUATION}£¥]|[£¥][^\W\d]|[{_WESTERN_LETTERS}]{{3}}"
    rf"|(?<![A-Za-z])[{_WESTERN_LETTERS}]{{2}}(?![A-Za-z])|[{_PUNCTUATION[1:]}][{_WESTERN_LETTERS}]"
    r"|[A-Za-z][\u201c\u201d®°][a-z]"
)


def to_utf8(content: bytes, chosen: str, findings: Findings) -> bytes:
    declared = marked_encoding(content) or chosen
    encoding = findings.facts["encoding"] = declared or "utf-8"
    if not declared and content.isascii():
        return content
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        content, start = error.object, error.start
    except UnicodeError:
        raise InputError(f"{findings.source}: not valid {encoding}.") from None
    where = f"{findings.source}, row {line_at(content, start)}"
    if declared:
        raise InputError(f"{where}: not valid {encoding}. The file is damaged or in another one.")
    return _from_code_page(content, start, where, findings)


def _from_code_page(content: bytes, start: int, where: str, findings: Findings) -> bytes:
    """Take Western text for Windows-1252, and say so. Leave any other choice to the user."""
    before = re.split(rb"[\0-,;]", content[max(start - 20, 0) : start])[-1]
    word = before + re.split(rb"[\0-,;]", content[start : start + 20])[0]
    text = content.decode("cp1252", "replace")
    if not _NOT_WESTERN.search(text):
        findings.facts["encoding"] = "cp1252"
        findings.note(
            f"not UTF-8, so read as Windows-1252, which gives {quoted(word.decode('cp1252'))}. "
            "If that is misspelt, give the code page with --encoding."
        )
        return text.encode()
    readings = {page: word.decode(page, "replace") for page in _CODE_PAGES}
    offers = [
        f"{page} gives {quoted(as_)}" for page, as_ in readings.items() if "\ufffd" not in as_
    ]
    raise InputError(
        f"{where}: not UTF-8, and the file does not say which encoding it has. Save it as UTF-8, "
        f"or give its code page with --encoding: {', '.join(offers)}."
    )
