"""What goes to banks and comes back: accounts, transfer files, statements and status reports."""

import re
from pathlib import Path

from graphops.bank.camt import CAMT_MESSAGES, CAMT_RECORDS, CamtReader
from graphops.bank.mt940 import is_mt940, read_mt940
from graphops.bank.pain002 import STATUS_MESSAGE, STATUS_RECORDS, StatusReader
from graphops.bank.reports import BankReport
from graphops.bank.xml_records import xml_records
from graphops.errors import InputError
from graphops.files.encoding import marked_encoding, read_bytes
from graphops.files.limits import MAX_BANK_REPORT_BYTES
from graphops.messages import printable

__all__ = ["BankReport", "parse_bank_report", "read_bank_report"]

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding=["']([\w.-]{1,40})""")
_KINDS = "a camt.052, camt.053, camt.054, pain.002 or MT940 file"


def read_bank_report(path: Path) -> BankReport:
    """Read a statement, notification or status report, whose kind is known by its content."""
    source = printable(str(path))
    return parse_bank_report(read_bytes(Path(path), MAX_BANK_REPORT_BYTES, source), source)


def parse_bank_report(content: bytes, source: str) -> BankReport:
    """`source` names it in messages."""
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError(f"{source}: an archive. Unpack it, and give the files that it holds.")
    # Transfer programs pad a file with zeros, or end it with Ctrl-Z.
    content = _as_utf8(content).rstrip(b"\0\x1a \t\r\n")
    if re.match(rb"\s*<", content):
        return _read_xml(content, source)
    text = content.decode(errors="replace")
    if is_mt940(text):
        return read_mt940(text, source)
    raise InputError(f"{source}: {'not' if content else 'empty, so not'} {_KINDS}.")


def _read_xml(content: bytes, source: str) -> BankReport:
    """An envelope may hold several messages, also of different kinds."""
    camt, status = CamtReader(), StatusReader()
    has_message = False
    for record in xml_records(content, CAMT_RECORDS | STATUS_RECORDS, source):
        message = record.outermost
        if message.kind in CAMT_MESSAGES:
            camt.read(record)
        elif message.kind == STATUS_MESSAGE:
            status.read(record)
        else:
            continue
        has_message = True
    if not has_message:
        raise InputError(f"{source}: XML, but not {_KINDS}.")
    return BankReport(
        source,
        tuple(camt.statements()),
        tuple(status.rejections),
        (*camt.notes, *status.notes),
        tuple(status.doubts),
        tuple(status.receipts),
    )


def _as_utf8(content: bytes) -> bytes:
    """Ids, accounts and amounts are ASCII, so a name in an unknown code page does no harm."""
    if encoding := marked_encoding(content):
        return content.decode(encoding, "replace").encode()
    if content.isascii():
        return content
    declared = _DECLARED_ENCODING.match(content)
    for encoding in ("utf-8", declared[1].decode() if declared else "cp1252"):
        try:
            return content.decode(encoding).encode()
        except (UnicodeError, LookupError):
            continue
    return content.decode("cp1252", "replace").encode()
